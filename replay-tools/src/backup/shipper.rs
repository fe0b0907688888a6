//! The continuous backup: once a second, whatever has changed.
//!
//! Keys go first, then images, then the events that need them, so the backup is whole at every moment. It works beside
//! the writes and never holds one up.

use std::time::{Duration, Instant};

use daybook_domain::library::Event;
use daybook_domain::{AccountId, Actor, Category, Fact, Position, Timestamp};
use daybook_store::archive::{Archive, Erasure, IMAGE_DAYS, Place, Segment, Segments};
use daybook_store::follow::{Checkpoint, Mark};
use daybook_store::log::StoredEvent;
use daybook_store::{Blob, CONTINUOUS, KeyState, Shipping, Store, StoreError};
use futures_util::{StreamExt, TryStreamExt};

use crate::images::IMAGES_AT_ONCE;
use crate::{Result, ToolError, Tools};

const SHIP_EVERY: Duration = Duration::from_secs(1);
/// Taking over means listing the backup, so a node leaves the work to the one that last did it for this long.
const TAKE_OVER_AFTER: Duration = Duration::from_secs(2);
/// A node that gets nowhere for this long stops renewing its lease, since another may have a way to the backup.
const MAX_STANDSTILL: Duration = Duration::from_secs(10);
const RENEW_HOLD_EVERY: Duration = Duration::from_secs(30);
const MAX_TIME_AT_START_OR_STOP: Duration = Duration::from_secs(5);

pub struct Shipper {
    tools: Tools,
    place: String,
    checkpoint: Checkpoint,
    /// `None` until the backup is listed, and after any doubt.
    session: Option<Session>,
    /// Only a start begins a backup. One that vanishes later may be a disk that is not mounted.
    may_begin: bool,
    /// What was waiting at the last look, and since when.
    waiting: Option<((Position, Option<i64>), Instant)>,
}

struct Session {
    archive: Archive,
    segments: Segments,
    /// Those of them that the log holds.
    chain: Vec<Segment>,
    era: u64,
    /// Where this node left the checkpoint. Its generation is the backup's id.
    mark: Mark,
    shared_rows: Vec<u8>,
    retire_at: Option<Timestamp>,
}

impl Session {
    /// False if the backup was swapped, went back, or was added to by another of our nodes.
    async fn is_as_left(&self, store: &Store, place: &str) -> Result<bool> {
        if !self.archive.is_unchanged().await? {
            return Ok(false);
        }
        let Some(last) = self.segments.all.last() else { return Ok(true) };
        let found = self.archive.segments_from(last).await?;
        let added = Vec::from_iter(
            found.iter().filter(|it| !self.segments.all.iter().rev().any(|own| own.path() == it.path())),
        );
        for segment in &added {
            if !store.log.holds(segment.through).await? {
                return Err(ToolError::Request(format!(
                    "a copy of this installation's data writes to the backup in {place} too; stop one of the two, and \
                     restart the other"
                )));
            }
        }
        Ok(added.is_empty() && !found.is_empty())
    }
}

impl Shipper {
    /// It refuses a mistyped URL, and the backup of another installation. One that is out of reach is tried again later.
    pub async fn new(tools: Tools, place: &str) -> Result<Self> {
        let store = &tools.store;
        let found = match Place::find(place) {
            Err(mistyped @ StoreError::Setup(_)) => return Err(mistyped.into()),
            found => found.ok().flatten(),
        };
        let foreign = async {
            let Some(found) = found else { return Ok(None) };
            Ok::<_, StoreError>(found.manifest().await?.and_then(|manifest| found.open(manifest, store).err()))
        };
        if let Ok(Ok(Some(refusal))) = tokio::time::timeout(MAX_TIME_AT_START_OR_STOP, foreign).await {
            return Err(refusal.into());
        }
        let checkpoint = Checkpoint::of_reactor(&store.vault, CONTINUOUS, Position(0)).await?;
        store.hold_blobs(CONTINUOUS, checkpoint.mark().await?.map(|mark| mark.position).unwrap_or_default()).await?;
        store.condition.lock().backup = Some(Shipping::default());
        Ok(Self { tools, place: place.into(), checkpoint, session: None, may_begin: true, waiting: None })
    }

