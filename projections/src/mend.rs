//! Replaying one owner's streams into the live views, while those go on for everybody else.

use std::time::Duration;

use daybook_domain::{Fact, Owner, Position, Recorded, Stream};
use daybook_store::follow::Mark;
use daybook_store::sql::{StepRows, Tx};
use daybook_store::{Clock, Result, Store, StoreError, params, random};

use crate::plan::{Failure, Plan};
use crate::projection::{Projection, Tables};

/// After this long without a step, readers stop waiting for a mending: it was killed.
const STEP_PATIENCE_SECONDS: i64 = 3;
const MAX_ROUNDS: usize = 50;
const ROUND_PAUSE: Duration = Duration::from_millis(10);

struct Mending<'a> {
    store: &'a Store,
    tables: Tables,
    owner: Owner,
    /// Each with the last version that was replayed.
    streams: Vec<(Stream, i64)>,
    mender: i64,
}

/// Replays those of the streams that a view reads, and gives the number of their events. An account's own stream
/// has to come before its others.
pub(crate) async fn mend(store: &Store, projection: &'static dyn Projection, streams: &[Stream]) -> Result<u64> {
    let tables = Tables::live(projection);
    tables.install(store).await?;
    let wanted = Vec::from_iter(streams.iter().filter(|stream| projection.categories().contains(&stream.category())));
    let mut events = 0;
    for own in wanted.chunk_by(|one, next| one.owner() == next.owner()) {
        let (owner, streams) = (own[0].owner(), own.iter().map(|stream| (**stream, 0)).collect());
        // An erased owner's rows are swept, or else they are the ledger's, which has to outlast the erasure.
        if store.keys.of(owner).await?.is_some() {
            let mut mending = Mending { store, tables, owner, streams, mender: i64::from_le_bytes(random()) };
            if let Err(error) = mending.run().await {
                mending.give_up(&error).await;
                return Err(error);
            }
            events += mending.streams.iter().map(|(_, version)| version.unsigned_abs()).sum::<u64>();
        }
    }
    Ok(events)
}

