//! Reading the feed. A reader pulls one page at a time from the log, so a slow one holds that page and nothing else,
//! and history and live are the same loop.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{Query, State};
use axum::http::{HeaderMap, HeaderName, header};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use daybook_domain::limits::{DEFAULT_PAGE_ROWS, MAX_PAGE_ROWS};
use daybook_domain::operations::KeyName;
use daybook_domain::{AccountId, Position, Timestamp};
use daybook_replay_tools::feed::OpenEvent;
use daybook_replay_tools::log::Filter;
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::catalogue::schema_url;
use crate::caller::{Analyst, header_text};
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::library::marks::{Marked, same_era};
use crate::{App, Ctx, Routes};

const EVENTS_PER_READ: usize = 1000;
const BYTES_PER_LINE: usize = 1024;
const MAX_WAIT_SECONDS: u64 = 60;
/// A filter that matches nothing for longer gives an empty page, and a cursor to go on from.
const MAX_SCAN_TIME: Duration = Duration::from_secs(10);
const SOURCE: &str = "/daybook";
pub const FEED_CURSOR: HeaderName = HeaderName::from_static("x-feed-cursor");
pub const FEED_HEAD: HeaderName = HeaderName::from_static("x-feed-head");
pub const FEED_MARK: HeaderName = HeaderName::from_static("x-feed-mark");
pub const FEED_RESET: HeaderName = HeaderName::from_static("x-feed-reset");

pub fn routes() -> Routes {
    Routes::new().routes(routes!(feed))
}

#[derive(Deserialize, IntoParams)]
struct Reading {
    /// A position. By default the consumer's cursor, or the start.
    #[param(minimum = 0)]
    after: Option<i64>,
    /// For lines: by default 1,000, and at most 10,000.
    #[param(minimum = 1)]
    limit: Option<usize>,
    /// Such as `NoteSaved,AccountErased`.
    types: Option<String>,
    /// Resume at this consumer's last acknowledgement. It is made if it is new.
    consumer: Option<String>,
    /// For lines: seconds to wait for an event if there is none, up to 60.
    wait: Option<u64>,
}

#[derive(Serialize)]
struct CloudEvent<'a> {
    specversion: &'static str,
    id: &'a str,
    source: &'static str,
    #[serde(rename = "type")]
    name: &'static str,
    time: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<AccountId>,
    sequence: String,
    actor: &'a str,
    datacontenttype: &'static str,
    dataschema: String,
    data: &'a RawValue,
}

struct Tail {
    app: Arc<App>,
    filter: Filter,
    ticket: Ticket,
    /// Its cursor means nothing in any other.
    era: u64,
    /// The history that the reader had seen is gone, so it starts from zero.
    is_reset: bool,
}

impl Tail {
    fn cursor(&self) -> Position {
        self.filter.after
    }

    /// Up to `limit` more events, each as a line of JSON. The cursor moves past all that was looked at.
    async fn read(&mut self, limit: usize, held_bytes: usize) -> Result<Vec<(Position, String)>> {
        let waiting = (self.app.node().head().0 - self.cursor().0).clamp(0, EVENTS_PER_READ as i64);
        self.ticket.work_holding(held_bytes + waiting as usize * BYTES_PER_LINE, 0).await?;
        let scanned = if self.filter.types.is_empty() { limit.min(EVENTS_PER_READ) } else { EVENTS_PER_READ };
        let (mut events, mut through) =
            self.app.tools.open_events(self.cursor(), self.app.node().head(), scanned).await?;
        events.retain(|event| self.filter.types.is_empty() || self.filter.types.iter().any(|name| name == event.name));
        if events.len() > limit {
            events.truncate(limit);
            through = events.last().map_or(through, |event| event.position);
        }
        same_era(&self.app, self.era)?;
        self.filter.after = through;
        self.ticket.rest();
        events.iter().map(|event| Ok((event.position, self.spell(event)?))).collect()
    }

    fn spell(&self, event: &OpenEvent) -> Result<String> {
        let cloud_event = CloudEvent {
            specversion: "1.0",
            id: &event.id,
            source: SOURCE,
            name: event.name,
            time: event.at,
            subject: event.account,
            sequence: format!("{:020}", event.position.0),
            actor: &event.actor,
            datacontenttype: "application/json",
            dataschema: schema_url(&self.app, event.name),
            data: &event.data,
        };
        serde_json::to_string(&cloud_event).map_err(ApiError::internal)
    }

    /// Waits until there is something to read. False if the server is stopping.
    async fn moved(&self) -> bool {
        let (mut heads, cursor) = (self.app.node().heads(), self.cursor());
        self.app
            .stopping
            .run_until_cancelled(async {
                heads.wait_for(|head| *head > cursor || same_era(&self.app, self.era).is_err()).await.is_ok()
            })
            .await
            == Some(true)
    }
}

