//! The cached state of streams, and one command's turn at it.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use daybook_domain::event::EventSet;
use daybook_domain::{Ending, Fact, Origin, Position, Refusal, Stream, Timestamp};
use daybook_store::log::{Append, Envelope, Link, Tip};
use daybook_store::{Cache, Expiry, Key, Snapshot, Store, StoreError, cpu, random, seal};
use futures_util::future::BoxFuture;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::state::State;
use crate::{Result, live_key};

/// For the stream's queue, and again for conflicts with other nodes.
const MAX_WAIT: Duration = Duration::from_secs(15);
const MAX_BACK_OFF_MS: u8 = 16;
const EVICT_IDLE_AFTER: Duration = Duration::from_secs(600);
/// Fewer events than this load faster than they are worth saving.
const MIN_SNAPSHOT_TAIL: i64 = 1000;

pub(super) struct Streams {
    pub store: Arc<Store>,
    cache: Cache<Stream, Slot>,
    max_entry_bytes: u32,
    empty: fn() -> Box<dyn State>,
}

type Slot = Arc<Mutex<Loaded>>;

#[derive(Default)]
struct Loaded {
    /// `None` until its first turn.
    state: Option<Box<dyn State>>,
    last: Link,
    /// The state holds every event of its stream up to here. `None` until it is first loaded.
    complete_through: Option<Position>,
    /// See [`daybook_store::Watch::era`].
    era: u64,
    closed: bool,
    snapshot_version: i64,
    weighed_bytes: usize,
}

/// The stream's other commands on this node wait until it is dropped.
pub(super) struct Turn<'a> {
    pub stream: Stream,
    streams: &'a Streams,
    key: Arc<Key>,
    loaded: OwnedMutexGuard<Loaded>,
    started: Instant,
    conflicts: u32,
}

impl Streams {
    pub fn new(store: &Arc<Store>, cache_bytes: u64, empty: fn() -> Box<dyn State>) -> Self {
        let cache = Cache::new(cache_bytes, Expiry::Idle(EVICT_IDLE_AFTER));
        let idle = cache.clone();
        store.spawn(async move {
            loop {
                tokio::time::sleep(EVICT_IDLE_AFTER / 10).await;
                idle.evict_now();
            }
        });
        Self { store: store.clone(), cache, max_entry_bytes: u32::try_from(cache_bytes / 2).unwrap_or(u32::MAX), empty }
    }

    /// With the state as of the last probe.
    pub fn turn(&self, stream: Stream) -> BoxFuture<'_, Result<Turn<'_>>> {
        Box::pin(async move {
            let key = live_key(&self.store, stream.owner()).await?;
            let slot = self.cache.get_or_default(stream, size_of::<Loaded>() as u32);
            let loaded = tokio::time::timeout(MAX_WAIT, slot.lock_owned()).await.map_err(|_| too_busy())?;
            let mut turn = Turn { stream, streams: self, key, loaded, started: Instant::now(), conflicts: 0 };
            turn.refresh().await?;
            Ok(turn)
        })
    }

    /// The same, but that probe is recent enough to have seen any fail-over.
    pub fn turn_to_write(&self, stream: Stream) -> BoxFuture<'_, Result<Turn<'_>>> {
        Box::pin(async move {
            self.store.watch.look_if_blind().await?;
            self.turn(stream).await
        })
    }

    pub fn close<'a>(&'a self, stream: Stream, origin: &'a Origin, ending: Ending) -> BoxFuture<'a, Result<Turn<'a>>> {
        Box::pin(async move {
            let mut turn = self.turn(stream).await?;
            while !turn.loaded.closed {
                let append = turn.seal(origin, self.store.clock.now(), std::slice::from_ref(&ending))?;
                match self.store.log.append(append).await {
                    Err(StoreError::Conflict) if turn.started.elapsed() < MAX_WAIT => {}
                    outcome => _ = outcome?,
                }
                turn.refresh().await?;
                turn.catch_up().await?;
            }
            self.cache.forget(&stream);
            Ok(turn)
        })
    }

    pub async fn save_snapshots(&self) {
        for (stream, slot) in self.cache.entries() {
            let mut loaded = slot.lock().await;
            if loaded.last.version - loaded.snapshot_version >= MIN_SNAPSHOT_TAIL
                && let Ok(key) = live_key(&self.store, stream.owner()).await
            {
                self.snapshot(stream, key, &mut loaded).await;
            }
        }
    }

    /// Takes the snapshot now; the future stores it.
    fn snapshot(&self, stream: Stream, key: Arc<Key>, loaded: &mut Loaded) -> BoxFuture<'static, ()> {
        loaded.snapshot_version = loaded.last.version;
        let state = loaded.state.as_ref().filter(|_| !loaded.closed);
        let taken =
            cpu::run(loaded.weighed_bytes, || state.and_then(|it| Some((it.snapshot_shape(), it.to_snapshot()?))));
        let (store, last) = (self.store.clone(), loaded.last);
        Box::pin(async move {
            if let Some((shape, state)) = taken
                && let Err(error) = store.save_snapshot(&key, stream, shape, Snapshot { last, state }).await
            {
                tracing::warn!(%stream, %error, "a snapshot was not saved");
            }
        })
    }
}

