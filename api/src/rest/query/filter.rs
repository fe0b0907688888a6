//! Whether a row meets a condition. As in SQL, the answer can be unknown, and then the row is left out.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use serde_json::Value;
use serde_json::value::RawValue;

use super::cell::{Cell, Kind};
use super::containment::Part;
use super::pattern::Pattern;

pub enum Condition {
    Filter(Filter),
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
}

pub struct Filter {
    pub column: &'static str,
    pub kind: Kind,
    pub negated: bool,
    pub test: Test,
}

pub enum Test {
    /// `eq`, `neq` and `in`. The list is in [`Cell::rough_order`], so a long one costs each row a search and no more.
    OneOf(Vec<Cell>),
    Beyond {
        side: Ordering,
        or_equal: bool,
        bound: Cell,
    },
    Is(Cell),
    Like(Pattern),
    Contains(Part),
}

/// A row's JSON. A value is parsed once, however many filters ask for it.
pub struct Row<'a> {
    values: BTreeMap<&'a str, &'a RawValue>,
    cells: BTreeMap<&'static str, Cell>,
    documents: BTreeMap<&'static str, Value>,
}

impl<'a> Row<'a> {
    pub fn parse(json: &'a str) -> serde_json::Result<Self> {
        Ok(Self { values: serde_json::from_str(json)?, cells: BTreeMap::new(), documents: BTreeMap::new() })
    }

    pub fn json(&self, column: &str) -> &'a str {
        self.values.get(column).map_or("null", |value| value.get())
    }
}

impl Condition {
    pub fn holds_for(&self, row: &mut Row<'_>) -> Option<bool> {
        let (parts, decisive) = match self {
            Self::Filter(filter) => return filter.holds_for(row),
            Self::Not(condition) => return condition.holds_for(row).map(|holds| !holds),
            Self::All(parts) => (parts, false),
            Self::Any(parts) => (parts, true),
        };
        let mut outcome = Some(!decisive);
        for part in parts {
            match part.holds_for(row) {
                Some(holds) if holds == decisive => return Some(decisive),
                Some(_) => {}
                None => outcome = None,
            }
        }
        outcome
    }

    /// How many times over it may go through a row.
    pub fn passes(&self) -> usize {
        match self {
            Self::Filter(Filter { test: Test::Like(_), .. }) => 1,
            Self::Filter(Filter { test: Test::Contains(part), .. }) => part.values,
            Self::Filter(_) => 0,
            Self::Not(condition) => condition.passes(),
            Self::All(parts) | Self::Any(parts) => parts.iter().map(Self::passes).sum(),
        }
    }
}

impl Filter {
    pub fn admits(&self, cell: &Cell) -> bool {
        self.test.holds_for(cell) == Some(!self.negated)
    }

    fn holds_for(&self, row: &mut Row<'_>) -> Option<bool> {
        let json = row.json(self.column);
        let holds = match &self.test {
            Test::Contains(_) if json == "null" => None,
            Test::Contains(part) => {
                let parse = || serde_json::from_str(json).unwrap_or_default();
                Some(part.is_in(row.documents.entry(self.column).or_insert_with(parse)))
            }
            test => test.holds_for(row.cells.entry(self.column).or_insert_with(|| self.kind.stored(json))),
        };
        holds.map(|holds| holds != self.negated)
    }
}

impl Test {
    fn holds_for(&self, cell: &Cell) -> Option<bool> {
        match (self, cell) {
            (Self::Is(wanted), _) => Some(cell == wanted),
            (Self::OneOf(list), _) if list.is_empty() => Some(false),
            (_, Cell::Null) => None,
            (Self::OneOf(list), _) => {
                let from = list.partition_point(|item| item.rough_order(cell).is_lt());
                let mut near = list[from..].iter().take_while(|item| item.rough_order(cell).is_eq());
                Some(near.any(|item| cell.compare(item) == Some(Ordering::Equal)))
            }
            (Self::Beyond { side, or_equal, bound }, _) => {
                cell.compare(bound).map(|found| found == *side || (*or_equal && found.is_eq()))
            }
            (Self::Like(pattern), Cell::Text(text)) => Some(pattern.matches(text)),
            (Self::Like(_) | Self::Contains(_), _) => None,
        }
    }
}
