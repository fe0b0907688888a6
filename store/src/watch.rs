//! What this node knows of the log's end: the head, and where each stream was last written.
//!
//! A read calls [`Watch::probe`] first. After that, anything cached or projected is known to be current if it is not
//! older than [`Watch::latest`] of the streams that it came from. That one rule gives read-your-writes across
//! processes, and keeps every cache right.
//!
//! The log can go back: by a fail-over, a snapshot or a restore. So each probe checks that the last events which this
//! node knew are still there. If not, a new era begins, and nothing from an earlier one counts as current.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use daybook_domain::{Position, Stream};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

use crate::log::{EventLog, Sighting, StoredEvent, Tip};
use crate::{Result, StoreError};

/// The safety net for appends that no wake-up tells of.
const POLL_EVERY: Duration = Duration::from_millis(200);
/// Wake-ups that come closer together than this share a probe.
const WAKE_UP_GAP: Duration = Duration::from_millis(50);
/// Streams remembered, at the least, before older ones are forgotten.
const GENERATION_STREAMS: usize = 50_000;
/// A fail-over takes longer, so a probe that is this fresh has seen any.
const MAX_BLIND_TIME: Duration = Duration::from_secs(1);
/// After a loss, positions go on from a multiple of this. It leaves room for what only other nodes had seen.
const LIFT_STEP: i64 = 1_000_000;

pub struct Watch {
    log: Arc<dyn EventLog>,
    written: Mutex<Written>,
    head: watch::Sender<Position>,
    known: Mutex<Known>,
    era: AtomicU64,
    lost_through: watch::Sender<Position>,
    wanted: Notify,
    probes_begun: AtomicU64,
    last_probe: watch::Sender<(u64, Result<()>)>,
}

/// Proof that a probe was made. Whatever serves a read asks for one, so it cannot be forgotten.
#[derive(Debug, Clone, Copy)]
pub struct Probed(Position);

impl Probed {
    pub fn head(self) -> Position {
        self.0
    }
}

#[derive(Clone, Copy)]
struct Known {
    head: Tip,
    /// By this node's own appends and reads, which run ahead of its probes.
    furthest: Tip,
    /// When the last probe began, unless it failed.
    sighted_at: Option<Instant>,
}

#[derive(Default)]
struct Written {
    newer: HashMap<Stream, Position>,
    older: HashMap<Stream, Position>,
    /// A stream in neither map was last written at or before this.
    floor: Position,
    listeners: HashMap<Stream, watch::Sender<()>>,
}

impl Watch {
    pub(crate) async fn start(log: Arc<dyn EventLog>, closed: CancellationToken) -> Result<Arc<Self>> {
        let tip = log.read_back(Position(i64::MAX), 1).await?.first().map(StoredEvent::tip).unwrap_or_default();
        let head = tip.position;
        let watch = Arc::new(Self {
            log,
            written: Mutex::new(Written { floor: head, ..Written::default() }),
            head: watch::Sender::new(head),
            known: Mutex::new(Known { head: tip, furthest: tip, sighted_at: Some(Instant::now()) }),
            era: AtomicU64::new(0),
            lost_through: watch::Sender::default(),
            wanted: Notify::new(),
            probes_begun: AtomicU64::new(0),
            last_probe: watch::Sender::new((0, Ok(()))),
        });
        let prober = watch.clone();
        tokio::spawn(async move {
            closed.run_until_cancelled(async { tokio::join!(prober.answer_probes(), prober.ask_unprompted()) }).await;
            let _ = prober.last_probe.send_replace((u64::MAX, Err(StoreError::unavailable("the store is closed"))));
        });
        Ok(watch)
    }

    /// Learns of every append that was acknowledged before this call, by any process.
    /// Callers that wait together share one query.
    pub async fn probe(&self) -> Result<Probed> {
        let begun_before = self.probes_begun.load(Ordering::SeqCst);
        let mut probes = self.last_probe.subscribe();
        self.wanted.notify_one();
        let probe = probes.wait_for(|(number, _)| *number > begun_before).await;
        probe.map_err(StoreError::unavailable)?.1.clone()?;
        Ok(Probed(self.head()))
    }

    /// The head as of the last probe.
    pub fn head(&self) -> Position {
        *self.head.borrow()
    }

    /// The same, with its hash.
    pub fn tip(&self) -> Tip {
        self.known.lock().head
    }

    /// How often this node has found that the log went back. Read it before whatever it is to date.
    pub fn era(&self) -> u64 {
        self.era.load(Ordering::SeqCst)
    }

