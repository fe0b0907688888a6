//! What a batch of events does to a view, worked out before its transaction opens.

use std::sync::Arc;

use daybook_domain::{Position, Recorded, Stream};
use daybook_store::sql::{Tx, Value};
use daybook_store::{Key, Result, Store, StoreError};

/// The stored rows that one batch may read and write anew. Its events are bounded by the read that fetched them.
pub(crate) const MAX_TOUCHED_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(crate) struct Plan {
    /// How many of the events, from the first on, it covers.
    pub taken: usize,
    statements: Vec<Statement>,
    bytes: usize,
}

enum Statement {
    One(String, Vec<Value>),
    Rows(String, Vec<Vec<Value>>),
}

impl Plan {
    pub fn taking(taken: usize) -> Self {
        Self { taken, ..Self::default() }
    }

    pub fn run(&mut self, sql: String, values: Vec<Value>) {
        self.bytes += values.iter().map(Value::bytes).sum::<usize>();
        self.statements.push(Statement::One(sql, values));
    }

    /// For a statement with `VALUES {rows}`.
    pub fn run_rows(&mut self, sql: String, rows: Vec<Vec<Value>>) {
        self.bytes += rows.iter().flatten().map(Value::bytes).sum::<usize>();
        self.statements.push(Statement::Rows(sql, rows));
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub async fn write(self, tx: &mut Tx) -> Result<()> {
        for statement in self.statements {
            match statement {
                Statement::One(sql, values) => tx.run(&sql, values).await?,
                Statement::Rows(sql, rows) => tx.run_rows(&sql, rows).await?,
            };
        }
        Ok(())
    }
}

/// Why a view could not be read or brought forward.
pub(crate) enum Failure {
    /// It sets that stream's owner aside.
    Stream(Fault),
    /// It is nobody's fault, and stops the view.
    Store(StoreError),
}

pub(crate) struct Fault {
    pub stream: Stream,
    /// Of the event that could not be applied, or 0 where a reader found the damage.
    pub position: Position,
    pub cause: String,
}

impl Failure {
    pub fn at(event: &Recorded, cause: impl ToString) -> Self {
        Self::Stream(Fault { stream: event.stream, position: event.position, cause: cause.to_string() })
    }

    pub fn in_stream(stream: Stream, cause: impl ToString) -> Self {
        Self::Stream(Fault { stream, position: Position(0), cause: cause.to_string() })
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

/// The key that seals a stream's rows, or `None` once its owner is erased.
pub(crate) async fn key_of(store: &Store, stream: Stream) -> Result<Option<Arc<Key>>, Failure> {
    match store.keys.of(stream.owner()).await {
        Err(StoreError::Damaged(cause)) => Err(Failure::in_stream(stream, cause)),
        key => Ok(key?),
    }
}
