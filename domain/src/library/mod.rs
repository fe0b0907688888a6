//! A person's library: the records that their devices sync, and their images.
//!
//! The state holds no content, only what the rules need: each record's stamp and time, and a digest of every change seen.

mod change;
mod coerce;
mod draft;
mod fields;
mod head;
mod images;
mod numbers;
mod record;
mod rows;
mod stamps;
mod table;
#[cfg(test)]
mod tests;
pub mod undo;

use std::collections::BTreeMap;

use foldhash::HashSet;
use head::{Head, Heads, RecordRef};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use change::{Based, Change, Identified};
pub use coerce::postgres_array;
pub use draft::{Cost, Draft, Outcome, Status};
pub use fields::Fields;
pub use images::{BUCKET, Image, ImagePath, Removal};
pub use record::{Edit, Fold};
pub use rows::{Rows, Write, Written};
pub use table::{CHANGE_SEQ, CREATED_AT, Column, ColumnType, DELETED, Table, UPDATED_AT, USER_ID};

use crate::allowance::DailyBytes;
use crate::entitlement::{Tier, records_overruns};
use crate::event::{Step, events};
use crate::limits::EVENT_OVERHEAD_BYTES;
use crate::policy::Gate;
use crate::{Aggregate, ChangeSeq, Digest, Timestamp};

events! {
    pub enum Event {
        /// An edit was applied to a record. There are two types for each table: one where the record is live
        /// afterwards, one where it is a tombstone.
        EditApplied named(table::EDIT_EVENTS, 2 * (*table as usize) + usize::from(*deleted)) upcast(Step::AddOptional) {
            table: Table,
            change_seq: ChangeSeq,
            /// The edit's number in its record's history. 1 is a new record.
            version: u32,
            deleted: bool,
            /// The size of the values sent.
            bytes: usize,
            cause: Cause,
        } sealed {
            key: String,
            updated_at: i64,
            fields: Fields,
            digest: Option<Digest>,
            /// What the next edit's stamp is compared with, where that is not `updated_at`. Since version 2.
            time: Option<i64>,
        },

        /// An edit lost: it arrived after a later one, or began from a version that is no longer the record's. The
        /// record stays as it is, and the edit can be restored.
        EditSuperseded {
            table: Table,
            /// The edit's number in its record's history.
            version: u32,
            /// The size of the values sent.
            bytes: usize,
        } sealed { key: String, updated_at: i64, fields: Fields, digest: Digest },

        /// An image was uploaded, perhaps in place of another.
        ImageStored {
            bytes: u64,
            replaced_bytes: u64,
            /// Of all the account's images now.
            total_bytes: u64,
        } sealed { name: String, image: Image },

        /// An image was removed, and its bytes were given back.
        ImageRemoved {
            bytes: u64,
            /// Of all the account's images now.
            total_bytes: u64,
            removal: Removal,
        } sealed { name: String, blob: Digest },

        /// An action went past a limit whose gate only observes. In enforce mode it would have been refused.
        WouldHaveBlocked { gate: Gate, tier: Tier, limit: u64, wanted: u64 },
    }
}

records_overruns!(Event);

/// What an edit came from. `rest` is a write through `/rest/v1`, and `purge` is a `DELETE` there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Sync,
    Restore,
    /// A write through `/rest/v1`.
    Rest,
    /// A `DELETE` through `/rest/v1`. It blanks the record, and hides it from those routes.
    Purge,
    Import,
}

impl Event {
    pub fn edit(&self) -> Option<Edit<'_>> {
        let (table, key, version, updated_at, fields, change_seq) = match self {
            Self::EditApplied { table, key, version, updated_at, fields, change_seq, .. } => {
                (table, key, version, updated_at, fields, Some(*change_seq))
            }
            Self::EditSuperseded { table, key, version, updated_at, fields, .. } => {
                (table, key, version, updated_at, fields, None)
            }
            Self::ImageStored { .. } | Self::ImageRemoved { .. } | Self::WouldHaveBlocked { .. } => return None,
        };
        let deleted = matches!(self, Self::EditApplied { deleted: true, .. });
        let purged = matches!(self, Self::EditApplied { cause: Cause::Purge, .. });
        Some(Edit {
            table: *table,
            key,
            version: *version,
            updated_at: *updated_at,
            fields,
            change_seq,
            deleted,
            purged,
        })
    }

    /// The record's time after an applied edit.
    fn time(&self) -> Option<i64> {
        if let Self::EditApplied { time, updated_at, .. } = self { time.or(Some(*updated_at)) } else { None }
    }

    /// What must not be taken a second time: the change itself, and the number that an imported row kept.
    fn marks(&self) -> impl Iterator<Item = Digest> {
        let marks = match self {
            Self::EditApplied { table, fields, digest, cause, change_seq, .. } => [
                digest.map(|digest| change_mark(digest, *table, fields)),
                (*cause == Cause::Import).then(|| number_mark(*change_seq)),
            ],
            Self::EditSuperseded { table, fields, digest, .. } => {
                [Some(lost_mark(change_mark(*digest, *table, fields))), None]
            }
            Self::ImageStored { .. } | Self::ImageRemoved { .. } | Self::WouldHaveBlocked { .. } => [None, None],
        };
        marks.into_iter().flatten()
    }
}

