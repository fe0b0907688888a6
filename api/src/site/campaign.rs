//! `/v1/campaign`

use axum::Json;
use axum::extract::State;
use daybook_domain::campaign::Campaign;
use serde_json::{Value, json};

use crate::Ctx;
use crate::body::Input;
use crate::caller::Writer;
use crate::error::Result;

/// Say which campaign brought the caller
///
/// It takes `utm_source`, `utm_medium`, `utm_campaign`, `utm_term`, `utm_content`, `gclid` and `fbclid`, each of up to
/// 512 bytes. Only the first is recorded, and only within a day of the account's making.
#[utoipa::path(post, path = "/v1/campaign", tag = "account", security(("user" = [])), request_body = Object,
    responses((status = 200, description = "Whether it was recorded", body = Object, example = json!({"recorded": true}))))]
pub async fn record(State(app): Ctx, Writer(session): Writer, Input(campaign): Input<Campaign>) -> Result<Json<Value>> {
    Ok(Json(json!({ "recorded": app.commands.record_campaign(session.account, &session.origin(), &campaign).await? })))
}
