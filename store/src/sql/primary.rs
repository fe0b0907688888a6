//! Staying with PostgreSQL's primary: every wait has a deadline, and a pool that is in doubt is given up whole.
//!
//! After a fail-over the old connections may go silent without a reset. sqlx then waits for ever on one that it takes
//! back, and its place in the pool is lost. So a new pool takes over, and the old one forwards to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sqlx::PgPool;
use sqlx::postgres::PgConnectOptions;

use super::MAX_WAIT;
use crate::{Result, StoreError};

const CHECK_EVERY: Duration = Duration::from_secs(1);
const MIN_POOL_LIFE: Duration = Duration::from_secs(3);
const MAX_CLOSING_TIME: Duration = Duration::from_secs(2);
const MAX_PATIENT_WAIT: Duration = Duration::from_secs(1800);
/// A statement has a second more for each of these that it sends.
const SLOWEST_BYTES_PER_SECOND: usize = 2 << 20;
pub(super) const IS_READ_ONLY: &str = "SELECT current_setting('transaction_read_only') = 'on'";

/// For each pool that was given up, known by its options, the one that now stands for it.
static SUCCESSORS: Mutex<Vec<(Arc<PgConnectOptions>, PgPool)>> = Mutex::new(Vec::new());
/// A process's pools all lead to one server, so what one of them meets puts all in doubt.
static MISSED_DEADLINES: AtomicU64 = AtomicU64::new(0);

tokio::task_local! {
    static PATIENT: ();
}

/// For upkeep whose single statements can take minutes.
pub async fn patiently<T>(work: impl Future<Output = T>) -> T {
    PATIENT.scope((), work).await
}

/// One wait for the server, after sending it that many bytes.
pub(crate) async fn in_time<T>(sent_bytes: usize, wait: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let limit = PATIENT.try_with(|()| MAX_PATIENT_WAIT).unwrap_or(MAX_WAIT);
    match tokio::time::timeout(limit + Duration::from_secs((sent_bytes / SLOWEST_BYTES_PER_SECOND) as u64), wait).await
    {
        Err(_) | Ok(Err(sqlx::Error::PoolTimedOut)) => {
            MISSED_DEADLINES.fetch_add(1, Ordering::Relaxed);
            Err(StoreError::unavailable("the database does not answer, or is read-only"))
        }
        Ok(outcome) => Ok(outcome?),
    }
}

/// The pool that stands for the one that was first made.
pub(crate) fn current(first: &PgPool) -> PgPool {
    let successor = || {
        let options = first.connect_options();
        SUCCESSORS.lock().iter().find(|(of, _)| Arc::ptr_eq(of, &options)).map(|(_, pool)| pool.clone())
    };
    first.is_closed().then(successor).flatten().unwrap_or_else(|| first.clone())
}

/// Renews the pool whenever it is in doubt, until it is closed.
pub(super) async fn watch_over(first: PgPool) {
    let (mut missed, mut made_at) = (MISSED_DEADLINES.load(Ordering::Relaxed), Instant::now());
    loop {
        tokio::time::sleep(CHECK_EVERY).await;
        let pool = current(&first);
        if pool.is_closed() {
            return;
        }
        let is_read_only = missed == MISSED_DEADLINES.load(Ordering::Relaxed)
            && in_time(0, sqlx::query_scalar(IS_READ_ONLY).fetch_one(&pool)).await == Ok(true);
        if (is_read_only || missed != MISSED_DEADLINES.load(Ordering::Relaxed)) && made_at.elapsed() > MIN_POOL_LIFE {
            tracing::warn!(is_read_only, "the database is silent or read-only; connecting anew");
            let successor = pool.options().clone().connect_lazy_with((*pool.connect_options()).clone());
            tokio::spawn(replace(&first, Some(successor)));
            (missed, made_at) = (MISSED_DEADLINES.load(Ordering::Relaxed), Instant::now());
        }
    }
}

/// Closes the pool in use, for good unless it is given a successor. The future waits for its connections.
pub(super) fn replace(first: &PgPool, successor: Option<PgPool>) -> impl Future<Output = ()> + use<> {
    let (options, mut all) = (first.connect_options(), SUCCESSORS.lock());
    let known = all.iter().position(|(of, _)| Arc::ptr_eq(of, &options));
    let old = known.map_or_else(|| first.clone(), |index| all.swap_remove(index).1);
    all.extend(successor.filter(|_| !old.is_closed()).map(|pool| (options, pool)));
    // This marks it as closed at once, before any waiting.
    drop(old.close());
    async move { _ = tokio::time::timeout(MAX_CLOSING_TIME, old.close()).await }
}
