//! One way to talk to SQLite and PostgreSQL, so that a query is written once, with `?` for each parameter.

mod connect;
mod engine;
mod postgres;
pub(crate) mod primary;
mod sqlite;
mod upkeep;
mod value;

use std::time::Duration;

use engine::{Engine, Session};
use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use sqlx::{PgPool, Postgres, Sqlite, SqlitePool, Transaction};

use crate::Result;

pub(crate) use engine::Dialect;
pub use primary::patiently;
pub use upkeep::{Checkpointer, Space, StepRows};
pub use value::{FromColumn, Row, Value};

/// How long to wait for a connection, a lock, or the next word from PostgreSQL.
const MAX_WAIT: Duration = Duration::from_secs(8);
/// `{rows}` is filled with runs of these lengths and then the rest, so that few statements are ever prepared.
const RUN_ROWS: [usize; 2] = [256, 32];
/// Both engines copy a statement's parameters, so a run of large rows is shorter.
const MAX_RUN_BYTES: usize = 2 << 20;
/// Both engines name it when they refuse a row.
pub(crate) const FENCE: &str = "moved_by_daybook_copy";

#[derive(Clone)]
pub enum Db {
    Sqlite { readers: SqlitePool, writer: SqlitePool },
    Postgres(PgPool),
}

/// Rolled back when dropped.
pub enum Tx {
    Sqlite(Transaction<'static, Sqlite>),
    Postgres(Transaction<'static, Postgres>),
}

impl Db {
    fn engine(&self) -> Box<dyn Engine + '_> {
        match self {
            Self::Sqlite { readers, writer } => Box::new(sqlite::File { readers, writer }),
            Self::Postgres(pool) => Box::new(postgres::Server(pool)),
        }
    }

    pub(crate) fn dialect(&self) -> &'static Dialect {
        self.engine().dialect()
    }

    pub fn stream(&self, sql: &str, params: Vec<Value>) -> BoxStream<'_, Result<Row>> {
        self.engine().stream(sql, params)
    }

    pub async fn all(&self, sql: &str, params: Vec<Value>) -> Result<Vec<Row>> {
        self.stream(sql, params).try_collect().await
    }

    pub async fn first(&self, sql: &str, params: Vec<Value>) -> Result<Option<Row>> {
        Ok(self.all(sql, params).await?.into_iter().next())
    }

    /// The first column of the first row, unless it is null or there is none.
    pub async fn value<T: for<'r> FromColumn<'r>>(&self, sql: &str, params: Vec<Value>) -> Result<Option<T>> {
        self.first(sql, params).await?.map_or(Ok(None), |row| row.get(0))
    }

    /// Runs one statement that writes, and gives the rows of its `RETURNING`.
    pub async fn write(&self, sql: &str, params: Vec<Value>) -> Result<Vec<Row>> {
        self.engine().write(sql, params).await
    }

    /// A transaction that will write.
    pub async fn begin(&self) -> Result<Tx> {
        self.engine().begin().await
    }

    /// A transaction that only reads, and sees one moment: that of its first query.
    pub async fn snapshot(&self) -> Result<Tx> {
        self.engine().begin_reading(None).await
    }

    /// The same, but its moment is after any transaction that is putting another table in the place of this one.
    pub async fn snapshot_with(&self, table: &str) -> Result<Tx> {
        self.engine().begin_reading(Some(table)).await
    }

    pub async fn has_table(&self, name: &str) -> Result<bool> {
        Ok(self.value::<String>(self.dialect().find_table, crate::params![name]).await?.is_some())
    }

    /// Makes a table refuse new rows, or take them again. Writes under way finish first.
    pub async fn set_fenced(&self, table: &str, fenced: bool) -> Result<()> {
        let (lift, raise) = ((self.dialect().lift_fence)(table), (self.dialect().raise_fence)(table));
        let mut tx = self.begin().await?;
        for sql in [lift].into_iter().chain(fenced.then_some(raise)) {
            patiently(tx.run(&sql, vec![])).await?;
        }
        tx.commit().await
    }

    pub(crate) async fn is_fenced(&self) -> Result<bool> {
        Ok(self.first(self.dialect().find_fence, crate::params![FENCE]).await?.is_some())
    }

    pub fn is_sqlite(&self) -> bool {
        matches!(self, Self::Sqlite { .. })
    }

    /// Lets another process have SQLite's write lock, between the transactions of a long job.
    pub async fn give_way(&self) {
        self.engine().give_way().await;
    }

    pub async fn close(&self) {
        self.engine().close().await;
    }
}

impl Tx {
    fn session(&mut self) -> &mut dyn Session {
        match self {
            Self::Sqlite(tx) => tx,
            Self::Postgres(tx) => tx,
        }
    }

    pub fn stream(&mut self, sql: &str, params: Vec<Value>) -> BoxStream<'_, Result<Row>> {
        self.session().stream(sql, params)
    }

    pub async fn run(&mut self, sql: &str, params: Vec<Value>) -> Result<Vec<Row>> {
        self.stream(sql, params).try_collect().await
    }

    /// Runs a statement whose `VALUES {rows}` takes any number of rows: a bulk insert, or a bulk look-up.
    pub async fn run_rows(&mut self, sql: &str, rows: Vec<Vec<Value>>) -> Result<Vec<Row>> {
        let marks = format!("({})", vec!["?"; rows.first().map_or(0, Vec::len)].join(","));
        let (mut rows, mut found) = (rows.into_iter(), Vec::new());
        while rows.len() > 0 {
            let fits = |run: &usize| {
                let values = rows.as_slice().get(..*run).map(|run| run.iter().flatten());
                values.is_some_and(|values| values.map(Value::bytes).sum::<usize>() <= MAX_RUN_BYTES)
            };
            let run = RUN_ROWS.into_iter().chain([rows.len().min(RUN_ROWS[1]), 4]).find(fits).unwrap_or(1);
            let sql = sql.replace("{rows}", &vec![marks.as_str(); run].join(","));
            found.extend(self.run(&sql, rows.by_ref().take(run).flatten().collect()).await?);
        }
        Ok(found)
    }

    pub async fn commit(self) -> Result<()> {
        let committing = match self {
            Self::Sqlite(tx) => tx.finish(),
            Self::Postgres(tx) => tx.finish(),
        };
        committing.await
    }
}
