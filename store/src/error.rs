//! What can go wrong below the rules. No message holds a key or a person's content.

use std::fmt::Display;

use crate::sql::FENCE;

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// A compare-and-set found that somebody else had written first.
    #[error("another process wrote first")]
    Conflict,
    /// May pass by itself. A write that ends this way may or may not have happened.
    #[error("{0}")]
    Unavailable(String),
    /// What is stored is not what was written, or cannot be read by this release.
    #[error("{0}")]
    Damaged(String),
    /// The log's engine takes no append of this size. Nothing was written.
    #[error("this is more than the log takes in one write; send less at a time")]
    TooLarge,
    /// The operator has to change a setting.
    #[error("{0}")]
    Setup(String),
    /// The database works, but a row that it holds is in the way of the one to be written.
    #[error("{0}")]
    RowInTheWay(String),
    /// One account's part of a view is out of use until an operator mends it. The others' parts are not.
    #[error("{0}")]
    SetAside(String),
}

impl StoreError {
    pub fn unavailable(cause: impl Display) -> Self {
        Self::Unavailable(cause.to_string())
    }

    pub fn damaged(cause: impl Display) -> Self {
        Self::Damaged(cause.to_string())
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        const SQLITE_CORRUPT: i32 = 11;
        const SQLITE_NOTADB: i32 = 26;
        match (sqlite_code(&error), &error) {
            (Some(SQLITE_CORRUPT | SQLITE_NOTADB), _) | (_, sqlx::Error::ColumnDecode { .. }) => {
                Self::Damaged(format!("the database is damaged: {error}"))
            }
            _ if error.to_string().contains(FENCE) => Self::unavailable(
                "this installation was moved by `daybook copy`; use the new one, or run `daybook copy --reopen`",
            ),
            (_, sqlx::Error::Database(cause)) if cause.is_unique_violation() => {
                Self::RowInTheWay(format!("a stored row is in the way: {}", cause.message()))
            }
            _ => Self::Unavailable(format!("the database is unavailable: {error}")),
        }
    }
}

/// SQLite's primary result code, if the error is SQLite's.
pub(crate) fn sqlite_code(error: &sqlx::Error) -> Option<i32> {
    let error = error.as_database_error()?;
    error.try_downcast_ref::<sqlx::sqlite::SqliteError>()?;
    Some(error.code()?.parse::<i32>().ok()? & 0xff)
}
