//! SQLite: one file, with one writer and several readers.

use std::time::{Duration, Instant};

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sqlx::{Sqlite, SqlitePool, Transaction};

use super::engine::{Dialect, Engine, Session, bound};
use super::{Db, FENCE, MAX_WAIT, Row, Space, StepRows, Tx, Value};
use crate::error::sqlite_code;
use crate::{Result, StoreError, params};

/// Dropping half of such a file takes about a second. Deleting its rows takes several times as long, but in steps.
const SMALL_FILE_BYTES: u64 = 2 << 30;

const DIALECT: Dialect = Dialect {
    find_table: "SELECT name FROM sqlite_schema WHERE type = 'table' AND name = ?",
    find_fence: "SELECT name FROM sqlite_schema WHERE name LIKE '%' || ?",
    raise_fence: |table| {
        format!("CREATE TRIGGER {table}_{FENCE} BEFORE INSERT ON {table} BEGIN SELECT RAISE(ABORT, '{FENCE}'); END")
    },
    lift_fence: |table| format!("DROP TRIGGER IF EXISTS {table}_{FENCE}"),
    delete_picked: |table, picked| format!("DELETE FROM {table} WHERE rowid IN (SELECT rowid {picked}) RETURNING 1"),
    by_index: |index| format!("INDEXED BY {index}"),
};

pub(super) struct File<'a> {
    pub readers: &'a SqlitePool,
    pub writer: &'a SqlitePool,
}

impl File<'_> {
    fn db(&self) -> Db {
        Db::Sqlite { readers: self.readers.clone(), writer: self.writer.clone() }
    }
}

#[async_trait]
impl Engine for File<'_> {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    fn stream(&self, sql: &str, params: Vec<Value>) -> BoxStream<'static, Result<Row>> {
        bound(tuned(sql), params).fetch(self.readers).map_ok(Row::Sqlite).err_into().boxed()
    }

    async fn write(&self, sql: &str, params: Vec<Value>) -> Result<Vec<Row>> {
        let mut tx = self.begin().await?;
        let rows = tx.run(sql, params).await?;
        tx.commit().await?;
        Ok(rows)
    }

    async fn begin(&self) -> Result<Tx> {
        Ok(Tx::Sqlite(when_not_busy(|| self.writer.begin_with("BEGIN IMMEDIATE")).await?))
    }

    async fn begin_reading(&self, _: Option<&str>) -> Result<Tx> {
        Ok(Tx::Sqlite(self.readers.begin().await?))
    }

    async fn drop_table(&self, name: &str) -> Result<()> {
        const INDEXES: &str =
            "SELECT name FROM sqlite_schema WHERE type = 'index' AND tbl_name = ? AND sql IS NOT NULL";
        let db = self.db();
        if !db.has_table(name).await? {
            return Ok(());
        }
        // Inside a transaction, SQLite would keep a copy of all that it drops in memory.
        let drop = |sql: String| when_not_busy(move || bound(sql.clone(), vec![]).execute(self.writer));
        for index in db.all(INDEXES, params![name]).await? {
            drop(format!("DROP INDEX IF EXISTS {}", index.get::<&str>(0)?)).await?;
            self.give_way().await;
        }
        if let Some(Space { used_bytes, .. }) = self.space().await?.filter(|it| it.used_bytes > SMALL_FILE_BYTES) {
            thin_out(&db, name, SMALL_FILE_BYTES as f64 / used_bytes as f64).await?;
        }
        // SQLite visits every page that it frees, under its one write lock. Counting brings them into memory first.
        let _ = db.all(&format!("SELECT count(*) FROM {name}"), vec![]).await;
        drop(format!("DROP TABLE IF EXISTS {name}")).await.map(|_| ())
    }

    async fn truncate_wal(&self) -> Result<()> {
        let started = Instant::now();
        // Each try holds the write lock only briefly, and fails while a reader still needs the file.
        while started.elapsed() < MAX_WAIT {
            if !sqlx::query_scalar::<_, bool>("PRAGMA wal_checkpoint(TRUNCATE)").fetch_one(self.writer).await? {
                return Ok(());
            }
            self.give_way().await;
        }
        Err(StoreError::unavailable("a long read keeps the write-ahead file in use"))
    }

    async fn space(&self) -> Result<Option<Space>> {
        const SQL: &str = "SELECT (page_count - freelist_count) * page_size, freelist_count * page_size
            FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
        let Some(row) = self.db().first(SQL, vec![]).await? else { return Ok(None) };
        Ok(Some(Space { used_bytes: row.get::<i64>(0)?.unsigned_abs(), free_bytes: row.get::<i64>(1)?.unsigned_abs() }))
    }

    async fn give_way(&self) {
        tokio::time::sleep(Duration::from_millis(2)).await;
    }

    async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }
}

