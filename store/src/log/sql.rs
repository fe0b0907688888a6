//! The log on SQLite or PostgreSQL. They commit differently, and are read alike.

use std::collections::HashMap;

use async_trait::async_trait;
use daybook_domain::{Category, Position, Stream};
use futures_util::TryStreamExt;
use tokio::sync::watch;

use super::group_commit::Writer;
use super::{
    Append, Batch, Envelope, EventLog, Fault, Hash, MAX_BATCH_BYTES, MAX_BATCH_EVENTS, Sighting, StoredEvent,
    StreamPage, Tip, audit, check_unbroken, postgres,
};
use crate::sql::{Db, Row, Value, patiently};
use crate::{Result, StoreError, params};

const COLUMNS: &str = "e.position, s.name, e.version, e.type, e.schema, e.at, e.actor, e.data, e.sealed, e.hash";
/// A database sends rows ahead of their reader, so a list of events leaves large sealed parts out and only says how
/// large they are. Those that fit the batch are then read by position.
const LISTED_COLUMNS: &str = "e.position, s.name, e.version, e.type, e.schema, e.at, e.actor, e.data,
    CASE WHEN length(e.sealed) <= 4096 THEN e.sealed END, e.hash, CAST(coalesce(length(e.sealed), 0) AS BIGINT)";
const OPEN_COLUMNS: &str = "e.position, s.name, e.version, e.type, e.schema, e.at, e.actor, e.data, NULL, e.hash";
pub(crate) const MOVE_STREAMS: &str = "INSERT INTO streams (id, name, category, version, position) VALUES {rows}
    ON CONFLICT (id) DO UPDATE SET version = excluded.version, position = excluded.position";
/// The spacing of the index `events_marks`.
const MARK_EVERY: i64 = 64;
const MARKS_PER_PAGE: i64 = 2;
const STREAM_PAGE_BYTES: usize = 1 << 20;
const POSITIONS_PER_QUERY: usize = 32;

pub struct SqlLog {
    db: Db,
    writer: Writer,
    committed: watch::Sender<()>,
}

impl SqlLog {
    pub fn new(db: Db) -> Self {
        let committed = watch::Sender::new(());
        if let Db::Postgres(pool) = &db {
            tokio::spawn(postgres::listen(pool.clone(), committed.clone()));
        }
        Self { writer: Writer::start(db.clone(), committed.clone()), db, committed }
    }

    /// The events of a query for [`LISTED_COLUMNS`], and whether they were cut off on passing `max_bytes`.
    async fn listed(&self, sql: &str, params: Vec<Value>, max_bytes: usize) -> Result<(Vec<StoredEvent>, bool)> {
        let (mut events, mut large, mut bytes) = (Vec::new(), HashMap::new(), 0);
        let mut rows = self.db.stream(sql, params);
        while bytes < max_bytes
            && let Some(row) = rows.try_next().await?
        {
            let (event, sealed_bytes) = (stored_event(&row)?, row.get::<i64>(10)? as usize);
            if event.envelope.sealed.is_none() && sealed_bytes > 0 {
                large.insert(event.position, events.len());
            }
            bytes += event.envelope.data.len() + sealed_bytes;
            events.push(event);
        }
        drop(rows);
        for whole in self.read_at(&Vec::from_iter(large.keys().copied())).await? {
            if let Some(index) = large.remove(&whole.position) {
                events[index] = whole;
            }
        }
        if !large.is_empty() {
            return Err(StoreError::unavailable("an event went missing while it was being read"));
        }
        Ok((events, bytes >= max_bytes))
    }
}

// `CROSS JOIN` is how SQLite is told to keep the tables in the order written.
#[async_trait]
impl EventLog for SqlLog {
    async fn append(&self, append: Append) -> Result<Position> {
        self.writer.append(append).await
    }

    fn numbers_appends_in_a_row(&self) -> bool {
        true
    }

    fn is_failing(&self) -> bool {
        self.writer.is_failing()
    }

