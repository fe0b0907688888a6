//! The log in KurrentDB (EventStoreDB). Other nodes' appends are found by the store's polling, not by a subscription.

mod all;
mod connection;
mod record;

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use connection::Connection;
use daybook_domain::{Category, Position, Stream};
use eventstore::{AppendToStreamOptions, Error, ExpectedRevision, ReadStreamOptions, StreamPosition};
use parking_lot::Mutex;
use tokio::sync::watch;

use super::kurrent::record::{position_of, stored, stream_of};
use super::{
    Append, Batch, EventLog, Fault, MAX_BATCH_BYTES, MAX_BATCH_EVENTS, StoredEvent, StreamPage, check_unbroken,
};
use crate::log::kurrent::record::event_of;
use crate::{Result, StoreError};

const PREFIX_PARAMETER: &str = "streamPrefix=";
const STREAM_PAGE_EVENTS: usize = 128;
/// Servers up to 25.0 take 1 MiB. This leaves room for one more record of the largest size, and for base64.
const APPEND_BYTES_WANTED: usize = 320 << 10;
/// No append can be tried without leaving an event behind, so a failure simply lapses.
const FAILING_FOR: Duration = Duration::from_secs(10);

pub struct KurrentLog {
    connection: Connection,
    /// Tells our streams from the server's own, and from another installation's.
    prefix: String,
    committed: watch::Sender<()>,
    /// No event of ours lies after the first of these and up to the second, so idle probes need not look there again.
    quiet: Mutex<(Position, Position)>,
    counted: Mutex<(Position, u64)>,
    failed_at: Mutex<Option<Instant>>,
}

impl KurrentLog {
    pub fn new(url: &str) -> Result<Self> {
        let (address, query) = url.split_once('?').unwrap_or((url, ""));
        let (ours, theirs): (Vec<_>, Vec<_>) =
            query.split('&').filter(|pair| !pair.is_empty()).partition(|pair| pair.starts_with(PREFIX_PARAMETER));
        let connection = Connection::new(format!("{address}?{}", theirs.join("&")).trim_end_matches('?'))?;
        let prefix = format!("{}.", ours.first().map_or("daybook", |pair| &pair[PREFIX_PARAMETER.len()..]));
        let (committed, quiet, counted, failed_at) = Default::default();
        Ok(Self { connection, prefix, committed, quiet, counted, failed_at })
    }

    /// Shows `each` our events after `after` and up to `until`, until it says that it has had enough.
    async fn scan(
        &self,
        after: Position,
        until: Position,
        mut each: impl FnMut(&eventstore::RecordedEvent, Stream) -> Result<bool> + Send,
    ) -> Result<()> {
        let quiet = *self.quiet.lock();
        let mut walk = self.connection.forwards(if after == quiet.0 { quiet.1 } else { after }).await?;
        let mut last = after;
        while let Some(event) = walk.next().await? {
            let position = position_of(&event);
            match stream_of(&event, &self.prefix) {
                _ if position <= after => {}
                None if event.position.commit == event.position.prepare => *self.quiet.lock() = (last, position),
                None => {}
                Some(stream) if position <= until && each(&event, stream.clone()?)? && position < until => {
                    last = position
                }
                Some(_) => break,
            }
        }
        Ok(())
    }

    async fn batch(
        &self,
        after: Position,
        until: Position,
        categories: &[Category],
        limit: usize,
        with_sealed: bool,
    ) -> Result<Batch> {
        let (mut batch, mut bytes) = (Batch { events: Vec::new(), through: until.max(after) }, 0);
        self.scan(after, until, |event, stream| {
            if categories.contains(&stream.category()) {
                let event = stored(event, stream, with_sealed)?;
                bytes += event.envelope.bytes();
                batch.events.push(event);
            }
            let is_full = batch.events.len() == limit || bytes >= MAX_BATCH_BYTES;
            batch.through = if is_full { position_of(event) } else { batch.through };
            Ok(!is_full)
        })
        .await?;
        Ok(batch)
    }

    async fn read_versions(&self, stream: Stream, after: i64, limit: usize) -> Result<Vec<StoredEvent>> {
        let name = format!("{}{stream}", self.prefix);
        let options =
            ReadStreamOptions::default().position(StreamPosition::Position(after.unsigned_abs())).max_count(limit);
        let read = self.connection.run(async |client| {
            match async { all::drain(client.read_stream(name.as_str(), &options).await?).await }.await {
                Err(Error::ResourceNotFound) => Ok(Vec::new()),
                page => page,
            }
        });
        let events = read.await?.iter().map(|event| stored(event, stream, true)).collect::<Result<Vec<_>>>()?;
        check_unbroken(stream, after, &events).map(|()| events)
    }
}

