//! What a read model is, and how its tables are made and filled.

use std::sync::Arc;

use async_trait::async_trait;
use daybook_domain::{Category, Position, Recorded};
use daybook_store::follow::{Checkpoint, Follower, Handler, Mark};
use daybook_store::sql::Tx;
use daybook_store::{Result, Store, random};

use crate::activity;

/// A function from the log to some tables. It has no side effects and reads no clock, so any replay gives the same rows.
#[async_trait]
pub(crate) trait Projection: Send + Sync {
    fn name(&self) -> &'static str;

    /// Raise it when the tables or `apply` change, and the view rebuilds itself at the next start.
    fn version(&self) -> i64;

    fn categories(&self) -> &'static [Category];

    fn tables(&self) -> &'static [TableDef];

    /// Where the runtime counts this projection's events by day. It is one of its tables.
    fn days(&self) -> TableDef;

    /// Its SQL names tables through [`Tables::sql`].
    async fn apply(&self, tx: &mut Tx, tables: &Tables, events: &[Recorded]) -> Result<()>;
}

#[derive(Clone, Copy)]
pub(crate) struct TableDef {
    pub name: &'static str,
    pub columns: &'static str,
    /// Each is unique. The first names a row in `verify`'s report, so it holds nothing personal.
    pub indexes: &'static [&'static str],
}

/// One copy of a projection's tables: the live one, or a shadow beside it.
#[derive(Clone, Copy)]
pub(crate) struct Tables {
    pub projection: &'static dyn Projection,
    pub suffix: &'static str,
}

impl Tables {
    pub fn live(projection: &'static dyn Projection) -> Self {
        Self { projection, suffix: "" }
    }

    /// Replaces each `{table}` with this copy's name for it.
    pub fn sql(&self, template: &str) -> String {
        let tables = self.projection.tables().iter();
        tables.fold(template.to_owned(), |sql, table| sql.replace(&format!("{{{}}}", table.name), &self.name_of(table)))
    }

    pub fn name_of(&self, table: &TableDef) -> String {
        format!("{}{}", table.name, self.suffix)
    }

    pub fn checkpoint(&self, store: &Store) -> Checkpoint {
        Checkpoint::of_view(&store.views, &format!("{}{}", self.projection.name(), self.suffix))
    }

    pub fn follower(self, store: &Arc<Store>) -> Follower {
        Follower::new(store.clone(), self.checkpoint(store), self.projection.version(), self)
    }

    /// Starts from nothing if the tables are missing, were made by other code, or are ahead of the log.
    pub async fn install(&self, store: &Store) -> Result<()> {
        let checkpoint = self.checkpoint(store);
        let seen = checkpoint.mark().await?;
        let head = store.log.head().await?;
        let mut usable = seen.is_some_and(|mark| mark.version == self.projection.version() && mark.position <= head);
        for table in self.projection.tables() {
            usable &= store.views.has_table(&self.name_of(table)).await?;
        }
        if usable {
            return Ok(());
        }
        let mut tx = store.views.begin().await?;
        let held = checkpoint.lock(&mut tx).await?;
        // A node that starts beside us may just have done it.
        if held.generation == seen.map_or(0, |mark| mark.generation) {
            self.reset(&mut tx, &checkpoint, held).await?;
        }
        tx.commit().await
    }

    pub async fn apply(&self, tx: &mut Tx, events: &[Recorded]) -> Result<()> {
        self.projection.apply(tx, self, events).await?;
        activity::count(tx, &self.name_of(&self.projection.days()), events).await
    }

    pub async fn reset(&self, tx: &mut Tx, checkpoint: &Checkpoint, held: Mark) -> Result<()> {
        for table in self.projection.tables() {
            tx.run(&format!("DROP TABLE IF EXISTS {}", self.name_of(table)), vec![]).await?;
            tx.run(&format!("CREATE TABLE {} ({})", self.name_of(table), table.columns), vec![]).await?;
            for columns in table.indexes {
                // An index keeps its name when its table is renamed, so each gets one that is never used again.
                let name = format!("{}_{:x}", table.name, u64::from_le_bytes(random()));
                tx.run(&format!("CREATE UNIQUE INDEX {name} ON {} ({columns})", self.name_of(table)), vec![]).await?;
            }
        }
        let generation = i64::from_le_bytes(random());
        checkpoint
            .advance(tx, held, Mark { version: self.projection.version(), generation, position: Position(0) })
            .await
    }
}

#[async_trait]
impl Handler for Tables {
    fn categories(&self) -> &[Category] {
        self.projection.categories()
    }

    async fn handle(&self, checkpoint: &Checkpoint, from: Mark, to: Mark, events: &[Recorded]) -> Result<()> {
        let mut tx = checkpoint.db.begin().await?;
        checkpoint.advance(&mut tx, from, to).await?;
        self.apply(&mut tx, events).await?;
        tx.commit().await?;
        metrics::histogram!("daybook_projector_batch_events", "view" => self.projection.name())
            .record(events.len() as f64);
        Ok(())
    }
}