    async fn read_stream(&self, stream: Stream, after: i64) -> Result<StreamPage> {
        let last = (after / MARK_EVERY + MARKS_PER_PAGE) * MARK_EVERY;
        let sql = format!(
            "WITH RECURSIVE chain(position, previous, version) AS (
                 SELECT e.position, e.previous, e.version FROM streams s CROSS JOIN events e
                 WHERE s.name = ? AND s.version > ? AND e.position = coalesce((
                     SELECT position FROM events WHERE stream = s.id AND version = ? AND version % {MARK_EVERY} = 0
                 ), s.position)
                 UNION ALL
                 SELECT e.position, e.previous, e.version FROM chain CROSS JOIN events e
                 WHERE chain.version > ? AND e.position = chain.previous AND e.version < chain.version
             )
             SELECT {LISTED_COLUMNS} FROM chain CROSS JOIN events e CROSS JOIN streams s
             WHERE chain.version <= ? AND e.position = chain.position AND s.id = e.stream ORDER BY chain.version"
        );
        let values = params![stream.to_string(), after, last, after + 1, last];
        let (events, is_cut) = self.listed(&sql, values, STREAM_PAGE_BYTES).await?;
        check_unbroken(stream, after, &events)?;
        Ok(StreamPage { more: is_cut || after + events.len() as i64 == last, events })
    }

    async fn read_all(&self, after: Position, until: Position, categories: &[Category]) -> Result<Batch> {
        // Written as an exclusion, so that a stream unknown to this release is an error and is never passed over.
        let unwanted = Category::ALL.iter().filter(|category| !categories.contains(category));
        let unwanted: String = unwanted.map(|category| format!(", '{}'", category.name())).collect();
        let (index, only_sparse) = if categories.contains(&Category::Library) {
            (String::new(), "")
        } else {
            ((self.db.dialect().by_index)("events_sparse"), "AND e.sparse = 1")
        };
        let sql = format!(
            "SELECT {LISTED_COLUMNS} FROM events e {index} LEFT JOIN streams s ON s.id = e.stream
             WHERE e.position > ? AND e.position <= ? AND coalesce(s.category, 'lost') NOT IN (''{unwanted})
             {only_sparse} ORDER BY e.position LIMIT {MAX_BATCH_EVENTS}"
        );
        let (events, is_cut) = self.listed(&sql, params![after, until], MAX_BATCH_BYTES).await?;
        let last = events.last().filter(|_| is_cut || events.len() == MAX_BATCH_EVENTS);
        Ok(Batch { through: last.map_or(until.max(after), |event| event.position), events })
    }

    async fn read_open(&self, after: Position, until: Position, limit: usize) -> Result<Batch> {
        let sql = format!(
            "SELECT {OPEN_COLUMNS} FROM events e LEFT JOIN streams s ON s.id = e.stream
             WHERE e.position > ? AND e.position <= ? ORDER BY e.position LIMIT ?"
        );
        let events: Vec<_> =
            self.db.all(&sql, params![after, until, limit]).await?.iter().map(stored_event).collect::<Result<_>>()?;
        let through = events.last().filter(|_| events.len() == limit).map_or(until.max(after), |event| event.position);
        Ok(Batch { events, through })
    }

    async fn read_back(&self, until: Position, limit: usize) -> Result<Vec<StoredEvent>> {
        let sql = format!(
            "SELECT {OPEN_COLUMNS} FROM events e LEFT JOIN streams s ON s.id = e.stream
             WHERE e.position <= ? ORDER BY e.position DESC LIMIT ?"
        );
        self.db.all(&sql, params![until, limit]).await?.iter().map(stored_event).collect()
    }

    async fn read_at(&self, positions: &[Position]) -> Result<Vec<StoredEvent>> {
        let mut events = Vec::with_capacity(positions.len());
        for positions in positions.chunks(POSITIONS_PER_QUERY) {
            let marks = vec!["?"; positions.len()].join(",");
            let sql = format!(
                "SELECT {COLUMNS} FROM events e CROSS JOIN streams s WHERE e.position IN ({marks}) AND s.id = e.stream"
            );
            for row in self.db.all(&sql, positions.iter().copied().map(Value::from).collect()).await? {
                events.push(stored_event(&row)?);
            }
        }
        events.sort_by_key(|event| event.position);
        Ok(events)
    }

    async fn head(&self) -> Result<Position> {
        Ok(self.db.value("SELECT max(position) FROM events", vec![]).await?.unwrap_or_default())
    }

    async fn count(&self) -> Result<u64> {
        // Versions have no gaps, so the whole log is counted without reading it.
        let count = self.db.value::<i64>("SELECT CAST(sum(version) AS BIGINT) FROM streams", vec![]).await?;
        Ok(count.unwrap_or(0).unsigned_abs())
    }

    async fn written_since(&self, after: Position) -> Result<Option<Vec<(Stream, Position)>>> {
        let after = Tip::new(after, &Hash::default());
        Ok(self.look(after, after).await?.written)
    }

    async fn tip_at(&self, position: Position) -> Result<Option<Tip>> {
        let hash = self.db.value("SELECT hash FROM events WHERE position = ?", params![position]).await?;
        Ok(hash.map(|hash| Tip::new(position, &hash)))
    }

    async fn tip_of(&self, stream: Stream) -> Result<Tip> {
        const SQL: &str =
            "SELECT e.position, e.hash FROM streams s CROSS JOIN events e WHERE s.name = ? AND e.position = s.position";
        let Some(row) = self.db.first(SQL, params![stream.to_string()]).await? else { return Ok(Tip::default()) };
        Ok(Tip::new(row.get(0)?, &row.get(1)?))
    }

    /// One query, so all of it is of one moment. The rows with a hash are the head, and those that were asked for.
    async fn look(&self, head: Tip, furthest: Tip) -> Result<Sighting> {
        const SQL: &str = "SELECT s.name, fresh.last, fresh.events, NULL FROM (
                SELECT stream, max(position) AS last, count(*) AS events
                FROM (SELECT stream, position FROM events WHERE position > ? ORDER BY position LIMIT ?) e GROUP BY stream
            ) fresh CROSS JOIN streams s WHERE s.id = fresh.stream
            UNION ALL SELECT '', position, 0, hash FROM events WHERE position IN (?, ?, (SELECT max(position) FROM events))";
        let values = params![head.position, MAX_BATCH_EVENTS + 1, head.position, furthest.position];
        let (mut tips, mut written, mut events) = (vec![Tip::default()], Vec::new(), 0);
        for row in self.db.all(SQL, values).await? {
            events += row.get::<i64>(2)?;
            match row.get(3)? {
                Some(hash) => tips.push(Tip::new(row.get(1)?, &hash)),
                None => written.push((stream_named(row.get(0)?)?, row.get(1)?)),
            }
        }
        Ok(Sighting {
            is_intact: tips.contains(&head) && tips.contains(&furthest),
            head: tips.into_iter().max().unwrap_or_default(),
            written: (events <= MAX_BATCH_EVENTS as i64).then_some(written),
        })
    }

    fn lift(&self, floor: Position) {
        self.writer.lift(floor);
    }

    async fn index_faults(&self, limit: usize) -> Result<Vec<Fault>> {
        patiently(audit::index_faults(&self.db, limit)).await
    }

    async fn set_fenced(&self, fenced: bool) -> Result<()> {
        self.db.set_fenced("events", fenced).await
    }

    fn wake_ups(&self) -> watch::Receiver<()> {
        self.committed.subscribe()
    }

    async fn close(&self) {
        self.db.close().await;
    }
}

