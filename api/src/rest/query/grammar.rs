//! Reading filters, and trees of them such as `or=(title.eq."a,b",and(page.gt.1,page.not.in.(3,4)))`.

use std::cmp::Ordering;

use daybook_domain::excerpt;
use daybook_domain::library::postgres_array;

use super::cell::{Cell, Kind};
use super::containment::Part;
use super::filter::{Condition, Filter, Test};
use super::pattern::Pattern;
use super::{Fault, MAX_TERMS, Result, too_many_terms, unsupported};

/// Each may be compared with every value of a column.
const MAX_CONTAINED_VALUES: usize = 256;
const OPERATORS: &str = "use eq, neq, gt, gte, lt, lte, in, is, like, ilike or cs, with not. before it if you like";

type Column = (&'static str, Kind);

pub(super) struct Grammar<'a> {
    table: &'a str,
    columns: &'a [Column],
    /// Filters and groups so far. Their limit also bounds how deep a tree goes.
    pub terms: usize,
    contained_values: usize,
}

impl<'a> Grammar<'a> {
    pub fn new(table: &'a str, columns: &'a [Column]) -> Self {
        Self { table, columns, terms: 0, contained_values: 0 }
    }

    pub fn column(&self, name: &str) -> Result<Column> {
        if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return Err(unsupported("column", name, "embedding, aliases, casts and JSON paths are not supported"));
        }
        let message = || format!("column {}.{} does not exist", self.table, excerpt(name));
        let found = self.columns.iter().find(|(known, _)| *known == name);
        found.copied().ok_or_else(|| Fault { code: "42703", message: message() })
    }

    /// One parameter of the query string. Outside a tree, a value is all the rest, with any quotes.
    pub fn condition(&mut self, name: &str, value: &str) -> Result<Condition> {
        if !matches!(name, "or" | "and" | "not.or" | "not.and") {
            let (negated, operator, operand) = operation(value)?;
            return self.filter(self.column(name)?, negated, operator, operand);
        }
        let whole = format!("{name}{value}");
        match self.tree(&whole)? {
            (tree, "") if value.starts_with('(') => Ok(tree),
            _ => Err(unsupported("logic tree", value, "write it like (a.eq.1,b.eq.2)")),
        }
    }

    /// Gives the text after it too.
    fn tree<'t>(&mut self, text: &'t str) -> Result<(Condition, &'t str)> {
        let text = text.trim_start();
        let (negated, group) = without_not(text);
        let opened = |word| group.strip_prefix(word)?.trim_start().strip_prefix('(');
        let Some(mut rest) = opened("or").or(opened("and")) else { return self.leaf(text) };
        self.count_term()?;
        let mut parts = Vec::new();
        let after = loop {
            let (part, after) = self.tree(rest)?;
            parts.push(part);
            match after.trim_start().split_at_checked(1) {
                Some((",", more)) => rest = more,
                Some((")", after)) => break after,
                _ => return Err(unsupported("logic tree", text, "a bracket is never closed")),
            }
        };
        let tree = if group.starts_with("or") { Condition::Any(parts) } else { Condition::All(parts) };
        Ok((if negated { Condition::Not(tree.into()) } else { tree }, after))
    }

    fn leaf<'t>(&mut self, text: &'t str) -> Result<(Condition, &'t str)> {
        let broken = || unsupported("logic tree", text, "each part is column.operator.value");
        let (name, rest) = text.split_once('.').ok_or_else(broken)?;
        let (column, (negated, operator, rest)) = (self.column(name)?, operation(rest)?);
        let (operand, after) = match quoted(rest, &[',', ')']) {
            Some(found) => found,
            None => {
                let (operand, after) = rest.split_at(bare_length(operator, rest).ok_or_else(broken)?);
                (operand.to_owned(), after)
            }
        };
        Ok((self.filter(column, negated, operator, &operand)?, after))
    }

    fn count_term(&mut self) -> Result<()> {
        self.terms += 1;
        if self.terms > MAX_TERMS { Err(too_many_terms()) } else { Ok(()) }
    }

    fn filter(&mut self, (column, kind): Column, negated: bool, operator: &str, operand: &str) -> Result<Condition> {
        self.count_term()?;
        let unreadable = |text| Fault {
            code: "22P02",
            message: format!("invalid input syntax for {column}: \"{}\"", excerpt(text)),
        };
        let literal = |text| kind.literal(text).ok_or_else(|| unreadable(text));
        let beyond =
            |side| literal(operand).map(|bound| Test::Beyond { side, or_equal: operator.ends_with('e'), bound });
        let misfit =
            |fits| Fault { code: "42883", message: format!("{operator} works on {fits}, and {column} is not") };
        let list;
        let test = match (operator, operand) {
            ("eq" | "neq", _) => Test::OneOf(vec![literal(operand)?]),
            ("gt" | "gte", _) => beyond(Ordering::Greater)?,
            ("lt" | "lte", _) => beyond(Ordering::Less)?,
            ("is", "null") => Test::Is(Cell::Null),
            ("is", "true" | "false") if kind == Kind::Bool => Test::Is(literal(operand)?),
            ("is", _) => return Err(unsupported("is", operand, "use null, or true or false for a flag")),
            ("in", _) => {
                let inner = operand.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
                list = items(inner.ok_or_else(|| unsupported("list", operand, "write it like (a,b)"))?);
                let mut cells = list.iter().map(|item| literal(item)).collect::<Result<Vec<_>>>()?;
                cells.sort_by(Cell::rough_order);
                Test::OneOf(cells)
            }
            ("like" | "ilike", _) if kind != Kind::Text => return Err(misfit("text")),
            ("like" | "ilike", _) => Test::Like(Pattern::new(operand, operator == "ilike")?),
            ("like(any)" | "like(all)" | "ilike(any)" | "ilike(all)", _) => {
                let patterns = postgres_array(operand).ok_or_else(|| unreadable(operand))?.into_iter();
                let (operator, how_many) = operator.split_once('(').unwrap_or_default();
                let each = patterns
                    .map(|it| self.filter((column, kind), negated, operator, &it.ok_or_else(|| unreadable(operand))?));
                let each = each.collect::<Result<_>>()?;
                return Ok(if (how_many == "any)") != negated { Condition::Any(each) } else { Condition::All(each) });
            }
            ("cs", _) if kind != Kind::Json => return Err(misfit("JSON")),
            ("cs", _) => {
                let part = Part::new(operand).ok_or_else(|| unreadable(operand))?;
                self.contained_values += part.values;
                if self.contained_values > MAX_CONTAINED_VALUES {
                    let instead = format!("a query looks for at most {MAX_CONTAINED_VALUES} values");
                    return Err(unsupported("cs", operand, &instead));
                }
                Test::Contains(part)
            }
            _ => return Err(unsupported("filter", &format!("{operator}.{operand}"), OPERATORS)),
        };
        Ok(Condition::Filter(Filter { column, kind, negated: negated != (operator == "neq"), test }))
    }
}

