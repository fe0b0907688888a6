//! Taking a device's outbox.

use axum::Json;
use axum::extract::{Query, State};
use daybook_domain::library::{Based, CHANGE_SEQ, Fields, Outcome, Status};
use daybook_domain::{ChangeSeq, Refusal};
use daybook_store::cpu;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::marks::{Marked, same_era};
use super::{BYTES_PER_CHANGE, ViewPace, conflicts};
use crate::body::{Body, Unparsed};
use crate::caller::Writer;
use crate::edge::Ticket;
use crate::error::Result;
use crate::openapi::{Record, TableName};
use crate::{Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(push))
}

#[derive(Deserialize, ToSchema)]
#[schema(example = json!({"changes": [{"table": "notes",
    "record": {"id": "n1", "text": "enc:v2:…", "updated_at": 1767225600000_i64}}]}))]
struct Push<'a> {
    #[serde(borrow)]
    #[schema(value_type = Vec<PushedChange>, max_items = 10000)]
    changes: Unparsed<'a>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "describes what `Based::parse` reads")]
struct PushedChange {
    table: TableName,
    record: Record,
    /// The `change_seq` that the edit began from, or 0 for a record believed new. If it is still the record's, the
    /// edit wins whatever its stamp. If not, the result is `conflict`.
    #[schema(minimum = 0)]
    base: Option<i64>,
}

#[derive(Serialize, ToSchema)]
struct Pushed {
    /// One for each change, in order.
    results: Vec<ChangeResult>,
    /// If a `mark` was sent, the one to keep in its place. It covers these changes too.
    #[serde(skip_serializing_if = "Option::is_none")]
    mark: Option<String>,
}

#[derive(Default, Serialize, ToSchema)]
pub struct ChangeResult {
    /// `applied`, `duplicate`, `superseded`, `conflict` or `rejected`. Each means that the change can leave the outbox.
    status: &'static str,
    /// The record's, after this change.
    #[serde(skip_serializing_if = "Option::is_none")]
    change_seq: Option<i64>,
    /// With `conflict`: the record to merge with. A reply holds 32 MiB of these; where one is missing, send that
    /// change again.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Record>)]
    current: Option<Fields>,
    /// A stable code, where the change was rejected.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    /// With `limit_reached`: the gate, and the plan's limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    gate: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    limit: Option<u64>,
}

impl From<Result<Outcome, Refusal>> for ChangeResult {
    fn from(outcome: Result<Outcome, Refusal>) -> Self {
        match outcome {
            Ok(done) => Self { status: done.status.name(), change_seq: Some(done.change_seq.0), ..Self::default() },
            Err(why) => {
                let (gate, limit) = if let Refusal::LimitReached { gate, limit } = why {
                    (Some(gate.name()), Some(limit))
                } else {
                    (None, None)
                };
                Self {
                    status: "rejected",
                    change_seq: None,
                    current: None,
                    error: Some(why.code()),
                    message: Some(why.to_string()),
                    gate,
                    limit,
                }
            }
        }
    }
}

/// Send changes
///
/// The later `updated_at` wins, unless a change names its `base`. Sending a change again appends nothing, and a bad change never fails the others.
#[utoipa::path(post, path = "/v1/sync/push", tag = "sync", security(("user" = [])), request_body = Push,
    params(Marked, ("X-Device-Id" = Option<String>, Header,
        description = "Names the session's device, once; history records it")),
    responses((status = 200, description = "Every change that was not rejected is on disk", body = Pushed)))]
async fn push(
    State(app): Ctx,
    Writer(session): Writer,
    ticket: Ticket,
    Query(marked): Query<Marked>,
    body: Body,
) -> Result<Json<Pushed>> {
    let (era, mark) = (app.node().era(), marked.tip()?);
    let sent = body.json::<Push<'_>>()?.changes.within_limit("changes")?;
    let overhead_bytes = sent.len() * BYTES_PER_CHANGE;
    ticket.work_holding(overhead_bytes, body.bytes.len().max(overhead_bytes)).await?;
    let changes = cpu::map(sent, body.bytes.len(), |json| Based::parse(session.account, json)).await;
    drop(body);
    let based = changes.iter().enumerate().filter_map(|(index, sent)| Some((index, sent.as_ref().ok()?)));
    let mut places = Vec::from_iter(
        based
            .filter(|(_, sent)| sent.base.is_some())
            .map(|(index, sent)| (index, sent.change.table, sent.change.key.clone())),
    );
    let outcomes = app.commands.push_paced(session.account, &session.origin(), changes, &ViewPace(&app)).await?;
    places.retain(|(index, ..)| outcomes[*index].as_ref().is_ok_and(|outcome| outcome.status == Status::Conflict));
    let mut results = Vec::from_iter(outcomes.into_iter().map(ChangeResult::from));
    if !places.is_empty() {
        ticket.hold_for_body(overhead_bytes).await?;
        for (index, record) in conflicts::current_records(&app, &ticket, session.account, &places).await? {
            // Another edit may have come in since, and the next `base` has to name what the device is given.
            (results[index].change_seq, results[index].current) = (record.read(CHANGE_SEQ.name), Some(record));
        }
    }
    let Some(mark) = mark else { return Ok(Json(Pushed { results, mark: None })) };
    // A mark that is lost goes back as it came, so that the next pull tells the device.
    let probed = app.probe().await?;
    let is_lost = app.views.is_mark_lost(session.account, mark, probed).await?;
    let mark = if is_lost { mark } else { app.views.mark(session.account, ChangeSeq(0), probed).await? };
    same_era(&app, era).map(|()| Json(Pushed { results, mark: Some(mark.to_string()) }))
}
