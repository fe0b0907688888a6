//! The sync rules.

use foldhash::{HashMap, HashSet};

use super::fields::is_same;
use super::stamps::Stamped;
use super::table::{CHANGE_SEQ, DELETED, UPDATED_AT};
use super::{Cause, Change, Edit, Event, Fields, Head, Identified, Library, RecordRef, Table};
use super::{change_mark, lost_mark, number_mark};
use crate::allowance::Allowance;
use crate::entitlement::Entitlement;
use crate::limits::{MAX_LIBRARY_RECORDS, MAX_STAMP, MAX_WHOLE_RECORD_BYTES};
use crate::policy::Gate;
use crate::{Answered, ChangeSeq, Digest, Refusal, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Applied,
    /// The log already holds this change, or the change would alter nothing.
    Duplicate,
    Superseded,
    /// It began from a version that is no longer the record's.
    Conflict,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Applied => "applied",
            Self::Duplicate => "duplicate",
            Self::Superseded => "superseded",
            Self::Conflict => "conflict",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Outcome {
    pub status: Status,
    /// The record's, after the change.
    pub change_seq: ChangeSeq,
}

/// Decides a run of edits, each on top of those before it, without touching the library.
pub struct Draft<'a> {
    library: &'a Library,
    now: Timestamp,
    entitlement: Option<&'a Entitlement>,
    custom_ideas: u64,
    heads: HashMap<RecordRef, Head>,
    seen: HashSet<Digest>,
    change_seq: ChangeSeq,
    events: Vec<Event>,
    records: usize,
    cost: Cost,
}

/// What the edits of a draft come to.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Cost {
    /// Added to the log.
    pub logged_bytes: usize,
    /// Those, and the records that a view has to write anew for them. A small edit can name a large record.
    pub touched_bytes: usize,
    /// Towards the day's allowance.
    pub charged_bytes: u64,
}

impl Library {
    /// Without an entitlement no gate is asked. It is only needed for tables that [`Table::is_gated`].
    /// Edits are numbered from above `floor`.
    pub fn draft<'a>(&'a self, now: Timestamp, floor: ChangeSeq, entitlement: Option<&'a Entitlement>) -> Draft<'a> {
        let change_seq = self.change_seq.max(floor);
        Draft {
            library: self,
            now,
            entitlement,
            custom_ideas: self.live_records(Table::CustomIdeas),
            heads: HashMap::default(),
            seen: HashSet::default(),
            records: self.counted_records(),
            cost: Cost::default(),
            change_seq,
            events: Vec::new(),
        }
    }
}