impl Session for Transaction<'static, Sqlite> {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    fn stream(&mut self, sql: &str, params: Vec<Value>) -> BoxStream<'_, Result<Row>> {
        bound(tuned(sql), params).fetch(&mut **self).map_ok(Row::Sqlite).err_into().boxed()
    }

    fn finish(self) -> BoxFuture<'static, Result<()>> {
        Box::pin(async { Ok(self.commit().await?) })
    }
}

/// Deletes a table's last rows, in short steps, until about that fraction of them is left.
async fn thin_out(db: &Db, name: &str, fraction: f64) -> Result<()> {
    let mut last = db.value::<i64>(&format!("SELECT max(rowid) FROM {name}"), vec![]).await?.unwrap_or(0);
    let (kept, mut rows) = ((last as f64 * fraction) as i64, StepRows::default());
    while last > kept && db.has_table(name).await? {
        let mut tx = db.begin().await?;
        let started = Instant::now();
        last -= rows.0;
        tx.run(&format!("DELETE FROM {name} WHERE rowid > ?"), params![last]).await?;
        rows.took(started);
        tx.commit().await?;
        db.give_way().await;
    }
    Ok(())
}

/// SQLite's own waiting backs off to 100 ms, which would starve us beside a busy process. So the writer's busy time-out
/// is a few milliseconds, and is repeated here.
async fn when_not_busy<T, F: Future<Output = sqlx::Result<T>>>(attempt: impl Fn() -> F) -> Result<T> {
    const SQLITE_BUSY: i32 = 5;
    let started = Instant::now();
    loop {
        match attempt().await {
            Err(error) if sqlite_code(&error) == Some(SQLITE_BUSY) && started.elapsed() < MAX_WAIT => {}
            outcome => return Ok(outcome?),
        }
    }
}

/// SQLite plans a statement anew at each run if its limit is a bare parameter. And `OR FAIL` spares it a journal for
/// each statement, which we have no use for: after any error the whole transaction is rolled back.
fn tuned(sql: &str) -> String {
    match sql.strip_prefix("INSERT INTO") {
        Some(rest) => format!("INSERT OR FAIL INTO{rest}"),
        None => sql.replace("LIMIT ?", "LIMIT ? + 0"),
    }
}

#[cfg(test)]
mod tests {
    use super::super::{MAX_RUN_BYTES, RUN_ROWS};
    use super::*;
    use crate::Part;

    async fn with_table(folder: &tempfile::TempDir) -> Db {
        let path = folder.path().join("views.db");
        std::fs::File::create(&path).unwrap();
        let db = Db::sqlite(&path, Part::Views).await.unwrap();
        db.write("CREATE TABLE things (number BIGINT, body BYTEA)", vec![]).await.unwrap();
        db
    }

    #[tokio::test]
    async fn a_bulk_insert_stores_every_row_in_order_whatever_their_number_and_size() {
        let folder = tempfile::tempdir().unwrap();
        let db = with_table(&folder).await;
        let edges = RUN_ROWS.into_iter().flat_map(|run| [(run - 1, 1), (run, 1), (run + 1, 1)]);
        for (count, bytes) in edges.chain([(0, 1), (9, MAX_RUN_BYTES / 5), (2, MAX_RUN_BYTES + 1)]) {
            let mut tx = db.begin().await.unwrap();
            let rows = (0..count).map(|number| params![number, vec![0_u8; bytes]]).collect();
            tx.run_rows("INSERT INTO things VALUES {rows}", rows).await.unwrap();
            let stored = tx.run("SELECT number FROM things ORDER BY rowid", vec![]).await.unwrap();
            assert!(stored.iter().map(|row| row.get::<i64>(0).unwrap()).eq(0..count as i64), "{count} of {bytes}");
        }
    }

    #[tokio::test]
    async fn a_fenced_table_refuses_rows_until_the_fence_is_lifted() {
        let folder = tempfile::tempdir().unwrap();
        let db = with_table(&folder).await;
        for fenced in [true, true, false] {
            db.set_fenced("things", fenced).await.unwrap();
            let refused = db.write("INSERT INTO things VALUES (1, NULL)", vec![]).await.is_err();
            assert_eq!((refused, db.is_fenced().await.unwrap()), (fenced, fenced));
        }
    }
}
