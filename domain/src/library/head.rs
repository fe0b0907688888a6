//! What the rules know of one record: all but its content.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{DELETED, Edit, Table};
use crate::ChangeSeq;
use crate::limits::{EVENT_OVERHEAD_BYTES, FREE_REWRITE_BYTES};

/// Its entries lie side by side, so the gaps in its table cost a few bytes each and not a whole head.
pub(super) type Heads = IndexMap<RecordRef, Head, foldhash::fast::RandomState>;

/// Stands for a table and key in a fraction of their memory. It is never stored unsealed, and a collision could
/// only be made by a person in their own library, so a fast hash will do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct RecordRef([u8; 16]);

impl RecordRef {
    pub fn of(table: Table, key: &str) -> Self {
        let seed = xxhash_rust::xxh3::xxh3_64(table.name().as_bytes());
        Self(xxhash_rust::xxh3::xxh3_128_with_seed(key.as_bytes(), seed).to_le_bytes())
    }
}

/// The default is a record never seen.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Head {
    /// The stamp, which devices compare.
    pub updated_at: i64,
    /// What the server compares an edit's stamp with.
    pub time: i64,
    pub change_seq: ChangeSeq,
    pub versions: u32,
    pub deleted: bool,
    pub purged: bool,
    /// Of each column's value, in the table's order.
    sizes: [Size; Table::MOST_COLUMNS],
}

/// The bytes of a value's JSON, or 0 for null. Three bytes are enough, and a library has many of these.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
struct Size([u8; 3]);

impl Size {
    fn of(json: &str) -> Self {
        let [low, middle, high, ..] = if json == "null" { 0 } else { json.len().min(0xff_ffff) }.to_le_bytes();
        Self([low, middle, high])
    }

    fn bytes(self) -> usize {
        let [low, middle, high] = self.0;
        u32::from_le_bytes([low, middle, high, 0]) as usize
    }
}

impl Head {
    pub fn is_live(self) -> bool {
        self.versions > 0 && !self.deleted
    }

    /// An edit that lost has no `time`.
    pub fn after(self, edit: &Edit<'_>, time: Option<i64>) -> Self {
        let Some((change_seq, time)) = edit.change_seq.zip(time) else {
            return Self { versions: edit.version, ..self };
        };
        let mut sizes = self.sizes;
        for (index, name, json) in edit.values() {
            // Left out, so that deleting a record never makes it larger.
            if name != DELETED.name {
                sizes[index] = Size::of(json);
            }
        }
        let Edit { updated_at, version: versions, deleted, purged, .. } = *edit;
        Self { updated_at, time, change_seq, versions, deleted, purged, sizes }
    }

    /// Of all its values.
    pub fn bytes(self) -> usize {
        self.sizes.iter().map(|size| size.bytes()).sum()
    }

    pub fn missing_column(self, table: Table) -> Option<&'static str> {
        let mut columns = table.columns().iter().zip(self.sizes);
        columns.find(|(column, size)| column.required && size.bytes() == 0).map(|(column, _)| column.name)
    }

    /// What an edit of this record counts towards the day's allowance. A deletion is free, and may bring along what
    /// the record holds, as clients that send whole rows do. Anything more would be a way round the limit.
    ///
    /// `continues` says that the event before it, in the same append, edited this record too: they share one rewrite.
    pub fn charged_bytes(self, edit: &Edit<'_>, continues: bool) -> u64 {
        let deletes = edit.deleted && (self.is_live() || (edit.purged && !self.purged));
        let free_bytes = if deletes { edit.key.len() + self.bytes() + 2 * EVENT_OVERHEAD_BYTES } else { 0 };
        let rewrites = !deletes && !continues && edit.change_seq.is_some();
        let rewritten_bytes = if rewrites { self.bytes().saturating_sub(FREE_REWRITE_BYTES) } else { 0 };
        edit.logged_bytes().saturating_sub(free_bytes).max(rewritten_bytes) as u64
    }
}
