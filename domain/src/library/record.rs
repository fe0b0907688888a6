//! What an edit makes of a record. The view and a record's history both fold edits through here.

use std::borrow::Cow;
use std::fmt::Write;

use serde_json::Value;

use super::fields::Fields;
use super::table::{CHANGE_SEQ, CREATED_AT, DELETED, Table, UPDATED_AT, USER_ID};
use crate::limits::EVENT_OVERHEAD_BYTES;
use crate::{AccountId, ChangeSeq};

/// One version of a record, as an event tells it.
#[derive(Debug, Clone, Copy)]
pub struct Edit<'a> {
    pub table: Table,
    pub key: &'a str,
    /// Counted from 1 for each record, superseded edits included.
    pub version: u32,
    pub updated_at: i64,
    pub fields: &'a Fields,
    /// `None` where the edit was superseded.
    pub change_seq: Option<ChangeSeq>,
    /// Whether an applied edit leaves a tombstone.
    pub deleted: bool,
    /// See [`Cause::Purge`](super::Cause::Purge).
    pub purged: bool,
}

impl<'a> Edit<'a> {
    /// The whole record after this edit, as the JSON that clients get.
    pub fn onto(&self, before: Option<&Fields>, account: AccountId) -> String {
        Fold::new(before, *self).json(account)
    }

    /// Each value that it sets: its place in [`Table::columns`], that column's name, and its JSON.
    pub fn values(&self) -> impl Iterator<Item = (usize, &'a str, &'a str)> + use<'a> {
        placed(self.table, self.fields)
    }

    /// What its event is counted at.
    pub fn logged_bytes(&self) -> usize {
        self.key.len() + self.fields.bytes() + EVENT_OVERHEAD_BYTES
    }
}

fn placed(table: Table, fields: &Fields) -> impl Iterator<Item = (usize, &str, &str)> {
    fields.iter().filter_map(move |(name, value)| {
        Some((table.columns().iter().position(|column| column.name == name)?, name, value.get()))
    })
}

/// A record under a run of edits. No value is copied until [`Fold::json`], so a run costs its edits plus one record.
#[derive(Debug, Clone, Copy)]
pub struct Fold<'a> {
    values: [Option<&'a str>; Table::MOST_COLUMNS],
    first_stamp: i64,
    last: Edit<'a>,
}

impl<'a> Fold<'a> {
    pub fn new(before: Option<&'a Fields>, first: Edit<'a>) -> Self {
        let mut fold = Self { values: [None; Table::MOST_COLUMNS], first_stamp: first.updated_at, last: first };
        for (index, _, json) in before.into_iter().flat_map(|before| placed(first.table, before)) {
            fold.values[index] = Some(json);
        }
        fold.apply(first);
        fold
    }

    pub fn apply(&mut self, edit: Edit<'a>) {
        edit.values().for_each(|(index, _, json)| self.values[index] = Some(json));
        self.last = edit;
    }

    pub fn last(&self) -> &Edit<'a> {
        &self.last
    }

    /// The JSON of the column at that place in [`Table::columns`].
    pub fn value(&self, index: usize) -> Cow<'a, str> {
        let column = &self.last.table.columns()[index];
        match self.values[index] {
            Some("null") if column.name == DELETED.name => DELETED.default.into(),
            Some(value) => value.into(),
            None if column.name == CREATED_AT.name => self.first_stamp.to_string().into(),
            None => column.default.into(),
        }
    }

    /// The whole record, as clients get it.
    pub fn json(&self, account: AccountId) -> String {
        const ROOM_FOR_NAMES: usize = 512;
        let Edit { table, key, updated_at, change_seq, .. } = self.last;
        let value_bytes: usize = self.values.iter().flatten().map(|json| json.len()).sum();
        let mut json = String::with_capacity(key.len() + value_bytes + ROOM_FOR_NAMES);
        json.extend(["{\"", table.key().name, "\":", &Value::from(key).to_string()]);
        for (index, column) in table.columns().iter().enumerate() {
            json.extend([",\"", column.name, "\":", &self.value(index)]);
        }
        let (stamp, owner, number) = (UPDATED_AT.name, USER_ID.name, CHANGE_SEQ.name);
        let change_seq = Value::from(change_seq.map(|seq| seq.0));
        let _ = write!(json, r#","{stamp}":{updated_at},"{owner}":"{account}","{number}":{change_seq}}}"#);
        json
    }
}
