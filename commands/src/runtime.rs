//! Load, decide, append: the same for every aggregate.
//!
//! Commands on one stream queue for its cached state. The append's expected version proves that the state was
//! current; where there is nothing to append, a probe of the log proves it instead.

use std::sync::Arc;
use std::time::{Duration, Instant};

use daybook_domain::{Actor, Aggregate, Ending, Fact, Origin, Position, Recorded, Refusal, Stream, Timestamp};
use daybook_store::log::{Envelope, Link, Tip};
use daybook_store::{Key, Probed, Snapshot, Store, StoreError, cpu, random, seal};
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use tokio::sync::{Mutex, MutexGuard};

use crate::{Result, live_key};

/// For the stream's queue, and again for conflicts with other nodes.
const MAX_WAIT: Duration = Duration::from_secs(15);
const MAX_BACK_OFF_MS: u8 = 16;
const EVICT_IDLE_AFTER: Duration = Duration::from_secs(600);
/// Fewer events than this load faster than they are worth saving.
const MIN_SNAPSHOT_TAIL: i64 = 1000;

pub(crate) struct Aggregates<A: Aggregate> {
    store: Arc<Store>,
    cache: Cache<Stream, Entry<A>>,
    max_entry_bytes: usize,
    /// Set where a projector takes this node's events from memory.
    to_fact: Option<fn(&A::Event) -> Fact>,
}

type Slot<A> = Arc<Mutex<Loaded<A>>>;
/// A slot, and its weight in bytes.
type Entry<A> = (Slot<A>, usize);

#[derive(Default)]
struct Loaded<A> {
    state: A,
    last: Link,
    /// The state holds every event of its stream up to here. `None` until it is first loaded.
    complete_through: Option<Position>,
    /// See [`daybook_store::Watch::era`].
    era: u64,
    closed: bool,
    snapshot_version: i64,
    weighed_bytes: usize,
}

impl<A: Aggregate> Loaded<A> {
    fn evolve(&mut self, event: &A::Event, actor: Actor, at: Timestamp) {
        if actor == Actor::User {
            self.state.charge(event, at);
        }
        self.state.evolve(event, at);
    }
}

impl<A: Aggregate> Aggregates<A> {
    pub fn new(store: &Arc<Store>, cache_bytes: u64) -> Self {
        let cache = Cache::builder()
            .max_capacity(cache_bytes)
            .weigher(|_, (_, bytes): &Entry<A>| *bytes as u32)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_idle(EVICT_IDLE_AFTER)
            .build();
        // The cache only evicts when it is used or told to.
        let idle = cache.clone();
        store.spawn(async move {
            loop {
                tokio::time::sleep(EVICT_IDLE_AFTER / 10).await;
                idle.run_pending_tasks();
            }
        });
        Self { store: store.clone(), cache, max_entry_bytes: cache_bytes as usize / 2, to_fact: None }
    }

    /// Hands each append's events to [`Store::recent`].
    pub fn offering(self, to_fact: fn(&A::Event) -> Fact) -> Self {
        Self { to_fact: Some(to_fact).filter(|_| self.store.log.numbers_appends_in_a_row()), ..self }
    }

    /// Decides on the stream's exact state and stores the events. `decide` runs again if another node wrote first.
    pub async fn execute<D: AsRef<[A::Event]> + Send>(
        &self,
        stream: Stream,
        origin: &Origin,
        decide: impl Fn(&A, Timestamp) -> Result<D, Refusal> + Send,
    ) -> Result<D> {
        self.store.watch.look_if_blind().await?;
        let key = live_key(&self.store, stream.owner()).await?;
        let slot = self.slot(stream);
        let mut loaded = queue_for(&slot).await?;
        let started = Instant::now();
        self.refresh(stream, &key, &mut loaded).await?;
        for attempt in 0.. {
            if loaded.closed {
                return Err(Refusal::Erased.into());
            }
            let now = self.store.clock.now();
            let decided = decide(&loaded.state, now);
            let events = decided.as_ref().map_or(&[][..], AsRef::as_ref);
            let settled = if events.is_empty() {
                self.store.watch.probe().await?;
                !self.refresh(stream, &key, &mut loaded).await?
            } else {
                self.append(stream, &key, &mut loaded, origin, now, events).await?
            };
            if settled {
                self.keep(stream, &key, &slot, &mut loaded);
                return Ok(decided?);
            }
            if started.elapsed() > MAX_WAIT {
                break;
            }
            if attempt > 1 {
                tokio::time::sleep(Duration::from_millis((random::<1>()[0] % MAX_BACK_OFF_MS).into())).await;
                Box::pin(self.catch_up(stream, &mut loaded)).await?;
            }
        }
        Err(too_busy().into())
    }

