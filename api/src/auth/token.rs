//! Trading a proof for a session.

use axum::Json;
use axum::extract::{Query, State};
use daybook_commands::sign_in::Method;
use daybook_domain::Refusal;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::replies::{SessionReply, UserReply};
use crate::body::Input;
use crate::caller::{Client, Reader};
use crate::error::{ApiError, Result};
use crate::{Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(token)).routes(routes!(user))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum GrantType {
    Password,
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
}

pub fn required(value: Option<String>, name: &str) -> Result<String> {
    value.ok_or_else(|| ApiError::invalid(format!("`{name}` is required")))
}

/// Sign in
#[utoipa::path(post, path = "/auth/v1/token", tag = "auth", security(("anon_key" = [])), params(Grant),
    request_body = Proof, responses((status = 200, description = "A session", body = SessionReply)))]
async fn token(
    State(app): Ctx,
    _: Client,
    Query(grant): Query<Grant>,
    Input(proof): Input<Proof>,
) -> Result<Json<SessionReply>> {
    let issuer = app.public("/auth/v1");
    let signed_in = match grant.grant_type {
        GrantType::Password => {
            let email = required(proof.email, "email")?.parse().map_err(|_| Refusal::InvalidCredentials)?;
            let account = app.commands.check_password(&email, required(proof.password, "password")?).await?;
            app.commands.start_session(account, Method::Password, &issuer).await?
        }
    };
    Ok(Json(signed_in.into()))
}

/// The signed-in user
#[utoipa::path(get, path = "/auth/v1/user", tag = "auth", security(("user" = [])),
    responses((status = 200, description = "The user", body = UserReply)))]
async fn user(State(app): Ctx, reader: Reader) -> Result<Json<UserReply>> {
    Ok(Json(app.commands.user(reader.account, reader.probed).await?.into()))
}
