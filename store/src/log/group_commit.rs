//! A node's one writer: whatever queued up during a commit goes into the next, and shares its fsync.

use std::collections::HashSet;
use std::time::Instant;

use daybook_domain::Position;
use tokio::sync::{mpsc, oneshot, watch};

use super::{Append, Envelope, MAX_BATCH_BYTES, MAX_BATCH_EVENTS, postgres, sqlite};
use crate::sql::Db;
use crate::{Result, StoreError};

const MAX_QUEUED_APPENDS: usize = 4096;

type Reply = oneshot::Sender<Result<Position>>;

pub(super) struct Writer(mpsc::Sender<(Append, Reply)>);

impl Writer {
    pub fn start(db: Db, committed: watch::Sender<()>) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED_APPENDS);
        tokio::spawn(write(db, queued, committed));
        Self(queue)
    }

    pub async fn append(&self, append: Append) -> Result<Position> {
        let (reply, replied) = oneshot::channel();
        self.0.try_send((append, reply)).map_err(|_| StoreError::unavailable("too many writes are waiting"))?;
        replied.await.map_err(|_| StoreError::unavailable("the log is closed"))?
    }
}

async fn write(db: Db, mut queued: mpsc::Receiver<(Append, Reply)>, committed: watch::Sender<()>) {
    let mut held_over = None;
    let mut checkpointer = sqlite::Checkpointer::default();
    while let Some(first) = if held_over.is_some() { held_over.take() } else { queued.recv().await } {
        let (mut appends, mut replies, mut streams) = (Vec::new(), Vec::new(), HashSet::new());
        let (mut events, mut bytes) = (0, 0);
        for (append, reply) in std::iter::once(first).chain(std::iter::from_fn(|| queued.try_recv().ok())) {
            if events >= MAX_BATCH_EVENTS || bytes >= MAX_BATCH_BYTES || !streams.insert(append.stream) {
                held_over = Some((append, reply));
                break;
            }
            events += append.events.len();
            bytes += append.events.iter().map(Envelope::bytes).sum::<usize>();
            appends.push(append);
            replies.push(reply);
        }

        let started = Instant::now();
        let outcome = match &db {
            Db::Sqlite { .. } => sqlite::commit(&db, appends).await,
            Db::Postgres(pool) => postgres::commit(pool, appends).await,
        };
        metrics::histogram!("daybook_commit_seconds").record(started.elapsed());
        metrics::histogram!("daybook_commit_batch_events").record(events as f64);
        committed.send_replace(());
        checkpointer.wrote(&db, bytes);

        for (index, reply) in replies.into_iter().enumerate() {
            let _ = reply.send(match &outcome {
                Ok(positions) => positions[index].ok_or(StoreError::Conflict),
                Err(error) => Err(error.clone()),
            });
        }
    }
}