    /// Looks at the state, which holds every event acknowledged before the probe.
    pub async fn read<T>(&self, stream: Stream, _: Probed, look: impl FnOnce(&A) -> T + Send) -> Result<T> {
        self.glance(stream, look).await
    }

    /// Looks at the state as of the last probe, so without another node's very latest events.
    pub async fn glance<T>(&self, stream: Stream, look: impl FnOnce(&A) -> T + Send) -> Result<T> {
        let key = live_key(&self.store, stream.owner()).await?;
        let slot = self.slot(stream);
        let mut loaded = queue_for(&slot).await?;
        self.refresh(stream, &key, &mut loaded).await?;
        self.keep(stream, &key, &slot, &mut loaded);
        if loaded.closed { Err(Refusal::Erased.into()) } else { Ok(look(&loaded.state)) }
    }

    /// Ends a stream for good, and looks at its last state. Ending it again appends nothing.
    pub async fn close<T>(
        &self,
        stream: Stream,
        origin: &Origin,
        ending: Ending,
        look: impl FnOnce(&A) -> T + Send,
    ) -> Result<T> {
        let key = live_key(&self.store, stream.owner()).await?;
        let slot = self.slot(stream);
        let mut loaded = queue_for(&slot).await?;
        let started = Instant::now();
        self.refresh(stream, &key, &mut loaded).await?;
        while !loaded.closed {
            let append =
                seal(&key, stream, loaded.last, origin, self.store.clock.now(), std::slice::from_ref(&ending))?;
            match self.store.log.append(append).await {
                Err(StoreError::Conflict) if started.elapsed() < MAX_WAIT => {}
                outcome => _ = outcome?,
            }
            self.refresh(stream, &key, &mut loaded).await?;
            Box::pin(self.catch_up(stream, &mut loaded)).await?;
        }
        self.cache.invalidate(&stream);
        Ok(look(&loaded.state))
    }

    pub async fn save_snapshots(&self) {
        for (stream, (slot, _)) in &self.cache {
            let mut loaded = slot.lock().await;
            if loaded.last.version - loaded.snapshot_version >= MIN_SNAPSHOT_TAIL
                && let Ok(key) = live_key(&self.store, stream.owner()).await
            {
                self.snapshot(*stream, key, &mut loaded).await;
            }
        }
    }

    fn slot(&self, stream: Stream) -> Slot<A> {
        self.cache.get_with(stream, || (Slot::default(), size_of::<Loaded<A>>())).0
    }