/// A stored digest knows a number only as a float does, so the digits beyond that are mixed in.
fn change_mark(digest: Digest, table: Table, fields: &Fields) -> Digest {
    let mut mark = u128::from_le_bytes(digest.0);
    for (seed, column) in (0..).zip(table.columns()).filter(|(_, column)| column.kind == ColumnType::Json) {
        if let Some(exact) = fields.get(column.name).and_then(numbers::exact_spelling) {
            mark ^= xxhash_rust::xxh3::xxh3_128_with_seed(exact.as_bytes(), seed);
        }
    }
    Digest(mark.to_le_bytes())
}

/// For a change that is in history, and has never been the record.
fn lost_mark(change_mark: Digest) -> Digest {
    Digest(change_mark.0.map(|byte| !byte))
}

fn number_mark(change_seq: ChangeSeq) -> Digest {
    Digest(i128::from(change_seq.0).to_be_bytes())
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Library {
    heads: Heads,
    seen: HashSet<Digest>,
    change_seq: ChangeSeq,
    live: BTreeMap<Table, u64>,
    images: images::Images,
    /// A device may have pulled past the numbers that imported rows bring along.
    edited_since_import: bool,
    written: DailyBytes,
    /// The events of one append have one time.
    last_charged: Option<(RecordRef, Timestamp)>,
}

impl Aggregate for Library {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 4;

    fn evolve(&mut self, event: &Event, at: Timestamp) {
        match event {
            Event::ImageStored { name, image, total_bytes, .. } => self.images.store(name, image, *total_bytes, at),
            Event::ImageRemoved { name, total_bytes, .. } => self.images.remove(name, *total_bytes),
            Event::EditApplied { cause, .. } => self.edited_since_import |= *cause != Cause::Import,
            Event::EditSuperseded { .. } | Event::WouldHaveBlocked { .. } => {}
        }
        self.seen.extend(event.marks());
        if let Some(edit) = event.edit() {
            let record = RecordRef::of(edit.table, edit.key);
            // Doubling would leave a third of the cache unused.
            if self.heads.len() == self.heads.capacity() {
                self.heads.reserve_exact(self.heads.len() / 8);
            }
            let head = self.heads.entry(record).or_default();
            let before = std::mem::replace(head, head.after(&edit, event.time()));
            let live = self.live.entry(edit.table).or_default();
            *live = *live + u64::from(head.is_live()) - u64::from(before.is_live());
            self.change_seq = self.change_seq.max(head.change_seq);
            self.images.follow(record, &edit, at);
        }
    }

    fn charge(&mut self, event: &Event, at: Timestamp) {
        let bytes = match (event, event.edit()) {
            (_, Some(edit)) => {
                let record = RecordRef::of(edit.table, edit.key);
                let continues = self.last_charged.replace((record, at)) == Some((record, at));
                self.head(record).charged_bytes(&edit, continues)
            }
            (Event::ImageStored { name, bytes, .. }, _) => charged_for_image(name, *bytes),
            _ => 0,
        };
        self.written.add(bytes, at);
    }

    fn event_bytes(event: &Event) -> usize {
        event.edit().map_or(EVENT_OVERHEAD_BYTES, |edit| edit.logged_bytes())
    }

    fn weight_bytes(&self) -> usize {
        // An ordered map keeps a hash beside each entry, and a position in its table.
        let heads = self.heads.capacity() * (size_of::<(u64, RecordRef, Head)>() + table_bytes::<usize>(1));
        1024 + self.images.weight_bytes() + heads + table_bytes::<Digest>(self.seen.capacity())
    }
}

/// A hash table has a control byte for each entry, and is at most seven eighths full.
const fn table_bytes<T>(capacity: usize) -> usize {
    (capacity * (size_of::<T>() + 1) * 8).div_ceil(7)
}

fn charged_for_image(name: &str, bytes: u64) -> u64 {
    (name.len() + EVENT_OVERHEAD_BYTES) as u64 + bytes
}

impl Library {
    pub fn live_records(&self, table: Table) -> u64 {
        self.live.get(&table).copied().unwrap_or(0)
    }

    pub fn written(&self) -> DailyBytes {
        self.written
    }

    fn counted_records(&self) -> usize {
        self.heads.len() + self.images.as_records()
    }

    fn head(&self, record: RecordRef) -> Head {
        self.heads.get(&record).copied().unwrap_or_default()
    }
}