/// Read the event stream
///
/// CloudEvents 1.0, a line each. `X-Feed-Cursor` is the next request's `after`, also where a filter passed over
/// everything; the reader has caught up when it equals `X-Feed-Head`. With `Accept: text/event-stream` it goes on into
/// live events, and resumes by `Last-Event-ID`. Send `X-Feed-Mark` back as `mark`: if the history that it names is
/// gone, the reply has `X-Feed-Reset: true` and starts from zero.
#[utoipa::path(get, path = "/v1/feed", tag = "feed", security(("feed_key" = [])), params(Reading, Marked), responses(
    (status = 200, description = "Events in log order",
        content((String = "application/x-ndjson"), (String = "text/event-stream")))))]
async fn feed(
    State(app): Ctx,
    Analyst(probed): Analyst,
    ticket: Ticket,
    Query(reading): Query<Reading>,
    Query(marked): Query<Marked>,
    headers: HeaderMap,
) -> Result<Response> {
    let resumed = header_text(&headers, "last-event-id")
        .map(str::parse)
        .transpose()
        .map_err(|_| ApiError::invalid("Last-Event-ID is a position"))?;
    let stored = match &reading.consumer {
        Some(name) => app.tools.consumer_position(name, probed).await?,
        None => Position(0),
    };
    let (after, limit) = (
        resumed.or(reading.after).map_or(stored, Position),
        reading.limit.unwrap_or(DEFAULT_PAGE_ROWS).min(MAX_PAGE_ROWS),
    );
    if after < Position(0) || limit == 0 {
        return Err(ApiError::invalid("`after` must be 0 or more, and `limit` 1 or more"));
    }
    let types = reading
        .types
        .iter()
        .flat_map(|types| types.split(','))
        .map(str::trim)
        .filter(|name| !name.is_empty())
        .map(Into::into)
        .collect();
    let (node, mark) = (app.node(), marked.tip()?.unwrap_or_default());
    let era = node.era();
    let is_reset = match resumed {
        // A client that reconnects by itself repeats its first URL, so its mark is stale. But every id that it was
        // given is an event's position.
        Some(_) => after > Position(0) && !node.has_event_at(after).await?,
        None => !node.holds(mark).await?,
    };
    if let Some(name) = reading.consumer.as_ref().filter(|_| is_reset) {
        app.tools.move_consumer(name, Position(0), true, probed).await?;
    }
    let after = if is_reset { Position(0) } else { after };
    ticket.stay_open()?;
    let tail = Tail { filter: Filter { types, after, ..Filter::default() }, ticket, app, era, is_reset };
    tail.filter.check()?;
    if header_text(&headers, "accept").is_some_and(|accepted| accepted.contains("text/event-stream")) {
        return Ok(live(tail, headers));
    }
    page(tail, limit, Duration::from_secs(reading.wait.unwrap_or(0).min(MAX_WAIT_SECONDS))).await
}

async fn page(mut tail: Tail, limit: usize, wait: Duration) -> Result<Response> {
    let (started, mut lines, mut count) = (Instant::now(), String::new(), 0);
    while count < limit && started.elapsed() < wait.max(MAX_SCAN_TIME) {
        if tail.cursor() >= tail.app.node().head() {
            let patience = wait.saturating_sub(started.elapsed());
            if count > 0 || patience.is_zero() || tokio::time::timeout(patience, tail.moved()).await != Ok(true) {
                break;
            }
        }
        for (_, line) in tail.read(limit - count, lines.len()).await? {
            lines.extend([&line, "\n"]);
            count += 1;
        }
    }
    let mark = tail.app.node().mark_through(tail.cursor()).await?;
    same_era(&tail.app, tail.era)?;
    let places = [
        (FEED_CURSOR, tail.cursor().to_string()),
        (FEED_HEAD, tail.app.node().head().to_string()),
        (FEED_MARK, mark.to_string()),
        (FEED_RESET, tail.is_reset.to_string()),
    ];
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], places, lines).into_response())
}

/// It ends at any failure, and when its key is rotated. The client resumes where it was.
fn live(mut tail: Tail, credentials: HeaderMap) -> Response {
    let stopping = tail.app.stopping.clone().cancelled_owned();
    let events = async_stream::stream! {
        yield Ok::<_, Infallible>(Event::default().comment("open"));
        if tail.is_reset {
            yield Ok(Event::default().event("reset").id("0").data(r#"{"reset":true}"#));
        }
        while tail.ticket.hold(0).await.is_ok()
            && tail.moved().await
            && tail.app.key_among(&credentials, &[KeyName::Feed, KeyName::Service]).await.is_ok()
            && let Ok(lines) = tail.read(EVENTS_PER_READ, 0).await
        {
            let told = lines.last().map(|(position, _)| *position);
            for (position, line) in lines {
                yield Ok(Event::default().id(position.to_string()).data(line));
            }
            // An id without data fires nothing in the client, but moves its Last-Event-ID.
            if told != Some(tail.cursor()) {
                yield Ok(Event::default().id(tail.cursor().to_string()));
            }
        }
    };
    Sse::new(events.take_until(stopping)).keep_alive(KeepAlive::default()).into_response()
}
