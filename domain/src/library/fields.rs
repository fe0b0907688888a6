//! Column values, kept as JSON text so that a note's body is copied but never re-encoded.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};

use super::numbers::exact_spelling;
use super::table::{Column, ColumnType, Table};
use crate::Refusal;
use crate::limits::MAX_JSON_DEPTH;

/// Values by column name. Cloning is cheap.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Fields(Arc<BTreeMap<String, Box<RawValue>>>);

impl Fields {
    /// The JSON of one column, if it is there at all.
    pub fn get(&self, column: &str) -> Option<&str> {
        self.0.get(column).map(|value| value.get())
    }

    pub fn read<T: serde::de::DeserializeOwned>(&self, column: &str) -> Option<T> {
        serde_json::from_str(self.get(column)?).ok()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &RawValue)> {
        self.0.iter().map(|(column, value)| (column.as_str(), &**value))
    }

    pub fn bytes(&self) -> usize {
        self.iter().map(|(_, value)| value.get().len()).sum()
    }
}

impl FromIterator<(String, Box<RawValue>)> for Fields {
    fn from_iter<I: IntoIterator<Item = (String, Box<RawValue>)>>(values: I) -> Self {
        Self(Arc::new(values.into_iter().collect()))
    }
}

impl PartialEq for Fields {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len() && self.iter().all(|(column, value)| other.get(column) == Some(value.get()))
    }
}

/// Checks a value against its column, and gives it as it is stored.
pub(super) fn checked(table: Table, column: Column, value: &RawValue) -> Result<Box<RawValue>, Refusal> {
    let json = value.get();
    if json == "null" {
        return Ok(value.to_owned());
    }
    let (expected, stored) = match column.kind {
        ColumnType::Text if json.starts_with('"') && !json.contains('\\') => return Ok(value.to_owned()),
        ColumnType::Text if json.starts_with('"') => {
            let text = serde_json::from_str::<String>(json).ok();
            ("well-formed Unicode, without half a surrogate pair", text.and_then(|text| to_raw_value(&text).ok()))
        }
        ColumnType::Text => ("text", None),
        ColumnType::Int => ("a whole number", whole_number(json).and_then(|number| to_raw_value(&number).ok())),
        ColumnType::Real => {
            let number = serde_json::from_str(json).ok().map(|number| one_spelling(Value::Number(number)));
            ("a number", number.and_then(|number| to_raw_value(&number).ok()))
        }
        ColumnType::Bool => ("true or false", matches!(json, "true" | "false").then(|| value.to_owned())),
        ColumnType::Json => {
            let compact = compact(json).ok_or(Refusal::TooDeep { table, column: column.name })?;
            let readable = serde_json::from_str::<Value>(&compact).is_ok();
            let stored = readable.then(|| RawValue::from_string(compact).ok()).flatten();
            ("JSON with well-formed Unicode and finite numbers", stored)
        }
    };
    stored.ok_or(Refusal::WrongType { table, column: column.name, expected })
}

/// The same text for every spelling of a stored value. Only JSON columns are stored as they were spelled, to keep
/// their order of keys and their long numbers.
pub(super) fn canonical(kind: ColumnType, json: &str) -> Cow<'_, str> {
    match kind {
        ColumnType::Json => serde_json::from_str(json).map_or(json.into(), |v| one_spelling(v).to_string().into()),
        _ => json.into(),
    }
}

/// Whether two stored values are spellings of one.
pub(super) fn is_same(kind: ColumnType, one: &str, other: &str) -> bool {
    one == other
        || (kind == ColumnType::Json
            && canonical(kind, one) == canonical(kind, other)
            && exact_spelling(one) == exact_spelling(other))
}

pub(super) fn whole_number(json: &str) -> Option<i64> {
    json.parse().ok().or_else(|| one_spelling(Value::Number(serde_json::from_str(json).ok()?)).as_i64())
}

fn one_spelling(value: Value) -> Value {
    const I64_RANGE: f64 = 9.2e18;
    match value {
        Value::Number(number) => match number.as_f64() {
            Some(real) if number.is_f64() && real.fract() == 0.0 && real.abs() < I64_RANGE => (real as i64).into(),
            _ => Value::Number(number),
        },
        Value::Array(items) => items.into_iter().map(one_spelling).collect(),
        Value::Object(entries) => {
            let sorted: BTreeMap<String, Value> = entries.into_iter().collect();
            sorted.into_iter().map(|(key, value)| (key, one_spelling(value))).collect()
        }
        other => other,
    }
}

/// Valid JSON without its white space, or `None` if it is nested too deep.
fn compact(json: &str) -> Option<String> {
    let mut out = String::with_capacity(json.len());
    let (mut depth, mut in_string, mut escaped) = (0, false, false);
    for c in json.chars() {
        match c {
            _ if escaped => escaped = false,
            '\\' => escaped = true,
            '"' => in_string = !in_string,
            _ if in_string => {}
            '[' | '{' if depth == MAX_JSON_DEPTH => return None,
            '[' | '{' => depth += 1,
            ']' | '}' => depth -= 1,
            _ if c.is_ascii_whitespace() => continue,
            _ => {}
        }
        out.push(c);
    }
    Some(out)
}
