//! The query string. It knows nothing of HTTP or of the store, so it can be fuzzed alone.

mod cell;
mod containment;
mod filter;
mod grammar;
mod pattern;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::collections::BTreeSet;

use daybook_domain::excerpt;
use grammar::Grammar;

pub use cell::{Cell, Kind};
pub use filter::{Condition, Row, Test};

const MAX_TERMS: usize = 64;

/// What is wrong with a query, and PostgreSQL's or PostgREST's code for that.
#[derive(Debug)]
pub struct Fault {
    pub code: &'static str,
    pub message: String,
}

type Result<T> = std::result::Result<T, Fault>;

#[derive(Default)]
pub struct Query {
    /// `None` for all.
    pub select: Option<Vec<&'static str>>,
    /// All of them have to hold.
    pub conditions: Vec<Condition>,
    pub order: Vec<Order>,
    pub limit: Option<usize>,
    pub offset: usize,
    pub columns: Option<Vec<String>>,
    pub on_conflict: Option<BTreeSet<String>>,
}

pub struct Order {
    pub column: &'static str,
    pub kind: Kind,
    pub descending: bool,
    nulls_first: bool,
}

impl Order {
    pub fn compare(&self, one: &Cell, other: &Cell) -> Ordering {
        let (ordering, reversed) = match one.compare(other) {
            Some(ordering) => (ordering, self.descending),
            None => ((*one == Cell::Null).cmp(&(*other == Cell::Null)), self.nulls_first),
        };
        if reversed { ordering.reverse() } else { ordering }
    }
}

fn unsupported(what: &str, text: &str, instead: &str) -> Fault {
    Fault { code: "PGRST100", message: format!("failed to parse {what} ({}): {instead}", excerpt(text)) }
}

fn too_many_terms() -> Fault {
    Fault { code: "PGRST100", message: format!("a query has at most {MAX_TERMS} columns, filters and orders") }
}

/// The names in a comma list, without their quotes.
fn names(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(|name| name.trim().trim_matches('"'))
}

impl Query {
    pub fn parse(table: &str, columns: &[(&'static str, Kind)], text: &str) -> Result<Self> {
        let (mut grammar, mut query) = (Grammar::new(table, columns), Self::default());
        for (name, value) in url::form_urlencoded::parse(text.as_bytes()) {
            let number = || {
                value
                    .parse::<u32>()
                    .map(|number| number as usize)
                    .map_err(|_| unsupported(&name, &value, "it is a whole number, 0 or more"))
            };
            match &*name {
                "select" => {
                    let chosen =
                        names(&value).filter(|name| !matches!(*name, "*" | "")).map(|name| Ok(grammar.column(name)?.0));
                    let chosen = chosen.collect::<Result<Vec<_>>>()?;
                    query.select =
                        Some(chosen).filter(|chosen| !chosen.is_empty() && !names(&value).any(|name| name == "*"));
                }
                "order" => {
                    for term in names(&value) {
                        let (name, modifiers) = term.split_once('.').unwrap_or((term, "asc"));
                        query.order.push(order(grammar.column(name)?, modifiers)?);
                    }
                }
                "limit" => query.limit = Some(number()?),
                "offset" => query.offset = number()?,
                "columns" => query.columns = Some(names(&value).map(Into::into).collect()),
                "on_conflict" => query.on_conflict = Some(names(&value).map(Into::into).collect()),
                name => query.conditions.push(grammar.condition(name, &value)?),
            }
            let terms = grammar.terms + query.order.len() + query.select.as_ref().map_or(0, Vec::len);
            if terms.max(query.columns.as_ref().map_or(0, Vec::len)) > MAX_TERMS {
                return Err(too_many_terms());
            }
        }
        // Naming a column again adds nothing to the answer, and would cost each row another copy of it.
        query.select.iter_mut().for_each(|chosen| keep_first(chosen, |name| *name));
        query.columns.iter_mut().for_each(|listed| keep_first(listed, String::clone));
        keep_first(&mut query.order, |order| order.column);
        Ok(query)
    }
}

fn keep_first<T, K: Ord>(list: &mut Vec<T>, key: impl Fn(&T) -> K) {
    let mut seen = BTreeSet::new();
    list.retain(|item| seen.insert(key(item)));
}

fn order((column, kind): (&'static str, Kind), modifiers: &str) -> Result<Order> {
    let (mut descending, mut nulls_first) = (false, None);
    for modifier in modifiers.split('.') {
        match modifier {
            "asc" | "desc" => descending = modifier == "desc",
            "nullsfirst" | "nullslast" => nulls_first = Some(modifier == "nullsfirst"),
            _ => return Err(unsupported("order", modifiers, "use asc, desc, nullsfirst or nullslast")),
        }
    }
    Ok(Order { column, kind, descending, nulls_first: nulls_first.unwrap_or(descending) })
}
