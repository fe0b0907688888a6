//! Checkout, the portal, and Stripe's webhook.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use daybook_commands::CommandError;
use daybook_domain::Actor;
use daybook_gateways::stripe::{Checkout, Interval};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::{Body, Input};
use crate::caller::{Writer, header_text};
use crate::edge::{Payer, Ticket};
use crate::error::{ApiError, Result};
use crate::{App, Ctx, Routes};

const MAX_WEBHOOK_BYTES: usize = 4 << 20;
/// Stripe's limit for a value in metadata.
const MAX_REFERRER_CHARS: usize = 500;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(checkout)).routes(routes!(portal)).routes(routes!(webhook))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct NewCheckout {
    /// `monthly` or `annual`.
    #[schema(value_type = String, example = "monthly")]
    interval: Interval,
    success_url: String,
    cancel_url: String,
    /// Where the person came from. It goes into the subscription's metadata.
    #[serde(rename = "ref")]
    referrer: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct NewPortal {
    return_url: String,
}

#[derive(Serialize, ToSchema)]
struct StripePage {
    url: String,
}

/// Keeps the text as it is, since Stripe looks in it for `{CHECKOUT_SESSION_ID}`.
fn allowed(app: &App, url: String, name: &str) -> Result<String> {
    let refused = || ApiError::invalid(format!("{name} is not under DAYBOOK_SITE_URL or DAYBOOK_REDIRECT_URLS"));
    app.settings.allowed_target(&url).map(|_| url).ok_or_else(refused)
}

/// Start a checkout
///
/// The same request gets the same page, and another one closes that. 409 `already_subscribed` for someone with a
/// subscription that can still bill.
#[utoipa::path(post, path = "/functions/v1/create-checkout-session", tag = "billing", security(("user" = [])),
    request_body = NewCheckout, responses((status = 200, description = "Send the person there", body = StripePage)))]
async fn checkout(
    State(app): Ctx,
    Writer(session): Writer,
    ticket: Ticket,
    Input(new): Input<NewCheckout>,
) -> Result<Json<StripePage>> {
    app.commands.stripe()?;
    if new.referrer.as_ref().is_some_and(|text| text.chars().count() > MAX_REFERRER_CHARS) {
        return Err(ApiError::invalid(format!("ref is at most {MAX_REFERRER_CHARS} characters")));
    }
    let checkout = Checkout {
        interval: new.interval,
        success_url: allowed(&app, new.success_url, "successUrl")?,
        cancel_url: allowed(&app, new.cancel_url, "cancelUrl")?,
        referrer: new.referrer.filter(|text| !text.is_empty()),
    };
    ticket.stay_open()?;
    Ok(Json(StripePage { url: app.commands.checkout(session.account, &session.origin(), &checkout).await? }))
}

/// Open the billing portal
///
/// 404 `no_customer` for someone who has never been to checkout.
#[utoipa::path(post, path = "/functions/v1/create-billing-portal-session", tag = "billing", security(("user" = [])),
    request_body = NewPortal, responses((status = 200, description = "Send the person there", body = StripePage)))]
async fn portal(
    State(app): Ctx,
    Writer(session): Writer,
    ticket: Ticket,
    Input(new): Input<NewPortal>,
) -> Result<Json<StripePage>> {
    app.commands.stripe()?;
    let return_url = allowed(&app, new.return_url, "returnUrl")?;
    ticket.stay_open()?;
    Ok(Json(StripePage { url: app.commands.portal(session.account, &session.origin(), &return_url).await? }))
}

#[derive(Serialize, ToSchema)]
struct Receipt {
    received: bool,
    /// `new`, `duplicate`, `parked` or `ignored`.
    outcome: &'static str,
}

/// Stripe's webhook
#[utoipa::path(post, path = "/functions/v1/stripe-webhook", tag = "billing", request_body = Object,
    params(("Stripe-Signature" = String, Header)),
    responses((status = 200, description = "The event is on disk, or is of no concern", body = Receipt)))]
async fn webhook(
    State(app): Ctx,
    ticket: Ticket,
    headers: HeaderMap,
    body: Body<MAX_WEBHOOK_BYTES>,
) -> Result<Json<Receipt>> {
    let unset = CommandError::NotConfigured("stripe_not_configured", "STRIPE_WEBHOOK_SECRET");
    let webhook = app.commands.gateways.stripe_webhook.as_ref().ok_or(unset)?;
    let signature = header_text(&headers, "stripe-signature").unwrap_or_default();
    let verified = webhook.verify(signature, &body.bytes, app.node().now());
    verified.map_err(|why| ApiError::new(StatusCode::BAD_REQUEST, "bad_signature", why))?;
    // Only now is the caller known, so no stranger can use up the share that payments need.
    ticket.admit(Payer::Stripe).await?;
    let intake = app.commands.take_stripe_json(&body.json()?, &Actor::Stripe.into()).await?;
    Ok(Json(Receipt { received: true, outcome: intake.name() }))
}
