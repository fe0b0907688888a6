//! The three types that go into and come out of SQL: `BIGINT`, `TEXT` and `BYTEA`.
//!
//! PostgreSQL's `TEXT` cannot hold NUL, so whatever a person wrote travels as bytes.

use daybook_domain::{AccountId, ChangeSeq, Digest, Position, SessionId, Timestamp};
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{Column as _, Row as _, TypeInfo as _, ValueRef as _};
use uuid::Uuid;

use crate::{Result, StoreError};

/// A parameter. A null still has a type, which PostgreSQL insists on.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Value {
    Int(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

impl Value {
    pub fn bytes(&self) -> usize {
        match self {
            Self::Int(_) => size_of::<i64>(),
            Self::Text(text) => text.as_ref().map_or(0, String::len),
            Self::Bytes(bytes) => bytes.as_ref().map_or(0, Vec::len),
        }
    }
}

/// Parameters for a statement's `?` marks, in order.
#[macro_export]
macro_rules! params {
    ($($value:expr),* $(,)?) => { vec![$($crate::sql::Value::from($value)),*] };
}

macro_rules! parameters {
    ($($type:ty => $variant:ident($convert:expr),)+) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$variant(Some(value).map($convert))
            }
        }
    )+};
}

parameters! {
    i64 => Int(i64::from),
    u32 => Int(i64::from),
    bool => Int(i64::from),
    usize => Int(|count| i64::try_from(count).unwrap_or(i64::MAX)),
    Position => Int(|position| position.0),
    ChangeSeq => Int(|seq| seq.0),
    Timestamp => Int(|time| time.0),
    String => Text(String::from),
    &str => Text(String::from),
    Vec<u8> => Bytes(Vec::from),
    &[u8] => Bytes(Vec::from),
    Digest => Bytes(|digest| digest.0.to_vec()),
    AccountId => Bytes(|id| id.0.as_bytes().to_vec()),
    SessionId => Bytes(|id| id.0.as_bytes().to_vec()),
}

impl From<Option<Timestamp>> for Value {
    fn from(time: Option<Timestamp>) -> Self {
        Self::Int(time.map(|time| time.0))
    }
}

impl From<Option<String>> for Value {
    fn from(text: Option<String>) -> Self {
        Self::Text(text)
    }
}

impl From<Option<Vec<u8>>> for Value {
    fn from(bytes: Option<Vec<u8>>) -> Self {
        Self::Bytes(bytes)
    }
}

pub enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

impl Row {
    pub fn get<'r, T: FromColumn<'r>>(&'r self, column: usize) -> Result<T> {
        T::read(self, column)
    }

    /// Every column, whatever the table: for copying and comparing.
    pub fn values(&self) -> Result<Vec<Value>> {
        let types: Vec<&str> = match self {
            Self::Sqlite(row) => row.columns().iter().map(|column| column.type_info().name()).collect(),
            Self::Postgres(row) => row.columns().iter().map(|column| column.type_info().name()).collect(),
        };
        let value = |(column, name): (usize, &str)| {
            Ok(match name {
                "INTEGER" | "INT8" => Value::Int(self.get(column)?),
                "TEXT" => Value::Text(self.get(column)?),
                _ => Value::Bytes(self.get(column)?),
            })
        };
        types.into_iter().enumerate().map(value).collect()
    }

    fn is_null(&self, column: usize) -> Result<bool> {
        Ok(match self {
            Self::Sqlite(row) => row.try_get_raw(column)?.is_null(),
            Self::Postgres(row) => row.try_get_raw(column)?.is_null(),
        })
    }
}

pub trait FromColumn<'r>: Sized {
    fn read(row: &'r Row, column: usize) -> Result<Self>;
}

impl FromColumn<'_> for i64 {
    fn read(row: &Row, column: usize) -> Result<Self> {
        Ok(match row {
            Row::Sqlite(row) => row.try_get_unchecked(column)?,
            Row::Postgres(row) => row.try_get_unchecked(column)?,
        })
    }
}

/// Reads `TEXT` as well as `BYTEA`.
impl<'r> FromColumn<'r> for &'r [u8] {
    fn read(row: &'r Row, column: usize) -> Result<Self> {
        Ok(match row {
            Row::Sqlite(row) => row.try_get_unchecked(column)?,
            Row::Postgres(row) => row.try_get_unchecked(column)?,
        })
    }
}

impl<'r> FromColumn<'r> for &'r str {
    fn read(row: &'r Row, column: usize) -> Result<Self> {
        str::from_utf8(row.get(column)?).map_err(|_| StoreError::damaged("stored text is not UTF-8"))
    }
}

impl<const N: usize> FromColumn<'_> for [u8; N] {
    fn read(row: &Row, column: usize) -> Result<Self> {
        row.get::<&[u8]>(column)?
            .try_into()
            .map_err(|_| StoreError::damaged("a stored id or hash has the wrong length"))
    }
}

impl<'r, T: FromColumn<'r>> FromColumn<'r> for Option<T> {
    fn read(row: &'r Row, column: usize) -> Result<Self> {
        if row.is_null(column)? { Ok(None) } else { T::read(row, column).map(Some) }
    }
}

macro_rules! columns {
    ($($type:ty = $convert:expr,)+) => {$(
        impl FromColumn<'_> for $type {
            fn read(row: &Row, column: usize) -> Result<Self> {
                row.get(column).map($convert)
            }
        }
    )+};
}

columns! {
    bool = |number: i64| number != 0,
    String = str::to_owned,
    Vec<u8> = <[u8]>::to_vec,
    Position = Position,
    ChangeSeq = ChangeSeq,
    Timestamp = Timestamp,
    Digest = Digest,
    AccountId = |bytes| AccountId(Uuid::from_bytes(bytes)),
    SessionId = |bytes| SessionId(Uuid::from_bytes(bytes)),
}
