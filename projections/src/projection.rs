//! What a view is, and how its tables are made.

use std::sync::Arc;

use async_trait::async_trait;
use daybook_domain::{Category, Owner, Position, Recorded};
use daybook_store::follow::{Checkpoint, Follower, Mark};
use daybook_store::sql::{Tx, Value};
use daybook_store::{Result, Store, random};

use crate::plan::{Failure, Plan};
use crate::projector::Projector;

/// A function from the log to some tables. It has no side effects and reads no clock, so any replay gives the same rows.
/// Whatever a person wrote, or that names them, it seals under their key.
#[async_trait]
pub(crate) trait Projection: Send + Sync {
    fn name(&self) -> &'static str;

    /// Raise it when the tables or `plan` change, and the view rebuilds itself at the next start.
    fn version(&self) -> i64;

    fn categories(&self) -> &'static [Category];

    fn tables(&self) -> &'static [TableDef];

    /// Where the runtime counts this projection's events by day. It is one of its tables.
    fn days(&self) -> TableDef;

    /// Where the runtime notes the owners that are set aside or erased. It is one of its tables.
    fn aside(&self) -> TableDef;

    /// Whether an erased owner's rows stay, since they hold nothing personal.
    fn outlasts_erasure(&self) -> bool {
        false
    }

    /// Works out what as many of the events as fit one batch do to the tables. It only reads, and no transaction is
    /// open meanwhile. Its SQL names tables through [`Tables::sql`].
    async fn plan(&self, store: &Store, tables: Tables, events: &[&Recorded]) -> Result<Plan, Failure>;
}

#[derive(Clone, Copy)]
pub(crate) struct TableDef {
    pub name: &'static str,
    pub columns: &'static str,
    /// Each is unique. The first names a row in `verify`'s report.
    pub indexes: &'static [&'static str],
    pub owned: Owned,
}

/// Whose rows a table holds, and the column that says so.
#[derive(Clone, Copy)]
pub(crate) enum Owned {
    Account(&'static str),
    Customer(&'static str),
    Shared,
}

impl TableDef {
    /// The column and the value that find this owner's rows, if the table can have any.
    pub fn rows_of(&self, owner: Owner) -> Option<(&'static str, Value)> {
        match (self.owned, owner) {
            (Owned::Account(column), Owner::Account(id)) => Some((column, id.into())),
            (Owned::Customer(column), Owner::Customer(digest)) => Some((column, digest.into())),
            _ => None,
        }
    }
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

    pub fn is_live(&self) -> bool {
        self.suffix.is_empty()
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
        Follower::new(store.clone(), self.checkpoint(store), self.projection.version(), Projector::new(store, self))
    }

    /// Starts from nothing if the tables are missing, were made by other code, or rest on events that the log has lost.
    pub async fn install(&self, store: &Store) -> Result<()> {
        let checkpoint = self.checkpoint(store);
        let seen = checkpoint.mark().await?;
        let mut usable = seen.is_some_and(|mark| mark.version == self.projection.version());
        let (witness, reached) = (checkpoint.witness().await?.unwrap_or_default(), seen.map(|mark| mark.position));
        if reached > Some(store.log.head().await?) || !store.log.holds(witness).await? {
            tracing::warn!(
                view = checkpoint.name,
                "the log has lost events that this view was made from; rebuilding it"
            );
            store.watch.report_loss(witness.position.max(reached.unwrap_or_default()));
            usable = false;
        }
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