impl Mending<'_> {
    async fn run(&mut self) -> Result<()> {
        self.begin().await?;
        let (mut rows, mut more) = (StepRows::default(), true);
        while more {
            let mut tx = self.step().await?;
            more = self.tables.delete_some_of(&mut tx, self.owner, &mut rows).await?;
            tx.commit().await?;
            self.store.views.give_way().await;
        }
        for _ in 0..MAX_ROUNDS {
            let until = self.tables.checkpoint(self.store).mark().await?.ok_or(StoreError::Conflict)?.position;
            for index in 0..self.streams.len() {
                while self.replay_some(index, until).await? {}
            }
            if self.finish().await? {
                return Ok(());
            }
            tokio::time::sleep(ROUND_PAUSE).await;
        }
        Err(StoreError::unavailable("the account is written to faster than it can be replayed; try again"))
    }

    /// Sets the owner aside, if it is not already, so that the projector leaves its rows to us.
    async fn begin(&self) -> Result<()> {
        let sql = format!(
            "INSERT INTO {} VALUES (?, 0, ?, 0, 'its rebuild has not finished', ?, ?)
             ON CONFLICT (owner) DO UPDATE SET mender = excluded.mender, mending_until = excluded.mending_until",
            self.tables.aside_table()
        );
        let (mut tx, _) = self.interrupt_projector().await?;
        let until = Clock::System.now().plus_seconds(STEP_PATIENCE_SECONDS);
        tx.run(&sql, params![self.owner.to_string(), self.streams[0].0.to_string(), self.mender, until]).await?;
        tx.commit().await
    }

    /// A transaction that makes any batch fail which was planned before it, and the position that the view is at.
    async fn interrupt_projector(&self) -> Result<(Tx, Position)> {
        let (checkpoint, mut tx) = (self.tables.checkpoint(self.store), self.store.views.begin().await?);
        let held = checkpoint.lock(&mut tx).await?;
        checkpoint.advance(&mut tx, held, Mark { generation: i64::from_le_bytes(random()), ..held }).await?;
        Ok((tx, held.position))
    }

    async fn step(&self) -> Result<Tx> {
        let mut tx = self.store.views.begin().await?;
        self.check_still_ours(&mut tx).await.map(|()| tx)
    }

    async fn check_still_ours(&self, tx: &mut Tx) -> Result<()> {
        let table = self.tables.aside_table();
        let sql =
            format!("UPDATE {table} SET mending_until = ? WHERE owner = ? AND mender = ? AND erased = 0 RETURNING 1");
        let until = Clock::System.now().plus_seconds(STEP_PATIENCE_SECONDS);
        let found = tx.run(&sql, params![until, self.owner.to_string(), self.mender]).await?;
        found
            .first()
            .map(drop)
            .ok_or_else(|| StoreError::unavailable("another rebuild or an erasure took this account over"))
    }

    /// The next events of one stream up to `until`, and whether there may be more.
    async fn read(&self, index: usize, until: Position) -> Result<(Vec<Recorded>, bool)> {
        let (stream, version) = self.streams[index];
        let mut page = self.store.log.read_stream(stream, version).await?;
        let more = page.more && page.events.last().is_some_and(|last| last.position < until);
        page.events.retain(|event| event.position <= until);
        Ok((self.store.keys.open(page.events).await?, more))
    }

    async fn plan(&self, events: &[Recorded]) -> Result<Plan> {
        let planned = self.tables.projection.plan(self.store, self.tables, &Vec::from_iter(events)).await;
        let mut plan = planned.map_err(|failure| match failure {
            Failure::Stream(fault) => {
                StoreError::Damaged(format!("{} cannot be replayed: {}", fault.stream, fault.cause))
            }
            Failure::Store(error) => error,
        })?;
        if let Some(closing) = events[..plan.taken].iter().find(|event| event.fact == Fact::Closed) {
            self.tables.plan_erasure(&mut plan, closing.stream);
        }
        Ok(plan)
    }

    /// False once that stream is replayed up to `until`.
    async fn replay_some(&mut self, index: usize, until: Position) -> Result<bool> {
        let (events, more) = self.read(index, until).await?;
        if events.is_empty() {
            return Ok(false);
        }
        let plan = self.plan(&events).await?;
        let (taken, mut tx) = (plan.taken, self.step().await?);
        plan.write(&mut tx).await?;
        tx.commit().await?;
        self.streams[index].1 += taken as i64;
        self.store.views.give_way().await;
        Ok(more || taken < events.len())
    }

    /// Hands the owner back to the projector, if what has come since fits one batch.
    async fn finish(&mut self) -> Result<bool> {
        let (mut tx, position) = self.interrupt_projector().await?;
        self.check_still_ours(&mut tx).await?;
        let (mut rest, mut counts) = (Vec::new(), Vec::new());
        for index in 0..self.streams.len() {
            let (events, false) = self.read(index, position).await? else { return Ok(false) };
            counts.push(events.len() as i64);
            rest.extend(events);
        }
        let mut plan = self.plan(&rest).await?;
        if plan.taken < rest.len() {
            return Ok(false);
        }
        let sql = format!("DELETE FROM {} WHERE owner = ? AND erased = 0", self.tables.aside_table());
        plan.run(sql, params![self.owner.to_string()]);
        plan.write(&mut tx).await?;
        tx.commit().await?;
        self.streams.iter_mut().zip(counts).for_each(|((_, version), count)| *version += count);
        Ok(true)
    }

    /// The owner stays set aside. If this fails too, readers stop waiting a few seconds later.
    async fn give_up(&self, error: &StoreError) {
        let sql = format!(
            "UPDATE {} SET mending_until = 0, cause = ? WHERE owner = ? AND mender = ?",
            self.tables.aside_table()
        );
        let _ = self.store.views.write(&sql, params![error.to_string(), self.owner.to_string(), self.mender]).await;
    }
}
