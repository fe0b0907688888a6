//! What an edit makes of a record. The read model and a record's history both fold edits through here.

use serde_json::Value;

use super::fields::Fields;
use super::table::{CHANGE_SEQ, CREATED_AT, DELETED, Table, UPDATED_AT, USER_ID};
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

impl Edit<'_> {
    /// The whole record after this edit, as the JSON that clients get.
    pub fn onto(&self, before: Option<&Fields>, account: AccountId) -> String {
        // A few comparisons of lengths are quicker than a search by order.
        let sent = Vec::from_iter(self.fields.iter());
        let stamp = self.updated_at.to_string();
        let mut json = String::with_capacity(self.fields.bytes() + before.map_or(0, Fields::bytes) + 512);
        json.extend(["{\"", self.table.key().name, "\":", &Value::from(self.key).to_string()]);
        let mut put = |column: &str, value: &str| json.extend([",\"", column, "\":", value]);
        for column in self.table.columns() {
            let value = match sent
                .iter()
                .find(|(name, _)| *name == column.name)
                .map(|(_, value)| value.get())
                .or_else(|| before?.get(column.name))
            {
                Some("null") if column.name == DELETED.name => DELETED.default,
                Some(value) => value,
                None if column.name == CREATED_AT.name => &stamp,
                None => column.default,
            };
            put(column.name, value);
        }
        put(UPDATED_AT.name, &stamp);
        put(USER_ID.name, &format!("\"{account}\""));
        put(CHANGE_SEQ.name, &Value::from(self.change_seq.map(|seq| seq.0)).to_string());
        json.push('}');
        json
    }
}
