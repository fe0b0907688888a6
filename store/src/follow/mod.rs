//! The one way to follow the log: in batches, with a lease and a checkpoint. Projectors and reactors both use it.

mod checkpoint;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use daybook_domain::{Category, Position, Recorded};
use tokio::sync::{Notify, watch};
use tokio_util::task::AbortOnDropHandle;

pub use checkpoint::{Checkpoint, Mark};

use crate::{Opened, Result, Store, StoreError, Unreadable};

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

    /// Deals with as much of a step as it can at once, and says how many events that was. By default that is all of
    /// them, and one that cannot be read stops the follower.
    async fn handle_some(&self, step: Step<'_>) -> Result<usize> {
        if let Some(unreadable) = step.unreadable.first() {
            return Err(unreadable.cause.clone());
        }
        let count = step.events.len();
        self.handle(step.checkpoint, step.from, step.mark_after(count), step.events).await.map(|()| count)
    }

    /// The log went back. Whatever rests on events that are gone must go too.
    async fn after_loss(&self) -> Result<()> {
        Ok(())
    }

    /// Whether it is the one that takes this node's own edits from [`Store::recent`].
    fn takes_recent(&self) -> bool {
        false
    }
}

/// The events that follow a mark.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub checkpoint: &'a Checkpoint,
    pub from: Mark,
    /// Nothing wanted lies between the last event and here.
    pub through: Position,
    pub events: &'a [Recorded],
    pub unreadable: &'a [Unreadable],
}

impl Step<'_> {
    /// Where the checkpoint belongs once the first `count` events are dealt with.
    pub fn mark_after(&self, count: usize) -> Mark {
        let position = match self.events[..count].last() {
            _ if count == self.events.len() => self.through,
            Some(last) => last.position,
            None => self.from.position,
        };
        Mark { position, ..self.from }
    }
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
    handler: Arc<dyn Handler>,
    progress: watch::Sender<Progress>,
    /// The one that `progress` is of.
    era: AtomicU64,
    awaited: AtomicI64,
    hurry: Notify,
}

impl Follower {
    pub fn new(store: Arc<Store>, checkpoint: Checkpoint, version: i64, handler: impl Handler + 'static) -> Self {
        let ((progress, awaited), era) = (Default::default(), store.watch.era().into());
        Self { store, checkpoint, version, handler: Arc::new(handler), progress, era, awaited, hurry: Notify::new() }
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
        if self.handler.takes_recent() {
            self.store.recent.start_keeping();
        }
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
                let _ = heads.wait_for(|head| *head > position || !self.is_current()).await;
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
        if self.is_current() && self.progress.borrow().position >= position {
            return Ok(());
        }
        self.awaited.fetch_max(position.0, Ordering::SeqCst);
        self.hurry.notify_one();
        let mut progress = self.progress.subscribe();
        let stuck = |progress: &Progress| matches!(progress.fault, Some(StoreError::Damaged(_) | StoreError::Setup(_)));
        let progress =
            progress.wait_for(|progress| self.is_current() && (progress.position >= position || stuck(progress))).await;
        match &*progress.map_err(StoreError::unavailable)? {
            Progress { position: reached, fault: Some(fault) } if *reached < position => {
                Err(StoreError::Unavailable(format!("{} has stopped: {fault}", self.name())))
            }
            _ => Ok(()),
        }
    }

    /// Deals with the events up to `until`, whoever holds the lease, and tells `stepped` the size of each batch.
    pub async fn catch_up(&self, until: Position, mut stepped: impl FnMut(u64) + Send) -> Result<()> {
        let (era, mut from, mut leased_at) = (self.store.watch.era(), self.load().await?, Instant::now());
        if from.position >= until {
            return Ok(());
        }
        let went_back = || StoreError::unavailable("the log went back while it was being read");
        let checkpoint = &self.checkpoint.witnessed_by(match self.store.watch.tip() {
            tip if tip.position == until => tip,
            _ => self.store.log.tip_at(until).await?.ok_or_else(went_back)?,
        });
        let mut read_ahead: Option<AbortOnDropHandle<_>> = None;
        while from.position < until {
            let (batch, through): (Opened, _) = match read_ahead.take() {
                Some(reading) => reading.await.map_err(StoreError::unavailable)??,
                None => self.read(from.position, until).await?,
            };
            read_ahead = (through < until).then(|| AbortOnDropHandle::new(tokio::spawn(self.read(through, until))));
            let mut events = &batch.events[..];
            while from.position < through {
                let unreadable =
                    &batch.unreadable[batch.unreadable.partition_point(|it| it.position <= from.position)..];
                if era != self.store.watch.era() {
                    return Err(went_back());
                }
                let step = Step { checkpoint, from, through, events, unreadable };
                let count = match self.handler.handle_some(step).await {
                    Err(StoreError::Conflict) => {
                        (from, read_ahead) = (self.load().await?, None);
                        break;
                    }
                    count => count?,
                };
                (from, events) = (step.mark_after(count), &events[count..]);
                self.progress.send_replace(Progress { position: from.position, fault: None });
                stepped(count as u64);
                if from.position < until {
                    self.checkpoint.db.give_way().await;
                    if leased_at.elapsed() > RENEW_LEASE_AFTER {
                        self.checkpoint.lease().await?;
                        leased_at = Instant::now();
                    }
                }
            }
        }
        Ok(())
    }

    fn is_current(&self) -> bool {
        self.era.load(Ordering::SeqCst) == self.store.watch.era()
    }

    fn is_awaited(&self) -> bool {
        self.awaited.load(Ordering::SeqCst) > self.progress.borrow().position.0
    }

    /// A reader never waits for a lease, whose holder may be idling or dead.
    async fn take_turn(&self) -> Result<()> {
        if self.progress().fault.is_some() {
            self.store.watch.probe().await?;
        }
        self.store.watch.look_if_blind().await?;
        let era = self.store.watch.era();
        if !self.is_current() {
            self.store.recent.forget_through(Position(i64::MAX));
            self.handler.after_loss().await?;
            self.load().await?;
            self.progress.send_modify(|_| self.era.store(era, Ordering::SeqCst));
        }
        if self.is_awaited() || self.checkpoint.lease().await? {
            self.catch_up(self.store.watch.head(), drop).await?;
        } else {
            self.load().await?;
        }
        self.progress.send_if_modified(|progress| progress.fault.take().is_some());
        Ok(())
    }

    /// The next batch, and the position that it reaches. It may run as a task of its own, beside the batch before.
    fn read(&self, after: Position, until: Position) -> impl Future<Output = Result<(Opened, Position)>> + use<> {
        let (store, handler) = (self.store.clone(), self.handler.clone());
        async move {
            let events = if handler.takes_recent() { store.recent.take(after, until) } else { Vec::new() };
            if let Some(through) = events.last().map(|event| event.position) {
                return Ok((Opened { events, unreadable: Vec::new() }, through));
            }
            let mut batch = store.log.read_all(after, until, handler.categories()).await?;
            batch.events.retain(|event| handler.wants(&event.envelope.name));
            Ok((store.keys.open_each(batch.events).await?, batch.through))
        }
    }

    async fn load(&self) -> Result<Mark> {
        let mark = self.checkpoint.mark().await?.filter(|mark| mark.version == self.version).ok_or_else(|| {
            StoreError::Setup(format!("{} was taken over by another process or release; start this again", self.name()))
        })?;
        self.progress
            .send_if_modified(|progress| std::mem::replace(&mut progress.position, mark.position) != mark.position);
        if self.handler.takes_recent() {
            self.store.recent.forget_through(mark.position);
        }
        Ok(mark)
    }
}
