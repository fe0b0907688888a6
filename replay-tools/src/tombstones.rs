//! Telling whether an edit made or ended a live record, while remembering only the deleted ones.

use std::collections::HashSet;

use daybook_domain::library::Edit;

#[derive(Default)]
pub(crate) struct Tombstones(HashSet<u64>);

pub(crate) fn record_hash(edit: &Edit<'_>) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(edit.key.as_bytes(), edit.table as u64)
}

impl Tombstones {
    /// How the edit changed the number of live records: by -1, 0 or 1.
    pub fn follow(&mut self, edit: &Edit<'_>) -> i64 {
        if edit.change_seq.is_none() {
            return 0;
        }
        let record = record_hash(edit);
        let was_deleted = if edit.deleted { !self.0.insert(record) } else { self.0.remove(&record) };
        i64::from(!edit.deleted) - i64::from(edit.version > 1 && !was_deleted)
    }
}
