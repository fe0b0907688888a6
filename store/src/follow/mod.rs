//! The one way to follow the log: in batches, with a lease and a checkpoint. Projectors and reactors both use it.

mod checkpoint;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use daybook_domain::{Category, Position, Recorded};
use tokio::sync::{Notify, watch};

pub use checkpoint::{Checkpoint, Mark};

use crate::{Result, Store, StoreError};

/// While nobody waits, events gather for this long: a large batch costs far less for each event.
const GATHER_FOR: Duration = Duration::from_millis(250);
const RENEW_LEASE_AFTER: Duration = Duration::from_secs(1);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const SLOWEST_RETRY: Duration = Duration::from_secs(3);

#[async_trait]
pub trait Handler: Send + Sync {
    fn categories(&self) -> &[Category];

    /// Events that it does not want are never opened.
    fn wants(&self, _type_name: &str) -> bool {
        true
    }

    /// Deals with the events that lie between two marks, and advances the checkpoint from one to the other.
    async fn handle(&self, checkpoint: &Checkpoint, from: Mark, to: Mark, events: &[Recorded]) -> Result<()>;
}

#[derive(Debug, Clone, Default)]
pub struct Progress {
    pub position: Position,
    /// Why the last attempt failed. The follower tries the same events again; it never passes over one.
    pub fault: Option<StoreError>,
}

pub struct Follower {
    store: Arc<Store>,
    checkpoint: Checkpoint,
    version: i64,
    handler: Box<dyn Handler>,
    progress: watch::Sender<Progress>,
    awaited: AtomicI64,
    hurry: Notify,
}

impl Follower {
    pub fn new(store: Arc<Store>, checkpoint: Checkpoint, version: i64, handler: impl Handler + 'static) -> Self {
        let (progress, awaited) = Default::default();
        Self { store, checkpoint, version, handler: Box::new(handler), progress, awaited, hurry: Notify::new() }
    }

    /// A follower with side effects. The first time that it is made, it starts at `start`.
    pub async fn reactor(
        store: &Arc<Store>,
        name: &str,
        start: Position,
        handler: impl Handler + 'static,
    ) -> Result<Self> {
        let checkpoint = Checkpoint::of_reactor(&store.vault, name, start).await?;
        Ok(Self::new(store.clone(), checkpoint, checkpoint::REACTOR_VERSION, handler))
    }

    pub fn name(&self) -> &str {
        &self.checkpoint.name
    }

    pub fn progress(&self) -> Progress {
        self.progress.borrow().clone()
    }

    /// Keeps up with the log until dropped.
    pub async fn run(&self) {
        let mut heads = self.store.watch.heads();
        let mut retry_in = FIRST_RETRY;
        let mut outcome = self.load().await.map(drop);
        loop {
            if let Err(error) = outcome {
                if self.progress.borrow().fault.as_ref() != Some(&error) {
                    tracing::error!(follower = self.name(), %error, "stopped; it will keep trying");
                }
                self.progress.send_modify(|progress| progress.fault = Some(error));
                tokio::time::sleep(retry_in).await;
                retry_in = SLOWEST_RETRY.min(retry_in * 2);
            } else {
                retry_in = FIRST_RETRY;
                let position = self.progress.borrow().position;
                let _ = heads.wait_for(|head| *head > position).await;
            }
            let _ = tokio::time::timeout(GATHER_FOR, async {
                while !self.is_awaited() {
                    self.hurry.notified().await;
                }
            })
            .await;
            outcome = self.take_turn().await;
        }
    }

    /// Waits until the events up to `position` are dealt with. [`Follower::run`] must be going on.
    pub async fn reached(&self, position: Position) -> Result<()> {
        if self.progress.borrow().position >= position {
            return Ok(());
        }
        self.awaited.fetch_max(position.0, Ordering::SeqCst);
        self.hurry.notify_one();
        let mut progress = self.progress.subscribe();
        let stuck = |progress: &Progress| matches!(progress.fault, Some(StoreError::Damaged(_) | StoreError::Setup(_)));
        let progress = progress.wait_for(|progress| progress.position >= position || stuck(progress)).await;
        match &*progress.map_err(StoreError::unavailable)? {
            Progress { position: reached, fault: Some(fault) } if *reached < position => {
                Err(StoreError::Unavailable(format!("{} has stopped: {fault}", self.name())))
            }
            _ => Ok(()),
        }
    }

    /// Deals with the events up to `until`, whoever holds the lease, and tells `stepped` the size of each batch.
    pub async fn catch_up(&self, until: Position, mut stepped: impl FnMut(u64) + Send) -> Result<()> {
        let mut from = self.load().await?;
        let mut read_ahead = None;
        let mut leased_at = Instant::now();
        while from.position < until {
            let (events, through) = match read_ahead.take() {
                Some(batch) => batch,
                None => self.read(from.position, until).await?,
            };
            let to = Mark { position: through, ..from };
            let handling = async {
                self.handler.handle(&self.checkpoint, from, to, &events).await?;
                self.progress.send_replace(Progress { position: through, fault: None });
                Ok(())
            };
            let (handled, next) = tokio::join!(handling, self.read(through, until));
            match handled {
                Ok(()) => {
                    stepped(events.len() as u64);
                    (from, read_ahead) = (to, Some(next?));
                }
                Err(StoreError::Conflict) => from = self.load().await?,
                Err(error) => return Err(error),
            }
            if from.position < until {
                self.checkpoint.db.give_way().await;
                if leased_at.elapsed() > RENEW_LEASE_AFTER {
                    self.checkpoint.lease().await?;
                    leased_at = Instant::now();
                }
            }
        }
        Ok(())
    }

    fn is_awaited(&self) -> bool {
        self.awaited.load(Ordering::SeqCst) > self.progress.borrow().position.0
    }

    /// A reader never waits for a lease, whose holder may be idling or dead.
    async fn take_turn(&self) -> Result<()> {
        if self.is_awaited() || self.checkpoint.lease().await? {
            self.catch_up(self.store.watch.head(), drop).await?;
        } else {
            self.load().await?;
        }
        self.progress.send_if_modified(|progress| progress.fault.take().is_some());
        Ok(())
    }

    async fn read(&self, after: Position, until: Position) -> Result<(Vec<Recorded>, Position)> {
        if after >= until {
            return Ok((Vec::new(), after));
        }
        let mut batch = self.store.log.read_all(after, until, self.handler.categories()).await?;
        batch.events.retain(|event| self.handler.wants(&event.envelope.name));
        Ok((self.store.keys.open(batch.events).await?, batch.through))
    }

    async fn load(&self) -> Result<Mark> {
        let mark = self.checkpoint.mark().await?.filter(|mark| mark.version == self.version).ok_or_else(|| {
            StoreError::Setup(format!("{} was taken over by another process or release; start this again", self.name()))
        })?;
        self.progress
            .send_if_modified(|progress| std::mem::replace(&mut progress.position, mark.position) != mark.position);
        Ok(mark)
    }
}
