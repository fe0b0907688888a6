//! `/v1/site`

use axum::Json;
use axum::extract::State;
use daybook_domain::entitlement::Capabilities;
use daybook_domain::operations::KeyName;
use daybook_domain::policy::Signups;
use daybook_gateways::mail::Mailer;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::prices::{self, Prices};
use crate::caller::Stranger;
use crate::error::Result;
use crate::{Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(site)).routes(routes!(super::campaign::record))
}

#[derive(Serialize, ToSchema)]
struct SiteFacts {
    anon_key: String,
    turnstile_site_key: Option<String>,
    captcha_required: bool,
    /// Whether people can sign in with Google.
    google: bool,
    /// Whether the server has a model.
    ai: bool,
    /// Whether Pro can be bought.
    billing: bool,
    /// Whether people can sign in by mail.
    mail: bool,
    /// Where a local server without a mail service writes its mail.
    mail_folder: Option<String>,
    posthog: Option<Analytics>,
    /// `open` or `invite-only`.
    #[schema(value_type = String)]
    signups: Signups,
    plans: PlanLimits,
    prices: Prices,
    /// The names of the ideas that every reader has.
    canon: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Analytics {
    host: String,
    /// The project's token, which can only send events.
    key: String,
}

#[derive(Serialize, ToSchema)]
struct PlanLimits {
    #[schema(value_type = Limits)]
    free: Capabilities,
    #[schema(value_type = Limits)]
    pro: Capabilities,
}

/// Null is unlimited.
#[derive(ToSchema)]
#[expect(dead_code, reason = "describes `Capabilities`")]
struct Limits {
    ai_calls_per_month: Option<u64>,
    max_devices: Option<u64>,
    custom_ideas: Option<u64>,
    image_storage_bytes: Option<u64>,
    re_discover: bool,
}

/// All that an app needs to know of this server
#[utoipa::path(get, path = "/v1/site", tag = "service",
    responses((status = 200, description = "It is public", body = SiteFacts)))]
async fn site(State(app): Ctx, _: Stranger) -> Result<Json<SiteFacts>> {
    let (gateways, policy) = (&app.commands.gateways, app.commands.policy(app.probe().await?).await?);
    Ok(Json(SiteFacts {
        anon_key: app.commands.sign_in().installation_keys().await?.text(KeyName::Anon).into(),
        turnstile_site_key: app.site.turnstile_site_key.clone(),
        captcha_required: gateways.turnstile.is_some(),
        google: gateways.google.is_some(),
        ai: gateways.anthropic.is_some(),
        billing: prices::is_pro_sold(&app),
        mail: gateways.mail.is_some(),
        mail_folder: gateways.mail.as_ref().and_then(Mailer::folder).map(|folder| folder.display().to_string()),
        posthog: gateways.posthog.as_ref().and_then(|it| {
            Some(Analytics { host: it.host.as_str().trim_end_matches('/').into(), key: it.public_token()?.into() })
        }),
        signups: policy.signups,
        plans: PlanLimits { free: policy.plans.free.into(), pro: policy.plans.pro.into() },
        prices: prices::current(&app).await,
        canon: app.commands.prompts().await?.canon(),
    }))
}
