//! Between the domain's events and the log's envelopes.
//!
//! Under the seal lies the device's id, a line feed, and the JSON of the event's sealed fields. Either may be empty.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt::Display;

use daybook_domain::event::{DecodeError, EventSet, Raw};
use daybook_domain::{Actor, DeviceId, Fact, Origin, Position, Recorded, Stream, Timestamp};

use crate::log::{Append, Envelope, Link, StoredEvent};
use crate::{Key, Keys, Result, StoreError, cpu};

/// Seals and chains `events`, to follow `last` in their stream.
pub fn seal<E: EventSet>(
    key: &Key,
    stream: Stream,
    mut last: Link,
    origin: &Origin,
    at: Timestamp,
    events: &[E],
) -> Result<Append> {
    let mut append = Append { stream, expected_version: last.version, events: Vec::with_capacity(events.len()) };
    let device = origin.device.as_ref().map_or("", DeviceId::as_str);
    for event in events {
        let encoded = event.encode().map_err(|_| StoreError::damaged("an event cannot be written as JSON"))?;
        let mut envelope = Envelope {
            stream,
            version: last.version + 1,
            name: encoded.name.to_owned(),
            schema: encoded.schema,
            at,
            actor: origin.actor.name().to_owned(),
            data: encoded.data,
            sealed: None,
            hash: last.hash,
        };
        if encoded.sealed.is_some() || !device.is_empty() {
            let content = [device.as_bytes(), b"\n", &encoded.sealed.unwrap_or_default()].concat();
            envelope.sealed = Some(key.seal(&envelope.header(), content)?);
        }
        envelope.hash = envelope.hash_after(&last.hash);
        last = envelope.link();
        append.events.push(envelope);
    }
    Ok(append)
}

/// What lay under an event's seal.
#[derive(Debug, Default)]
pub struct Unsealed {
    pub device: Option<DeviceId>,
    /// JSON, where the event has sealed fields and its key still exists.
    pub fields: Option<Vec<u8>>,
}

impl StoredEvent {
    /// Takes the sealed part out of the event and opens it. `key` is `None` after its owner's erasure.
    pub fn unseal(&mut self, key: Option<&Key>) -> Result<Unsealed> {
        let (Some(key), Some(sealed)) = (key, self.envelope.sealed.take()) else { return Ok(Unsealed::default()) };
        let opened = key.open(&self.envelope.header(), sealed);
        let mut content =
            opened.ok_or_else(|| self.unreadable("its sealed part does not open; run `daybook verify`"))?;
        let line_end =
            content.iter().position(|byte| *byte == b'\n').ok_or_else(|| self.unreadable("it is cut off"))?;
        let device =
            str::from_utf8(&content[..line_end]).ok().filter(|id| !id.is_empty()).and_then(|id| id.parse().ok());
        content.drain(..=line_end);
        Ok(Unsealed { device, fields: Some(content).filter(|json| !json.is_empty()) })
    }

    pub fn open(mut self, key: Option<&Key>) -> Result<Recorded> {
        self.open_or_blame(key)?
    }

    /// The inner error is damage to this event. The outer one says that it is from a newer release.
    fn open_or_blame(&mut self, key: Option<&Key>) -> Result<Result<Recorded>> {
        let decoded = self.unseal(key).and_then(|Unsealed { device, fields }| {
            let Envelope { stream, version, ref name, schema, at, ref actor, ref data, .. } = self.envelope;
            let raw = Raw { name, schema, data: data.as_bytes(), sealed: fields.as_deref() };
            let fact = Fact::decode(stream.category(), raw).map_err(|error| self.unreadable(error))?;
            if key.is_some() && matches!(fact, Fact::Erased) {
                return Err(self.unreadable("its sealed part is gone; run `daybook verify`"));
            }
            let actor = actor.parse().map_err(|error| self.unreadable(error))?;
            Ok(Recorded { position: self.position, stream, version, at, origin: Origin { actor, device }, fact })
        });
        match decoded {
            Err(_) if !self.is_known() => Err(self.unreadable(DecodeError::Unknown)),
            decoded => Ok(decoded),
        }
    }

    fn is_known(&self) -> bool {
        let Envelope { name, schema, actor, .. } = &self.envelope;
        Fact::kind(name).is_some_and(|kind| *schema <= kind.schema) && actor.parse::<Actor>().is_ok()
    }

    fn unreadable(&self, cause: impl Display) -> StoreError {
        let (Position(position), stream) = (self.position, self.envelope.stream);
        StoreError::Damaged(format!("cannot read the event at position {position} in {stream}: {cause}"))
    }
}

/// An event that one owner's damage keeps from being read.
#[derive(Debug, Clone)]
pub struct Unreadable {
    pub stream: Stream,
    pub position: Position,
    pub cause: StoreError,
}

#[derive(Debug, Default)]
pub struct Opened {
    /// Each of the unreadable ones is here too, as [`Fact::Erased`].
    pub events: Vec<Recorded>,
    pub unreadable: Vec<Unreadable>,
}

impl Keys {
    /// Opens events of any owners.
    pub async fn open(&self, events: Vec<StoredEvent>) -> Result<Vec<Recorded>> {
        let Opened { events, unreadable } = self.open_each(events).await?;
        unreadable.into_iter().next().map_or(Ok(events), |first| Err(first.cause))
    }

    /// Opens those that can be opened. It fails only if the vault does, or at an event from a newer release.
    pub async fn open_each(&self, events: Vec<StoredEvent>) -> Result<Opened> {
        let mut keys = HashMap::new();
        for owner in events
            .chunk_by(|one, next| one.envelope.stream == next.envelope.stream)
            .map(|run| run[0].envelope.stream.owner())
        {
            if let Entry::Vacant(unknown) = keys.entry(owner) {
                unknown.insert(match self.of(owner).await {
                    Err(error @ StoreError::Damaged(_)) => Err(error),
                    key => Ok(key?),
                });
            }
        }
        let bytes = events.iter().map(|event| event.envelope.bytes()).sum();
        cpu::run(bytes, || {
            let mut opened = Opened { events: Vec::with_capacity(events.len()), unreadable: Vec::new() };
            for mut event in events {
                let (position, Envelope { stream, version, at, .. }) = (event.position, &event.envelope);
                let (stream, version, at) = (*stream, *version, *at);
                let recorded = match &keys[&stream.owner()] {
                    Ok(key) => event.open_or_blame(key.as_deref())?,
                    Err(error) => Err(error.clone()),
                };
                opened.events.push(recorded.unwrap_or_else(|cause| {
                    opened.unreadable.push(Unreadable { stream, position, cause });
                    Recorded { position, stream, version, at, origin: Actor::System.into(), fact: Fact::Erased }
                }));
            }
            Ok(opened)
        })
    }
}
