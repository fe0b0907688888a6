//! How far a follower has come. It moves only by compare-and-set, so a runner that was overtaken, or whose tables
//! were replaced, cannot commit. The lease merely saves two nodes from doing the same work.

use daybook_domain::Position;

use crate::log::Tip;
use crate::sql::{Db, Row, Tx};
use crate::{Clock, Result, StoreError, params};

pub(super) const REACTOR_VERSION: i64 = 1;
const LEASE_SECONDS: i64 = 4;
const VIEWS: &str = "view_checkpoints";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mark {
    /// Of the code that the follower's state was made by.
    pub version: i64,
    pub generation: i64,
    pub position: Position,
}

#[derive(Clone)]
pub struct Checkpoint {
    pub db: Db,
    table: &'static str,
    pub name: String,
    holder: i64,
    /// The event that a view is catching up with.
    witness: Option<Tip>,
}

impl Checkpoint {
    pub fn of_view(views: &Db, name: &str) -> Self {
        Self { db: views.clone(), table: VIEWS, name: name.to_owned(), holder: rand::random(), witness: None }
    }

    /// A reactor's is in the vault, so that no rebuild rewinds it. A new one starts at `start`.
    pub async fn of_reactor(vault: &Db, name: &str, start: Position) -> Result<Self> {
        const SQL: &str = "INSERT INTO reactor_checkpoints VALUES (?, ?, 0, ?, 0, 0) ON CONFLICT DO NOTHING";
        let checkpoint = Self { table: "reactor_checkpoints", ..Self::of_view(vault, name) };
        if checkpoint.mark().await?.is_none() {
            vault.write(SQL, params![name, REACTOR_VERSION, start]).await?;
        }
        Ok(checkpoint)
    }

    /// Advances in a transaction of its own: for a reactor, whose work lies outside the database.
    pub async fn pass(&self, from: Mark, to: Mark) -> Result<()> {
        let mut tx = self.db.begin().await?;
        self.advance(&mut tx, from, to).await?;
        tx.commit().await
    }

    pub async fn mark(&self) -> Result<Option<Mark>> {
        self.db.first(&self.select(), params![self.name.as_str()]).await?.as_ref().map(mark).transpose()
    }

    pub async fn mark_in(&self, tx: &mut Tx) -> Result<Option<Mark>> {
        tx.run(&self.select(), params![self.name.as_str()]).await?.first().map(mark).transpose()
    }

    /// Holds the checkpoint until `tx` ends, making it at version 0 if it is missing.
    pub async fn lock(&self, tx: &mut Tx) -> Result<Mark> {
        let sql = format!(
            "INSERT INTO {} (name, version, generation, position, holder, lease_until) VALUES (?, 0, 0, 0, 0, 0)
             ON CONFLICT (name) DO UPDATE SET name = excluded.name RETURNING version, generation, position",
            self.table
        );
        tx.run(&sql, params![self.name.as_str()]).await?.first().map_or(Err(StoreError::Conflict), mark)
    }

    /// Call it first in `tx`, so that the checkpoint is held while the rest is written.
    pub async fn advance(&self, tx: &mut Tx, from: Mark, to: Mark) -> Result<()> {
        let (mut columns, mut values) = ("", params![to.version, to.generation, to.position]);
        if self.table == VIEWS {
            columns = ", witness = ?";
            values.push(self.witness.map(|tip| tip.to_string()).into());
        }
        let sql = format!(
            "UPDATE {} SET version = ?, generation = ?, position = ?{columns}
             WHERE name = ? AND generation = ? AND position = ? RETURNING 1",
            self.table
        );
        values.extend(params![self.name.as_str(), from.generation, from.position]);
        if tx.run(&sql, values).await?.is_empty() { Err(StoreError::Conflict) } else { Ok(()) }
    }

    pub(super) fn witnessed_by(&self, tip: Tip) -> Self {
        Self { witness: Some(tip), ..self.clone() }
    }

    /// The last event that a view is known to rest on.
    pub async fn witness(&self) -> Result<Option<Tip>> {
        let sql = format!("SELECT witness FROM {VIEWS} WHERE name = ?");
        Ok(self.db.value::<String>(&sql, params![self.name.as_str()]).await?.and_then(|tip| tip.parse().ok()))
    }

    /// Takes or renews the lease, unless another runner has it.
    pub async fn lease(&self) -> Result<bool> {
        let sql = format!(
            "UPDATE {} SET holder = ?, lease_until = ? WHERE name = ? AND (holder = ? OR lease_until < ?) RETURNING 1",
            self.table
        );
        let now = Clock::System.now();
        let values = params![self.holder, now.plus_seconds(LEASE_SECONDS), self.name.as_str(), self.holder, now];
        Ok(!self.db.write(&sql, values).await?.is_empty())
    }

    /// Lets another runner take it at once.
    pub async fn give_up_lease(&self) -> Result<()> {
        let sql = format!("UPDATE {} SET lease_until = 0 WHERE name = ? AND holder = ?", self.table);
        self.db.write(&sql, params![self.name.as_str(), self.holder]).await.map(drop)
    }

    fn select(&self) -> String {
        format!("SELECT version, generation, position FROM {} WHERE name = ?", self.table)
    }
}

fn mark(row: &Row) -> Result<Mark> {
    Ok(Mark { version: row.get(0)?, generation: row.get(1)?, position: row.get(2)? })
}
