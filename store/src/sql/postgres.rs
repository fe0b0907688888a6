//! PostgreSQL: a server that may go silent, so every wait has a deadline.

use std::fmt::Write as _;

use async_stream::try_stream;
use async_trait::async_trait;
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, PgPool, Postgres, Transaction};

use super::engine::{Dialect, Engine, Session, bound};
use super::primary::{self, current, in_time, patiently};
use super::{FENCE, Row, Space, Tx, Value};
use crate::Result;

const DIALECT: Dialect = Dialect {
    find_table: "SELECT CAST(to_regclass(?) AS TEXT)",
    find_fence: "SELECT CAST(conname AS TEXT) FROM pg_constraint WHERE CAST(conname AS TEXT) = ?",
    raise_fence: |table| format!("ALTER TABLE {table} ADD CONSTRAINT {FENCE} CHECK (false) NOT VALID"),
    lift_fence: |table| format!("ALTER TABLE {table} DROP CONSTRAINT IF EXISTS {FENCE}"),
    delete_picked: |table, picked| {
        format!("DELETE FROM {table} WHERE ctid = ANY(ARRAY(SELECT ctid {picked})) RETURNING 1")
    },
    by_index: |_| String::new(),
};

pub(super) struct Server<'a>(pub &'a PgPool);

#[async_trait]
impl Engine for Server<'_> {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    fn stream(&self, sql: &str, params: Vec<Value>) -> BoxStream<'static, Result<Row>> {
        rows_in_time(params.iter().map(Value::bytes).sum(), bound(numbered(sql), params).fetch(&current(self.0)))
    }

    async fn write(&self, sql: &str, params: Vec<Value>) -> Result<Vec<Row>> {
        self.stream(sql, params).try_collect().await
    }

    async fn begin(&self) -> Result<Tx> {
        Ok(Tx::Postgres(in_time(0, current(self.0).begin()).await?))
    }

    async fn begin_reading(&self, after_swap_of: Option<&str>) -> Result<Tx> {
        const BEGIN: &str =
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = '5min'";
        let lock = after_swap_of.map(|table| format!("LOCK TABLE {table} IN ACCESS SHARE MODE")).unwrap_or_default();
        Ok(Tx::Postgres(in_time(0, current(self.0).begin_with(AssertSqlSafe(format!("{BEGIN}; {lock}")))).await?))
    }

    async fn drop_table(&self, name: &str) -> Result<()> {
        patiently(self.write(&format!("DROP TABLE IF EXISTS {name}"), vec![])).await.map(drop)
    }

    /// The server looks after its own files, and its disk cannot be seen from here.
    async fn truncate_wal(&self) -> Result<()> {
        Ok(())
    }

    async fn space(&self) -> Result<Option<Space>> {
        Ok(None)
    }

    /// Writers do not share one lock here.
    async fn give_way(&self) {}

    async fn close(&self) {
        primary::replace(self.0, None).await;
    }
}

impl Session for Transaction<'static, Postgres> {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    fn stream(&mut self, sql: &str, params: Vec<Value>) -> BoxStream<'_, Result<Row>> {
        rows_in_time(params.iter().map(Value::bytes).sum(), bound(numbered(sql), params).fetch(&mut **self))
    }

    fn finish(self) -> BoxFuture<'static, Result<()>> {
        Box::pin(in_time(0, self.commit()))
    }
}

fn rows_in_time(sent_bytes: usize, mut rows: BoxStream<'_, sqlx::Result<PgRow>>) -> BoxStream<'_, Result<Row>> {
    Box::pin(try_stream! {
        while let Some(row) = in_time(sent_bytes, rows.try_next()).await? {
            yield Row::Postgres(row);
        }
    })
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
