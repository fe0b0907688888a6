//! One table's file, row by row, whichever way it was written.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::Path;
use std::str::FromStr;

use daybook_domain::{Refusal, Timestamp, excerpt};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Map, Value};

use super::csv::{Cell, Csv, first_line};
use crate::Result;
use crate::files::{JsonObjects, NOT_UNICODE, bad_line};

/// Values by column. From a CSV file each is text or null.
pub(super) struct Row(pub BTreeMap<String, Box<RawValue>>);

pub(super) struct Sheet(Source);

const MAX_COLUMNS: usize = 1000;

/// `Created At`, `createdAt` and `created-at` are all `created_at`.
pub(super) fn plain_name(name: &str) -> String {
    let (mut plain, mut before) = (String::new(), ' ');
    for letter in name.chars() {
        if letter.is_alphanumeric() {
            let begins_word = !before.is_alphanumeric() || (before.is_lowercase() && letter.is_uppercase());
            plain.extend((begins_word && !plain.is_empty()).then_some('_'));
            plain.extend(letter.to_lowercase());
        }
        before = letter;
    }
    plain
}

enum Source {
    Json(JsonObjects),
    Csv { file: Box<Csv>, header: Vec<String>, nulls: Nulls },
}

/// How a CSV file spells null. Nothing in it says so, but the whole of it shows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Nulls {
    /// `psql` and the table editor: nothing between the commas, where `""` is empty text.
    Bare,
    /// The SQL editor: the word.
    Word,
    /// A spreadsheet that quotes everything.
    AnyEmpty,
}

impl Cell {
    fn is_null_word(&self) -> bool {
        !self.quoted && matches!(&self.text[..], b"null" | b"NULL" | b"\\N")
    }
}

impl Nulls {
    /// A title can be the word `null`; a number or a time cannot.
    fn of(mut file: Csv, header: &[String], is_typed: impl Fn(&str) -> bool) -> Result<Self> {
        let (mut bare_empty, mut word, mut unquoted) = (false, false, false);
        file.next()?;
        while let Some((_, cells)) = file.next()? {
            for (column, cell) in header.iter().zip(cells) {
                if cell.is_null_word() && is_typed(column) {
                    return Ok(Self::Word);
                }
                word |= cell.is_null_word();
                bare_empty |= !cell.quoted && cell.text.is_empty();
                unquoted |= !cell.quoted;
            }
        }
        Ok(match (bare_empty, word, unquoted) {
            (false, true, _) => Self::Word,
            (_, _, true) => Self::Bare,
            (_, _, false) => Self::AnyEmpty,
        })
    }

    fn covers(self, cell: &Cell) -> bool {
        match self {
            Self::Bare => !cell.quoted && cell.text.is_empty(),
            Self::Word => cell.is_null_word(),
            Self::AnyEmpty => cell.text.is_empty(),
        }
    }
}

impl Sheet {
    /// Without one of the columns in `needed`, the file is not this table's.
    pub fn open(path: &Path, needed: &[&str], is_typed: impl Fn(&str) -> bool) -> Result<Self> {
        first_line(path)?;
        if path.extension().is_some_and(|extension| extension.to_string_lossy().to_lowercase().contains("json")) {
            return JsonObjects::open(path).map(|objects| Self(Source::Json(objects)));
        }
        let mut file = Csv::open(path)?;
        let (line, names) = file.next()?.unwrap_or_default();
        if names.len() > MAX_COLUMNS {
            return Err(bad_line(path, line, format!("the header has more than {MAX_COLUMNS} columns")));
        }
        let mut header = Vec::from_iter(names.iter().map(|cell| plain_name(&String::from_utf8_lossy(&cell.text))));
        if !header.iter().any(|name| needed.contains(&name.as_str())) {
            let needed = needed.join("` or `");
            return Err(bad_line(
                path,
                line,
                format!("this must be the header, with a column `{needed}`; export with `csv header`"),
            ));
        }
        while header.pop_if(|name| name.is_empty()).is_some() {}
        for (number, name) in (1..).zip(&mut header).filter(|(_, name)| name.is_empty()) {
            *name = format!("column {number}");
        }
        if names.len() > 1 && names.iter().skip(1).all(|cell| cell.text.starts_with(b" ")) {
            return Err(bad_line(
                path,
                line,
                "spaces after the separators would become part of each value; remove them",
            ));
        }
        let mut seen = BTreeSet::new();
        if let Some(twice) = header.iter().find(|name| !seen.insert(*name)) {
            return Err(bad_line(path, line, format!("the header has `{twice}` twice")));
        }
        let nulls = Nulls::of(Csv::open(path)?, &header, is_typed)?;
        Ok(Self(Source::Csv { file: Box::new(file), header, nulls }))
    }

