//! An envelope as a KurrentDB event: the open part is its data, and the rest is its metadata.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use daybook_domain::{Position, Stream, Timestamp};
use eventstore::{EventData, RecordedEvent};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::log::{Envelope, StoredEvent};
use crate::{Result, StoreError, random_uuid};

#[derive(Serialize, Deserialize)]
struct Metadata {
    schema: i64,
    at: i64,
    actor: String,
    #[serde(with = "hex")]
    hash: crate::log::Hash,
    sealed: Option<String>,
}

/// The id is random. One made from the content would let two nodes that decide alike both believe that they won.
pub(super) fn event_of(Envelope { name, schema, at, actor, data, sealed, hash, .. }: Envelope) -> Result<EventData> {
    let metadata = Metadata { schema, at: at.0, actor, hash, sealed: sealed.map(|sealed| STANDARD.encode(sealed)) };
    let event = RawValue::from_string(data).and_then(|data| EventData::json(name, &data)?.metadata_as_json(&metadata));
    Ok(event.map_err(StoreError::damaged)?.id(random_uuid()))
}

/// Our own events are in no explicit transaction, so their commit and prepare offsets are the same. Older servers give
/// only the second when a stream is read.
pub(super) fn position_of(event: &RecordedEvent) -> Position {
    Position(event.position.prepare as i64)
}

/// `None` for the server's own events, and for other applications'.
pub(super) fn stream_of(event: &RecordedEvent, prefix: &str) -> Option<Result<Stream>> {
    let name = event.stream_id.strip_prefix(prefix).filter(|_| !event.event_type.starts_with('$'))?;
    Some(name.parse().map_err(|_| StoreError::Damaged(format!("the stream {name:?} is unknown to this release"))))
}

pub(super) fn stored(event: &RecordedEvent, stream: Stream, with_sealed: bool) -> Result<StoredEvent> {
    let envelope = || {
        let Metadata { schema, at, actor, hash, sealed } = serde_json::from_slice(&event.custom_metadata).ok()?;
        let sealed = sealed.filter(|_| with_sealed).map(|sealed| STANDARD.decode(sealed)).transpose().ok()?;
        let (version, name, data) =
            (event.revision as i64 + 1, event.event_type.clone(), String::from_utf8(event.data.to_vec()).ok()?);
        Some(Envelope { stream, version, name, schema, at: Timestamp(at), actor, data, sealed, hash })
    };
    let position = position_of(event);
    let unreadable = || StoreError::Damaged(format!("the event at position {position} in {stream} is not Daybook's"));
    Ok(StoredEvent { position, envelope: envelope().ok_or_else(unreadable)? })
}
