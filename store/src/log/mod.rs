//! The event log: what every engine must give, and the engines.

mod audit;
mod chain;
mod group_commit;
#[cfg(feature = "kurrentdb")]
mod kurrent;
mod postgres;
mod sql;
mod sqlite;

use std::sync::Arc;

use async_trait::async_trait;
use daybook_domain::{Category, Position, Stream, Timestamp};
use tokio::sync::watch;

use crate::{Result, StoreError};

pub use audit::Fault;
pub use chain::{Hash, Link, Tip, hash_of};
pub(crate) use sql::MOVE_STREAMS;
pub use sql::SqlLog;

pub const MAX_BATCH_EVENTS: usize = 4096;
pub const MAX_BATCH_BYTES: usize = 8 << 20;

/// An event in the exact bytes that are stored and hashed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Envelope {
    pub stream: Stream,
    /// Counted from 1 in its stream, without gaps.
    pub version: i64,
    pub name: String,
    pub schema: i64,
    pub at: Timestamp,
    pub actor: String,
    pub data: String,
    pub sealed: Option<Vec<u8>>,
    pub hash: Hash,
}

impl Envelope {
    pub fn bytes(&self) -> usize {
        self.data.len() + self.sealed.as_ref().map_or(0, Vec::len)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StoredEvent {
    pub position: Position,
    pub envelope: Envelope,
}

/// Events for one stream, numbered on from `expected_version`. There is at least one.
#[derive(Debug, Clone)]
pub struct Append {
    pub stream: Stream,
    /// 0 for a stream that does not exist yet.
    pub expected_version: i64,
    pub events: Vec<Envelope>,
}

#[derive(Debug)]
pub struct StreamPage {
    pub events: Vec<StoredEvent>,
    pub more: bool,
}

#[derive(Debug)]
pub struct Batch {
    pub events: Vec<StoredEvent>,
    /// Where the next read starts: nothing wanted lies between the last event and here.
    pub through: Position,
}

/// What a probe finds.
#[derive(Debug)]
pub struct Sighting {
    pub head: Tip,
    /// Whether the events that the prober knew are still there.
    pub is_intact: bool,
    /// As from [`EventLog::written_since`].
    pub written: Option<Vec<(Stream, Position)>>,
}

#[async_trait]
pub trait EventLog: Send + Sync {
    /// Stores all of the events or none, and returns the last one's position once they are on disk.
    /// [`StoreError::Conflict`](crate::StoreError::Conflict) if the stream is not at the expected version.
    async fn append(&self, append: Append) -> Result<Position>;

    /// Work that can be split should keep each append under this.
    fn append_bytes_wanted(&self) -> usize {
        2 << 20
    }

    /// Whether the events of one append get positions that follow each other without a gap.
    fn numbers_appends_in_a_row(&self) -> bool {
        false
    }

    /// Whether this node's appends fail. It turns false again by itself, also if nobody tries another.
    fn is_failing(&self) -> bool {
        false
    }

    /// The next events of one stream, after version `after`. A page is bounded in events and in bytes.
    async fn read_stream(&self, stream: Stream, after: i64) -> Result<StreamPage>;

    /// The next events of those categories in log order, after `after` and up to `until`, which must be a head
    /// that the caller has seen. A batch ends at [`MAX_BATCH_EVENTS`], or on passing [`MAX_BATCH_BYTES`].
    async fn read_all(&self, after: Position, until: Position, categories: &[Category]) -> Result<Batch>;

    /// Like [`EventLog::read_all`], for at most `limit` events of any category, and without their sealed parts.
    async fn read_open(&self, after: Position, until: Position, limit: usize) -> Result<Batch>;

    /// The last `limit` events up to `until`, newest first and without their sealed parts.
    async fn read_back(&self, until: Position, limit: usize) -> Result<Vec<StoredEvent>>;

    /// The events at those positions, in log order.
    async fn read_at(&self, positions: &[Position]) -> Result<Vec<StoredEvent>>;

    /// The position of the last event, or 0. No event will ever appear at or before it.
    async fn head(&self) -> Result<Position>;

    /// The number of events, which positions do not tell, since they may have gaps.
    async fn count(&self) -> Result<u64>;

    /// The streams written after `after`, each with its last position. `None` if more than [`MAX_BATCH_EVENTS`]
    /// events have come since.
    async fn written_since(&self, after: Position) -> Result<Option<Vec<(Stream, Position)>>>;

    /// The event at that very position, if there is one.
    async fn tip_at(&self, position: Position) -> Result<Option<Tip>> {
        Ok(self.read_at(&[position]).await?.first().map(StoredEvent::tip))
    }

    /// Whether the history that it names is still the log's.
    async fn holds(&self, tip: Tip) -> Result<bool> {
        Ok(tip == Tip::default() || self.tip_at(tip.position).await? == Some(tip))
    }

    /// The stream's last event, or any later one.
    async fn tip_of(&self, _stream: Stream) -> Result<Tip> {
        Ok(self.read_back(Position(i64::MAX), 1).await?.first().map(StoredEvent::tip).unwrap_or_default())
    }

    /// What has been written since `head`, and whether that and `furthest` are still there.
    async fn look(&self, head: Tip, furthest: Tip) -> Result<Sighting> {
        let is_intact = self.holds(head).await? && (furthest == head || self.holds(furthest).await?);
        let written = if is_intact { self.written_since(head.position).await? } else { None };
        let head = match written.as_ref().map(|streams| streams.iter().map(|(_, last)| *last).max()) {
            Some(None) => head,
            Some(Some(last)) => self.tip_at(last).await?.unwrap_or(head),
            None => self.read_back(Position(i64::MAX), 1).await?.first().map(StoredEvent::tip).unwrap_or_default(),
        };
        Ok(Sighting { head, is_intact, written })
    }

    /// Puts this node's next appends above `floor`, if the engine lets it choose positions.
    fn lift(&self, _floor: Position) {}

    /// The first `limit` places where the engine's own index of streams disagrees with the events.
    async fn index_faults(&self, limit: usize) -> Result<Vec<Fault>>;

    /// Makes the log refuse every append, by any process, or take them again.
    async fn set_fenced(&self, fenced: bool) -> Result<()>;

    /// Changes soon after an append. Only a hint: SQLite cannot tell of another process's appends.
    fn wake_ups(&self) -> watch::Receiver<()>;

    async fn close(&self);
}

#[cfg(feature = "kurrentdb")]
pub(crate) fn kurrent(url: &str) -> Result<Arc<dyn EventLog>> {
    Ok(Arc::new(kurrent::KurrentLog::new(url)?))
}

#[cfg(not(feature = "kurrentdb"))]
pub(crate) fn kurrent(_url: &str) -> Result<Arc<dyn EventLog>> {
    Err(StoreError::Setup("this build cannot use DAYBOOK_LOG; build it with `--features kurrentdb`".into()))
}

/// A stream with a hole must never be folded into a state.
fn check_unbroken(stream: Stream, after: i64, events: &[StoredEvent]) -> Result<()> {
    match (after + 1..).zip(events).find(|(version, event)| event.envelope.version != *version) {
        Some((missing, _)) => {
            Err(StoreError::Damaged(format!("{stream} is broken at version {missing}; run `daybook verify`")))
        }
        None => Ok(()),
    }
}
