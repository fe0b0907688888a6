//! Reading request bodies within bounds, and sending JSON that is already spelled.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{FromRequest, Request};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_domain::limits::{MAX_BODY_BYTES, MAX_PUSH_CHANGES};
use daybook_store::cpu;
use futures_util::{Stream, StreamExt};
use serde::de::{Deserialize, DeserializeOwned, Deserializer, IgnoredAny, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::App;
use crate::edge::{FREE_BYTES, GIVE_WAY_AFTER, Ticket};
use crate::error::{ApiError, Result};

/// For routes that take a few settings, some of them from anyone.
pub const MAX_SMALL_BODY_BYTES: usize = FREE_BYTES;
/// A body up to this size, such as a photo, asks for the room to be parsed once it has arrived. A larger one asks for
/// all at once: several that each held a body and waited for more would keep each other waiting.
const MAX_MODEST_BYTES: usize = 12 << 20;
const MAX_BODY_PAUSE: Duration = Duration::from_secs(20);

/// A whole body. Its request's ticket is charged for it, and for what it will be parsed into.
///
/// As the last argument of a handler, it is read after the caller is known. A small one from a stranger is read while
/// its connection still waits in the lobby, since it may be what tells who calls.
pub struct Body<const MAX_BYTES: usize = MAX_BODY_BYTES> {
    pub bytes: Vec<u8>,
}

/// The body itself, and up to as much again once parsed. A small one is copied a few more times at once.
fn parsed_bytes(body_bytes: usize) -> usize {
    2 * body_bytes + 2 * body_bytes.min(1 << 20)
}

impl<const MAX_BYTES: usize> FromRequest<Arc<App>> for Body<MAX_BYTES> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &Arc<App>) -> Result<Self> {
        let too_large = || ApiError::too_large(format!("the body is larger than {MAX_BYTES} bytes"));
        let announced =
            request.headers().get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        if announced.is_some_and(|length: usize| length > MAX_BYTES) {
            return Err(too_large());
        }
        if request.headers().get(header::CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
            let message = "send the body without a Content-Encoding";
            return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_encoding", message));
        }
        let ticket = Ticket::of(request.extensions())?;
        ticket.rest();
        let (mut bytes, mut chunks) = (Vec::new(), request.into_body().into_data_stream());
        if let Some(length) = announced.filter(|length| *length > FREE_BYTES) {
            ticket.hold_for_body(if length > MAX_MODEST_BYTES { parsed_bytes(length) } else { length }).await?;
        }
        bytes.reserve_exact(announced.unwrap_or(0));
        let started = Instant::now();
        while let Some(chunk) = next_chunk(&ticket, &mut chunks, started).await? {
            let chunk = chunk.map_err(|_| ApiError::invalid("the body was cut off"))?;
            let length = bytes.len() + chunk.len();
            if length > MAX_BYTES {
                return Err(too_large());
            }
            if length > bytes.capacity() {
                make_room(&ticket, &mut bytes, length.next_power_of_two().min(MAX_BYTES)).await?;
            }
            bytes.extend_from_slice(&chunk);
        }
        if bytes.len() > FREE_BYTES {
            ticket.hold_for_body(parsed_bytes(bytes.len())).await?;
        }
        if ticket.has_payer() {
            ticket.work(bytes.len()).await?;
        }
        Ok(Self { bytes })
    }
}

async fn next_chunk<S: Stream + Unpin>(ticket: &Ticket, chunks: &mut S, started: Instant) -> Result<Option<S::Item>> {
    for _ in 0..MAX_BODY_PAUSE.as_secs() {
        if started.elapsed() > GIVE_WAY_AFTER {
            ticket.give_way_if_asked()?;
        }
        if let Ok(chunk) = tokio::time::timeout(Duration::from_secs(1), chunks.next()).await {
            return Ok(chunk);
        }
    }
    Err(ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the body stopped arriving"))
}

async fn make_room(ticket: &Ticket, bytes: &mut Vec<u8>, total: usize) -> Result<()> {
    if total > FREE_BYTES {
        ticket.hold_for_body(total).await?;
    }
    bytes.reserve_exact(total - bytes.len());
    Ok(())
}

impl<const MAX_BYTES: usize> Body<MAX_BYTES> {
    /// Reads JSON whatever the `Content-Type` says, since `curl -d` and beacons say something else.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        cpu::run(self.bytes.len(), || self.parse())
    }

    fn parse<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        let bad_json = |message| ApiError::new(StatusCode::BAD_REQUEST, "bad_json", message);
        let text = str::from_utf8(&self.bytes).ok().filter(|text| !text.bytes().take(2).any(|byte| byte == 0));
        let text = text.ok_or_else(|| bad_json("the body is not UTF-8".to_owned()))?;
        serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| {
            let mut message = format!("the body is not the JSON that this route takes: {error}");
            message.truncate(message.floor_char_boundary(300));
            bad_json(message)
        })
    }
}

/// A small JSON body.
pub struct Input<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Arc<App>> for Input<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        Body::<MAX_SMALL_BODY_BYTES>::from_request(request, app).await?.json().map(Self)
    }
}

/// A list's items, each left as text so that it can fail alone. Holds at most one more than `MOST`.
pub struct Unparsed<'a, const MOST: usize = MAX_PUSH_CHANGES>(Vec<&'a RawValue>);

impl<'a, const MOST: usize> Unparsed<'a, MOST> {
    pub fn within_limit(self, items: &str) -> Result<Vec<&'a RawValue>> {
        if self.0.len() > MOST {
            return Err(ApiError::too_large(format!("a request holds at most {MOST} {items}")));
        }
        Ok(self.0)
    }
}

impl<'de: 'a, 'a, const MOST: usize> Deserialize<'de> for Unparsed<'a, MOST> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'de: 'a, 'a, const MOST: usize> Visitor<'de> for Unparsed<'a, MOST> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            self.0.push(item);
            if self.0.len() > MOST {
                while items.next_element::<IgnoredAny>()?.is_some() {}
                break;
            }
        }
        Ok(self)
    }
}

pub struct RawJson(pub Vec<u8>);

impl IntoResponse for RawJson {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, header::HeaderValue::from_static("application/json"))], self.0).into_response()
    }
}