impl Draft<'_> {
    /// A client's change, which wins if its stamp is at least the record's time.
    pub fn push(&mut self, sent: &Identified) -> Result<Outcome, Refusal> {
        self.push_from(sent, None)
    }

    /// With a `base`, it wins if that is still the record's `change_seq`, whatever its stamp.
    pub fn push_from(&mut self, sent: &Identified, base: Option<ChangeSeq>) -> Result<Outcome, Refusal> {
        self.take(sent, base, Cause::Sync, None)
    }

    /// An imported row. It keeps its number, so that old cursors stay valid, unless a device could then miss it.
    pub fn adopt(&mut self, sent: &Identified, change_seq: Option<ChangeSeq>) -> Result<Outcome, Refusal> {
        let current = self.head(sent.change.table, &sent.change.key).change_seq;
        let is_free =
            |seq: &ChangeSeq| *seq > current && !self.has_seen(&number_mark(*seq)) && !self.library.edited_since_import;
        self.take(sent, None, Cause::Import, change_seq.filter(is_free))
    }

    fn has_seen(&self, mark: &Digest) -> bool {
        self.seen.contains(mark) || self.library.seen.contains(mark)
    }

    pub(super) fn take(
        &mut self,
        Identified { change, digest }: &Identified,
        base: Option<ChangeSeq>,
        cause: Cause,
        change_seq: Option<ChangeSeq>,
    ) -> Result<Outcome, Refusal> {
        let Change { table, key, fields, .. } = change;
        let sent_at = change.updated_at.ok_or(Refusal::MissingColumn { table: *table, column: UPDATED_AT.name })?;
        let (head, mark) = (self.head(*table, key), change_mark(*digest, *table, fields));
        let has_lost_before = self.has_seen(&lost_mark(mark));
        let status = match base {
            _ if self.has_seen(&mark) => Status::Duplicate,
            None if has_lost_before => Status::Duplicate,
            None if head.yields_to(sent_at) => Status::Applied,
            None => Status::Superseded,
            // Where there is no record, there is nothing to overwrite or to merge with.
            Some(base) if base == head.change_seq || head.versions == 0 => Status::Applied,
            Some(_) => Status::Conflict,
        };
        if status == Status::Applied {
            if sent_at > MAX_STAMP {
                return Err(Refusal::WrongType {
                    table: *table,
                    column: UPDATED_AT.name,
                    expected: "epoch milliseconds",
                });
            }
            return self.apply(change, head.stamped(sent_at, self.now), Some(*digest), cause, change_seq);
        }
        if status != Status::Duplicate && !has_lost_before {
            self.record(Event::EditSuperseded {
                table: *table,
                version: head.versions + 1,
                bytes: fields.bytes(),
                key: key.clone(),
                updated_at: sent_at,
                fields: fields.clone(),
                digest: *digest,
            });
        }
        Ok(Outcome { status, change_seq: head.change_seq })
    }

    /// An edit that the server stamps, so that it wins. The state holds no content, so the caller brings the record
    /// as it last saw it, and that is checked to be the current one.
    pub fn amend(&mut self, change: &Change, current: Option<&Fields>, cause: Cause) -> Result<Outcome, Refusal> {
        let head = self.check_current(change, current)?;
        if current.is_some_and(|record| !alters(change, record)) {
            return Ok(Outcome { status: Status::Duplicate, change_seq: head.change_seq });
        }
        self.overrule(change, cause)
    }

    pub(super) fn check_current(&self, change: &Change, current: Option<&Fields>) -> Result<Head, Refusal> {
        let head = self.head(change.table, &change.key);
        let read_at = current.and_then(|record| record.read(CHANGE_SEQ.name)).unwrap_or(0);
        if read_at == head.change_seq.0 { Ok(head) } else { Err(Refusal::RecordMoved) }
    }

    pub(super) fn overrule(&mut self, change: &Change, cause: Cause) -> Result<Outcome, Refusal> {
        self.apply(change, self.head(change.table, &change.key).stamped_by_server(self.now), None, cause, None)
    }

    pub(super) fn last_edit(&self) -> Option<Edit<'_>> {
        self.events.last()?.edit()
    }

    pub fn finish<T>(self, reply: T) -> Answered<Event, T> {
        Answered { events: self.events, reply }
    }

    /// Like [`Draft::finish`], if the day's allowance has room for all of the edits.
    pub fn finish_within<T>(self, allowance: Allowance, reply: T) -> Result<Answered<Event, T>, Refusal> {
        allowance.admit(self.library.written, self.cost.charged_bytes, self.now).map(|()| self.finish(reply))
    }

    pub fn cost(&self) -> Cost {
        self.cost
    }

    fn apply(
        &mut self,
        Change { table, key, fields, .. }: &Change,
        Stamped { updated_at, time }: Stamped,
        digest: Option<Digest>,
        cause: Cause,
        change_seq: Option<ChangeSeq>,
    ) -> Result<Outcome, Refusal> {
        let (table, change_seq) = (*table, change_seq.unwrap_or(ChangeSeq(self.change_seq.0 + 1)));
        let before = self.head(table, key);
        let version = before.versions + 1;
        let deleted = fields.get(DELETED.name).map_or(before.deleted, |json| json == "true");
        let edit = Edit {
            table,
            key,
            version,
            updated_at,
            fields,
            change_seq: Some(change_seq),
            deleted,
            purged: cause == Cause::Purge,
        };
        let after = before.after(&edit, Some(time));
        if let Some(column) = after.missing_column(table).filter(|_| after.is_live()) {
            return Err(Refusal::MissingColumn { table, column });
        }
        // A record from before this limit may be larger. It can still shrink, or be deleted.
        if key.len() + after.bytes() > MAX_WHOLE_RECORD_BYTES && after.bytes() > before.bytes() {
            return Err(Refusal::RecordFull);
        }
        let grows = || before.versions == 0 || (!deleted && self.library.images.grow_with(&edit));
        if self.records >= MAX_LIBRARY_RECORDS && grows() && cause != Cause::Import {
            return Err(Refusal::LibraryFull);
        }
        if table.is_gated() {
            let wanted = self.custom_ideas + u64::from(after.is_live()) - u64::from(before.is_live());
            if let Some(entitlement) = self.entitlement.filter(|_| wanted > self.custom_ideas) {
                self.events.extend(entitlement.admit(Gate::CustomIdeas, wanted)?.map(Event::from));
            }
            self.custom_ideas = wanted;
        }
        self.record(Event::EditApplied {
            table,
            change_seq,
            version,
            deleted,
            bytes: fields.bytes(),
            cause,
            key: key.clone(),
            updated_at,
            fields: fields.clone(),
            digest,
            time: Some(time).filter(|time| *time != updated_at),
        });
        Ok(Outcome { status: Status::Applied, change_seq })
    }

    pub(super) fn head(&self, table: Table, key: &str) -> Head {
        let record = RecordRef::of(table, key);
        self.heads.get(&record).copied().unwrap_or_else(|| self.library.head(record))
    }

    fn record(&mut self, event: Event) {
        self.seen.extend(event.marks());
        if let Some(edit) = event.edit() {
            let before = self.head(edit.table, edit.key);
            let head = before.after(&edit, event.time());
            let is_first_touch = self.heads.insert(RecordRef::of(edit.table, edit.key), head).is_none();
            self.records += usize::from(before.versions == 0);
            self.cost.logged_bytes += edit.logged_bytes();
            self.cost.touched_bytes += edit.logged_bytes() + if is_first_touch { before.bytes() } else { 0 };
            let continues = self.last_edit().is_some_and(|last| (last.table, last.key) == (edit.table, edit.key));
            self.cost.charged_bytes += before.charged_bytes(&edit, continues);
            self.change_seq = self.change_seq.max(head.change_seq);
        }
        self.events.push(event);
    }
}

fn alters(change: &Change, record: &Fields) -> bool {
    change.table.columns().iter().any(|column| {
        let stored = record.get(column.name).unwrap_or(column.default);
        change.fields.get(column.name).is_some_and(|sent| !is_same(column.kind, sent, stored))
    })
}

impl Change {
    /// The change that makes a record what it once was.
    pub fn back_to(table: Table, key: &str, record: &Fields) -> Self {
        let editable = record.iter().filter(|(name, _)| table.columns().iter().any(|column| column.name == *name));
        let fields = editable.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        Self { table, key: key.to_owned(), updated_at: None, fields }
    }
}
