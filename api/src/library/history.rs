//! A record's versions, and going back to one.

use axum::Json;
use axum::extract::{Path, Query, State};
use daybook_commands::Pace;
use daybook_domain::library::{Change, Cost, Fields, Table};
use daybook_domain::limits::MAX_PAGE_BYTES;
use daybook_domain::{AccountId, DeviceId, Timestamp};
use daybook_projections::library::History;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::pull::Paging;
use super::push::ChangeResult;
use super::{BYTES_PER_CHANGE, ViewPace, until_unmoved};
use crate::body::Input;
use crate::caller::{Reader, Writer};
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::openapi::{Record, TableName};
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(history)).routes(routes!(restore))
}

#[derive(Deserialize, IntoParams)]
struct RecordPath {
    #[param(value_type = TableName)]
    table: String,
    key: String,
}

#[derive(Serialize, ToSchema)]
struct Versions {
    versions: Vec<Version>,
    /// If true, ask again with `after` set to the last version.
    more: bool,
}

#[derive(Serialize, ToSchema)]
struct Version {
    /// Counted from 1.
    version: u32,
    /// `applied` or `superseded`.
    status: &'static str,
    #[schema(value_type = String, format = DateTime)]
    at: Timestamp,
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
    /// The whole record as this edit left it, or would have.
    #[schema(value_type = Record)]
    record: Fields,
}

async fn open(app: &App, account: AccountId, table: Table, key: &str) -> Result<History> {
    let history = app.views.history(account, app.probe().await?, table, key).await?;
    history.ok_or_else(|| ApiError::not_found(format!("there is no such record in {table}")))
}

/// A record's history
///
/// Oldest first, with the edits that lost a conflict.
#[utoipa::path(get, path = "/v1/records/{table}/{key}/history", tag = "sync", security(("user" = [])),
    params(RecordPath, Paging), responses((status = 200, description = "Its versions", body = Versions)))]
async fn history(
    State(app): Ctx,
    reader: Reader,
    ticket: Ticket,
    Path(path): Path<RecordPath>,
    Query(paging): Query<Paging>,
) -> Result<Json<Versions>> {
    let (after, limit) = paging.checked()?;
    let mut history = open(&app, reader.account, path.table.parse()?, &path.key).await?;
    history.skip_through(after.try_into().unwrap_or(u32::MAX));
    let (mut versions, mut bytes) = (Vec::new(), 0);
    while versions.len() < limit
        && bytes < MAX_PAGE_BYTES
        && let Some(found) = history.next().await?
    {
        bytes += found.record.bytes();
        let (version, status) = (found.version, found.status.name());
        versions.push(Version { version, status, at: found.at, device: found.device, record: found.record });
        // Once as values, and once as the reply.
        let page_bytes = bytes + versions.len() * BYTES_PER_CHANGE;
        ticket.work_holding(2 * page_bytes, page_bytes).await?;
    }
    Ok(Json(Versions { versions, more: history.has_more() }))
}

#[derive(Deserialize, ToSchema)]
struct Restore {
    version: u32,
}

/// Restore a version
///
/// A new edit, stamped by the server so that it wins. It is a `duplicate` if the record already reads that way.
#[utoipa::path(post, path = "/v1/records/{table}/{key}/restore", tag = "sync", security(("user" = [])),
    params(RecordPath), request_body = Restore,
    responses((status = 200, description = "The edit's result", body = ChangeResult)))]
async fn restore(
    State(app): Ctx,
    Writer(session): Writer,
    ticket: Ticket,
    Path(path): Path<RecordPath>,
    Input(wanted): Input<Restore>,
) -> Result<Json<ChangeResult>> {
    let table = path.table.parse()?;
    let mut history = open(&app, session.account, table, &path.key).await?;
    history.skip_through(wanted.version.saturating_sub(1));
    let found = history.next().await?.filter(|found| found.version == wanted.version);
    let found = found.ok_or_else(|| ApiError::not_found(format!("the record has no version {}", wanted.version)))?;
    let change = Change::back_to(table, &path.key, &found.record);
    let bytes = change.fields.bytes() + history.current.bytes();
    ticket.work_holding(3 * bytes, bytes).await?;
    let restored = until_unmoved(|| async {
        let current = open(&app, session.account, table, &path.key).await?.current;
        Ok(app.commands.restore(session.account, &session.origin(), &change, &current).await?)
    });
    let restored = restored.await?;
    ViewPace(&app).after_append(session.account, Cost { touched_bytes: bytes, ..Cost::default() }).await;
    Ok(Json(Ok(restored).into()))
}
