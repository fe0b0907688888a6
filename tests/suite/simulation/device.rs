//! A device as the real clients are: a store of its own, a wrong clock, and no trust in a stamp that is not greater.

use std::collections::BTreeMap;

use daybook_domain::ChangeSeq;
use daybook_store::log::Tip;
use serde_json::{Value, json};

use super::model::Edit;
use crate::harness::text;

/// An edit, and its `base`.
pub type Outgoing = (Edit, Option<i64>);

#[derive(Default)]
pub struct Device {
    clock_error_ms: i64,
    /// It sends `base`, and merges a conflict.
    merges: bool,
    pub records: BTreeMap<u8, Edit>,
    bases: BTreeMap<u8, i64>,
    pub outbox: Vec<Outgoing>,
    sent: Vec<Outgoing>,
    pub cursor: ChangeSeq,
    pub mark: Tip,
}

impl Device {
    pub fn new(clock_error_ms: i64, merges: bool) -> Self {
        Self { clock_error_ms, merges, ..Self::default() }
    }

    pub fn edit(&mut self, key: u8, text: u16, deleted: bool, now: i64) {
        // Coarse stamps make ties.
        let clock = (now + self.clock_error_ms) / 30_000 * 30_000;
        let stamp = self.records.get(&key).map_or(clock, |held| clock.max(held.stamp + 1));
        let edit = Edit { key, stamp, text, deleted };
        self.records.insert(key, edit);
        if self.merges {
            self.outbox.retain(|(earlier, _)| earlier.key != key);
        }
        self.outbox.push((edit, self.merges.then(|| self.bases.get(&key).copied().unwrap_or(0))));
    }

    /// As after a crash that lost the news of its last push.
    pub fn repeat_last_push(&mut self) {
        self.outbox.splice(..0, self.sent.clone());
    }

    /// The server has lost what it saw, so all that it holds goes out again.
    pub fn start_over(&mut self) {
        let base = |key| self.merges.then(|| self.bases.get(key).copied().unwrap_or(0));
        self.outbox = self.records.iter().map(|(key, edit)| (*edit, base(key))).collect();
        self.cursor = ChangeSeq(0);
    }

    pub fn changes(&self) -> impl ExactSizeIterator<Item = Value> {
        self.outbox.iter().map(|(Edit { key, stamp, text, deleted }, base)| {
            let record =
                json!({ "id": key.to_string(), "updated_at": stamp, "text": text.to_string(), "deleted": deleted });
            json!({ "table": "notes", "record": record, "base": base })
        })
    }

    /// Each result is a status and the record's `change_seq`. Its merge is to keep its own edit.
    pub fn hear(&mut self, results: &[(&str, i64)]) {
        self.sent = std::mem::take(&mut self.outbox);
        for ((edit, _), (status, change_seq)) in self.sent.iter().zip(results) {
            if *status == "conflict" && self.records[&edit.key] == *edit {
                self.outbox.push((*edit, Some(*change_seq)));
            }
        }
    }

    pub fn receive(&mut self, record: &Value) {
        let (key, stamp) = (text(&record["id"]).parse().unwrap(), record["updated_at"].as_i64().unwrap());
        self.bases.insert(key, record["change_seq"].as_i64().unwrap());
        if self.records.get(&key).is_none_or(|held| stamp > held.stamp) {
            let (text, deleted) = (text(&record["text"]).parse().unwrap(), record["deleted"] == true);
            self.records.insert(key, Edit { key, stamp, text, deleted });
        }
    }
}
