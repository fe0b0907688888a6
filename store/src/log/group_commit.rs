//! A node's one writer: whatever queued up during a commit goes into the next, and shares its fsync.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::{Duration, Instant};

use daybook_domain::Position;
use tokio::sync::{mpsc, oneshot, watch};

use super::{Append, Envelope, MAX_BATCH_BYTES, MAX_BATCH_EVENTS, postgres, sqlite};
use crate::sql::{Checkpointer, Db};
use crate::{Result, StoreError, params};

const MAX_QUEUED_APPENDS: usize = 4096;
const TRY_AGAIN_EVERY: Duration = Duration::from_secs(1);
const MAX_TRIAL_BYTES: usize = 2 << 20;

type Reply = oneshot::Sender<Result<Position>>;

pub(super) struct Writer {
    queue: mpsc::Sender<(Append, Reply)>,
    failing: Arc<AtomicBool>,
    floor: Arc<AtomicI64>,
}

impl Writer {
    pub fn start(db: Db, committed: watch::Sender<()>) -> Self {
        let ((queue, queued), failing) = (mpsc::channel(MAX_QUEUED_APPENDS), Arc::<AtomicBool>::default());
        let floor = Arc::<AtomicI64>::default();
        tokio::spawn(write(db, queued, committed, failing.clone(), floor.clone()));
        Self { queue, failing, floor }
    }

    pub fn lift(&self, floor: Position) {
        self.floor.fetch_max(floor.0, Ordering::SeqCst);
    }

    pub fn is_failing(&self) -> bool {
        self.failing.load(Ordering::Relaxed)
    }

    pub async fn append(&self, append: Append) -> Result<Position> {
        let (reply, replied) = oneshot::channel();
        self.queue.try_send((append, reply)).map_err(|_| StoreError::unavailable("too many writes are waiting"))?;
        replied.await.map_err(|_| StoreError::unavailable("the log is closed"))?
    }
}

async fn write(
    db: Db,
    mut queued: mpsc::Receiver<(Append, Reply)>,
    committed: watch::Sender<()>,
    failing: Arc<AtomicBool>,
    floor: Arc<AtomicI64>,
) {
    let mut held_over = None;
    let mut checkpointer = Checkpointer::default();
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

        let (started, floor) = (Instant::now(), floor.load(Ordering::SeqCst));
        let outcome = match &db {
            Db::Sqlite { .. } => sqlite::commit(&db, appends, floor).await,
            Db::Postgres(pool) => postgres::commit(pool, appends, floor).await,
        };
        metrics::histogram!("daybook_commit_seconds").record(started.elapsed());
        metrics::histogram!("daybook_commit_batch_events").record(events as f64);
        committed.send_replace(());
        checkpointer.wrote(&db, bytes);
        failing.store(outcome.is_err(), Ordering::Relaxed);

        for (index, reply) in replies.into_iter().enumerate() {
            let _ = reply.send(match &outcome {
                Ok(positions) => positions[index].ok_or(StoreError::Conflict),
                Err(error) => Err(error.clone()),
            });
        }

        // A balancer sends no more writes to a node that says it is failing, so the node has to find out by itself.
        while failing.load(Ordering::Relaxed) && held_over.is_none() {
            match tokio::time::timeout(TRY_AGAIN_EVERY, queued.recv()).await {
                Ok(None) => return,
                Ok(next) => held_over = next,
                Err(_) => failing.store(try_writing(&db, bytes.min(MAX_TRIAL_BYTES)).await.is_err(), Ordering::Relaxed),
            }
        }
    }
}

/// Commits a row of that size together with its removal, so that no reader ever sees it.
async fn try_writing(db: &Db, bytes: usize) -> Result<()> {
    let mut tx = db.begin().await?;
    tx.run("INSERT INTO events VALUES (-1, 0, 1, 0, 0, '', 0, 0, '', ?, '', NULL)", params![vec![0_u8; bytes]]).await?;
    tx.run("DELETE FROM events WHERE position = -1", vec![]).await?;
    tx.commit().await
}
