//! Values as filters and orders compare them.

use daybook_domain::library::{Column, ColumnType, USER_ID};
use daybook_domain::{AccountId, Timestamp};
use serde_json::Value;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    Account,
    Number,
    Bool,
    /// Epoch milliseconds, or any spelling of a date.
    Time,
    Json,
}

/// Text is compared byte by byte, as under PostgreSQL's `C` collation.
#[derive(Debug, Clone, PartialEq)]
pub enum Cell {
    Null,
    Whole(i64),
    Real(f64),
    Text(String),
}

impl Kind {
    pub fn of(column: Column) -> Self {
        match column.kind {
            _ if column.name == USER_ID.name => Self::Account,
            ColumnType::Text => Self::Text,
            ColumnType::Int if column.name.ends_with("_at") => Self::Time,
            ColumnType::Int | ColumnType::Real => Self::Number,
            ColumnType::Bool => Self::Bool,
            ColumnType::Json => Self::Json,
        }
    }

    /// From a filter's text. `None` if it is not of this kind.
    pub fn literal(self, text: &str) -> Option<Cell> {
        match self {
            Self::Text => Some(Cell::Text(text.to_owned())),
            Self::Account => text.parse().ok().map(|id: AccountId| Cell::Text(id.to_string())),
            Self::Number => text
                .parse()
                .map(Cell::Whole)
                .ok()
                .or_else(|| text.parse().ok().filter(|real: &f64| real.is_finite()).map(Cell::Real)),
            Self::Bool => match text.to_ascii_lowercase().as_str() {
                "true" | "t" | "1" => Some(Cell::Whole(1)),
                "false" | "f" | "0" => Some(Cell::Whole(0)),
                _ => None,
            },
            Self::Time => {
                Self::Number.literal(text).or_else(|| text.parse().ok().map(|time: Timestamp| Cell::Whole(time.0)))
            }
            Self::Json => serde_json::from_str(text).ok().map(|json: Value| Cell::Text(json.to_string())),
        }
    }

    /// From a row's JSON.
    pub fn stored(self, json: &str) -> Cell {
        let cell = match serde_json::from_str::<String>(json) {
            _ if json == "null" => None,
            Ok(text) if self != Self::Json => self.literal(&text),
            _ => self.literal(json),
        };
        cell.unwrap_or(Cell::Null)
    }
}

impl Cell {
    /// `None` beside a null, as in SQL.
    pub fn compare(&self, other: &Self) -> Option<std::cmp::Ordering> {
        match (self, other) {
            (Self::Whole(one), Self::Whole(other)) => Some(one.cmp(other)),
            (Self::Text(one), Self::Text(other)) => Some(one.cmp(other)),
            _ => self.real()?.partial_cmp(&other.real()?),
        }
    }

    /// A total order for cells of one kind. Whole numbers that are too close for a float count as equal.
    pub fn rough_order(&self, other: &Self) -> std::cmp::Ordering {
        match (self, other) {
            (Self::Text(one), Self::Text(other)) => one.cmp(other),
            _ => self.real().partial_cmp(&other.real()).unwrap_or(std::cmp::Ordering::Equal),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + if let Self::Text(text) = self { text.len() } else { 0 }
    }

    fn real(&self) -> Option<f64> {
        match *self {
            Self::Whole(number) => Some(number as f64),
            Self::Real(number) => Some(number),
            Self::Null | Self::Text(_) => None,
        }
    }
}
