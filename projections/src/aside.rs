//! Owners that a view leaves out: those set aside for damage, and erased ones whose rows are still to be swept.
//!
//! The projector passes over the events of an owner that is set aside, and that owner's reads fail, so nothing is
//! skipped silently. [`mend`](crate::mend) replays them.

use std::collections::HashSet;

use daybook_domain::{Owner, Position, Stream};
use daybook_store::sql::{StepRows, Tx};
use daybook_store::{Result, Store, StoreError, params};
use serde::Serialize;

use crate::plan::{Fault, Plan};
use crate::projection::{Owned, TableDef, Tables};
use crate::{PROJECTIONS, Views};

const MAX_LISTED: usize = 100;

/// `mender` tells one run of a mending from another, and `mending_until` how long readers may hope for its end.
pub(crate) const fn table(name: &'static str) -> TableDef {
    TableDef {
        name,
        columns: "owner TEXT NOT NULL, erased BIGINT NOT NULL, stream TEXT NOT NULL, position BIGINT NOT NULL,
                  cause TEXT NOT NULL, mender BIGINT NOT NULL DEFAULT 0, mending_until BIGINT NOT NULL DEFAULT 0",
        indexes: &["owner", "erased, owner"],
        owned: Owned::Shared,
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct SetAside {
    pub view: &'static str,
    pub stream: Stream,
    /// Of the event that could not be applied, or 0 where a reader found the damage.
    pub position: Position,
    /// It holds nothing that a person wrote.
    pub cause: String,
}

impl SetAside {
    /// The command that mends it.
    pub fn remedy(&self) -> String {
        remedy(self.view, self.stream)
    }
}

fn remedy(view: &str, stream: Stream) -> String {
    format!("daybook rebuild {}", stream.account().map_or(view.into(), |account| format!("--account {account}")))
}

fn stream_named(name: &str) -> Result<Stream> {
    name.parse()
        .map_err(|_| StoreError::damaged("a view's list of streams set aside is damaged; run `daybook rebuild`"))
}

impl Tables {
    pub fn aside_table(&self) -> String {
        self.name_of(&self.projection.aside())
    }

    pub async fn owners_set_aside(&self, store: &Store) -> Result<HashSet<Owner>> {
        let rows =
            store.views.all(&format!("SELECT stream FROM {} WHERE erased = 0", self.aside_table()), vec![]).await?;
        rows.iter().map(|row| Ok(stream_named(row.get(0)?)?.owner())).collect()
    }

    pub fn plan_setting_aside(&self, plan: &mut Plan, Fault { stream, position, cause }: &Fault) {
        let table = self.aside_table();
        let sql = format!("INSERT INTO {table} VALUES (?, 0, ?, ?, ?, 0, 0) ON CONFLICT DO NOTHING");
        plan.run(sql, params![stream.owner().to_string(), stream.to_string(), *position, cause.as_str()]);
    }

    /// The rows are left to [`Tables::sweep`], so that erasing a large library holds up nobody's edits.
    pub fn plan_erasure(&self, plan: &mut Plan, stream: Stream) {
        let (table, owner) = (self.aside_table(), stream.owner().to_string());
        plan.run(format!("DELETE FROM {table} WHERE owner = ?"), params![owner.as_str()]);
        if !self.projection.outlasts_erasure() {
            plan.run(format!("INSERT INTO {table} VALUES (?, 1, ?, 0, '', 0, 0)"), params![owner, stream.to_string()]);
        }
    }

    pub fn report(&self, Fault { stream, position, cause }: &Fault) {
        let (view, remedy) = (self.projection.name(), remedy(self.projection.name(), *stream));
        tracing::error!(view, %stream, %position, cause, "set aside; other accounts go on. To repair it, run `{remedy}`");
    }

    pub fn refusal(&self, stream: Stream) -> StoreError {
        let view = self.projection.name();
        StoreError::SetAside(format!("{stream} is set aside in the {view} view; run `{}`", remedy(view, stream)))
    }

    /// One step of deleting an owner's rows. False once none is left.
    pub async fn delete_some_of(&self, tx: &mut Tx, owner: Owner, rows: &mut StepRows) -> Result<bool> {
        for table in self.projection.tables() {
            if let Some((column, value)) = table.rows_of(owner)
                && tx.delete_some(&self.name_of(table), column, value, rows).await?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Deletes the rows of erased owners. Their keys are gone, so this only frees the room.
    pub async fn sweep(&self, store: &Store) -> Result<()> {
        let table = self.aside_table();
        let next = format!("SELECT stream FROM {table} WHERE erased = 1 LIMIT 1");
        let mut rows = StepRows::default();
        while let Some(stream) = store.views.value::<String>(&next, vec![]).await? {
            let owner = stream_named(&stream)?.owner();
            let mut tx = store.views.begin().await?;
            if !self.delete_some_of(&mut tx, owner, &mut rows).await? {
                tx.run(&format!("DELETE FROM {table} WHERE erased = 1 AND stream = ?"), params![stream]).await?;
                rows = StepRows::default();
            }
            tx.commit().await?;
            store.views.give_way().await;
        }
        Ok(())
    }

    /// The first few.
    pub async fn set_aside(&self, store: &Store) -> Result<Vec<SetAside>> {
        let sql = format!(
            "SELECT stream, position, cause FROM {} WHERE erased = 0 ORDER BY owner LIMIT ?",
            self.aside_table()
        );
        let (view, rows) = (self.projection.name(), store.views.all(&sql, params![MAX_LISTED]).await?);
        let listed = rows.iter().map(|row| {
            Ok(SetAside { view, stream: stream_named(row.get(0)?)?, position: row.get(1)?, cause: row.get(2)? })
        });
        listed.collect()
    }
}

impl Views {
    /// The streams that are set aside: up to 100 for each view.
    pub async fn set_aside(&self) -> Result<Vec<SetAside>> {
        Self::set_aside_in(&self.store).await
    }

    /// The same, for a process that runs no views.
    pub async fn set_aside_in(store: &Store) -> Result<Vec<SetAside>> {
        let mut listed = Vec::new();
        for tables in PROJECTIONS.iter().map(|projection| Tables::live(*projection)) {
            if store.views.has_table(&tables.aside_table()).await? {
                listed.extend(tables.set_aside(store).await?);
            }
        }
        Ok(listed)
    }

    /// How many owners each view has set aside.
    pub async fn set_aside_counts(&self) -> Result<Vec<(&'static str, i64)>> {
        let mut counts = Vec::new();
        for projection in PROJECTIONS {
            let sql = format!("SELECT count(*) FROM {} WHERE erased = 0", projection.aside().name);
            counts.push((projection.name(), self.store.views.value(&sql, vec![]).await?.unwrap_or(0)));
        }
        Ok(counts)
    }

    /// Deletes the rows of the erased owners that the views have heard of. Running views do that by themselves.
    pub async fn sweep(&self) -> Result<()> {
        sweep_all(&self.store).await
    }
}

pub(crate) async fn sweep_all(store: &Store) -> Result<()> {
    for projection in PROJECTIONS {
        Tables::live(*projection).sweep(store).await?;
    }
    Ok(())
}
