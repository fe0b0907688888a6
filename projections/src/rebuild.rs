//! Replaying a read model into shadow tables, beside the live ones.

use std::sync::Arc;

use daybook_domain::Position;
use daybook_store::follow::Mark;
use daybook_store::sql::Tx;
use daybook_store::{Result, Store, StoreError, params};

use crate::difference::{first_difference, select_in_order};
use crate::projection::Tables;
use crate::{PROJECTIONS, Views};

const REBUILDING: &str = "_next";
const CHECKING: &str = "_check";
const RETIRED: &str = "_old";
/// Rounds of chasing the head without a lock, so that little is left to do under one.
const CATCH_UP_ROUNDS: usize = 3;

/// A fresh replay. Until it is swapped in nothing reads it, so stopping half-way harms nothing.
pub struct Shadow {
    store: Arc<Store>,
    live: Tables,
    shadow: Tables,
}

impl Shadow {
    pub async fn for_rebuild(store: &Arc<Store>, view: &str) -> Result<Self> {
        Self::create(store, view, REBUILDING).await
    }

    pub async fn for_check(store: &Arc<Store>, view: &str) -> Result<Self> {
        Self::create(store, view, CHECKING).await
    }

    /// Drops the tables that a killed replay left behind. The caller has the folder's replay turn.
    pub async fn discard_abandoned(store: &Store) -> Result<()> {
        for projection in PROJECTIONS {
            for suffix in [REBUILDING, CHECKING, RETIRED] {
                let tables = Tables { projection: *projection, suffix };
                let checkpoint = tables.checkpoint(store);
                // The turn does not reach other machines, whose replays hold a lease instead.
                if store.views.is_sqlite() || checkpoint.mark().await?.is_none() || checkpoint.lease().await? {
                    discard(store, tables).await?;
                }
            }
        }
        Ok(())
    }

    async fn create(store: &Arc<Store>, view: &str, suffix: &'static str) -> Result<Self> {
        let projection = *PROJECTIONS.iter().find(|projection| projection.name() == view).ok_or_else(|| {
            let names = Views::names().collect::<Vec<_>>().join(", ");
            StoreError::Setup(format!("there is no view {view:?}; name one of {names}"))
        })?;
        let this = Self { store: store.clone(), live: Tables::live(projection), shadow: Tables { projection, suffix } };
        this.live.install(store).await?;
        discard(store, this.shadow).await?;
        let checkpoint = this.shadow.checkpoint(store);
        let mut tx = store.views.begin().await?;
        let held = checkpoint.lock(&mut tx).await?;
        this.shadow.reset(&mut tx, &checkpoint, held).await?;
        tx.commit().await?;
        checkpoint.lease().await?;
        Ok(this)
    }

    /// Replays up to the head, and tells `stepped` the size of each batch.
    pub async fn fill(&self, mut stepped: impl FnMut(u64) + Send) -> Result<()> {
        let follower = self.shadow.follower(&self.store);
        for _ in 0..CATCH_UP_ROUNDS {
            follower.catch_up(self.store.log.head().await?, &mut stepped).await?;
        }
        Ok(())
    }

    /// Names the first row of each live table that a replay does not give, and discards the shadow.
    pub async fn compare(self, stepped: impl FnMut(u64) + Send) -> Result<Vec<String>> {
        let (store, follower) = (&self.store, self.shadow.follower(&self.store));
        let head = store.log.head().await?;
        follower.catch_up(head, stepped).await?;
        self.live.follower(store).catch_up(head, drop).await?;

        // The live view moves on, so it is held at one moment, and the shadow is brought to that same position.
        let mut live = store.views.snapshot().await?;
        let mark = self.live.checkpoint(store).mark_in(&mut live).await?.ok_or(StoreError::Conflict)?;
        follower.catch_up(mark.position, drop).await?;
        let mut differences = Vec::new();
        for table in self.live.projection.tables() {
            let select = |copy: Tables| select_in_order(table, &copy.name_of(table));
            let (held, replayed) =
                (live.stream(&select(self.live), vec![]), store.views.stream(&select(self.shadow), vec![]));
            differences.extend(first_difference(table, held, replayed).await?);
        }
        drop(live);
        discard(store, self.shadow).await?;
        Ok(differences)
    }

    /// Makes the shadow the live view, in one transaction.
    pub async fn swap(self) -> Result<()> {
        let retired = Tables { suffix: RETIRED, ..self.live };
        discard(&self.store, retired).await?;
        let mut tx = self.store.views.begin().await?;
        let live = self.live.checkpoint(&self.store);
        let held = live.lock(&mut tx).await?;
        // Readers have been promised the live view's position, so the new one may not be behind it.
        let filled = self.finish_in(&mut tx, held.position).await?;
        for table in self.live.projection.tables() {
            for (from, to) in [(self.live, retired), (self.shadow, self.live)] {
                tx.run(&format!("ALTER TABLE {} RENAME TO {}", from.name_of(table), to.name_of(table)), vec![]).await?;
            }
        }
        live.advance(&mut tx, held, filled).await?;
        forget(&mut tx, &self.store, self.shadow).await?;
        tx.commit().await?;
        discard(&self.store, retired).await
    }

    async fn finish_in(&self, tx: &mut Tx, until: Position) -> Result<Mark> {
        let (projection, checkpoint) = (self.shadow.projection, self.shadow.checkpoint(&self.store));
        let from = checkpoint.lock(tx).await?;
        if from.version != projection.version() {
            return Err(StoreError::Setup(format!("another process replayed {} meanwhile", projection.name())));
        }
        let mut to = from;
        while to.position < until {
            let batch = self.store.log.read_all(to.position, until, projection.categories()).await?;
            self.shadow.apply(tx, &self.store.keys.open(batch.events).await?).await?;
            to.position = batch.through;
        }
        checkpoint.advance(tx, from, to).await?;
        Ok(to)
    }
}

/// The checkpoint goes first, which stops whoever may still be filling these tables.
async fn discard(store: &Store, tables: Tables) -> Result<()> {
    let mut tx = store.views.begin().await?;
    forget(&mut tx, store, tables).await?;
    tx.commit().await?;
    for table in tables.projection.tables() {
        store.views.drop_table(&tables.name_of(table)).await?;
    }
    Ok(())
}

async fn forget(tx: &mut Tx, store: &Store, tables: Tables) -> Result<()> {
    tx.run("DELETE FROM view_checkpoints WHERE name = ?", params![tables.checkpoint(store).name]).await.map(drop)
}
