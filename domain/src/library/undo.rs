//! Taking a selection of edits back. The rules see where edits lie and which columns they set, and hold no content.

use indexmap::IndexMap;
use serde_json::value::RawValue;

use super::fields::is_same;
use super::{Cause, Change, DELETED, Draft, Edit, Fold, Outcome, RecordRef};
use crate::{ChangeSeq, Position, Refusal};

/// With its place in the map, and a few sources.
const TRAIL_BYTES: usize = 256;

/// An edit that a record still takes something from.
#[derive(Debug, Clone, Copy)]
pub struct Source {
    pub position: Position,
    pub bytes: u32,
    /// A bit for each column that no later edit has set.
    columns: u16,
}

/// What one record is made of, oldest edit first.
#[derive(Debug, Default)]
pub struct Trail {
    pub now: Vec<Source>,
    /// Just before its first selected edit, so empty if that one made it. `None` if none of its edits is selected.
    pub before: Option<Vec<Source>>,
    /// An edit outside the selection came after that one.
    pub is_overlaid: bool,
}

/// Takes all of a library's edits in order.
#[derive(Default)]
pub struct Trails(IndexMap<RecordRef, Trail, foldhash::fast::RandomState>);

impl Trails {
    /// An edit that lost has changed nothing, so there is nothing to take back or to keep.
    pub fn follow(&mut self, position: Position, edit: &Edit<'_>, is_selected: bool) {
        if edit.change_seq.is_none() {
            return;
        }
        let trail = self.0.entry(RecordRef::of(edit.table, edit.key)).or_default();
        match (is_selected, &trail.before) {
            (true, None) => trail.before = Some(trail.now.clone()),
            (false, Some(_)) => trail.is_overlaid = true,
            _ => {}
        }
        let columns = edit.values().fold(0, |set, (index, ..)| set | 1 << index);
        // The first edit stays, since its stamp is the default of `created_at`.
        let first = trail.now.first().map(|source| source.position);
        trail.now.retain_mut(|source| {
            source.columns &= !columns;
            source.columns != 0 || Some(source.position) == first
        });
        trail.now.reserve_exact(1);
        trail.now.push(Source { position, bytes: edit.logged_bytes() as u32, columns });
    }

    pub fn weight_bytes(&self) -> usize {
        self.0.len() * TRAIL_BYTES
    }

    /// In the order in which the records were made.
    pub fn into_selected(self) -> impl Iterator<Item = Trail> {
        self.0.into_values().filter(|trail| trail.before.is_some())
    }
}

/// The edit that makes a record what it was.
#[derive(Debug, Clone)]
pub struct Reversal {
    pub change: Change,
    /// The version that it was worked out from.
    from: ChangeSeq,
}

impl Reversal {
    /// A record that did not exist `before` is deleted. `None` if it reads that way already.
    pub fn of(now: &Fold<'_>, before: Option<&Fold<'_>>) -> Option<Self> {
        let Edit { table, key, change_seq, .. } = *now.last();
        let differences = table.columns().iter().enumerate().filter_map(|(index, column)| {
            let wanted = match before {
                Some(before) => before.value(index),
                None if column.name == DELETED.name => "true".into(),
                None => return None,
            };
            let differs = !is_same(column.kind, &wanted, &now.value(index));
            Some((column.name.to_owned(), differs.then(|| RawValue::from_string(wanted.into_owned()))?.ok()?))
        });
        let change = Change { table, key: key.to_owned(), updated_at: None, fields: differences.collect() };
        let alters = change.fields.iter().next().is_some();
        Some(Self { change, from: change_seq? }).filter(|_| alters)
    }
}

impl Draft<'_> {
    /// Refused if the record has been edited since the reversal was worked out.
    pub fn reverse(&mut self, Reversal { change, from }: &Reversal) -> Result<Outcome, Refusal> {
        if self.head(change.table, &change.key).change_seq != *from {
            return Err(Refusal::RecordMoved);
        }
        self.overrule(change, Cause::Restore)
    }
}
