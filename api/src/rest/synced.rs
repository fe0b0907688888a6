//! Writes to the synced tables.

use std::collections::HashMap;

use daybook_commands::CommandError;
use daybook_domain::library::{Change, Fields, Table, Write};
use daybook_domain::{AccountId, Refusal};

use super::request::Request;
use super::{Changed, Values, read};
use crate::App;
use crate::caller::Holder;
use crate::error::{ApiError, Result};
use crate::library::{pace, until_unmoved};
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
    pace(app, rows.len()).await;
    let changes = rows.into_iter().map(|row| Change::coerced(account, table, row)).collect::<Result<Vec<_>, _>>()?;
    // Stamped rows need nothing from the view, so a sync does not wait for it.
    let needs_records = request.prefer.representation || changes.iter().any(|change| change.updated_at.is_none());
    until_unmoved(|| async {
        let keys = changes.iter().map(|change| change.key.clone());
        let read = match needs_records {
            true => Some(app.views.records(account, table, &Vec::from_iter(keys), app.probe().await?).await?),
            false => None,
        };
        write(app, holder, request, account, request.prefer.write, changes.clone(), read).await
    })
    .await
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
    let (mut changes, mut records) = (Vec::new(), HashMap::new());
    for row in matched {
        let key: String = read(&row, key_column).unwrap_or_default();
        let change = match values {
            Some(values) => {
                let identity = row.get_key_value(key_column).map(|(name, key)| (name.clone(), key.clone()));
                Change::coerced(account, table, identity.into_iter().chain(values.clone()).collect())?
            }
            None => Change::purge(table, &key),
        };
        if change.key != key {
            return Err(ApiError::invalid(format!(
                "{key_column} cannot be changed; insert a new row, and delete this one"
            )));
        }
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
    let written = match app.commands.write_rows(account, &holder.origin(), write, changes, read, request.single).await {
        // The service key is sound, so this must not read as its session having ended.
        Err(CommandError::Refused(Refusal::Erased)) if holder.session.is_none() => {
            return Err(Refusal::NoSuchAccount.into());
        }
        written => written?,
    };
    Ok(Changed {
        count: written.count,
        created: written.created,
        rows: written.rows.iter().map(json_of).collect::<Result<_>>()?,
    })
}
