//! Taking back a stretch of one's own edits.

use axum::Json;
use axum::extract::State;
use daybook_domain::Refusal;
use daybook_replay_tools::past::Moment;
use daybook_replay_tools::records::Named;
use daybook_replay_tools::undo::{Selection, Undo, Undone};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::Input;
use crate::caller::Writer;
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::openapi::TableName;
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(undo))
}

/// A misspelt member would widen the selection, or make a dry run real.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UndoWanted {
    /// A time such as `2026-03-01T09:30:00Z`, or a position in the log. An edit just then is included.
    since: Value,
    until: Option<Value>,
    /// Only the edits of the device with this id.
    device: Option<String>,
    #[schema(value_type = Option<TableName>)]
    table: Option<String>,
    /// Only count.
    dry_run: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct UndoResult {
    reverted: u64,
    /// Of those, how many are deleted, since the selected edits had made them.
    deleted: u64,
    /// The end of the log when it began. As `until`, it keeps later edits out of a further request.
    head: i64,
    /// Records that were changed since by an edit outside the selection, or that a limit held back.
    kept: u64,
    /// The first 1,000 of them.
    kept_records: Vec<RecordName>,
    /// The first 1,000 notes that are back, and name an image that has been removed.
    images_gone: Vec<RecordName>,
}

#[derive(Serialize, ToSchema)]
struct RecordName {
    table: &'static str,
    key: String,
}

fn moment(given: &Value, read: fn(&str) -> Result<Moment, Refusal>) -> Result<Moment> {
    match given {
        Value::String(text) => Ok(read(text)?),
        Value::Number(number) if number.is_u64() => Ok(read(&number.to_string())?),
        _ => Err(ApiError::invalid("`since` and `until` are times such as 2026-03-01T09:30:00Z, or positions")),
    }
}

/// A step at a time, each with a turn of its own, and never ahead of the view.
pub async fn in_turns(app: &App, ticket: &Ticket, mut undo: Undo<'_>) -> Result<Undone> {
    loop {
        ticket.work_holding(undo.weight_bytes(), usize::MAX).await?;
        let has_more = undo.step().await?;
        ticket.rest();
        app.views.keep_pace().await;
        if !has_more {
            return Ok(undo.undone);
        }
    }
}

/// Undo edits
///
/// Each record returns to what it was before the selected edits, and one that they made is deleted. These are new
/// edits, so devices get them by a pull. With an `until` that has passed, it is safe to send again. Without one,
/// a second request also selects what was written in between; a dry run gives a `head` to send as `until`.
#[utoipa::path(post, path = "/v1/undo", tag = "sync", security(("user" = [])), request_body = UndoWanted,
    responses((status = 200, description = "What was done", body = UndoResult)))]
async fn undo(
    State(app): Ctx,
    Writer(session): Writer,
    ticket: Ticket,
    Input(wanted): Input<UndoWanted>,
) -> Result<Json<UndoResult>> {
    let selection = Selection {
        since: moment(&wanted.since, str::parse)?,
        until: wanted.until.as_ref().map_or(Ok(Moment::Now), |until| moment(until, Moment::through))?,
        device: wanted.device.map(|id| id.parse()).transpose()?,
        table: wanted.table.map(|name| name.parse()).transpose()?,
    };
    let origin = (wanted.dry_run != Some(true)).then(|| session.origin());
    let undo = app.tools.undo(session.account, selection, origin).await?;
    let Undone { reverted, deleted, head, kept, kept_records, images_gone, .. } = in_turns(&app, &ticket, undo).await?;
    let named =
        |all: Vec<Named>| all.into_iter().map(|it| RecordName { table: it.table.name(), key: it.key }).collect();
    Ok(Json(UndoResult {
        reverted,
        deleted,
        head: head.0,
        kept,
        kept_records: named(kept_records),
        images_gone: named(images_gone),
    }))
}
