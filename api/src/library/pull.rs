//! Giving a device what changed, and telling it when to ask.

use std::convert::Infallible;
use std::ops::ControlFlow;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use daybook_domain::limits::{DEFAULT_PAGE_ROWS, MAX_PAGE_ROWS};
use daybook_domain::{ChangeSeq, Stream};
use daybook_projections::library::Page;
use futures_util::StreamExt;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::marks::{Marked, same_era};
use crate::body::RawJson;
use crate::caller::Reader;
use crate::edge::{FREE_BYTES, LIGHT_BYTES, Ticket};
use crate::error::{ApiError, Result};
use crate::openapi::{Record, TableName};
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(pull)).routes(routes!(live))
}

#[derive(Deserialize, IntoParams)]
pub struct Paging {
    /// Where the last page ended. By default, the start.
    #[param(minimum = 0)]
    after: Option<i64>,
    /// By default 1,000. A page holds at most 10,000, and ends on passing 8 MiB.
    #[param(minimum = 1)]
    limit: Option<u64>,
}

impl Paging {
    pub fn checked(&self) -> Result<(i64, usize)> {
        match (self.after.unwrap_or(0), self.limit.unwrap_or(DEFAULT_PAGE_ROWS as u64)) {
            (after @ 0.., limit @ 1..) => Ok((after, limit.min(MAX_PAGE_ROWS as u64) as usize)),
            _ => Err(ApiError::invalid("`after` must be 0 or more, and `limit` 1 or more")),
        }
    }
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "describes JSON that is copied, not built")]
struct TableRecord {
    table: TableName,
    record: Record,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "describes JSON that is copied, not built")]
struct Pulled {
    changes: Vec<TableRecord>,
    /// The next request's `after`.
    cursor: i64,
    more: bool,
    /// Keep it with the cursor, and send it back.
    mark: String,
    /// The history that `mark` named is gone. This page starts from zero, and the device must push again all that it holds.
    reset: bool,
}

/// Fetch changes
///
/// The current records of all tables, tombstones included, in the order of their `change_seq`.
#[utoipa::path(get, path = "/v1/sync/pull", tag = "sync", security(("user" = [])), params(Paging, Marked),
    responses((status = 200, description = "A page", body = Pulled)))]
async fn pull(
    State(app): Ctx,
    reader: Reader,
    ticket: Ticket,
    Query(paging): Query<Paging>,
    Query(marked): Query<Marked>,
) -> Result<RawJson> {
    let ((after, limit), Reader { account, probed, .. }) = (paging.checked()?, reader);
    let era = app.node().era();
    let reset = match marked.tip()? {
        Some(mark) => app.views.is_mark_lost(account, mark, probed).await?,
        None => false,
    };
    let after = ChangeSeq(if reset { 0 } else { after });
    loop {
        let (mut json, mut separator, mut meter) = (br#"{"changes":["#.to_vec(), &b""[..], ticket.meter());
        let mut add = |table: &str, record: &[u8]| {
            let pieces = [separator, br#"{"table":""#, table.as_bytes(), br#"","record":"#, record, b"}"];
            if !meter.take(pieces.iter().map(|piece| piece.len()).sum()) {
                return ControlFlow::Break(());
            }
            // A page that has come this far is probably a full one, and doubling would copy it several times.
            if json.len() > FREE_BYTES {
                json.reserve(LIGHT_BYTES.saturating_sub(json.len()));
            }
            pieces.iter().for_each(|piece| json.extend_from_slice(piece));
            separator = b",";
            ControlFlow::Continue(())
        };
        let page = app.views.pull_while(account, probed, after, limit, &mut add).await?;
        if !meter.ran_out() {
            let Page { cursor, more } = page;
            // A cursor that the caller brought proves nothing of what the log holds.
            let mark = app.views.mark(account, if cursor > after { cursor } else { ChangeSeq(0) }, probed).await?;
            same_era(&app, era)?;
            json.extend(format!(r#"],"cursor":{cursor},"more":{more},"mark":"{mark}","reset":{reset}}}"#).bytes());
            return Ok(RawJson(json));
        }
        drop(json);
        meter.refill("ask for fewer").await?;
    }
}

/// Hear of changes
///
/// Server-sent events whose data is `{"cursor": N}`: one at once, and one whenever the cursor moves. The stream ends
/// when the token expires or the session ends.
#[utoipa::path(get, path = "/v1/sync/live", tag = "sync", security(("user" = [])),
    responses((status = 200, description = "Nudges", body = String, content_type = "text/event-stream")))]
async fn live(State(app): Ctx, reader: Reader, ticket: Ticket) -> Result<impl IntoResponse> {
    ticket.stay_open()?;
    let node = app.node();
    let mut library = node.listen(Stream::Library(reader.account));
    let mut account = node.listen(Stream::Account(reader.account));
    let mut keyring = node.listen(Stream::Keyring(reader.account));
    let token_life = Duration::from_millis((reader.token_expires_at.0 - node.now().0).max(0).unsigned_abs());
    let ending = tokio::time::timeout(token_life, app.stopping.clone().cancelled_owned());

    let nudges = async_stream::stream! {
        let mut told = None;
        while let Ok(cursor) = newest_cursor(&app, &reader, &ticket).await {
            if told.replace(cursor) != Some(cursor) {
                yield Ok::<_, Infallible>(Event::default().data(format!(r#"{{"cursor":{cursor}}}"#)));
            }
            tokio::select! {
                _ = library.changed() => {}
                _ = account.changed() => {}
                _ = keyring.changed() => {}
            }
        }
    };
    Ok(Sse::new(nudges.take_until(ending)).keep_alive(KeepAlive::default()))
}

async fn newest_cursor(app: &App, reader: &Reader, ticket: &Ticket) -> Result<ChangeSeq> {
    let probed = app.probe().await?;
    ticket.work(0).await?;
    app.commands.sign_in().live_session(reader.account, reader.session.id).await?;
    let cursor = app.views.newest_cursor(reader.account, probed).await?;
    ticket.rest();
    Ok(cursor)
}
