//! Signing in by a mailed code or link.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use daybook_commands::CommandError;
use daybook_commands::sign_in::{CodeChallenge, MailRequest, Method};
use daybook_domain::account::Metadata;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::guard::{Applicant, Captcha};
use super::landing::{Onward, failed, redirect};
use super::replies::SessionReply;
use super::token::required;
use crate::body::Input;
use crate::caller::Stranger;
use crate::error::{ApiError, Result};
use crate::options::Options;
use crate::{Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(otp)).routes(routes!(verify, follow_link))
}

#[derive(Deserialize, ToSchema)]
struct MailWanted {
    #[schema(value_type = String)]
    email: Option<String>,
    /// A new account's metadata.
    #[schema(value_type = Option<Object>)]
    data: Option<Map<String, Value>>,
    /// By default true.
    create_user: Option<bool>,
    gotrue_meta_security: Option<Captcha>,
    code_challenge: Option<String>,
    code_challenge_method: Option<String>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: Options,
}

/// Mail a code and a link
#[utoipa::path(post, path = "/auth/v1/otp", tag = "auth", security(("anon_key" = [])), params(Onward),
    request_body = MailWanted, responses((status = 200, description = "It is sent", body = Object)))]
async fn otp(
    State(app): Ctx,
    caller: Applicant,
    Query(onward): Query<Onward>,
    headers: HeaderMap,
    Input(wanted): Input<MailWanted>,
) -> Result<Json<Value>> {
    caller.admit().await?;
    wanted.others.refuse(&["phone"])?;
    let request = MailRequest {
        email: required(wanted.email, "email")?.parse()?,
        metadata: Metadata::new(wanted.data.unwrap_or_default())?,
        challenge: CodeChallenge::new(wanted.code_challenge, wanted.code_challenge_method.as_deref())?,
    };
    app.count_mail(&caller)?;
    app.check_captcha(&caller, wanted.gotrue_meta_security).await?;
    let (may_create, landing) = (wanted.create_user != Some(false), app.landing(&onward, &headers));
    app.commands.sign_in().mail_sign_in(request, may_create, &landing).await.map_err(unsent)?;
    Ok(Json(json!({})))
}

pub(super) fn unsent(error: CommandError) -> ApiError {
    match error {
        CommandError::Gateway(error) if error.is_client_error() => {
            ApiError::invalid("mail cannot be sent to this address")
        }
        CommandError::Gateway(error) => {
            ApiError::unavailable("mail_unavailable", "the mail could not be sent; try again").caused_by(error)
        }
        error => error.into(),
    }
}

const HALF_CONFIRMED: &str = "This mailbox has confirmed the change. Now confirm it from the other one.";

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ProofType {
    Email,
    Magiclink,
    Signup,
    Invite,
    EmailChange,
}

#[derive(Deserialize, ToSchema)]
struct MailAnswer {
    /// All but `email_change` mean the same here.
    #[serde(rename = "type")]
    kind: ProofType,
    email: Option<String>,
    /// The code.
    token: Option<String>,
    /// The link's token, in place of address and code.
    token_hash: Option<String>,
}

/// Trade a mailed code for a session
///
/// The first of the two answers to a change of address gets only a `msg`.
#[utoipa::path(post, path = "/auth/v1/verify", tag = "auth", security(("anon_key" = [])), request_body = MailAnswer,
    responses((status = 200, description = "A session", body = SessionReply)))]
async fn verify(State(app): Ctx, caller: Applicant, Input(answer): Input<MailAnswer>) -> Result<Response> {
    caller.admit().await?;
    let (sign_in, is_change) = (app.commands.sign_in(), matches!(answer.kind, ProofType::EmailChange));
    let proved = match answer.token_hash {
        Some(token) if is_change => app.guess(&caller, None, sign_in.confirm_change_by_link(&token)).await?,
        Some(token) => Some(app.guess(&caller, None, sign_in.prove_link(&token)).await?),
        None => {
            let (email, code) = (required(answer.email, "email")?.parse()?, required(answer.token, "token")?);
            match is_change {
                true => app.guess(&caller, None, sign_in.confirm_change_by_code(&email, &code)).await?,
                false => Some(app.guess(&caller, None, sign_in.prove_code(&email, &code)).await?),
            }
        }
    };
    let Some(proved) = proved else { return Ok(Json(json!({ "msg": HALF_CONFIRMED, "code": "200" })).into_response()) };
    Ok(Json(SessionReply::from(app.start_session(proved.account, Method::Otp).await?)).into_response())
}

#[derive(Deserialize, IntoParams)]
struct Link {
    token: String,
    #[serde(rename = "type")]
    kind: Option<String>,
}

/// Follow a mailed link
#[utoipa::path(get, path = "/auth/v1/verify", tag = "auth", params(Link, Onward),
    responses((status = 303, description = "To the app, with a session, a PKCE code or an error")))]
async fn follow_link(
    State(app): Ctx,
    _: Stranger,
    method: axum::http::Method,
    Query(link): Query<Link>,
    Query(onward): Query<Onward>,
) -> Response {
    let target = app.settings.landing(&[onward.redirect_to.as_deref()]).target;
    // A mail scanner's HEAD must not spend the link.
    if method == axum::http::Method::HEAD {
        return redirect(StatusCode::SEE_OTHER, &target);
    }
    let landed = async {
        let proved = match link.kind.as_deref() {
            Some("email_change") => app.commands.sign_in().confirm_change_by_link(&link.token).await?,
            _ => Some(app.commands.sign_in().follow_link(&link.token).await?),
        };
        let Some(proved) = proved else {
            let mut target = target.clone();
            target.set_fragment(Some(
                &url::form_urlencoded::Serializer::new(String::new()).append_pair("message", HALF_CONFIRMED).finish(),
            ));
            return Ok(target);
        };
        app.land(target.clone(), proved, Method::Otp, link.kind.map(|kind| ("type", kind))).await
    };
    let landed = landed.await.unwrap_or_else(|error| failed(target, &error, link.token.starts_with("pkce_")));
    redirect(StatusCode::SEE_OTHER, &landed)
}
