//! What this node knows of the time, the log and its own health. The HTTP layer asks here, and never the store.

use daybook_domain::{Digest, Position, Stream, Timestamp};
use daybook_store::log::{StoredEvent, Tip};
use daybook_store::{Condition, Cursor, Probed, Store, StoreError};
use tokio::sync::watch::Receiver;

use crate::Commands;

type Result<T> = std::result::Result<T, StoreError>;

#[derive(Clone, Copy)]
pub struct Node<'a>(&'a Store);

impl Commands {
    pub fn node(&self) -> Node<'_> {
        Node(&self.store)
    }
}

impl Node<'_> {
    pub fn now(self) -> Timestamp {
        self.0.clock.now()
    }

    /// Proof that everything acknowledged so far, on any node, is known here.
    pub async fn probe(self) -> Result<Probed> {
        self.0.watch.probe().await
    }

    pub fn head(self) -> Position {
        self.0.watch.head()
    }

    pub fn heads(self) -> Receiver<Position> {
        self.0.watch.heads()
    }

    /// Wakes whenever the stream grows.
    pub fn listen(self, stream: Stream) -> Receiver<()> {
        self.0.watch.listen(stream)
    }

    /// It changes each time that the log is found to have gone back.
    pub fn era(self) -> u64 {
        self.0.watch.era()
    }

    /// Whether the history that ended at this mark is still the log's.
    pub async fn holds(self, mark: Tip) -> Result<bool> {
        self.0.log.holds(mark).await
    }

    pub async fn has_event_at(self, position: Position) -> Result<bool> {
        Ok(self.0.log.tip_at(position).await?.is_some())
    }

    /// The mark of the log up to this position.
    pub async fn mark_through(self, position: Position) -> Result<Tip> {
        let last = self.0.log.read_back(position.min(self.head()), 1).await?;
        Ok(last.first().map(StoredEvent::tip).unwrap_or_default())
    }

    pub async fn event_count(self) -> Result<u64> {
        self.0.log.count().await
    }

    pub fn are_writes_failing(self) -> bool {
        self.0.log.is_failing()
    }

    pub fn condition(self) -> Condition {
        self.0.condition.lock().clone()
    }

    pub async fn failing_jobs(self) -> Result<i64> {
        self.0.failing_jobs().await
    }

    pub async fn consumers(self) -> Result<Vec<Cursor>> {
        self.0.consumers().await
    }

    pub async fn reactors(self) -> Result<Vec<Cursor>> {
        self.0.reactors().await
    }

    /// A digest that only this installation can make.
    pub fn signature(self, purpose: &str, content: &[u8]) -> Digest {
        self.0.keys.installation().digest(purpose, content)
    }

    /// Runs the task until the store closes.
    pub fn spawn(self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(task);
    }
}
