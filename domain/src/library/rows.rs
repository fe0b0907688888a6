//! SQL's verbs, in terms of the sync rules.

use std::collections::HashMap;

use serde_json::value::RawValue;

use super::{CREATED_AT, Cause, Change, Column, DELETED, Draft, Fields, Identified, Status};
use crate::library::Table;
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

impl Draft<'_> {
    pub fn write(&mut self, rows: &Rows) -> Result<Written, Refusal> {
        let (mut records, mut written) = (rows.read.clone(), Written::default());
        for Identified { change, digest } in &rows.changes {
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
                (_, Some(_)) => self.take(&sent, Cause::Rest, None)?,
            };
            let after = match (outcome.status, &mut records) {
                (Status::Superseded, _) => continue,
                (Status::Duplicate, _) if !exists || change.updated_at.is_some_and(|stamp| stamp < head.updated_at) => {
                    continue;
                }
                (Status::Applied, Some(records)) if rows.write != Write::Purge => {
                    let after = self.last_edit().and_then(|edit| {
                        serde_json::from_str::<Fields>(&edit.onto(before.as_ref(), rows.account)).ok()
                    });
                    records.extend(after.clone().map(|after| (change.key.clone(), after)));
                    after
                }
                _ => before,
            };
            written.rows.extend(after);
            written.created |= !exists;
            written.count += 1;
        }
        if rows.at_most_one && written.count > 1 { Err(Refusal::NotOneRow(written.count)) } else { Ok(written) }
    }
}