    /// A row that cannot be read fails alone. An outer error means that the rest of the file cannot be trusted.
    pub fn next(&mut self) -> Result<Option<(u64, Result<Row, Refusal>)>> {
        Ok(match &mut self.0 {
            Source::Json(objects) => objects.next()?.map(|(line, json)| (line, Row::of_object(&json))),
            Source::Csv { file, header, nulls } => {
                file.next()?.map(|(line, cells)| (line, Row::of_cells(header, &cells, *nulls)))
            }
        })
    }
}

impl Row {
    pub fn of_object(json: &RawValue) -> Result<Self, Refusal> {
        let members: BTreeMap<String, Box<RawValue>> =
            serde_json::from_str(json.get()).map_err(|error| Refusal::invalid(error.to_string()))?;
        let mut values = BTreeMap::new();
        for (name, value) in members {
            if values.insert(plain_name(&name), value).is_some() {
                return Err(Refusal::invalid(format!("it has `{}` twice", excerpt(&plain_name(&name)))));
            }
        }
        Ok(Self(values))
    }

    fn of_cells(header: &[String], cells: &[Cell], nulls: Nulls) -> Result<Self, Refusal> {
        let named = header.len();
        if cells.len() < named || cells[named..].iter().any(|cell| !cell.text.is_empty()) {
            return Err(Refusal::invalid(format!("it has {} cells, and the header has {named}", cells.len())));
        }
        let values = header.iter().zip(cells).map(|(name, cell)| {
            let text = str::from_utf8(&cell.text).map_err(|_| Refusal::invalid(NOT_UNICODE))?;
            Ok((
                name.clone(),
                to_raw_value(&Some(text).filter(|_| !nulls.covers(cell)))
                    .map_err(|error| Refusal::invalid(error.to_string()))?,
            ))
        });
        values.collect::<Result<_, _>>().map(Self)
    }

    /// Gives a column its proper name, unless the row has one of that name too.
    pub fn rename(&mut self, other: &str, proper: &str) {
        if !self.0.contains_key(proper)
            && let Some(value) = self.0.remove(other)
        {
            self.0.insert(proper.to_owned(), value);
        }
    }

    /// The columns that hold anything.
    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str).filter(|column| self.text(column).is_some())
    }

    /// Any value as trimmed text. `None` where it is null, blank or absent.
    pub fn text(&self, column: &str) -> Option<String> {
        let json = self.0.get(column)?.get();
        let text = serde_json::from_str::<Option<String>>(json).unwrap_or_else(|_| Some(json.to_owned()))?;
        Some(text.trim().to_owned()).filter(|text| !text.is_empty())
    }

    pub fn parsed<T: FromStr>(&self, column: &str, expected: &str) -> Result<Option<T>, Refusal> {
        let parse = |text: String| {
            text.parse().map_err(|_| Refusal::invalid(format!("{column} must be {expected}, not {:?}", excerpt(&text))))
        };
        self.text(column).map(parse).transpose()
    }

    pub fn required<T: FromStr>(&self, column: &str, expected: &str) -> Result<T, Refusal> {
        self.parsed(column, expected)?.ok_or_else(|| Refusal::invalid(format!("{column} is required")))
    }

    /// A data frame writes `1500.0` in a column that has gaps.
    pub fn whole<T: FromStr>(&self, column: &str) -> Result<Option<T>, Refusal> {
        match self.text(column).and_then(|text| text.strip_suffix(".0")?.parse().ok()) {
            Some(number) => Ok(Some(number)),
            None => self.parsed(column, "a whole number, 0 or more"),
        }
    }

    /// A time as PostgreSQL or JSON spell it, or epoch seconds or milliseconds.
    pub fn time(&self, column: &str) -> Result<Option<Timestamp>, Refusal> {
        /// From 1973 on. A smaller number is a spreadsheet's count of days, or a date without its dashes.
        const SECONDS: Range<i64> = 100_000_000..100_000_000_000;
        match self.whole::<i64>(column).ok().flatten() {
            Some(seconds) if SECONDS.contains(&seconds) => Ok(Some(Timestamp::from_seconds(seconds))),
            Some(milliseconds) if SECONDS.contains(&(milliseconds / 1000)) => Ok(Some(Timestamp(milliseconds))),
            _ => self.parsed(column, "a time such as 2026-03-01 09:30:00+00"),
        }
    }

    /// Empty where the column is null.
    pub fn object(&self, column: &str) -> Result<Map<String, Value>, Refusal> {
        let json = match self.json(column) {
            // Some tools quote it once more.
            Value::String(text) => serde_json::from_str(&text).unwrap_or(Value::String(text)),
            json => json,
        };
        match json {
            Value::Null => Ok(Map::new()),
            Value::Object(members) => Ok(members),
            _ => Err(Refusal::invalid(format!("{column} must be a JSON object"))),
        }
    }

    /// A JSON column, which exports often hold as text.
    pub fn json(&self, column: &str) -> Value {
        self.text(column).map_or(Value::Null, |text| serde_json::from_str(&text).unwrap_or(Value::String(text)))
    }
}
