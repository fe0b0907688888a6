//! `/v1/recovery`: the library's key, wrapped under a code that the person keeps.

use axum::Json;
use axum::extract::State;
use daybook_domain::AccountId;
use daybook_domain::keyring::WrappedKey;
use daybook_store::Probed;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::Input;
use crate::caller::{Reader, Writer};
use crate::error::{ApiError, Result};
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(read, replace))
}

#[derive(Deserialize, ToSchema)]
struct NewRecoveryKey {
    /// Any JSON. The server never looks inside.
    wrapped_key: Value,
    /// Set it where the key itself is new. An account that has a device or a recovery key then gives 409 `key_exists`.
    first: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct RecoveryKey {
    wrapped_key: Value,
    created_at: String,
}

async fn current(app: &App, account: AccountId, probed: Probed) -> Result<Json<RecoveryKey>> {
    let recovery = app.commands.recovery_key(account, probed).await?;
    let recovery = recovery.ok_or_else(|| ApiError::not_found("the account has no recovery key"))?;
    Ok(Json(RecoveryKey { wrapped_key: recovery.wrapped_key.json(), created_at: recovery.created_at.to_string() }))
}

/// The recovery key
#[utoipa::path(get, path = "/v1/recovery", tag = "devices", security(("user" = [])),
    responses((status = 200, description = "The latest one", body = RecoveryKey)))]
async fn read(State(app): Ctx, reader: Reader) -> Result<Json<RecoveryKey>> {
    current(&app, reader.account, reader.probed).await
}

/// Set the recovery key
///
/// It counts as no device. The one that it replaces is never served again.
#[utoipa::path(put, path = "/v1/recovery", tag = "devices", security(("user" = [])), request_body = NewRecoveryKey,
    responses((status = 200, description = "It is on disk", body = RecoveryKey)))]
async fn replace(
    State(app): Ctx,
    Writer(session): Writer,
    Input(new): Input<NewRecoveryKey>,
) -> Result<Json<RecoveryKey>> {
    let key = WrappedKey::new(&new.wrapped_key)?;
    app.commands.set_recovery_key(session.account, &session.origin(), &key, new.first == Some(true)).await?;
    current(&app, session.account, app.probe().await?).await
}
