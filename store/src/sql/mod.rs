//! One way to talk to SQLite and PostgreSQL, so that a query is written once, with `?` for each parameter.

mod connect;
pub(crate) mod primary;
mod upkeep;
mod value;

use std::fmt::Write as _;
use std::time::{Duration, Instant};

use async_stream::try_stream;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Database, Encode, PgPool, Postgres, Sqlite, SqlitePool, Transaction, Type};

use crate::Result;
use crate::error::sqlite_code;

pub use primary::patiently;
use primary::{current, in_time};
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
    pub fn stream(&self, sql: &str, params: Vec<Value>) -> BoxStream<'_, Result<Row>> {
        match self {
            Self::Sqlite { readers, .. } => {
                bound(for_sqlite(sql), params).fetch(readers).map_ok(Row::Sqlite).err_into().boxed()
            }
            Self::Postgres(pool) => {
                let (bytes, query) = (params.iter().map(Value::bytes).sum(), bound(numbered(sql), params));
                Box::pin(try_stream! {
                    let pool = current(pool);
                    let mut rows = query.fetch(&pool);
                    while let Some(row) = in_time(bytes, rows.try_next()).await? {
                        yield Row::Postgres(row);
                    }
                })
            }
        }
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
        if let Self::Postgres(_) = self {
            return self.all(sql, params).await;
        }
        let mut tx = self.begin().await?;
        let rows = tx.run(sql, params).await?;
        tx.commit().await?;
        Ok(rows)
    }

    /// A transaction that will write.
    pub async fn begin(&self) -> Result<Tx> {
        Ok(match self {
            Self::Postgres(pool) => Tx::Postgres(in_time(0, current(pool).begin()).await?),
            Self::Sqlite { writer, .. } => Tx::Sqlite(when_not_busy(|| writer.begin_with("BEGIN IMMEDIATE")).await?),
        })
    }

    /// A transaction that only reads, and sees one moment: that of its first query.
    pub async fn snapshot(&self) -> Result<Tx> {
        self.begin_reading(String::new()).await
    }

    /// The same, but its moment is after any transaction that is putting another table in the place of this one.
    pub async fn snapshot_with(&self, table: &str) -> Result<Tx> {
        self.begin_reading(format!("LOCK TABLE {table} IN ACCESS SHARE MODE")).await
    }

    async fn begin_reading(&self, on_postgres: String) -> Result<Tx> {
        const BEGIN: &str =
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = '5min'";
        Ok(match self {
            Self::Sqlite { readers, .. } => Tx::Sqlite(readers.begin().await?),
            Self::Postgres(pool) => Tx::Postgres(
                in_time(0, current(pool).begin_with(AssertSqlSafe(format!("{BEGIN}; {on_postgres}")))).await?,
            ),
        })
    }

    pub async fn has_table(&self, name: &str) -> Result<bool> {
        let sql = match self {
            Self::Sqlite { .. } => "SELECT name FROM sqlite_schema WHERE type = 'table' AND name = ?",
            Self::Postgres(_) => "SELECT CAST(to_regclass(?) AS TEXT)",
        };
        Ok(self.value::<String>(sql, crate::params![name]).await?.is_some())
    }

    /// Makes a table refuse new rows, or take them again. Writes under way finish first.
    pub async fn set_fenced(&self, table: &str, fenced: bool) -> Result<()> {
        let (lift, raise) = match self {
            Self::Sqlite { .. } => (
                format!("DROP TRIGGER IF EXISTS {table}_{FENCE}"),
                format!(
                    "CREATE TRIGGER {table}_{FENCE} BEFORE INSERT ON {table} BEGIN SELECT RAISE(ABORT, '{FENCE}'); END"
                ),
            ),
            Self::Postgres(_) => (
                format!("ALTER TABLE {table} DROP CONSTRAINT IF EXISTS {FENCE}"),
                format!("ALTER TABLE {table} ADD CONSTRAINT {FENCE} CHECK (false) NOT VALID"),
            ),
        };
        let mut tx = self.begin().await?;
        for sql in [lift].into_iter().chain(fenced.then_some(raise)) {
            patiently(tx.run(&sql, vec![])).await?;
        }
        tx.commit().await
    }

    pub(crate) async fn is_fenced(&self) -> Result<bool> {
        let sql = match self {
            Self::Sqlite { .. } => "SELECT name FROM sqlite_schema WHERE name LIKE '%' || ?",
            Self::Postgres(_) => "SELECT CAST(conname AS TEXT) FROM pg_constraint WHERE CAST(conname AS TEXT) = ?",
        };
        Ok(self.first(sql, crate::params![FENCE]).await?.is_some())
    }

    pub fn is_sqlite(&self) -> bool {
        matches!(self, Self::Sqlite { .. })
    }

    /// Lets another process have SQLite's write lock, between the transactions of a long job.
    pub async fn give_way(&self) {
        if self.is_sqlite() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite { readers, writer } => {
                readers.close().await;
                writer.close().await;
            }
            Self::Postgres(pool) => primary::replace(pool, None).await,
        }
    }
}

impl Tx {
    pub fn stream(&mut self, sql: &str, params: Vec<Value>) -> BoxStream<'_, Result<Row>> {
        match self {
            Self::Sqlite(tx) => bound(for_sqlite(sql), params).fetch(&mut **tx).map_ok(Row::Sqlite).err_into().boxed(),
            Self::Postgres(tx) => {
                let bytes = params.iter().map(Value::bytes).sum();
                let mut rows = bound(numbered(sql), params).fetch(&mut **tx);
                Box::pin(try_stream! {
                    while let Some(row) = in_time(bytes, rows.try_next()).await? {
                        yield Row::Postgres(row);
                    }
                })
            }
        }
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
        match self {
            Self::Sqlite(tx) => tx.commit().await?,
            Self::Postgres(tx) => in_time(0, tx.commit()).await?,
        }
        Ok(())
    }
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

/// Statements are built only from the code's own names; values always come through `params`.
fn bound<DB: Database>(sql: String, params: Vec<Value>) -> Query<'static, DB, DB::Arguments>
where
    Option<i64>: Encode<'static, DB> + Type<DB>,
    Option<String>: Encode<'static, DB> + Type<DB>,
    Option<Vec<u8>>: Encode<'static, DB> + Type<DB>,
{
    params.into_iter().fold(sqlx::query(AssertSqlSafe(sql)), |query, value| match value {
        Value::Int(number) => query.bind(number),
        Value::Text(text) => query.bind(text),
        Value::Bytes(bytes) => query.bind(bytes),
    })
}

/// SQLite plans a statement anew at each run if its limit is a bare parameter. And `OR FAIL` spares it a journal for
/// each statement, which we have no use for: after any error the whole transaction is rolled back.
fn for_sqlite(sql: &str) -> String {
    match sql.strip_prefix("INSERT INTO") {
        Some(rest) => format!("INSERT OR FAIL INTO{rest}"),
        None => sql.replace("LIMIT ?", "LIMIT ? + 0"),
    }
}

/// Turns `?` into `$1`, `$2`… SQLite reads those too, but finds each by a linear search.
fn numbered(sql: &str) -> String {
    let mut pieces = sql.split('?');
    let mut out = pieces.next().unwrap_or_default().to_owned();
    for (number, piece) in (1..).zip(pieces) {
        let _ = write!(out, "${number}{piece}");
    }
    out
}
