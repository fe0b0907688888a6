//! History as analytics may see it. Sealed parts are never even read, and no key is used.

use daybook_domain::event::Raw;
use daybook_domain::{AccountId, Fact, Position, Stream, Timestamp};
use daybook_store::log::StoredEvent;
use daybook_store::{Cursor, Probed, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{Result, ToolError, Tools};

const MAX_CONSUMER_NAME_BYTES: usize = 64;

/// An event's envelope and its open part, in today's shape.
#[derive(Debug, Serialize)]
pub struct OpenEvent {
    pub position: Position,
    /// From its hash, so it stays the same through a move or a restore.
    pub id: String,
    pub stream: Stream,
    pub version: i64,
    #[serde(rename = "type")]
    pub name: &'static str,
    pub at: Timestamp,
    /// Its stream's, or the one that a Stripe event was known to be about.
    pub account: Option<AccountId>,
    pub actor: String,
    pub data: Box<RawValue>,
}

impl OpenEvent {
    pub(crate) fn of(StoredEvent { position, envelope }: StoredEvent) -> Result<Self> {
        #[derive(Deserialize)]
        struct About {
            account: Option<AccountId>,
        }
        let unreadable =
            || StoreError::Damaged(format!("cannot read the event at position {position}; run `daybook verify`"));
        let kind = Fact::kind(&envelope.name).ok_or_else(unreadable)?;
        let raw = Raw { name: kind.name, schema: envelope.schema, data: envelope.data.as_bytes(), sealed: None };
        let data = raw.upcast(kind.upcasters).map_err(|_| unreadable())?.data;
        Ok(Self {
            position,
            id: hex::encode(&envelope.hash[..16]),
            stream: envelope.stream,
            version: envelope.version,
            name: kind.name,
            at: envelope.at,
            account: envelope.stream.account().or_else(|| serde_json::from_slice::<About>(&data).ok()?.account),
            data: serde_json::from_slice(&data).map_err(|_| unreadable())?,
            actor: envelope.actor,
        })
    }
}

impl Tools {
    /// The next `limit` events up to `until`, and the position to go on from.
    pub async fn open_events(
        &self,
        after: Position,
        until: Position,
        limit: usize,
    ) -> Result<(Vec<OpenEvent>, Position)> {
        let batch = self.store.log.read_open(after, until, limit).await?;
        Ok((batch.events.into_iter().map(OpenEvent::of).collect::<Result<_>>()?, batch.through))
    }

    /// A new consumer starts at 0.
    pub async fn consumer_position(&self, name: &str, probed: Probed) -> Result<Position> {
        match self.store.consumers().await?.into_iter().find(|consumer| consumer.name == name) {
            Some(consumer) => Ok(consumer.position),
            None => Ok(self.move_consumer(name, Position(0), false, probed).await?.position),
        }
    }

    pub async fn move_consumer(&self, name: &str, position: Position, rewind: bool, probed: Probed) -> Result<Cursor> {
        if !(Position(0)..=probed.head()).contains(&position) {
            return Err(ToolError::Request(format!(
                "a position is from 0 to the log's head, which is {}",
                probed.head()
            )));
        }
        let moved = self.store.move_consumer(consumer_name(name)?, position, rewind).await?;
        moved.ok_or_else(|| ToolError::Request("there is no room for another consumer; delete one".into()))
    }

    /// False if there was none of that name.
    pub async fn delete_consumer(&self, name: &str) -> Result<bool> {
        Ok(self.store.delete_consumer(consumer_name(name)?).await?)
    }
}

/// It becomes a metric's label.
fn consumer_name(name: &str) -> Result<&str> {
    let is_plain = (1..=MAX_CONSUMER_NAME_BYTES).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    is_plain.then_some(name).ok_or_else(|| {
        ToolError::Request(format!(
            "a consumer's name is 1 to {MAX_CONSUMER_NAME_BYTES} letters, digits, dots, dashes or underscores"
        ))
    })
}
