//! How far named readers of the log have come: the feed's consumers, and the reactors.

use daybook_domain::Position;

use crate::sql::Row;
use crate::{Result, Store, params};

const MAX_CONSUMERS: usize = 100;

#[derive(Debug, Clone)]
pub struct Cursor {
    pub name: String,
    pub position: Position,
    /// In positions, as of the last probe.
    pub lag: i64,
}

impl Store {
    pub async fn consumers(&self) -> Result<Vec<Cursor>> {
        self.cursors("consumers").await
    }

    pub async fn reactors(&self) -> Result<Vec<Cursor>> {
        self.cursors("reactor_checkpoints").await
    }

    /// Moves a consumer, making it if need be. Without `rewind` it only moves forward, so a late or repeated
    /// acknowledgement does no harm. `None` if there is no room for another.
    pub async fn move_consumer(&self, name: &str, position: Position, rewind: bool) -> Result<Option<Cursor>> {
        const SQL: &str = "INSERT INTO consumers (name, position) SELECT ?, ?
            WHERE (SELECT count(*) FROM consumers WHERE name <> ?) < ?
            ON CONFLICT (name) DO UPDATE SET position =
                CASE WHEN ? = 1 OR excluded.position > consumers.position THEN excluded.position ELSE consumers.position END
            RETURNING name, position";
        let moved = self.vault.write(SQL, params![name, position, name, MAX_CONSUMERS, rewind]).await?;
        moved.first().map(|row| self.cursor(row)).transpose()
    }

    /// False if there was none of that name.
    pub async fn delete_consumer(&self, name: &str) -> Result<bool> {
        Ok(!self.vault.write("DELETE FROM consumers WHERE name = ? RETURNING 1", params![name]).await?.is_empty())
    }

    async fn cursors(&self, table: &str) -> Result<Vec<Cursor>> {
        let rows = self.vault.all(&format!("SELECT name, position FROM {table} ORDER BY name"), vec![]).await?;
        rows.iter().map(|row| self.cursor(row)).collect()
    }

    fn cursor(&self, row: &Row) -> Result<Cursor> {
        let position: Position = row.get(1)?;
        Ok(Cursor { name: row.get(0)?, position, lag: (self.watch.head().0 - position.0).max(0) })
    }
}
