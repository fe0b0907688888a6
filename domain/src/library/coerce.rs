//! Reading values as PostgreSQL would: `"12"` fits a number's column, and `12` fits one of text.

use std::collections::BTreeMap;

use serde_json::value::{RawValue, to_raw_value};

use super::{Change, Column, ColumnType};
use crate::library::Table;
use crate::limits::MAX_RECORD_BYTES;
use crate::{AccountId, Refusal, Timestamp};

impl Column {
    /// `None` where the value needs no change, or where none would help.
    pub fn coerce(self, value: &RawValue) -> Option<Box<RawValue>> {
        let json = value.get();
        if self.kind == ColumnType::Text {
            return if json.starts_with('"') || json == "null" { None } else { to_raw_value(json).ok() };
        }
        let text = serde_json::from_str::<String>(json).unwrap_or_else(|_| json.to_owned());
        let text = text.trim();
        match (self.kind, text.to_ascii_lowercase().as_str()) {
            (ColumnType::Bool, "t" | "true" | "y" | "yes" | "on" | "1") => to_raw_value(&true).ok(),
            (ColumnType::Bool, "f" | "false" | "n" | "no" | "off" | "0") => to_raw_value(&false).ok(),
            (ColumnType::Int | ColumnType::Real, _) => match text.parse::<serde_json::Number>() {
                Ok(number) => to_raw_value(&number).ok(),
                Err(_) => to_raw_value(&text.parse::<Timestamp>().ok().filter(|_| self.name.ends_with("_at"))?.0).ok(),
            },
            _ => None,
        }
    }
}

impl Change {
    pub fn coerced(
        account: AccountId,
        table: Table,
        mut row: BTreeMap<String, Box<RawValue>>,
    ) -> Result<Self, Refusal> {
        if row.values().map(|value| value.get().len()).sum::<usize>() > MAX_RECORD_BYTES {
            return Err(Refusal::RecordTooLarge);
        }
        for column in table.served_columns() {
            if let Some(value) = row.get_mut(column.name)
                && let Some(coerced) = column.coerce(value)
            {
                *value = coerced;
            }
        }
        Self::of_values(account, table, row.iter().map(|(name, value)| (name.clone(), &**value)).collect())
    }
}

/// The items of `{plain,"with, a comma","a \"quote\"",NULL}`
pub fn postgres_array(text: &str) -> Option<Vec<Option<String>>> {
    let inner = text.strip_prefix('{')?.strip_suffix('}')?;
    let (mut items, mut chars) = (Vec::new(), inner.chars().peekable());
    while chars.peek().is_some() {
        let (quoted, mut item) = (chars.next_if_eq(&'"').is_some(), String::new());
        loop {
            match (chars.next(), quoted) {
                (Some('\\'), _) => item.push(chars.next()?),
                (Some('"'), true) if chars.next().is_none_or(|next| next == ',') => break,
                (None | Some(','), false) => break,
                (None | Some('"'), _) | (Some('{' | '}'), false) => return None,
                (Some(c), _) => item.push(c),
            }
        }
        items.push(if quoted { Some(item) } else { Some(item.trim().to_owned()).filter(|item| item != "NULL") });
    }
    Some(items)
}