    /// Ships until `stopped` is done, and then what is left.
    pub async fn run(mut self, stopped: impl Future<Output = ()>) {
        let (store, checkpoint) = (self.tools.store.clone(), self.checkpoint.clone());
        let shipping = async {
            let mut ticks = tokio::time::interval(SHIP_EVERY);
            ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
            loop {
                ticks.tick().await;
                let fault = self.take_turn().await.err().map(|error| error.to_string());
                let before = store
                    .condition
                    .lock()
                    .backup
                    .as_mut()
                    .and_then(|it| std::mem::replace(&mut it.fault, fault.clone()));
                match (before, fault) {
                    (None, Some(error)) => {
                        tracing::error!(%error, "the backup is not being written; it will keep trying")
                    }
                    (Some(_), None) => tracing::info!("the backup is being written again"),
                    _ => {}
                }
            }
        };
        tokio::select! {
            () = shipping => {}
            () = report(&store, &checkpoint) => {}
            () = stopped => {}
        }
        let last_writes = async {
            let head = store.watch.probe().await?.head();
            // The lease may be that of a node which has died.
            while self.ship_under_lease().await.and(self.mark().await)?.position < head {
                tokio::time::sleep(SHIP_EVERY / 10).await;
            }
            Ok::<_, ToolError>(())
        };
        if !matches!(tokio::time::timeout(MAX_TIME_AT_START_OR_STOP, last_writes).await, Ok(Ok(()))) {
            tracing::warn!("the backup lacks the last writes until a server runs again");
        }
    }

    async fn take_turn(&mut self) -> Result<()> {
        let store = &self.tools.store;
        let (mark, unshipped) = (self.mark().await?, store.first_unshipped().await?);
        self.session.take_if(|session| session.mark != mark || session.era != store.watch.era());
        let is_behind = mark.position != store.watch.head() || unshipped.is_some();
        let waiting = (mark.position, unshipped);
        let since = self.waiting.filter(|(before, _)| *before == waiting).map_or_else(Instant::now, |(_, since)| since);
        self.waiting = is_behind.then_some((waiting, since));
        let has_work = match &self.session {
            Some(session) => {
                is_behind
                    || session.retire_at.is_some_and(|at| at <= store.clock.now())
                    || session.shared_rows != store.shared_rows().await?
            }
            None => self.may_begin || since.elapsed() >= TAKE_OVER_AFTER,
        };
        if has_work || has_failed(store) { self.ship_under_lease().await } else { Ok(()) }
    }

    async fn ship_under_lease(&mut self) -> Result<()> {
        let (store, checkpoint) = (self.tools.store.clone(), self.checkpoint.clone());
        // So that a node with no way to the backup keeps no other from it.
        if (self.session.is_none() || has_failed(&store))
            && let Some(place) = Place::find(&self.place)?
        {
            place.manifest().await?;
        }
        if !checkpoint.lease().await? {
            return Ok(());
        }
        let keep_lease = async {
            let (mut stood_at, mut since) = (None, Instant::now());
            loop {
                tokio::time::sleep(SHIP_EVERY).await;
                let stands_at = Some((checkpoint.mark().await.ok(), store.first_unshipped().await.ok()));
                if stands_at != stood_at {
                    (stood_at, since) = (stands_at, Instant::now());
                }
                if since.elapsed() < MAX_STANDSTILL && checkpoint.lease().await == Ok(false) {
                    return;
                }
            }
        };
        let shipped = tokio::select! {
            shipped = self.ship() => shipped,
            () = keep_lease => Ok(()),
        };
        if shipped.is_err() {
            let _ = checkpoint.give_up_lease().await;
        }
        shipped
    }

