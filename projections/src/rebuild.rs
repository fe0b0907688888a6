//! Replaying a read model into shadow tables, beside the live ones.

use std::sync::Arc;

use daybook_domain::Position;
use daybook_store::follow::Mark;
use daybook_store::sql::Tx;
use daybook_store::{Result, Store, StoreError, params};

use crate::projection::Tables;
use crate::{PROJECTIONS, Views};

const REBUILDING: &str = "_next";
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
            projection.apply(tx, &self.shadow, &self.store.keys.open(batch.events).await?).await?;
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
