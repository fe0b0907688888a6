//! Looking after SQLite's files without keeping its one writer waiting. PostgreSQL does these things by itself.

use std::time::{Duration, Instant};

use sqlx::SqlitePool;

use super::{Db, Tx, Value};
use crate::{Result, cpu, params};

const CHECKPOINT_EVERY_BYTES: usize = 4 << 20;
/// How long a step of a long job should hold the write lock.
const STEP_TIME: Duration = Duration::from_millis(10);
const PAGES_PER_VACUUM: usize = 512;

/// How a SQLite file's bytes are spent.
#[derive(Debug, Clone, Copy)]
pub struct Space {
    pub used_bytes: u64,
    /// New rows go here before the file grows.
    pub free_bytes: u64,
}

/// How many rows the next step of a long deletion takes. It follows from how long the last one took.
pub struct StepRows(pub(super) i64);

impl Default for StepRows {
    fn default() -> Self {
        Self(32)
    }
}

impl StepRows {
    pub(super) fn took(&mut self, started: Instant) {
        self.0 = if started.elapsed() < STEP_TIME { self.0 * 2 } else { self.0 / 2 }.clamp(8, 4096);
    }
}

impl Tx {
    /// Deletes some of the rows that have this value in this column. False once none is left.
    pub async fn delete_some(&mut self, table: &str, column: &str, value: Value, rows: &mut StepRows) -> Result<bool> {
        let sql = (self.session().dialect().delete_picked)(table, &format!("FROM {table} WHERE {column} = ? LIMIT ?"));
        let (started, wanted) = (Instant::now(), rows.0);
        let deleted = self.run(&sql, params![value, wanted]).await?.len();
        rows.took(started);
        Ok(deleted as i64 == wanted)
    }
}

impl Db {
    /// Drops a table of any size without keeping other writers out for long.
    pub async fn drop_table(&self, name: &str) -> Result<()> {
        self.engine().drop_table(name).await
    }

    /// Empties SQLite's write-ahead file, which holds earlier versions of pages.
    pub async fn truncate_wal(&self) -> Result<()> {
        self.engine().truncate_wal().await
    }

    /// `None` on PostgreSQL, whose disk cannot be seen from here.
    pub async fn space(&self) -> Result<Option<Space>> {
        self.engine().space().await
    }

    /// What a table takes in a SQLite file, with its indexes. It reads every page of them.
    pub async fn table_bytes(&self, name: &str) -> Result<u64> {
        const SQL: &str = "SELECT sum(pgsize) FROM dbstat('main', 1)
            WHERE name IN (SELECT name FROM sqlite_schema WHERE tbl_name = ?)";
        Ok(self.value::<i64>(SQL, params![name]).await?.unwrap_or(0).unsigned_abs())
    }

    /// Gives the free pages of `views.db` back to the disk.
    pub async fn shrink(&self) -> Result<()> {
        let mut before = u64::MAX;
        while let Some(Space { free_bytes, .. }) = self.space().await?
            && (1..before).contains(&free_bytes)
        {
            self.write(&format!("PRAGMA incremental_vacuum({PAGES_PER_VACUUM})"), vec![]).await?;
            self.give_way().await;
            before = free_bytes;
        }
        self.truncate_wal().await
    }
}

/// Copies the write-ahead file into the database beside the writer. SQLite would do all of that inside one commit,
/// with every write waiting; this leaves it only the last few pages.
#[derive(Default)]
pub struct Checkpointer {
    bytes: usize,
    running: Option<tokio::task::JoinHandle<()>>,
}

impl Checkpointer {
    pub fn wrote(&mut self, db: &Db, bytes: usize) {
        self.bytes += bytes;
        if let Db::Sqlite { readers, .. } = db
            && self.bytes >= CHECKPOINT_EVERY_BYTES
            && self.running.as_ref().is_none_or(|task| task.is_finished())
        {
            let readers = readers.clone();
            self.bytes = 0;
            // If it fails, the writer's own checkpoint does the work.
            self.running = Some(tokio::spawn(async move { _ = checkpoint(&readers).await }));
        }
    }
}

/// SQLite syncs the database only at a checkpoint that no commit has overtaken. Left to it, the writer's own would have
/// to wait for all that the earlier ones copied.
#[expect(unsafe_code, reason = "opening and closing the file ourselves would release SQLite's locks on it")]
async fn checkpoint(readers: &SqlitePool) -> Result<()> {
    use libsqlite3_sys::{SQLITE_FCNTL_FILE_POINTER, SQLITE_SYNC_NORMAL, sqlite3_file, sqlite3_file_control};
    let mut connection = readers.acquire().await?;
    sqlx::query("PRAGMA wal_checkpoint(PASSIVE)").execute(&mut *connection).await?;
    let mut handle = connection.lock_handle().await?;
    // SAFETY: the lock keeps the connection open and ours alone. That control writes one pointer, to the open file
    // that the connection owns, and the file's methods take that same pointer.
    cpu::run(CHECKPOINT_EVERY_BYTES, || unsafe {
        let (db, mut file) = (handle.as_raw_handle().as_ptr(), std::ptr::null_mut::<sqlite3_file>());
        sqlite3_file_control(db, c"main".as_ptr(), SQLITE_FCNTL_FILE_POINTER, (&raw mut file).cast());
        if let Some(sync) = file.as_ref().and_then(|file| file.pMethods.as_ref()?.xSync) {
            sync(file, SQLITE_SYNC_NORMAL);
        }
    });
    Ok(())
}
