//! The current records of every library, each kept as the JSON that is sent.

mod history;
mod images;
mod pull;
mod scan;

use std::collections::{HashMap, HashSet};

use async_trait::async_trait;
use daybook_domain::library::{Edit, Fields, Table};
use daybook_domain::{AccountId, Category, ChangeSeq, Fact, Position, Recorded};
use daybook_store::sql::Tx;
use daybook_store::{Result, StoreError, params};

use crate::activity;
use crate::projection::{Projection, TableDef, Tables};

pub use history::{History, Version};
pub use images::StoredImage;
pub use pull::Page;
pub use scan::Scan;

pub(crate) struct Records;

const DAYS: TableDef = activity::table("library_days");

const PURGED: i64 = 2;

type RecordId<'a> = (AccountId, Table, &'a str);

struct Current {
    change_seq: ChangeSeq,
    /// 0 for a live record, 1 for a tombstone, or [`PURGED`].
    deleted: i64,
    first_edit: Position,
    body: String,
}

#[async_trait]
impl Projection for Records {
    fn name(&self) -> &'static str {
        "library"
    }

    fn version(&self) -> i64 {
        1
    }

    fn categories(&self) -> &'static [Category] {
        &[Category::Library]
    }

    // Most records are never edited again, so only second and later edits pay for a row in `later_edits`.
    fn tables(&self) -> &'static [TableDef] {
        &[
            TableDef {
                name: "records",
                columns: "account BYTEA NOT NULL, kind TEXT NOT NULL, key BYTEA NOT NULL, change_seq BIGINT NOT NULL,
                          deleted BIGINT NOT NULL, first_edit BIGINT NOT NULL, body BYTEA NOT NULL",
                indexes: &["account, kind, change_seq", "account, kind, key"],
            },
            TableDef {
                name: "later_edits",
                columns: "account BYTEA NOT NULL, first_edit BIGINT NOT NULL, position BIGINT NOT NULL",
                indexes: &["account, first_edit, position"],
            },
            images::TABLE,
            DAYS,
        ]
    }

    fn days(&self) -> TableDef {
        DAYS
    }

    async fn apply(&self, tx: &mut Tx, tables: &Tables, events: &[Recorded]) -> Result<()> {
        apply_edits(tx, tables, events).await?;
        for recorded in events {
            images::apply(tx, tables, recorded).await?;
            if let (Fact::Closed, Some(account)) = (&recorded.fact, recorded.stream.account()) {
                for table in self.tables().iter().filter(|table| table.name != DAYS.name) {
                    tx.run(&format!("DELETE FROM {} WHERE account = ?", tables.name_of(table)), params![account])
                        .await?;
                }
            }
        }
        Ok(())
    }
}

async fn apply_edits(tx: &mut Tx, tables: &Tables, events: &[Recorded]) -> Result<()> {
    let edits: Vec<(Position, AccountId, Edit<'_>)> = events
        .iter()
        .filter_map(|recorded| match &recorded.fact {
            Fact::Library(event) => Some((recorded.position, recorded.stream.account()?, event.edit()?)),
            _ => None,
        })
        .collect();
    let known = edits.iter().filter(|(_, _, edit)| edit.version > 1);
    let mut records = load(tx, tables, known.map(|(_, account, edit)| (*account, edit.table, edit.key))).await?;

    let (mut changed, mut later_edits) = (Vec::new(), Vec::new());
    for (position, account, edit) in &edits {
        let id = (*account, edit.table, edit.key);
        let before = records.get(&id);
        if before.is_none() && edit.version > 1 {
            let cause = format!("the record edited at position {position} is missing; run `daybook rebuild`");
            return Err(StoreError::Damaged(cause));
        }
        let first_edit = before.map_or(*position, |record| record.first_edit);
        if edit.version > 1 {
            later_edits.push(params![*account, first_edit, *position]);
        }
        if let Some(change_seq) = edit.change_seq {
            let before = before.map(|record| fields_of(&record.body)).transpose()?;
            records.insert(
                id,
                Current {
                    change_seq,
                    deleted: if edit.purged { PURGED } else { edit.deleted.into() },
                    first_edit,
                    body: edit.onto(before.as_ref(), *account),
                },
            );
            changed.push(id);
        }
        tokio::task::coop::consume_budget().await;
    }

    // One account's rows go in together, so that a pull finds them on few pages.
    changed.sort_by_key(|(account, ..)| *account);
    let (mut new, mut edited) = (Vec::new(), Vec::new());
    for id @ (account, table, key) in changed {
        let Some(Current { change_seq, deleted, first_edit, body }) = records.remove(&id) else { continue };
        let rows = if edits.first().is_some_and(|(start, ..)| first_edit >= *start) { &mut new } else { &mut edited };
        rows.push(params![account, table.name(), key.as_bytes(), change_seq, deleted, first_edit, body.into_bytes()]);
    }
    const ADD: &str = "INSERT INTO {records} VALUES {rows}";
    const REPLACE: &str = "INSERT INTO {records} VALUES {rows} ON CONFLICT (account, kind, key) DO UPDATE
        SET change_seq = excluded.change_seq, deleted = excluded.deleted, body = excluded.body";
    tx.run_rows(&tables.sql(REPLACE), edited).await?;
    tx.run_rows(&tables.sql(ADD), new).await?;
    tx.run_rows(&tables.sql("INSERT INTO {later_edits} VALUES {rows}"), later_edits).await?;
    Ok(())
}

async fn load<'a>(
    tx: &mut Tx,
    tables: &Tables,
    ids: impl Iterator<Item = RecordId<'a>>,
) -> Result<HashMap<RecordId<'a>, Current>> {
    const SQL: &str = "WITH wanted(number, account, kind, key) AS (VALUES {rows})
        SELECT w.number, r.change_seq, r.deleted, r.first_edit, r.body FROM wanted w CROSS JOIN {records} r
        WHERE r.account = w.account AND r.kind = w.kind AND r.key = w.key";
    let ids: Vec<_> = ids.collect::<HashSet<_>>().into_iter().collect();
    let wanted = ids
        .iter()
        .enumerate()
        .map(|(number, (account, table, key))| params![number, *account, table.name(), key.as_bytes()]);
    let mut records = HashMap::new();
    for row in tx.run_rows(&tables.sql(SQL), wanted.collect()).await? {
        let current =
            Current { change_seq: row.get(1)?, deleted: row.get(2)?, first_edit: row.get(3)?, body: row.get(4)? };
        records.insert(ids[row.get::<i64>(0)? as usize], current);
    }
    Ok(records)
}

pub(crate) fn fields_of(body: &str) -> Result<Fields> {
    serde_json::from_str(body).map_err(|_| StoreError::damaged("a stored record is not JSON; run `daybook rebuild`"))
}
