//! The rows of the synced tables.

use std::collections::BTreeMap;

use daybook_domain::library::{CHANGE_SEQ, Change, ColumnType, Library, Table, USER_ID, postgres_array};
use daybook_domain::{AccountId, ChangeSeq, Digest, Refusal, Timestamp};
use serde_json::value::{RawValue, to_raw_value};

use super::sheet::Row;
use crate::Result;

/// The JSON columns that were arrays in PostgreSQL, where `{}` is an empty one.
const LISTS: [&str; 2] = ["tags", "leaf_ids"];
const MAX_CHANGE_SEQ: i64 = 1 << 52;

/// Takes the table's own columns out of the row, and leaves any others.
pub(super) fn change_of(
    account: AccountId,
    table: Table,
    row: &mut Row,
) -> Result<(Change, Option<ChangeSeq>), Refusal> {
    let change_seq = row.text(CHANGE_SEQ.name).map(|text| text.strip_suffix(".0").unwrap_or(&text).parse()).transpose();
    let change_seq = change_seq.map_err(|_| Refusal::invalid("change_seq must be a whole number"))?;
    if change_seq.is_some_and(|seq: ChangeSeq| seq.0 > MAX_CHANGE_SEQ) {
        return Err(Refusal::invalid(format!("change_seq is at most {MAX_CHANGE_SEQ}")));
    }
    let mut values = BTreeMap::new();
    for column in table.served_columns() {
        let text = row.text(column.name);
        let Some(value) = row.0.remove(column.name) else { continue };
        let value = match (column.kind, text) {
            _ if column.name == USER_ID.name => continue,
            (ColumnType::Text, _) if value.get() != "null" => value,
            // The dashboard writes empty text as it writes null, and these columns are never null.
            (_, None) if column.default != "null" => continue,
            (_, None) => RawValue::NULL.to_owned(),
            (ColumnType::Json, Some(text)) if value.get().starts_with('"') => json_in(column.name, text, value)?,
            // A spreadsheet's 1.76723E+12 would pass for a number, with its last digits gone.
            (ColumnType::Int, Some(text)) if text.contains("E+") => {
                return Err(Refusal::invalid(format!(
                    "{} was rounded to {text} by a spreadsheet; export it again",
                    column.name
                )));
            }
            _ => value,
        };
        values.insert(column.name.to_owned(), value);
    }
    let change = Change::coerced(account, table, values)?;
    // What the rules would say of it in an empty library, so that a dry run finds it too.
    Library::default()
        .draft(Timestamp::default(), ChangeSeq(0), None)
        .push(&change.clone().identified(|_| Digest([0; 16])))?;
    Ok((change, change_seq))
}

fn json_in(column: &str, text: String, as_sent: Box<RawValue>) -> Result<Box<RawValue>, Refusal> {
    let is_list = LISTS.contains(&column);
    match serde_json::from_str::<Box<RawValue>>(&text) {
        Ok(json) if !(is_list && text == "{}") => Ok(json),
        _ if !text.starts_with(['{', '[']) => Ok(as_sent),
        _ => postgres_array(&text)
            .filter(|_| is_list)
            .and_then(|items| to_raw_value(&items).ok())
            .ok_or_else(|| Refusal::invalid(format!("{column} is neither JSON nor a PostgreSQL array"))),
    }
}