    /// Brings the backup up to all that was acknowledged before this call. It takes no lease.
    pub async fn ship(&mut self) -> Result<()> {
        let (store, mark) = (self.tools.store.clone(), self.mark().await?);
        let until = store.watch.probe().await?.head();
        self.session.take_if(|session| session.mark != mark || session.era != store.watch.era());
        let is_as_left = match &self.session {
            Some(session) => session.is_as_left(&store, &self.place).await?,
            None => false,
        };
        // If this is cut short or fails, the session is gone, and the next one finds out what was written.
        let mut session = match self.session.take().filter(|_| is_as_left) {
            Some(session) => session,
            None => self.open(mark).await?,
        };
        loop {
            let now = store.clock.now();
            if session.archive.ship_vault(&store).await? {
                session.retire_at.get_or_insert(now.plus_days(IMAGE_DAYS));
            }
            let shared_rows = store.shared_rows().await?;
            if shared_rows != session.shared_rows {
                session.archive.ship_shared_rows(shared_rows.clone()).await?;
                session.shared_rows = shared_rows;
            }
            let (archive, segments, chain) = (&session.archive, &mut session.segments, &mut session.chain);
            let shipped = |chain: &[Segment]| chain.last().map(|last| last.through.position).unwrap_or_default();
            if shipped(chain) < until {
                let events = store.log.read_all(shipped(chain), until, Category::ALL).await?.events;
                ship_images(archive, &store, &events).await?;
                store.watch.probe().await?;
                if session.era != store.watch.era() || events.is_empty() {
                    return Err(StoreError::unavailable("the log went back while it was being shipped").into());
                }
                archive.ship(segments, chain, events).await?;
            }
            let mark = Mark { position: shipped(chain), ..session.mark };
            if mark != session.mark {
                self.checkpoint.pass(std::mem::replace(&mut session.mark, mark), mark).await?;
            }
            archive.tidy(segments, chain).await?;
            if session.retire_at.is_some_and(|at| at <= now) {
                session.retire_at = archive.drop_retired_images(&store.blobs, now).await?;
            }
            if mark.position >= until {
                self.session = Some(session);
                return Ok(());
            }
        }
    }

    async fn open(&mut self, mark: Mark) -> Result<Session> {
        let (store, name) = (&self.tools.store, &self.place);
        let gone =
            || ToolError::Request(format!("the backup in {name} is gone; put it back, or restart to begin a new one"));
        let place = if self.may_begin { Place::make(name)? } else { Place::find(name)?.ok_or_else(gone)? };
        let mut archive = match place.manifest().await? {
            Some(manifest) => place.open(manifest, store)?,
            None if self.may_begin => place.begin(store).await?,
            None => return Err(gone()),
        };
        self.may_begin = false;
        let (era, segments) = (store.watch.era(), archive.segments().await?);
        let takes_over = archive.manifest.writer != store.identity();
        if takes_over && !is_heir(store, &archive, &segments).await? {
            return Err(written_by_another(name));
        }

        let mut chain = Vec::new();
        for segment in segments.all.iter().rev() {
            if store.log.holds(segment.through).await? {
                chain = archive.leading_to(&segments, *segment)?;
                archive.events(segment).await?;
                break;
            }
        }
        let left_behind =
            segments.all.last().filter(|last| chain.last() != Some(last)).map(|last| last.through.position);
        if let Some(last) = left_behind {
            tracing::warn!(
                "the backup has events that the log lacks; it keeps them, and `daybook restore --at {last}` gives them"
            );
        }
        // A restored or copied installation has its positions lifted already.
        if let Some(last) = left_behind.filter(|_| !takes_over) {
            tracing::warn!("a key that was rotated in those events works again; rotate it again");
            store.watch.report_loss(last);
        }
        if left_behind.is_some() || era > 0 {
            self.repeat_erasures(&archive).await?;
        }
        let position = chain.last().map(|last| last.through.position).unwrap_or_default();
        let opened = Mark { generation: archive.manifest.id, position, ..mark };
        // A backup that went back has lost keys as well as events.
        if takes_over || mark.generation != opened.generation || position < mark.position {
            store.mark_all_unshipped().await?;
        }
        archive.claim(store).await?;
        self.checkpoint.pass(mark, opened).await?;
        Ok(Session { archive, segments, chain, era, mark: opened, shared_rows: vec![], retire_at: Some(Timestamp(0)) })
    }

