//! `/v1/devices`: the devices that hold the library's key, and the offer that hands it to a new one.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use daybook_domain::keyring::{Device, Keyring, WrappedKey};
use daybook_domain::{AccountId, DeviceId, Refusal};
use daybook_store::{Probed, random_uuid};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::Input;
use crate::caller::{Reader, Writer};
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list, enrol)).routes(routes!(remove)).routes(routes!(offer, read_offer, redeem))
}

#[derive(Serialize, ToSchema)]
pub struct DeviceReply {
    id: String,
    label: String,
    #[schema(value_type = Value)]
    wrapped_key: Box<RawValue>,
    created_at: String,
    /// Whether the caller's session belongs to it.
    current: bool,
}

#[derive(Serialize, ToSchema)]
struct Devices {
    devices: Vec<DeviceReply>,
}

impl DeviceReply {
    fn of(id: &DeviceId, device: Device, current: Option<&DeviceId>) -> Self {
        Self {
            current: current == Some(id),
            id: id.as_str().to_owned(),
            label: device.label,
            wrapped_key: device.wrapped_key.raw_json().to_owned(),
            created_at: device.created_at.to_string(),
        }
    }
}

/// Oldest first.
pub fn devices_of(keyring: Keyring, current: Option<DeviceId>) -> Vec<DeviceReply> {
    let mut devices = Vec::from_iter(keyring.devices);
    devices.sort_by_key(|(_, device)| device.created_at);
    devices.into_iter().map(|(id, device)| DeviceReply::of(&id, device, current.as_ref())).collect()
}

/// The caller's devices
#[utoipa::path(get, path = "/v1/devices", tag = "devices", security(("user" = [])),
    responses((status = 200, description = "Oldest first", body = Devices)))]
async fn list(State(app): Ctx, reader: Reader, ticket: Ticket) -> Result<Json<Devices>> {
    let bytes = app.commands.keyring_bytes(reader.account, reader.probed).await?;
    ticket.work_holding(2 * bytes, bytes).await?;
    let keyring = app.commands.keyring(reader.account, reader.probed).await?;
    Ok(Json(Devices { devices: devices_of(keyring, reader.session.origin().device) }))
}

#[derive(Deserialize, ToSchema)]
struct NewDevice {
    id: String,
    #[schema(example = "Android · Chrome")]
    label: String,
    /// Any JSON. The server never looks inside.
    wrapped_key: Value,
}

/// Enrol a device
///
/// A known id has its label and key replaced. A session without a device becomes this one's.
#[utoipa::path(post, path = "/v1/devices", tag = "devices", security(("user" = [])), request_body = NewDevice,
    responses((status = 201, description = "Enrolled", body = DeviceReply)))]
async fn enrol(
    State(app): Ctx,
    Writer(session): Writer,
    Input(new): Input<NewDevice>,
) -> Result<(StatusCode, Json<DeviceReply>)> {
    if new.id == "transfer" {
        return Err(ApiError::invalid("`transfer` names the transfer offer, so it cannot be a device's id"));
    }
    let id: DeviceId = new.id.parse()?;
    app.commands.enrol_own_device(&session, &id, &new.label, &WrappedKey::new(&new.wrapped_key)?).await?;
    let enrolled = app.commands.device(session.account, &id, app.probe().await?).await?.ok_or(Refusal::RecordMoved)?;
    let current = session.origin().device.unwrap_or_else(|| id.clone());
    Ok((StatusCode::CREATED, Json(DeviceReply::of(&id, enrolled, Some(&current)))))
}

/// Remove a device
///
/// Its sessions end, and its key is never served again. 409 for the `current_device` and for the `last_device`.
#[utoipa::path(delete, path = "/v1/devices/{id}", tag = "devices", security(("user" = [])),
    params(("id" = String, Path)), responses((status = 204, description = "It is gone")))]
async fn remove(State(app): Ctx, Writer(session): Writer, Path(id): Path<String>) -> Result<StatusCode> {
    app.commands.remove_device(session.account, Some(&session), &session.origin(), &id.parse()?).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
struct NewOffer {
    wrapped_key: Value,
}

#[derive(Serialize, ToSchema)]
struct OfferReply {
    wrapped_key: Value,
    created_at: String,
    expires_at: String,
}

async fn fresh_offer(app: &App, account: AccountId, probed: Probed) -> Result<Json<OfferReply>> {
    let offer = app.commands.fresh_transfer(account, probed).await?;
    let offer = offer.ok_or_else(|| ApiError::not_found("there is no fresh transfer offer"))?;
    Ok(Json(OfferReply {
        wrapped_key: offer.wrapped_key.json(),
        created_at: offer.created_at.to_string(),
        expires_at: offer.expires_at.to_string(),
    }))
}

/// Offer the key to a new device
#[utoipa::path(post, path = "/v1/devices/transfer", tag = "devices", security(("user" = [])), request_body = NewOffer,
    responses((status = 201, description = "It replaces any earlier offer", body = OfferReply)))]
async fn offer(
    State(app): Ctx,
    Writer(session): Writer,
    Input(new): Input<NewOffer>,
) -> Result<(StatusCode, Json<OfferReply>)> {
    let (id, key) = (random_uuid().to_string(), WrappedKey::new(&new.wrapped_key)?);
    app.commands.offer_transfer(session.account, &session.origin(), &id, &key).await?;
    Ok((StatusCode::CREATED, fresh_offer(&app, session.account, app.probe().await?).await?))
}

/// Read the offer
#[utoipa::path(get, path = "/v1/devices/transfer", tag = "devices", security(("user" = [])),
    responses((status = 200, description = "While it is fresh by the server's clock", body = OfferReply)))]
async fn read_offer(State(app): Ctx, reader: Reader) -> Result<Json<OfferReply>> {
    fresh_offer(&app, reader.account, reader.probed).await
}

/// Mark the offer as redeemed
#[utoipa::path(delete, path = "/v1/devices/transfer", tag = "devices", security(("user" = [])),
    responses((status = 204, description = "It is gone")))]
async fn redeem(State(app): Ctx, Writer(session): Writer) -> Result<StatusCode> {
    app.commands.redeem_transfer(session.account, &session.origin()).await?;
    Ok(StatusCode::NO_CONTENT)
}