fn without_not(text: &str) -> (bool, &str) {
    text.strip_prefix("not.").map_or((false, text), |rest| (true, rest))
}

/// Whether it is negated, the operator, and what follows that.
fn operation(text: &str) -> Result<(bool, &str, &str)> {
    let (negated, rest) = without_not(text);
    let (operator, operand) = rest.split_once('.').ok_or_else(|| unsupported("filter", text, OPERATORS))?;
    Ok((negated, operator, operand))
}

/// Of an operand in a tree that is not quoted as a whole. A list or JSON runs to its closing bracket.
fn bare_length(operator: &str, text: &str) -> Option<usize> {
    let brackets = match (operator, text.bytes().next()?) {
        ("in", b'(') => b"()",
        (_, b'{') => b"{}",
        ("cs", b'[') => b"[]",
        _ => return text.find([',', ')']),
    };
    let (mut depth, mut in_quotes, mut escaped) = (0_usize, false, false);
    let end = text.bytes().position(|byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_quotes,
            b'"' => in_quotes = !in_quotes,
            _ if in_quotes => {}
            _ => depth = depth + usize::from(byte == brackets[0]) - usize::from(byte == brackets[1]),
        }
        depth == 0
    });
    end.or_else(|| text.find(char::from(brackets[1]))).map(|end| end + 1)
}

/// A value in quotes, if one of `ends` or nothing follows it. Only a quote and a backslash are escaped: the JavaScript
/// client escapes nothing, so any other backslash is meant.
fn quoted<'t>(text: &'t str, ends: &[char]) -> Option<(String, &'t str)> {
    let (mut value, mut chars) = (String::new(), text.strip_prefix('"')?.chars());
    loop {
        match chars.next()? {
            '\\' if chars.as_str().starts_with(['"', '\\']) => value.extend(chars.next()),
            '"' => break,
            other => value.push(other),
        }
    }
    Some((value, chars.as_str())).filter(|(_, after)| after.is_empty() || after.starts_with(ends))
}

fn items(list: &str) -> Vec<String> {
    // Once a search has gone to the end in vain it is not made again, so that a list costs its length.
    let (mut items, mut unread, mut searches) = (Vec::new(), list, [true; 2]);
    while !list.is_empty() {
        let (item, after) =
            quoted(unread, &[',']).or_else(|| loosely_quoted(unread, &mut searches)).unwrap_or_else(|| {
                let (item, after) = unread.split_at(unread.find(',').unwrap_or(unread.len()));
                (item.to_owned(), after)
            });
        items.push(item);
        match after.strip_prefix(',') {
            Some(more) => unread = more,
            None => break,
        }
    }
    items
}

/// The JavaScript client does not escape the quotes inside an item, so it ends where those are in pairs, or else at the
/// first quote before a comma.
fn loosely_quoted<'t>(text: &'t str, [in_pairs, at_all]: &mut [bool; 2]) -> Option<(String, &'t str)> {
    let inner = text.strip_prefix('"').filter(|_| *at_all)?;
    let quotes = || inner.match_indices('"').map(|(place, _)| place);
    let closes = |place: &usize| matches!(inner.as_bytes().get(place + 1), None | Some(b','));
    let paired = in_pairs.then(|| quotes().step_by(2).find(closes)).flatten();
    let end = paired.or_else(|| quotes().find(closes));
    (*in_pairs, *at_all) = (paired.is_some(), end.is_some());
    end.map(|end| (inner[..end].to_owned(), &inner[end + 1..]))
}