impl Envelope {
    /// The columns of the table `events`.
    pub(crate) fn into_row(self, position: i64, stream_id: i64, previous: i64) -> Vec<Value> {
        let Self { stream, version, name, schema, at, actor, hash, data, sealed, .. } = self;
        let sparse = stream.category() != Category::Library;
        params![position, stream_id, version, previous, sparse, name, schema, at, actor, &hash[..], data, sealed]
    }
}

fn stream_named(name: &str) -> Result<Stream> {
    name.parse().map_err(|_| StoreError::Damaged(format!("the stream {name:?} is unknown to this release")))
}

fn stored_event(row: &Row) -> Result<StoredEvent> {
    let position = row.get(0)?;
    let name = row.get::<Option<&str>>(1)?.unwrap_or_default();
    let envelope = || -> Result<Envelope> {
        Ok(Envelope {
            stream: stream_named(name)?,
            version: row.get(2)?,
            name: row.get(3)?,
            schema: row.get(4)?,
            at: row.get(5)?,
            actor: row.get(6)?,
            data: row.get(7)?,
            sealed: row.get(8)?,
            hash: row.get(9)?,
        })
    };
    let unreadable = |error| StoreError::Damaged(format!("the event at position {position} in {name}: {error}"));
    Ok(StoredEvent { position, envelope: envelope().map_err(unreadable)? })
}
