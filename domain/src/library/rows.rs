//! SQL's verbs, in terms of the sync rules.

use std::collections::HashMap;

use serde_json::value::RawValue;

use super::{CREATED_AT, Cause, Change, Column, DELETED, Draft, Fields, Identified, Status};
use crate::library::Table;
use crate::limits::MAX_APPEND_BYTES;
use crate::{AccountId, Refusal};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Write {
    /// Refused if a key exists.
    Insert,
    /// Passes over the keys that exist.
    InsertNew,
    Merge,
    Purge,
}

pub struct Rows {
    pub account: AccountId,
    pub write: Write,
    pub changes: Vec<Identified>,
    /// By key: the records as the caller last read them, purged ones too.
    pub read: Option<HashMap<String, Fields>>,
    pub at_most_one: bool,
}

#[derive(Debug, Default)]
pub struct Written {
    /// Rows that now read as they were sent. An outdated one is not among them.
    pub count: usize,
    pub created: bool,
    /// Those rows, if the records were read. A purged one is given as it was.
    pub rows: Vec<Fields>,
}

impl Change {
    /// Leaves a tombstone with no content.
    pub fn purge(table: Table, key: &str) -> Self {
        let columns = table.columns().iter().filter(|column| column.name != CREATED_AT.name);
        let blank =
            |column: &Column| spelled(column.name, if column.name == DELETED.name { "true" } else { column.default });
        Self { table, key: key.to_owned(), updated_at: None, fields: columns.filter_map(blank).collect() }
    }

    /// A row that takes the place of a purged one is new, so it is live unless it says otherwise.
    fn revived(&self) -> Self {
        let sent = self.fields.iter().map(|(name, value)| (name.to_owned(), value.to_owned()));
        Self { fields: spelled(DELETED.name, DELETED.default).into_iter().chain(sent).collect(), ..self.clone() }
    }
}

fn spelled(column: &str, json: &str) -> Option<(String, Box<RawValue>)> {
    Some((column.to_owned(), RawValue::from_string(json.to_owned()).ok()?))
}

fn too_much(what: &'static str) -> Refusal {
    Refusal::TooLarge { what, most: MAX_APPEND_BYTES, unit: "bytes" }
}

impl Draft<'_> {
    pub fn write(&mut self, rows: &Rows) -> Result<Written, Refusal> {
        self.write_giving(rows, true)
    }

    /// Without `gives_rows`, [`Written::rows`] stays empty, and no record is put together only to be thrown away.
    pub fn write_giving(&mut self, rows: &Rows, gives_rows: bool) -> Result<Written, Refusal> {
        let (mut records, mut written, mut folded_bytes) = (rows.read.clone(), Written::default(), 0);
        let last_of: HashMap<&str, usize> = match records {
            Some(_) => rows.changes.iter().enumerate().map(|(index, sent)| (&*sent.change.key, index)).collect(),
            None => HashMap::new(),
        };
        for (index, Identified { change, digest }) in rows.changes.iter().enumerate() {
            let before = records.as_ref().and_then(|records| records.get(&change.key)).cloned();
            let head = if records.is_some() {
                self.check_current(change, before.as_ref())?
            } else {
                self.head(change.table, &change.key)
            };
            let exists = head.versions > 0 && !head.purged;
            let sent =
                Identified { change: if head.purged { change.revived() } else { change.clone() }, digest: *digest };
            let outcome = match (rows.write, change.updated_at) {
                (Write::Insert, _) if exists => return Err(Refusal::RecordExists(change.table.name())),
                (Write::InsertNew, _) if exists => continue,
                (Write::Purge, _) if !exists => continue,
                (Write::Purge, _) => self.overrule(change, Cause::Purge)?,
                // A plain insert is no outbox being replayed: it has to succeed, or say that it did not.
                (Write::Insert, _) | (_, None) if head.purged => self.overrule(&sent.change, Cause::Rest)?,
                (_, None) => self.amend(change, before.as_ref(), Cause::Rest)?,
                (_, Some(_)) => self.take(&sent, None, Cause::Rest, None)?,
            };
            if self.cost().logged_bytes > MAX_APPEND_BYTES {
                return Err(too_much("what one request appends"));
            }
            let is_needed = gives_rows || last_of.get(&*change.key).is_some_and(|last| *last > index);
            let after = match (outcome.status, &mut records) {
                (Status::Superseded | Status::Conflict, _) => continue,
                (Status::Duplicate, _) if !exists || change.updated_at.is_some_and(|stamp| !head.yields_to(stamp)) => {
                    continue;
                }
                (Status::Applied, Some(records)) if rows.write != Write::Purge && is_needed => {
                    let after = self.last_edit().and_then(|edit| {
                        serde_json::from_str::<Fields>(&edit.onto(before.as_ref(), rows.account)).ok()
                    });
                    records.extend(after.clone().map(|after| (change.key.clone(), after)));
                    after
                }
                _ => before,
            };
            folded_bytes += after.as_ref().filter(|_| is_needed).map_or(0, Fields::bytes);
            if folded_bytes > MAX_APPEND_BYTES {
                return Err(too_much("the size of the rows that one write gives back or edits again"));
            }
            written.rows.extend(after.filter(|_| gives_rows));
            written.created |= !exists;
            written.count += 1;
        }
        if self.cost().touched_bytes > 2 * MAX_APPEND_BYTES {
            let what = "the size of the records that one write changes";
            return Err(Refusal::TooLarge { what, most: 2 * MAX_APPEND_BYTES, unit: "bytes" });
        }
        if rows.at_most_one && written.count > 1 { Err(Refusal::NotOneRow(written.count)) } else { Ok(written) }
    }
}
