//! Writes to the synced tables.

use std::collections::HashMap;
use std::ops::ControlFlow;

use daybook_commands::{CommandError, RowWrite};
use daybook_domain::library::{Change, Fields, Table, Write};
use daybook_domain::limits::{EVENT_OVERHEAD_BYTES, MAX_APPEND_BYTES};
use daybook_domain::{AccountId, Refusal};
use daybook_store::cpu;

use super::request::Request;
use super::{Changed, Values, read};
use crate::App;
use crate::caller::Holder;
use crate::error::{ApiError, Result};
use crate::library::{BYTES_PER_CHANGE, ViewPace, until_unmoved};
use crate::rest::json_of;

pub(super) async fn insert(
    app: &App,
    holder: &Holder,
    request: &Request,
    table: Table,
    rows: Vec<Values>,
) -> Result<Changed> {
    if rows.is_empty() {
        return Ok(Changed::default());
    }
    let account = request.owner_of(holder, &rows)?;
    let bytes = rows.iter().flat_map(Values::values).map(|value| value.get().len()).sum();
    let changes = cpu::map(rows, bytes, |row| Change::coerced(account, table, row)).await;
    let changes = changes.into_iter().collect::<Result<Vec<_>, _>>()?;
    // Stamped rows need nothing from the view, so a sync does not wait for it.
    let needs_records = request.prefer.representation || changes.iter().any(|change| change.updated_at.is_none());
    until_unmoved(|| async {
        let read = if needs_records { Some(records(app, request, account, table, &changes).await?) } else { None };
        write(app, holder, request, account, request.prefer.write, changes.clone(), read).await
    })
    .await
}

async fn records(
    app: &App,
    request: &Request,
    account: AccountId,
    table: Table,
    changes: &[Change],
) -> Result<HashMap<String, Fields>> {
    let keys = Vec::from_iter(changes.iter().map(|change| change.key.clone()));
    loop {
        let (mut meter, probed) = (request.ticket.meter(), app.probe().await?);
        let mut records = HashMap::new();
        let mut keep = |key, record: Fields| {
            let has_room = meter.take(record.bytes() + BYTES_PER_CHANGE);
            records.insert(key, record);
            if has_room { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        if app.views.each_record(account, table, &keys, probed, &mut keep).await?.is_continue() {
            return Ok(records);
        }
        drop(records);
        meter.refill("send fewer at a time").await?;
    }
}

/// Without `values`, it purges.
pub(super) async fn change(
    app: &App,
    holder: &Holder,
    request: &Request,
    table: Table,
    matched: Vec<Values>,
    values: Option<&Values>,
) -> Result<Changed> {
    let (account, key_column) = (request.owner_of(holder, &matched)?, table.key().name);
    let key_of = |row: &Values| read::<String>(row, key_column).unwrap_or_default();
    // Made once: every row's change shares its values.
    let pattern = match (values, matched.first()) {
        (Some(values), Some(row)) => {
            let identity = row.get_key_value(key_column).map(|(name, key)| (name.clone(), key.clone()));
            Change::coerced(account, table, identity.into_iter().chain(values.clone()).collect())?
        }
        _ => Change::purge(table, ""),
    };
    let (mut changes, mut records) = (Vec::new(), HashMap::new());
    for row in matched {
        let key = key_of(&row);
        if values.is_some_and(|values| values.contains_key(key_column)) && pattern.key != key {
            return Err(ApiError::invalid(format!(
                "{key_column} cannot be changed; insert a new row, and delete this one"
            )));
        }
        let change = Change { key: key.clone(), ..pattern.clone() };
        changes.push(change);
        records.insert(key, row.into_iter().collect());
    }
    write(
        app,
        holder,
        request,
        account,
        if values.is_some() { Write::Merge } else { Write::Purge },
        changes,
        Some(records),
    )
    .await
}

async fn write(
    app: &App,
    holder: &Holder,
    request: &Request,
    account: AccountId,
    write: Write,
    changes: Vec<Change>,
    read: Option<HashMap<String, Fields>>,
) -> Result<Changed> {
    let sent_bytes: usize =
        changes.iter().map(|change| change.key.len() + change.fields.bytes() + EVENT_OVERHEAD_BYTES).sum();
    if sent_bytes > MAX_APPEND_BYTES {
        return Err(
            Refusal::TooLarge { what: "what one request appends", most: MAX_APPEND_BYTES, unit: "bytes" }.into()
        );
    }
    let (read_bytes, gives_rows) =
        (read.as_ref().map_or(0, |read| bytes_of_rows(read, &changes)), request.prefer.representation);
    // The records, the events and the database's copy of those, and for a reply the first two again.
    let held_bytes = (read_bytes + sent_bytes) * (1 + usize::from(gives_rows)) + sent_bytes;
    request.ticket.work_holding(held_bytes, read_bytes + sent_bytes).await?;
    let rows = RowWrite { write, changes, read, at_most_one: request.single, gives_rows };
    let written = match app.commands.write_paced(account, &holder.origin(), rows, &ViewPace(app)).await {
        // The service key is sound, so this must not read as its session having ended.
        Err(CommandError::Refused(Refusal::Erased)) if holder.session.is_none() => {
            return Err(Refusal::NoSuchAccount.into());
        }
        written => written?,
    };
    let bytes = written.rows.iter().map(Fields::bytes).sum();
    let rows = cpu::map(written.rows, bytes, |row| json_of(&row)).await;
    Ok(Changed { count: written.count, created: written.created, rows: rows.into_iter().collect::<Result<_>>()? })
}

/// At most what the rows come to before their changes. A record that is edited again is put together again.
fn bytes_of_rows(read: &HashMap<String, Fields>, changes: &[Change]) -> usize {
    let mut sizes: HashMap<&str, usize> = read.iter().map(|(key, record)| (key.as_str(), record.bytes())).collect();
    let before = changes.iter().map(|change| {
        let size = sizes.entry(&change.key).or_default();
        *size += change.fields.bytes();
        BYTES_PER_CHANGE + *size - change.fields.bytes()
    });
    before.sum()
}
