//! `wrapped_key_blobs`, onto the keyring: a `prf-v1` row is a device, and the `transfer-v1` row is the fresh offer.

use axum::extract::{Path, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_domain::keyring::{Device, Offer, WrappedKey};
use daybook_domain::library::Write;
use daybook_domain::limits::MAX_WRAPPED_KEY_BYTES;
use daybook_domain::{AccountId, Aggregate, DeviceId, Refusal, Timestamp, excerpt};
use daybook_store::{Probed, cpu, random_uuid};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::request::{Prefer, Request, list_or_single, wants_single};
use super::{Changed, Values, content_range, json_of, read, refusal};
use crate::body::{Body, MAX_SMALL_BODY_BYTES};
use crate::caller::Holder;
use crate::error::{ApiError, Result};
use crate::{App, Ctx, Routes};

const DEVICE: &str = "prf-v1";
const OFFER: &str = "transfer-v1";
const FRESH_OFFER: &str = "select_fresh_transfer_blob";

pub fn routes() -> Routes {
    Routes::new().routes(routes!(call))
}

fn row(
    account: AccountId,
    id: &str,
    kind: &str,
    label: Option<&str>,
    key: &WrappedKey,
    created_at: Timestamp,
) -> Value {
    let mut row = json!({
        "id": id, "user_id": account, "wrapper_type": kind, "device_label": label, "is_active": true,
        "created_at": created_at.0
    });
    key.columns().into_iter().for_each(|(column, value)| row[column] = value);
    row
}

fn offer_row(account: AccountId, offer: &Offer) -> Value {
    row(account, &offer.id, OFFER, None, &offer.wrapped_key, offer.created_at)
}

fn device_row(account: AccountId, id: &DeviceId, device: &Device) -> Value {
    let label = Some(device.label.as_str()).filter(|label| !label.is_empty());
    row(account, id.as_str(), DEVICE, label, &device.wrapped_key, device.created_at)
}

/// Each becomes text at once, since a parsed key can take a hundred times the memory.
pub async fn rows(app: &App, account: AccountId, probed: Probed) -> Result<Vec<String>> {
    let keyring = app.commands.keyring(account, probed).await?;
    let (bytes, devices) = (keyring.weight_bytes(), Vec::from_iter(keyring.devices));
    let mut rows = cpu::map(devices, bytes, |(id, device)| device_row(account, &id, &device).to_string()).await;
    rows.extend(
        app.commands.fresh_transfer(account, probed).await?.map(|offer| offer_row(account, &offer).to_string()),
    );
    Ok(rows)
}

async fn row_with_id(app: &App, account: AccountId, id: &str, probed: Probed) -> Result<Option<Value>> {
    if let Ok(id) = id.parse()
        && let Some(device) = app.commands.device(account, &id, probed).await?
    {
        return Ok(Some(device_row(account, &id, &device)));
    }
    let offer = app.commands.fresh_transfer(account, probed).await?;
    Ok(offer.filter(|offer| offer.id == id).map(|offer| offer_row(account, &offer)))
}

/// One write is one command, with its guards.
fn only(rows: Vec<Values>) -> Result<Map<String, Value>> {
    let [row] = &rows[..] else { return Err(ApiError::invalid("wrapped_key_blobs is written one row at a time")) };
    object(row)
}

fn object(row: &Values) -> Result<Map<String, Value>> {
    if row.values().map(|value| value.get().len()).sum::<usize>() > MAX_SMALL_BODY_BYTES {
        return Err(ApiError::invalid(format!("wrapped_key is JSON of at most {MAX_WRAPPED_KEY_BYTES} bytes")));
    }
    Ok(row.keys().map(|column| (column.clone(), read(row, column).unwrap_or_default())).collect())
}

fn text<'a>(row: &'a Map<String, Value>, column: &str) -> &'a str {
    row.get(column).and_then(Value::as_str).unwrap_or_default()
}

pub(super) async fn insert(app: &App, holder: &Holder, request: &Request, sent: Vec<Values>) -> Result<Changed> {
    let account = request.owner_of(holder, &sent)?;
    let mut row = only(sent)?;
    if text(&row, "id").is_empty() {
        row.insert("id".into(), random_uuid().to_string().into());
    }
    let known = row_with_id(app, account, text(&row, "id"), request.probed).await?;
    match (known, request.prefer.write) {
        (Some(_), Write::Insert) => Err(Refusal::RecordExists(request.relation.name()).into()),
        (Some(_), Write::InsertNew) => Ok(Changed::default()),
        (Some(Value::Object(known)), _) => rewrite(app, holder, account, known, Some(row)).await,
        _ if row.get("is_active") == Some(&false.into()) => Err(ApiError::invalid("a new row must be active")),
        _ => Ok(Changed { created: true, ..store(app, holder, account, &row, true).await? }),
    }
}

pub(super) async fn change(
    app: &App,
    holder: &Holder,
    request: &Request,
    matched: Vec<Values>,
    values: Option<&Values>,
) -> Result<Changed> {
    rewrite(app, holder, request.owner_of(holder, &matched)?, only(matched)?, values.map(object).transpose()?).await
}

