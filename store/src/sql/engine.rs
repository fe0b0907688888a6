//! All that differs between SQLite and PostgreSQL, behind one interface.
//!
//! It also keeps sqlx's futures, which are very large, from being compiled again into each caller.

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Database, Encode, Type};

use super::{Row, Space, Tx, Value};
use crate::Result;

/// The statements that the engines spell differently.
pub(crate) struct Dialect {
    /// Takes a table's name, and gives it back if the table exists.
    pub find_table: &'static str,
    /// Takes the fence's name, and gives a row if any table has it.
    pub find_fence: &'static str,
    pub raise_fence: fn(table: &str) -> String,
    pub lift_fence: fn(table: &str) -> String,
    /// Deletes the rows that a `FROM … LIMIT …` picks, and gives a row for each.
    pub delete_picked: fn(table: &str, picked: &str) -> String,
    /// What follows a table's name where a query has to use one of its indexes.
    pub by_index: fn(index: &str) -> String,
}

/// Each method is described at the method of [`super::Db`] that calls it.
#[async_trait]
pub(super) trait Engine: Send + Sync {
    fn dialect(&self) -> &'static Dialect;
    fn stream(&self, sql: &str, params: Vec<Value>) -> BoxStream<'static, Result<Row>>;
    async fn write(&self, sql: &str, params: Vec<Value>) -> Result<Vec<Row>>;
    async fn begin(&self) -> Result<Tx>;
    async fn begin_reading(&self, after_swap_of: Option<&str>) -> Result<Tx>;
    async fn drop_table(&self, name: &str) -> Result<()>;
    async fn truncate_wal(&self) -> Result<()>;
    async fn space(&self) -> Result<Option<Space>>;
    async fn give_way(&self);
    async fn close(&self);
}

/// An open transaction.
pub(super) trait Session: Send {
    fn dialect(&self) -> &'static Dialect;
    fn stream(&mut self, sql: &str, params: Vec<Value>) -> BoxStream<'_, Result<Row>>;
    fn finish(self) -> BoxFuture<'static, Result<()>>
    where
        Self: Sized;
}

/// Statements are built only from the code's own names; values always come through `params`.
pub(super) fn bound<DB: Database>(sql: String, params: Vec<Value>) -> Query<'static, DB, DB::Arguments>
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
