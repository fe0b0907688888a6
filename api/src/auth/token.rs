//! Trading a proof for a session, and ending one.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use daybook_commands::CommandError;
use daybook_commands::sign_in::{Method, SignedIn};
use daybook_domain::account::{Metadata, SignOut};
use daybook_domain::{AccountId, Refusal};
use daybook_gateways::google::Presented;
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::guard::{Applicant, Captcha};
use super::replies::SessionReply;
use crate::body::Input;
use crate::caller::Reader;
use crate::edge::Payer;
use crate::error::{ApiError, Result};
use crate::options::Options;
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(token)).routes(routes!(logout))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum GrantType {
    Password,
    RefreshToken,
    Pkce,
    IdToken,
}

#[derive(Deserialize, IntoParams)]
struct Grant {
    #[param(inline)]
    grant_type: GrantType,
}

#[derive(Deserialize, ToSchema)]
struct Proof {
    email: Option<String>,
    password: Option<String>,
    gotrue_meta_security: Option<Captcha>,
    refresh_token: Option<String>,
    auth_code: Option<String>,
    code_verifier: Option<String>,
    /// With `id_token`: `google`.
    provider: Option<String>,
    id_token: Option<String>,
    /// The ID token holds its SHA-256, in hex.
    nonce: Option<String>,
    access_token: Option<String>,
    /// With `id_token`: a new account's metadata.
    #[schema(value_type = Option<Object>)]
    data: Option<Map<String, Value>>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: Options,
}

pub fn required(value: Option<String>, name: &str) -> Result<String> {
    value.ok_or_else(|| ApiError::invalid(format!("`{name}` is required")))
}

impl App {
    pub(super) async fn start_session(&self, account: AccountId, method: Method) -> Result<SignedIn> {
        Ok(self.commands.sign_in().start_session(account, method, &self.settings.public("/auth/v1")).await?)
    }
}

/// Sign in, or refresh a session
///
/// A refresh spends its token. One that was spent long ago ends the session.
#[utoipa::path(post, path = "/auth/v1/token", tag = "auth", security(("anon_key" = [])), params(Grant),
    request_body = Proof, responses((status = 200, description = "A session", body = SessionReply)))]
async fn token(
    State(app): Ctx,
    caller: Applicant,
    Query(grant): Query<Grant>,
    Input(proof): Input<Proof>,
) -> Result<Json<SessionReply>> {
    if !matches!(grant.grant_type, GrantType::RefreshToken) {
        caller.admit().await?;
        proof.others.refuse(&["phone", "link_identity", "linkIdentity"])?;
    }
    let signed_in = match grant.grant_type {
        GrantType::Password => {
            app.check_captcha(&caller, proof.gotrue_meta_security).await?;
            let email = required(proof.email, "email")?.parse().map_err(|_| Refusal::InvalidCredentials)?;
            let attempt = app.commands.sign_in().check_password(&email, required(proof.password, "password")?);
            app.start_session(app.guess(&caller, Some(&email), attempt).await?, Method::Password).await?
        }
        GrantType::Pkce => {
            let (code, verifier) =
                (required(proof.auth_code, "auth_code")?, required(proof.code_verifier, "code_verifier")?);
            let (account, method) = app.commands.sign_in().spend_auth_code(&code, &verifier).await?;
            app.start_session(account, method).await?
        }
        GrantType::IdToken => {
            if required(proof.provider, "provider")? != "google" {
                return Err(ApiError::invalid("Unsupported provider: only google is enabled"));
            }
            let (id_token, metadata) =
                (required(proof.id_token, "id_token")?, Metadata::new(proof.data.unwrap_or_default())?);
            let presented = Presented {
                id_token: &id_token,
                nonce: proof.nonce.as_deref(),
                access_token: proof.access_token.as_deref(),
            };
            caller.ticket.stay_open()?;
            let account =
                app.commands.sign_in().prove_id_token(presented, metadata).await.map_err(|error| match error {
                    CommandError::Gateway(error) => {
                        ApiError::unavailable("google_unavailable", "Google cannot be reached just now")
                            .caused_by(error)
                    }
                    error => error.into(),
                })?;
            app.start_session(account, Method::OAuth).await?
        }
        // Never rate-limited: a client takes any refusal here for the end of its session.
        GrantType::RefreshToken => {
            let token = required(proof.refresh_token, "refresh_token")?;
            caller.ticket.admit(Payer::Refreshes(app.commands.sign_in().account_refreshed_by(&token).await?)).await?;
            app.commands.sign_in().refresh(&token, &app.settings.public("/auth/v1")).await?
        }
    };
    Ok(Json(signed_in.into()))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Scope {
    Global,
    Local,
    Others,
}

#[derive(Deserialize, IntoParams)]
struct Leaving {
    /// By default `global`.
    #[param(inline)]
    scope: Option<Scope>,
}

/// Sign out
#[utoipa::path(post, path = "/auth/v1/logout", tag = "auth", security(("user" = [])), params(Leaving),
    responses((status = 204, description = "Those sessions' tokens are void on every node")))]
async fn logout(State(app): Ctx, reader: Reader, Query(leaving): Query<Leaving>) -> Result<StatusCode> {
    let reason = match leaving.scope {
        None | Some(Scope::Global) => SignOut::Global,
        Some(Scope::Local) => SignOut::Local,
        Some(Scope::Others) => SignOut::Others,
    };
    app.commands.sign_in().sign_out(&reader.session, reason).await?;
    Ok(StatusCode::NO_CONTENT)
}
