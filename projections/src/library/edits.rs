//! What a batch's edits do to the records. However many of them edit one record, it is opened and sealed once.

use daybook_domain::library::{Edit, Fields, Fold};
use daybook_domain::{Fact, Position, Recorded};
use daybook_store::sql::Value;
use daybook_store::{Key, Result, Store, cpu, params};
use foldhash::HashMap;

use super::Keys;
use super::sources::Sources;
use super::stored::{self, PURGED, RecordId, Stored};
use super::totals::Totals;
use crate::plan::{Failure, Plan};
use crate::projection::Tables;

/// A record, and its edits in this batch, each with the number of its event.
struct Edited<'a> {
    id: RecordId,
    key: &'a Key,
    edits: Vec<(usize, Edit<'a>)>,
    stored: Option<Stored>,
}

impl Edited<'_> {
    fn is_new(&self) -> bool {
        self.edits[0].1.version == 1
    }
}

#[derive(Default)]
struct Rows {
    new: Vec<Vec<Value>>,
    replaced: Vec<Vec<Value>>,
    later_edits: Vec<Vec<Value>>,
}

pub(super) async fn plan(
    store: &Store,
    tables: Tables,
    keys: &Keys,
    events: &[&Recorded],
    totals: &mut Totals,
) -> Result<Plan, Failure> {
    const ADD: &str = "INSERT INTO {records} VALUES {rows}";
    const REPLACE: &str = "INSERT INTO {records} VALUES {rows} ON CONFLICT (account, key) DO UPDATE
        SET change_seq = excluded.change_seq, deleted = excluded.deleted, sources = excluded.sources, body = excluded.body";
    let mut records = by_record(keys, events);
    let taken = load(store, tables, events, &mut records).await?;
    records.retain_mut(|record| {
        record.edits.retain(|(number, _)| *number < taken);
        !record.edits.is_empty()
    });
    // One account's rows go in together, so that a pull finds them on few pages.
    records.sort_by_key(|record| record.id.account);

    let edit_bytes = records.iter().flat_map(|record| &record.edits).map(|(_, edit)| edit.logged_bytes());
    let bytes = edit_bytes.chain(records.iter().filter_map(|record| Some(record.stored.as_ref()?.body_bytes))).sum();
    let mut rows = Rows::default();
    cpu::run(bytes, || records.into_iter().try_for_each(|record| fold(record, events, &mut rows, totals)))?;

    let mut plan = Plan::taking(taken);
    plan.run_rows(tables.sql(REPLACE), rows.replaced);
    plan.run_rows(tables.sql(ADD), rows.new);
    plan.run_rows(tables.sql("INSERT INTO {later_edits} VALUES {rows}"), rows.later_edits);
    Ok(plan)
}

/// In the order of their first edits.
fn by_record<'a>(keys: &'a Keys, events: &[&'a Recorded]) -> Vec<Edited<'a>> {
    let (mut records, mut places) = (Vec::new(), HashMap::default());
    for (number, event) in events.iter().enumerate() {
        if let (Fact::Library(fact), Some(account), Some(key)) =
            (&event.fact, event.stream.account(), &keys[&event.stream])
            && let Some(edit) = fact.edit()
        {
            let place = *places.entry((account, edit.table, edit.key)).or_insert_with(|| {
                let id = RecordId::of(key, account, edit.table, edit.key);
                records.push(Edited { id, key, edits: Vec::with_capacity(1), stored: None });
                records.len() - 1
            });
            records[place].edits.push((number, edit));
        }
    }
    records
}

/// Gives the records their stored rows, as far as those fit one batch, and says how many events that covers.
async fn load(
    store: &Store,
    tables: Tables,
    events: &[&Recorded],
    records: &mut [Edited<'_>],
) -> Result<usize, Failure> {
    let mut known = Vec::from_iter(records.iter_mut().filter(|record| !record.is_new()));
    if known.is_empty() {
        return Ok(events.len());
    }
    let mut tx = store.views.snapshot().await?;
    let mut rows = stored::list(&mut tx, tables, &Vec::from_iter(known.iter().map(|record| record.id))).await?;
    let is_missing =
        |(index, record): &(usize, &&mut Edited<'_>)| rows.get(*index).is_none_or(|row| row.id != record.id);
    if let Some((_, record)) = known.iter().enumerate().find(is_missing) {
        return Err(Failure::at(events[record.edits[0].0], "the row of the record that it edits is missing"));
    }
    let count = stored::fetch_bodies(&mut tx, tables, &mut rows).await?;
    known.iter_mut().zip(rows).take(count).for_each(|(record, row)| record.stored = Some(row));
    Ok(known.get(count).map_or(events.len(), |first_left| first_left.edits[0].0))
}

fn fold(record: Edited<'_>, events: &[&Recorded], rows: &mut Rows, totals: &mut Totals) -> Result<(), Failure> {
    let Edited { id, key, edits, mut stored } = record;
    let before: Option<Fields> = stored.as_mut().map(|row| row.take_fields(key)).transpose()?;
    let (first_edit, mut sources, was_live): (Position, _, _) = match stored {
        Some(Stored { first_edit, sources, deleted, .. }) => (first_edit, sources, deleted == 0),
        None => (events[edits[0].0].position, Sources::default(), false),
    };
    let mut folded: Option<Fold<'_>> = None;
    for (number, edit) in edits {
        let position = events[number].position;
        if edit.version > 1 {
            let (version, bytes) = (edit.version, edit.logged_bytes());
            rows.later_edits.push(params![id.account, first_edit, version, position, bytes, sources.to_bytes()]);
        }
        if edit.change_seq.is_some() {
            if edit.version > 1 {
                sources.follow(position, &edit);
            }
            match &mut folded {
                Some(folded) => folded.apply(edit),
                None => folded = Some(Fold::new(before.as_ref(), edit)),
            }
        }
    }
    let Some((folded, change_seq)) = folded.and_then(|folded| Some((folded, folded.last().change_seq?))) else {
        return Ok(());
    };
    let deleted = if folded.last().purged { PURGED } else { folded.last().deleted.into() };
    if id.table.is_gated() {
        totals.add_ideas(id.account, i64::from(deleted == 0) - i64::from(was_live));
    }
    let body = stored::seal(key, id.table, change_seq, folded.json(id.account))?;
    let row =
        params![id.account, id.table.name(), id.digest, change_seq, deleted, first_edit, sources.to_bytes(), body];
    if before.is_some() { &mut rows.replaced } else { &mut rows.new }.push(row);
    Ok(())
}
