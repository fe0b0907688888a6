//! Signing in by a mailed code or link.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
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
    match app
        .commands
        .sign_in()
        .mail_sign_in(request, wanted.create_user != Some(false), &app.landing(&onward, &headers))
        .await
    {
        Err(CommandError::Gateway(error)) if error.is_client_error() => {
            Err(ApiError::invalid("mail cannot be sent to this address"))
        }
        Err(CommandError::Gateway(error)) => {
            Err(ApiError::unavailable("mail_unavailable", "the mail could not be sent; try again").caused_by(error))
        }
        sent => Ok(sent.map(|()| Json(json!({})))?),
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ProofType {
    Email,
    Magiclink,
    Signup,
    Invite,
}

#[derive(Deserialize, ToSchema)]
struct MailAnswer {
    /// All four mean the same here.
    #[serde(rename = "type")]
    _kind: ProofType,
    email: Option<String>,
    /// The code.
    token: Option<String>,
    /// The link's token, in place of address and code.
    token_hash: Option<String>,
}

/// Trade a mailed code for a session
#[utoipa::path(post, path = "/auth/v1/verify", tag = "auth", security(("anon_key" = [])), request_body = MailAnswer,
    responses((status = 200, description = "A session", body = SessionReply)))]
async fn verify(State(app): Ctx, caller: Applicant, Input(answer): Input<MailAnswer>) -> Result<Json<SessionReply>> {
    caller.admit().await?;
    let proved = match answer.token_hash {
        Some(token) => app.guess(&caller, None, app.commands.sign_in().prove_link(&token)).await?,
        None => {
            let (email, code) = (required(answer.email, "email")?.parse()?, required(answer.token, "token")?);
            app.guess(&caller, None, app.commands.sign_in().prove_code(&email, &code)).await?
        }
    };
    Ok(Json(app.start_session(proved.account, Method::Otp).await?.into()))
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
        let proved = app.commands.sign_in().follow_link(&link.token).await?;
        app.land(target.clone(), proved, Method::Otp, link.kind.map(|kind| ("type", kind))).await
    };
    let landed = landed.await.unwrap_or_else(|error| failed(target, &error, link.token.starts_with("pkce_")));
    redirect(StatusCode::SEE_OTHER, &landed)
}