/// Deleting a row and switching it off both remove it, so that its key is never served again.
async fn rewrite(
    app: &App,
    holder: &Holder,
    account: AccountId,
    mut row: Map<String, Value>,
    values: Option<Map<String, Value>>,
) -> Result<Changed> {
    let values = values.unwrap_or_else(|| [("is_active".to_owned(), false.into())].into_iter().collect());
    if let Some(fixed) = ["id", "user_id", "wrapper_type"]
        .into_iter()
        .find(|column| values.get(*column).is_some_and(|new| *new != row[*column]))
    {
        return Err(ApiError::invalid(format!("{fixed} cannot be changed")));
    }
    row.extend(values);
    match (row["is_active"] == false, text(&row, "wrapper_type")) {
        (false, DEVICE) => return store(app, holder, account, &row, false).await,
        (false, _) => return Err(ApiError::invalid("an offer cannot be edited; insert a new one")),
        (true, DEVICE) => {
            app.commands
                .remove_device(account, holder.session.as_ref(), &holder.origin(), &text(&row, "id").parse()?)
                .await?
        }
        (true, _) => app.commands.redeem_transfer(account, &holder.origin()).await?,
    }
    WrappedKey::of_row(&row)?.columns().into_iter().for_each(|(column, _)| _ = row.insert(column, Value::Null));
    Ok(Changed { count: 1, created: false, rows: vec![json_of(&row)?] })
}

async fn store(
    app: &App,
    holder: &Holder,
    account: AccountId,
    row: &Map<String, Value>,
    is_new: bool,
) -> Result<Changed> {
    let (id, label, key) = (text(row, "id").parse::<DeviceId>()?, text(row, "device_label"), WrappedKey::of_row(row)?);
    let kind = text(row, "wrapper_type");
    match (kind, holder.session.as_ref().filter(|_| is_new)) {
        (DEVICE, Some(session)) => app.commands.enrol_own_device(session, &id, label, &key).await?,
        (DEVICE, None) => app.commands.enrol_device(account, &holder.origin(), &id, label, &key).await?,
        (OFFER, _) => app.commands.offer_transfer(account, &holder.origin(), id.as_str(), &key).await?,
        _ => return Err(refusal(StatusCode::BAD_REQUEST, "23514", format!("wrapper_type is {DEVICE} or {OFFER}"))),
    }
    let probed = app.probe().await?;
    let stored = Vec::from_iter(match kind {
        OFFER => app.commands.fresh_transfer(account, probed).await?.map(|offer| offer_row(account, &offer)),
        _ => app.commands.device(account, &id, probed).await?.map(|device| device_row(account, &id, &device)),
    });
    Ok(Changed { count: stored.len(), created: false, rows: stored.iter().map(Value::to_string).collect() })
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Arguments {
    p_user_id: Uuid,
    /// It can only shorten the policy's time.
    p_max_age_ms: Option<i64>,
}

/// `select_fresh_transfer_blob`, the only function
///
/// The caller's transfer offer as a list of one row, or of none, by the server's clock.
#[utoipa::path(method(get, post), path = "/rest/v1/rpc/{function}", tag = "rest", security(("user" = [])),
    params(("function" = String, Path, example = "select_fresh_transfer_blob")), request_body = Option<Arguments>,
    responses((status = 200, description = "The offer, if it is fresh", body = Vec<Object>)))]
async fn call(
    State(app): Ctx,
    holder: Holder,
    Path(function): Path<String>,
    parts: Parts,
    body: Body<MAX_SMALL_BODY_BYTES>,
) -> Result<Response> {
    let (prefer, single) = (Prefer::of(&parts.headers)?, wants_single(&parts.headers)?);
    let mut arguments = Map::new();
    for (name, value) in url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()) {
        if parts.method != Method::POST && name.starts_with("p_") {
            arguments.insert(name.into(), value.parse::<i64>().map_or_else(|_| value.into(), Value::from));
        } else if (&*name, &*value) != ("select", "*") {
            return Err(ApiError::invalid(format!("a function's result cannot be narrowed by `{}`", excerpt(&name))));
        }
    }
    if parts.headers.contains_key(header::RANGE) {
        return Err(ApiError::invalid("the Range header is not supported"));
    }
    let arguments =
        serde_json::from_value(if parts.method == Method::POST { body.json()? } else { arguments.into() }).ok();
    let Some(Arguments { p_user_id, p_max_age_ms }) = arguments.filter(|_| function == FRESH_OFFER) else {
        let message =
            format!("Could not find the function; the only one is public.{FRESH_OFFER}(p_user_id, p_max_age_ms)");
        return Err(refusal(StatusCode::NOT_FOUND, "PGRST202", message));
    };
    let account = Some(AccountId(p_user_id)).filter(|account| holder.reaches(*account)).ok_or(Refusal::ForeignUser)?;
    let now = app.node().now();
    let offer = app
        .commands
        .fresh_transfer(account, holder.probed)
        .await?
        .filter(|offer| p_max_age_ms.is_none_or(|most| now.0 - offer.created_at.0 < most));
    let rows = Vec::from_iter(offer.map(|offer| offer_row(account, &offer).to_string()));
    Ok((content_range(0, rows.len(), prefer.count.then_some(rows.len())), list_or_single(rows, single)?)
        .into_response())
}