    /// An erasure that was lost with the log's end must not bring that person back.
    async fn repeat_erasures(&self, archive: &Archive) -> Result<()> {
        let Tools { store, commands } = &self.tools;
        for (account, by) in erased_yet_alive(store, archive).await? {
            if by == store.identity() {
                tracing::warn!(%account, "the store had lost an erasure; repeating it");
                commands.erase(account, Actor::System).await?;
            } else {
                // That may have been a drill, and an erasure cannot be taken back.
                tracing::warn!(
                    "another installation erased an account, so the backup cannot restore it; to erase it here too, \
                     run `daybook erase {account}`"
                );
            }
        }
        Ok(())
    }

    async fn mark(&self) -> Result<Mark> {
        // A store that went back may have lost the row.
        Checkpoint::of_reactor(&self.tools.store.vault, CONTINUOUS, Position(0)).await?;
        Ok(self.checkpoint.mark().await?.ok_or(StoreError::Conflict)?)
    }
}

/// The accounts that the backup has erased and the store still holds, each with the installation that erased it.
pub(super) async fn erased_yet_alive(store: &Store, archive: &Archive) -> Result<Vec<(AccountId, String)>> {
    let mut found = Vec::new();
    for Erasure { owner, by } in archive.erasures().await? {
        if let (Some(account), KeyState::Live(_)) = (owner.account(), store.keys.state(owner.owner()).await?) {
            found.push((account, by));
        }
    }
    Ok(found)
}

fn has_failed(store: &Store) -> bool {
    store.condition.lock().backup.as_ref().is_some_and(|it| it.fault.is_some())
}

/// Whether this installation was made from the backup's writer, and that one has written nothing since.
pub(super) async fn is_heir(store: &Store, archive: &Archive, segments: &Segments) -> Result<bool> {
    let predecessor = store.predecessor().await?;
    Ok(predecessor
        .is_some_and(|(identity, reached)| identity == archive.manifest.writer && segments.furthest() <= reached))
}

pub(super) fn written_by_another(place: &str) -> ToolError {
    ToolError::Request(format!(
        "another copy of this installation writes the backup in {place}; if this one replaces it, run `daybook take-over`"
    ))
}

async fn ship_images(archive: &Archive, store: &Store, events: &[StoredEvent]) -> Result<()> {
    let uploads = events.iter().filter(|event| event.envelope.name == "ImageStored").cloned().collect();
    let blobs =
        Vec::from_iter(store.keys.open_each(uploads).await?.events.into_iter().filter_map(|event| match event.fact {
            Fact::Library(Event::ImageStored { image, .. }) => {
                Some(Blob { account: event.stream.account()?, id: image.blob })
            }
            _ => None,
        }));
    let blobs = futures_util::stream::iter(blobs).map(Ok);
    Ok(blobs.try_for_each_concurrent(IMAGES_AT_ONCE, |blob| archive.ship_image(&store.blobs, blob)).await?)
}

/// Keeps the lag and the hold on blobs current, also while an attempt to ship hangs.
async fn report(store: &Store, checkpoint: &Checkpoint) {
    let (mut held_at, mut vault_waits_since) = (Instant::now(), None);
    loop {
        let _ = async {
            let shipped = checkpoint.mark().await?.map(|mark| mark.position).unwrap_or_default();
            let (head, now) = (store.watch.head(), store.clock.now());
            let first = store.first_unshipped().await?;
            vault_waits_since =
                first.map(|first| vault_waits_since.filter(|(before, _)| *before == first).unwrap_or((first, now)));
            let oldest = store.log.read_open(shipped, head, 1).await?.events.pop().map(|event| event.envelope.at);
            let oldest = oldest.into_iter().chain(vault_waits_since.map(|(_, since)| since)).fold(now, Timestamp::min);
            if let Some(shipping) = &mut store.condition.lock().backup {
                (shipping.lag_positions, shipping.lag_seconds) =
                    ((head.0 - shipped.0).max(0), (now.0 - oldest.0) as f64 / 1000.0);
            }
            if held_at.elapsed() > RENEW_HOLD_EVERY {
                store.hold_blobs(CONTINUOUS, shipped).await?;
                held_at = Instant::now();
            }
            Ok::<_, StoreError>(())
        }
        .await;
        tokio::time::sleep(SHIP_EVERY).await;
    }
}
