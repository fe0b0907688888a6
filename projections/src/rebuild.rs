//! Replaying a view into shadow tables, beside the live ones.

use std::sync::Arc;

use daybook_domain::{Position, Stream};
use daybook_store::follow::{Mark, Step};
use daybook_store::sql::{Tx, patiently};
use daybook_store::{Result, Store, StoreError, params};

use crate::difference::{first_difference, select_in_order};
use crate::mend::mend;
use crate::projection::{Projection, Tables};
use crate::projector::Projector;
use crate::{PROJECTIONS, Views, room};

const REBUILDING: &str = "_next";
const CHECKING: &str = "_check";
const RETIRED: &str = "_old";
/// Rounds of chasing the head without a lock, so that little is left to do under one.
const CATCH_UP_ROUNDS: usize = 3;
const MAX_SWAP_ATTEMPTS: usize = 100;

/// A fresh replay. Until it is swapped in nothing reads it, so stopping half-way harms nothing.
pub struct Shadow {
    store: Arc<Store>,
    live: Tables,
    shadow: Tables,
    generation: i64,
}

fn projection_named(view: &str) -> Result<&'static dyn Projection> {
    PROJECTIONS.iter().copied().find(|projection| projection.name() == view).ok_or_else(|| {
        let names = Views::names().collect::<Vec<_>>().join(", ");
        StoreError::Setup(format!("there is no view {view:?}; name one of {names}"))
    })
}