impl Turn<'_> {
    pub fn state<A: State>(&self) -> Result<&A> {
        self.loaded.state.as_deref().and_then(|state| (state as &dyn Any).downcast_ref()).ok_or_else(wrong_state)
    }

    pub fn state_mut<A: State>(&mut self) -> Result<&mut A> {
        (self.untyped_state() as &mut dyn Any).downcast_mut().ok_or_else(wrong_state)
    }

    fn untyped_state(&mut self) -> &mut dyn State {
        &mut **self.loaded.state.get_or_insert_with(self.streams.empty)
    }

    pub fn version(&self) -> i64 {
        self.loaded.last.version
    }

    pub fn refuse_if_closed(&self) -> Result<()> {
        if self.loaded.closed { Err(Refusal::Erased.into()) } else { Ok(()) }
    }

    pub fn seal<E: EventSet>(&self, origin: &Origin, at: Timestamp, events: &[E]) -> Result<Append, StoreError> {
        seal(&self.key, self.stream, self.loaded.last, origin, at, events)
    }

    /// Stores a decision's events, which may be none, and gives the position that the stream has reached. The caller
    /// then evolves the state, before it awaits anything. `None` means that the state has moved: decide again.
    pub fn settle(&mut self, append: Append) -> BoxFuture<'_, Result<Option<Position>>> {
        Box::pin(async move {
            let store = &self.streams.store;
            let Some(last) = append.events.last().map(Envelope::link) else {
                store.watch.probe().await?;
                return if self.refresh().await? { self.back_off().await } else { Ok(self.loaded.complete_through) };
            };
            match store.log.append(append).await {
                Ok(position) => {
                    (self.loaded.last, self.loaded.complete_through) = (last, Some(position));
                    store.watch.saw(self.loaded.era, Tip::new(position, &last.hash));
                    Ok(Some(position))
                }
                Err(StoreError::Conflict) => {
                    metrics::counter!("daybook_version_conflicts_total").increment(1);
                    // The log may be behind the state, and not ahead of it.
                    store.watch.probe().await?;
                    self.refresh().await?;
                    self.catch_up().await?;
                    self.back_off().await
                }
                Err(error) => Err(error.into()),
            }
        })
    }

    async fn back_off(&mut self) -> Result<Option<Position>> {
        if self.started.elapsed() > MAX_WAIT {
            return Err(too_busy().into());
        }
        self.conflicts += 1;
        if self.conflicts > 2 {
            tokio::time::sleep(Duration::from_millis((random::<1>()[0] % MAX_BACK_OFF_MS).into())).await;
            self.catch_up().await?;
        }
        Ok(None)
    }

    /// Brings the state up to the last probe. True if that changed it.
    async fn refresh(&mut self) -> Result<bool> {
        let watch = &self.streams.store.watch;
        let (before, era) = (self.loaded.last, watch.era());
        if self.loaded.era != era || self.loaded.state.is_none() {
            *self.loaded = Loaded { era, state: Some((self.streams.empty)()), ..Loaded::default() };
        }
        match self.loaded.complete_through {
            Some(position) if position >= watch.latest(&[self.stream]) => return Ok(false),
            None if self.version() == 0 => Box::pin(self.restore_snapshot()).await?,
            _ => {}
        }
        self.catch_up().await?;
        Ok(self.loaded.last != before)
    }

    fn catch_up(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let store = &self.streams.store;
            let mut through = store.watch.head();
            loop {
                let page = store.log.read_stream(self.stream, self.version()).await?;
                let Some((last, tip)) = page.events.last().map(|it| (it.envelope.link(), it.tip())) else { break };
                store.watch.saw(self.loaded.era, tip);
                for recorded in store.keys.open(page.events).await? {
                    through = through.max(recorded.position);
                    self.loaded.closed |= matches!(recorded.fact, Fact::Closed | Fact::Erased);
                    self.untyped_state().replay(recorded);
                }
                self.loaded.last = last;
                if !page.more {
                    break;
                }
            }
            self.loaded.complete_through = Some(through);
            Ok(())
        })
    }

    async fn restore_snapshot(&mut self) -> Result<()> {
        let (store, shape) = (&self.streams.store, self.untyped_state().snapshot_shape());
        let Ok(Some(Snapshot { last, state })) = store.snapshot(&self.key, self.stream, shape).await else {
            return Ok(());
        };
        // A snapshot can outlive its log, where that was put back from a copy.
        let page = store.log.read_stream(self.stream, last.version - 1).await?;
        if page.events.first().is_some_and(|event| event.envelope.link() == last)
            && cpu::run(state.len(), || self.untyped_state().restore(&state))
        {
            (self.loaded.last, self.loaded.snapshot_version) = (last, last.version);
        }
        Ok(())
    }

    /// Tells the cache of a new weight, and takes a snapshot when one is due. Both are spaced in proportion to the
    /// stream's length, so their cost for each event is constant.
    pub fn keep(&mut self) {
        let (streams, bytes) = (self.streams, self.untyped_state().weight());
        if bytes > self.loaded.weighed_bytes + self.loaded.weighed_bytes / 8 {
            self.loaded.weighed_bytes = bytes;
            let slot = OwnedMutexGuard::mutex(&self.loaded).clone();
            streams.cache.insert(self.stream, slot, bytes.min(streams.max_entry_bytes as usize) as u32);
        }
        if self.version() - self.loaded.snapshot_version >= MIN_SNAPSHOT_TAIL.max(self.version() / 3) {
            streams.store.spawn(streams.snapshot(self.stream, self.key.clone(), &mut self.loaded));
        }
    }
}

fn wrong_state() -> crate::CommandError {
    StoreError::damaged("a stream's cached state is of another aggregate").into()
}

fn too_busy() -> StoreError {
    StoreError::unavailable("too many writes are waiting on this account")
}
