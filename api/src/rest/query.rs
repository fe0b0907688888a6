//! The query string.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use axum::http::StatusCode;
use daybook_domain::excerpt;

use super::cell::{Cell, Kind};
use super::refusal;
use super::relation::Relation;
use crate::error::{ApiError, Result};

const MAX_TERMS: usize = 64;

#[derive(Default)]
pub struct Query {
    /// `None` for all.
    pub select: Option<Vec<&'static str>>,
    pub filters: Vec<Filter>,
    pub order: Vec<Order>,
    pub limit: Option<usize>,
    pub offset: usize,
    pub columns: Option<Vec<String>>,
    pub on_conflict: Option<BTreeSet<String>>,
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
}

pub struct Order {
    pub column: &'static str,
    pub kind: Kind,
    pub descending: bool,
    nulls_first: bool,
}

impl Filter {
    pub fn admits(&self, cell: &Cell) -> bool {
        let holds = match &self.test {
            Test::Is(wanted) => cell == wanted,
            Test::OneOf(list) if list.is_empty() => false,
            _ if *cell == Cell::Null => return false,
            Test::OneOf(list) => {
                let from = list.partition_point(|item| item.rough_order(cell).is_lt());
                let mut near = list[from..].iter().take_while(|item| item.rough_order(cell).is_eq());
                near.any(|item| cell.compare(item) == Some(Ordering::Equal))
            }
            Test::Beyond { side, or_equal, bound } => {
                cell.compare(bound).is_some_and(|found| found == *side || (*or_equal && found.is_eq()))
            }
        };
        holds != self.negated
    }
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

fn unsupported(what: &str, text: &str, instead: &str) -> ApiError {
    ApiError::invalid(format!("failed to parse {what} ({}): {instead}", excerpt(text)))
}

/// The names in a comma list, without their quotes.
fn names(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(|name| name.trim().trim_matches('"'))
}

impl Query {
    pub fn parse(relation: Relation, text: &str) -> Result<Self> {
        let (columns, mut query) = (relation.columns(), Self::default());
        let column = |name: &str| {
            if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
                return Err(unsupported("column", name, "embedding, aliases, casts and JSON paths are not supported"));
            }
            let message = || format!("column {}.{} does not exist", relation.name(), excerpt(name));
            columns
                .iter()
                .copied()
                .find(|(known, _)| *known == name)
                .ok_or_else(|| refusal(StatusCode::BAD_REQUEST, "42703", message()))
        };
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
                        names(&value).filter(|name| !matches!(*name, "*" | "")).map(|name| Ok(column(name)?.0));
                    let chosen = chosen.collect::<Result<Vec<_>>>()?;
                    query.select =
                        Some(chosen).filter(|chosen| !chosen.is_empty() && !names(&value).any(|name| name == "*"));
                }
                "order" => {
                    for term in names(&value) {
                        let (name, modifiers) = term.split_once('.').unwrap_or((term, "asc"));
                        query.order.push(order(column(name)?, modifiers)?);
                    }
                }
                "limit" => query.limit = Some(number()?),
                "offset" => query.offset = number()?,
                "columns" => query.columns = Some(names(&value).map(Into::into).collect()),
                "on_conflict" => query.on_conflict = Some(names(&value).map(Into::into).collect()),
                "or" | "and" | "not.or" | "not.and" => {
                    return Err(unsupported("logic tree", &name, "only filters that all hold are supported"));
                }
                name => query.filters.push(filter(column(name)?, &value)?),
            }
            let terms = query.filters.len() + query.order.len() + query.select.as_ref().map_or(0, Vec::len);
            if terms.max(query.columns.as_ref().map_or(0, Vec::len)) > MAX_TERMS {
                return Err(ApiError::invalid(format!("a query has at most {MAX_TERMS} columns, filters and orders")));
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

fn filter((column, kind): (&'static str, Kind), text: &str) -> Result<Filter> {
    let (negated, text) = text.strip_prefix("not.").map_or((false, text), |rest| (true, rest));
    let unknown =
        || unsupported("filter", text, "use eq, neq, gt, gte, lt, lte, in or is, with not. before it if you like");
    let (operator, operand) = text.split_once('.').ok_or_else(unknown)?;
    let literal = |text: &str| {
        let message = || format!("invalid input syntax for {column}: \"{}\"", excerpt(text));
        kind.literal(text).ok_or_else(|| refusal(StatusCode::BAD_REQUEST, "22P02", message()))
    };
    let beyond = |side| literal(operand).map(|bound| Test::Beyond { side, or_equal: operator.ends_with('e'), bound });
    let test = match (operator, operand) {
        ("eq" | "neq", _) => Test::OneOf(vec![literal(operand)?]),
        ("gt" | "gte", _) => beyond(Ordering::Greater)?,
        ("lt" | "lte", _) => beyond(Ordering::Less)?,
        ("is", "null") => Test::Is(Cell::Null),
        ("is", "true" | "false") if kind == Kind::Bool => Test::Is(literal(operand)?),
        ("in", _) => {
            let list = operand.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).ok_or_else(unknown)?;
            let mut list = items(list).into_iter().map(literal).collect::<Result<Vec<_>>>()?;
            list.sort_by(Cell::rough_order);
            Test::OneOf(list)
        }
        _ => return Err(unknown()),
    };
    Ok(Filter { column, kind, negated: negated != (operator == "neq"), test })
}

/// Clients quote an item that holds a comma or a bracket, and do not escape the quotes inside it.
fn items(list: &str) -> Vec<&str> {
    let (mut items, mut unread) = (Vec::new(), Some(list).filter(|list| !list.is_empty()));
    while let Some(text) = unread {
        let quoted = text.strip_prefix('"').and_then(|inner| {
            inner
                .split_once("\",")
                .map(|(item, rest)| (item, Some(rest)))
                .or(inner.strip_suffix('"').map(|item| (item, None)))
        });
        let (item, rest) =
            quoted.unwrap_or_else(|| text.split_once(',').map_or((text, None), |(item, rest)| (item, Some(rest))));
        items.push(item);
        unread = rest;
    }
    items
}