impl Views {
    /// Replays these streams alone into a live view, and takes their owners out of being set aside. Gives the number
    /// of events. An account's own stream has to come before its others.
    pub async fn rebuild_streams(store: &Store, view: &str, streams: &[Stream]) -> Result<u64> {
        mend(store, projection_named(view)?, streams).await
    }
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
        let mut found_any = false;
        for projection in PROJECTIONS {
            for suffix in [REBUILDING, CHECKING, RETIRED] {
                let tables = Tables { projection: *projection, suffix };
                let (checkpoint, mut is_there) = (tables.checkpoint(store), false);
                for table in projection.tables() {
                    is_there |= store.views.has_table(&tables.name_of(table)).await?;
                }
                // The turn does not reach other machines, whose replays hold a lease instead.
                if is_there
                    && (store.views.is_sqlite() || checkpoint.mark().await?.is_none() || checkpoint.lease().await?)
                {
                    discard(store, tables).await?;
                    found_any = true;
                }
            }
        }
        if found_any { store.views.shrink().await } else { Ok(()) }
    }

    async fn create(store: &Arc<Store>, view: &str, suffix: &'static str) -> Result<Self> {
        let projection = projection_named(view)?;
        let (live, shadow) = (Tables::live(projection), Tables { projection, suffix });
        live.install(store).await?;
        discard(store, shadow).await?;
        room::check_for_copy(store, live).await?;
        let checkpoint = shadow.checkpoint(store);
        let mut tx = store.views.begin().await?;
        let held = checkpoint.lock(&mut tx).await?;
        shadow.reset(&mut tx, &checkpoint, held).await?;
        let generation = checkpoint.lock(&mut tx).await?.generation;
        tx.commit().await?;
        checkpoint.lease().await?;
        Ok(Self { store: store.clone(), live, shadow, generation })
    }

    /// Replays up to the head, and tells `stepped` the size of each batch.
    pub async fn fill(&self, mut stepped: impl FnMut(u64) + Send) -> Result<()> {
        let filled = async {
            let follower = self.shadow.follower(&self.store);
            for _ in 0..CATCH_UP_ROUNDS {
                follower.catch_up(self.store.log.head().await?, &mut stepped).await?;
            }
            Ok(())
        };
        self.or_give_room_back(filled.await).await
    }

    /// A replay that has failed leaves the disk as it found it, unless its tables are another process's by now.
    async fn or_give_room_back<T>(&self, outcome: Result<T>) -> Result<T> {
        let give_back = async {
            if self.shadow.checkpoint(&self.store).mark().await?.is_none_or(|mark| mark.generation == self.generation) {
                // On a full disk, the room for deleting comes from the write-ahead file.
                let _ = self.store.views.truncate_wal().await;
                discard(&self.store, self.shadow).await?;
                self.store.views.shrink().await?;
            }
            Ok::<_, StoreError>(())
        };
        if outcome.is_err()
            && let Err(error) = give_back.await
        {
            tracing::warn!(%error, "a failed replay's tables stay until the next one, or the server's next start");
        }
        outcome
    }

    /// Names the first row of each live table that a replay does not give, and discards the shadow.
    pub async fn compare(self, stepped: impl FnMut(u64) + Send) -> Result<Vec<String>> {
        self.or_give_room_back(patiently(Box::pin(self.differences(stepped))).await).await
    }

    async fn differences(&self, stepped: impl FnMut(u64) + Send) -> Result<Vec<String>> {
        let (store, follower) = (&self.store, self.shadow.follower(&self.store));
        let head = store.log.head().await?;
        follower.catch_up(head, stepped).await?;
        self.live.follower(store).catch_up(head, drop).await?;
        self.live.sweep(store).await?;

        // The live view moves on, so it is held at one moment, and the shadow is brought to that same position.
        let mut live = store.views.snapshot().await?;
        let mark = self.live.checkpoint(store).mark_in(&mut live).await?.ok_or(StoreError::Conflict)?;
        follower.catch_up(mark.position, drop).await?;
        self.shadow.sweep(store).await?;
        let mut differences = Vec::new();
        let aside = self.live.projection.aside().name;
        for table in self.live.projection.tables().iter().filter(|table| table.name != aside) {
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
        let swapped = async {
            discard(&self.store, retired).await?;
            for _ in 0..MAX_SWAP_ATTEMPTS {
                if self.try_swap(retired).await? {
                    return Ok(());
                }
                self.shadow.follower(&self.store).catch_up(self.store.log.head().await?, drop).await?;
            }
            Err(StoreError::unavailable("the log grows faster than it can be replayed; try again when it is calmer"))
        };
        self.or_give_room_back(swapped.await).await?;
        discard(&self.store, retired).await
    }

    /// False if the shadow is more than one batch behind.
    async fn try_swap(&self, retired: Tables) -> Result<bool> {
        let mut tx = self.store.views.begin().await?;
        let live = self.live.checkpoint(&self.store);
        let held = live.lock(&mut tx).await?;
        // Readers have been promised the live view's position, so the new one may not be behind it.
        let Some(filled) = self.finish_in(&mut tx, held.position).await? else { return Ok(false) };
        // A reader locks this table first, so on PostgreSQL any other order could deadlock with it.
        let (gate, tables) = (self.live.projection.aside(), self.live.projection.tables());
        for table in [&gate].into_iter().chain(tables.iter().filter(|table| table.name != gate.name)) {
            for (from, to) in [(self.live, retired), (self.shadow, self.live)] {
                tx.run(&format!("ALTER TABLE {} RENAME TO {}", from.name_of(table), to.name_of(table)), vec![]).await?;
            }
        }
        live.advance(&mut tx, held, filled).await?;
        forget(&mut tx, &self.store, self.shadow).await?;
        tx.commit().await.map(|()| true)
    }

    async fn finish_in(&self, tx: &mut Tx, until: Position) -> Result<Option<Mark>> {
        let (projection, checkpoint) = (self.shadow.projection, &self.shadow.checkpoint(&self.store));
        let from = checkpoint.lock(tx).await?;
        if from.generation != self.generation {
            return Err(StoreError::Setup(format!("another process replayed {} meanwhile", projection.name())));
        }
        if from.position >= until {
            return Ok(Some(from));
        }
        let batch = self.store.log.read_all(from.position, until, projection.categories()).await?;
        let opened = self.store.keys.open_each(batch.events).await?;
        let step =
            Step { checkpoint, from, through: batch.through, events: &opened.events, unreadable: &opened.unreadable };
        let (plan, _) = Projector::new(&self.store, self.shadow).plan(step, usize::MAX, Vec::new()).await?;
        let to = step.mark_after(plan.taken);
        if to.position < until {
            return Ok(None);
        }
        plan.write(tx).await.map(|()| Some(to))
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