    /// False, with the state caught up, if another node wrote first.
    async fn append(
        &self,
        stream: Stream,
        key: &Key,
        loaded: &mut Loaded<A>,
        origin: &Origin,
        now: Timestamp,
        events: &[A::Event],
    ) -> Result<bool> {
        let bytes = events.iter().map(A::event_bytes).sum();
        let append = cpu::run(bytes, || seal(key, stream, loaded.last, origin, now, events))?;
        let last = append.events.last().map_or(loaded.last, Envelope::link);
        match self.store.log.append(append).await {
            Ok(position) => {
                if let Some(to_fact) = self.to_fact {
                    let recorded = |(event, before_last): (&A::Event, i64)| Recorded {
                        position: Position(position.0 - before_last),
                        stream,
                        version: last.version - before_last,
                        at: now,
                        origin: origin.clone(),
                        fact: to_fact(event),
                    };
                    let all = || events.iter().zip((0..events.len() as i64).rev()).map(recorded).collect();
                    self.store.recent.offer(bytes, events.len(), all);
                }
                events.iter().for_each(|event| loaded.evolve(event, origin.actor, now));
                (loaded.last, loaded.complete_through) = (last, Some(position));
                self.store.watch.saw(loaded.era, Tip::new(position, &last.hash));
                Ok(true)
            }
            Err(StoreError::Conflict) => {
                metrics::counter!("daybook_version_conflicts_total").increment(1);
                // The log may be behind the state, and not ahead of it.
                self.store.watch.probe().await?;
                self.refresh(stream, key, loaded).await?;
                Box::pin(self.catch_up(stream, loaded)).await.map(|()| false)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Brings the state up to the last probe. True if that changed it.
    async fn refresh(&self, stream: Stream, key: &Key, loaded: &mut Loaded<A>) -> Result<bool> {
        let (before, era) = (loaded.last, self.store.watch.era());
        if loaded.era != era {
            *loaded = Loaded { era, ..Loaded::default() };
        }
        match loaded.complete_through {
            Some(position) if position >= self.store.watch.latest(&[stream]) => return Ok(false),
            None if loaded.last.version == 0 => Box::pin(self.restore_snapshot(stream, key, loaded)).await?,
            _ => {}
        }
        Box::pin(self.catch_up(stream, loaded)).await?;
        Ok(loaded.last != before)
    }

    async fn catch_up(&self, stream: Stream, loaded: &mut Loaded<A>) -> Result<()> {
        let mut through = self.store.watch.head();
        loop {
            let page = self.store.log.read_stream(stream, loaded.last.version).await?;
            let Some((last, tip)) = page.events.last().map(|event| (event.envelope.link(), event.tip())) else { break };
            self.store.watch.saw(loaded.era, tip);
            for recorded in self.store.keys.open(page.events).await? {
                through = through.max(recorded.position);
                loaded.closed |= matches!(recorded.fact, Fact::Closed | Fact::Erased);
                if let Ok(event) = A::Event::try_from(recorded.fact) {
                    loaded.evolve(&event, recorded.origin.actor, recorded.at);
                }
            }
            loaded.last = last;
            if !page.more {
                break;
            }
        }
        loaded.complete_through = Some(through);
        Ok(())
    }

    async fn restore_snapshot(&self, stream: Stream, key: &Key, loaded: &mut Loaded<A>) -> Result<()> {
        let Ok(Some(Snapshot { last, state })) = self.store.snapshot(key, stream, A::SNAPSHOT_VERSION).await else {
            return Ok(());
        };
        // A snapshot can outlive its log, where that was put back from a copy.
        let page = self.store.log.read_stream(stream, last.version - 1).await?;
        if page.events.first().is_some_and(|event| event.envelope.link() == last)
            && let Ok(state) = cpu::run(state.len(), || postcard::from_bytes(&state))
        {
            (loaded.state, loaded.last, loaded.snapshot_version) = (state, last, last.version);
        }
        Ok(())
    }

    /// Tells the cache of a new weight, and takes a snapshot when one is due. Both are spaced in proportion to the
    /// stream's length, so their cost for each event is constant.
    fn keep(&self, stream: Stream, key: &Arc<Key>, slot: &Slot<A>, loaded: &mut Loaded<A>) {
        let bytes = loaded.state.weight_bytes();
        if bytes > loaded.weighed_bytes + loaded.weighed_bytes / 8 {
            loaded.weighed_bytes = bytes;
            self.cache.insert(stream, (slot.clone(), bytes.min(self.max_entry_bytes)));
        }
        if loaded.last.version - loaded.snapshot_version >= MIN_SNAPSHOT_TAIL.max(loaded.last.version / 3) {
            self.store.spawn(self.snapshot(stream, key.clone(), loaded));
        }
    }

    /// Takes the snapshot now; the future stores it.
    fn snapshot(&self, stream: Stream, key: Arc<Key>, loaded: &mut Loaded<A>) -> impl Future<Output = ()> + use<A> {
        loaded.snapshot_version = loaded.last.version;
        let state =
            cpu::run(loaded.weighed_bytes, || postcard::to_stdvec(&loaded.state)).ok().filter(|_| !loaded.closed);
        let (store, last) = (self.store.clone(), loaded.last);
        async move {
            if let Some(state) = state
                && let Err(error) =
                    store.save_snapshot(&key, stream, A::SNAPSHOT_VERSION, Snapshot { last, state }).await
            {
                tracing::warn!(%stream, %error, "a snapshot was not saved");
            }
        }
    }
}

async fn queue_for<A>(slot: &Slot<A>) -> Result<MutexGuard<'_, Loaded<A>>, StoreError> {
    tokio::time::timeout(MAX_WAIT, slot.lock()).await.map_err(|_| too_busy())
}

fn too_busy() -> StoreError {
    StoreError::unavailable("too many writes are waiting on this account")
}