#[async_trait]
impl EventLog for KurrentLog {
    async fn append(&self, Append { stream, expected_version, events }: Append) -> Result<Position> {
        let (name, last_version) = (format!("{}{stream}", self.prefix), expected_version + events.len() as i64);
        let events = events.into_iter().map(event_of).collect::<Result<Vec<_>>>()?;
        let expected =
            expected_version.unsigned_abs().checked_sub(1).map_or(ExpectedRevision::NoStream, ExpectedRevision::Exact);
        let (options, mut attempts) = (AppendToStreamOptions::default().expected_revision(expected), 0);
        // With the same ids at the same revision, the server takes a repeat for what it already holds.
        let written = self
            .connection
            .run(|client| {
                attempts += 1;
                let (name, options, events) = (name.as_str(), &options, events.clone());
                async move { client.append_to_stream(name, options, events).await }
            })
            .await;
        *self.failed_at.lock() =
            matches!(written, Err(StoreError::Unavailable(_) | StoreError::Setup(_))).then(Instant::now);
        let written = written?;
        self.committed.send_replace(());
        if attempts == 1 {
            return Ok(Position(written.position.prepare as i64));
        }
        // The reply to a repeat need not say where the first attempt landed.
        let last = self.read_versions(stream, last_version - 1, 1).await?.pop();
        last.map(|event| event.position)
            .ok_or_else(|| StoreError::unavailable("KurrentDB does not show an append that it took"))
    }

    fn is_failing(&self) -> bool {
        self.failed_at.lock().is_some_and(|at| at.elapsed() < FAILING_FOR)
    }

    fn append_bytes_wanted(&self) -> usize {
        APPEND_BYTES_WANTED
    }

    async fn read_stream(&self, stream: Stream, after: i64) -> Result<StreamPage> {
        let events = self.read_versions(stream, after, STREAM_PAGE_EVENTS).await?;
        let is_heavy = events.iter().map(|event| event.envelope.bytes()).sum::<usize>() >= MAX_BATCH_BYTES / 2;
        Ok(StreamPage { more: events.len() == STREAM_PAGE_EVENTS || is_heavy, events })
    }

    async fn read_all(&self, after: Position, until: Position, categories: &[Category]) -> Result<Batch> {
        self.batch(after, until, categories, MAX_BATCH_EVENTS, true).await
    }

    async fn read_open(&self, after: Position, until: Position, limit: usize) -> Result<Batch> {
        self.batch(after, until, Category::ALL, limit, false).await
    }

    async fn read_back(&self, until: Position, limit: usize) -> Result<Vec<StoredEvent>> {
        let (mut walk, mut events) =
            (self.connection.backwards(Some(until).filter(|until| until.0 < i64::MAX)).await?, Vec::new());
        while events.len() < limit
            && let Some(event) = walk.next().await?
        {
            if let Some(stream) = stream_of(&event, &self.prefix).filter(|_| position_of(&event) <= until) {
                events.push(stored(&event, stream?, false)?);
            }
        }
        Ok(events)
    }

    async fn read_at(&self, positions: &[Position]) -> Result<Vec<StoredEvent>> {
        let mut events = Vec::new();
        for position in BTreeSet::from_iter(positions) {
            if let Some(event) = self.connection.record_at(*position).await?
                && let Some(stream) = stream_of(&event, &self.prefix)
            {
                events.push(stored(&event, stream?, true)?);
            }
        }
        Ok(events)
    }

    async fn head(&self) -> Result<Position> {
        Ok(self.read_back(Position(i64::MAX), 1).await?.pop().map(|event| event.position).unwrap_or_default())
    }

    /// The server keeps no such count, so the first call reads the whole log.
    async fn count(&self) -> Result<u64> {
        let (mut through, mut count) = *self.counted.lock();
        self.scan(through, Position(i64::MAX), |event, _| {
            (through, count) = (position_of(event), count + 1);
            Ok(true)
        })
        .await?;
        *self.counted.lock() = (through, count);
        Ok(count)
    }

    async fn written_since(&self, after: Position) -> Result<Option<Vec<(Stream, Position)>>> {
        let (mut streams, mut events) = (HashMap::new(), 0);
        self.scan(after, Position(i64::MAX), |event, stream| {
            streams.insert(stream, position_of(event));
            events += 1;
            Ok(events <= MAX_BATCH_EVENTS)
        })
        .await?;
        Ok((events <= MAX_BATCH_EVENTS).then(|| Vec::from_iter(streams)))
    }

    /// The index is the server's own.
    async fn index_faults(&self, _: usize) -> Result<Vec<Fault>> {
        Ok(Vec::new())
    }

    async fn set_fenced(&self, _: bool) -> Result<()> {
        Err(StoreError::Setup(
            "KurrentDB cannot be fenced; stop the servers, then use `daybook backup` and `restore`".into(),
        ))
    }

    fn wake_ups(&self) -> watch::Receiver<()> {
        self.committed.subscribe()
    }

    async fn close(&self) {}
}