    /// For an event that was written or read in that era, and that the next probe is to look for.
    pub fn saw(&self, era: u64, tip: Tip) {
        let mut known = self.known.lock();
        if era == self.era() {
            known.furthest = known.furthest.max(tip);
        }
    }

    /// Probes unless that was just done. Call it before writing on the strength of cached state.
    pub async fn look_if_blind(&self) -> Result<()> {
        let sighted_at = self.known.lock().sighted_at;
        if sighted_at.is_some_and(|at| at.elapsed() < MAX_BLIND_TIME) { Ok(()) } else { self.probe().await.map(drop) }
    }

    /// For whoever finds that the log once reached this position and has lost its end.
    pub fn report_loss(&self, through: Position) {
        self.log.lift(Position((through.0 / LIFT_STEP).saturating_add(2).saturating_mul(LIFT_STEP)));
        self.lost_through.send_modify(|lost| *lost = through.max(*lost));
    }

    /// The furthest position that is known to be lost, or 0.
    pub fn losses(&self) -> watch::Receiver<Position> {
        self.lost_through.subscribe()
    }

    /// It also changes when an era begins.
    pub fn heads(&self) -> watch::Receiver<Position> {
        self.head.subscribe()
    }

    /// As of the last probe, none of these streams has an event after this position.
    pub fn latest(&self, streams: &[Stream]) -> Position {
        let written = self.written.lock();
        let of = |stream| written.newer.get(stream).or_else(|| written.older.get(stream)).unwrap_or(&written.floor);
        streams.iter().map(of).max().copied().unwrap_or_default()
    }

    /// Changes when the stream may have been written.
    pub fn listen(&self, stream: Stream) -> watch::Receiver<()> {
        let listeners = &mut self.written.lock().listeners;
        // Sweeping before the map grows keeps it in proportion to those who still listen.
        if listeners.len() == listeners.capacity() {
            listeners.retain(|_, listeners| !listeners.is_closed());
        }
        listeners.entry(stream).or_default().subscribe()
    }

    async fn answer_probes(&self) {
        loop {
            self.wanted.notified().await;
            // Lets the requests that have already arrived join this probe.
            tokio::task::yield_now().await;
            let number = self.probes_begun.fetch_add(1, Ordering::SeqCst) + 1;
            let outcome = self.look().await;
            let _ = self.last_probe.send_replace((number, outcome));
        }
    }

    async fn ask_unprompted(&self) {
        let mut wake_ups = self.log.wake_ups();
        loop {
            let _ = tokio::time::timeout(POLL_EVERY, wake_ups.changed()).await;
            self.wanted.notify_one();
            tokio::time::sleep(WAKE_UP_GAP).await;
        }
    }

    async fn look(&self) -> Result<()> {
        let (Known { head: before, furthest, .. }, began) = (*self.known.lock(), Instant::now());
        let sighting = self.log.look(before, furthest).await.inspect_err(|_| self.known.lock().sighted_at = None);
        let Sighting { head, is_intact, written } = sighting?;
        match written.filter(|_| is_intact) {
            Some(streams) => self.written.lock().note(streams),
            None => self.written.lock().forget_all(head.position),
        }
        self.head.send_if_modified(|seen| std::mem::replace(seen, head.position) != head.position);
        let mut known = self.known.lock();
        let lost_through = known.furthest.position;
        *known =
            Known { head, furthest: if is_intact { known.furthest.max(head) } else { head }, sighted_at: Some(began) };
        if !is_intact {
            tracing::error!(%lost_through, head = %head.position, "the log went back; going on from what it holds now, so rotate again any key that was just rotated");
            self.era.fetch_add(1, Ordering::SeqCst);
            self.report_loss(lost_through);
            drop(known);
            self.head.send_modify(|_| ());
        }
        Ok(())
    }
}

impl Written {
    fn note(&mut self, streams: Vec<(Stream, Position)>) {
        if self.newer.len() >= GENERATION_STREAMS {
            self.floor = self.older.values().fold(self.floor, |floor, position| floor.max(*position));
            self.older = std::mem::take(&mut self.newer);
        }
        for (stream, position) in streams {
            self.newer.insert(stream, position);
            if self.listeners.get(&stream).is_some_and(|listeners| listeners.send(()).is_err()) {
                self.listeners.remove(&stream);
            }
        }
    }

    fn forget_all(&mut self, head: Position) {
        self.floor = head;
        self.newer.clear();
        self.older.clear();
        self.listeners.retain(|_, listeners| listeners.send(()).is_ok());
    }
}
