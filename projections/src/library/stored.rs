//! A record's row. Its key is a keyed digest and its body is sealed, both under the account's key.

use daybook_domain::library::{Fields, Table};
use daybook_domain::{AccountId, ChangeSeq, Digest, Position, Stream};
use daybook_store::sql::Tx;
use daybook_store::{Key, Result, params};

use super::sources::Sources;
use crate::plan::{Failure, MAX_TOUCHED_BYTES};
use crate::projection::{Owned, TableDef, Tables};

/// `deleted` is 0 for a live record, 1 for a tombstone, or [`PURGED`].
pub(super) const TABLE: TableDef = TableDef {
    name: "records",
    columns: "account BYTEA NOT NULL, kind TEXT NOT NULL, key BYTEA NOT NULL, change_seq BIGINT NOT NULL,
              deleted BIGINT NOT NULL, first_edit BIGINT NOT NULL, sources BYTEA NOT NULL, body BYTEA NOT NULL",
    indexes: &["account, kind, change_seq", "account, key"],
    owned: Owned::Account("account"),
};

pub(super) const PURGED: i64 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct RecordId {
    pub account: AccountId,
    pub table: Table,
    pub digest: Digest,
}

impl RecordId {
    pub fn of(key: &Key, account: AccountId, table: Table, record_key: &str) -> Self {
        let named = [table.name().as_bytes(), b"/", record_key.as_bytes()].concat();
        Self { account, table, digest: key.digest("view record", &named) }
    }
}

/// Binds a body to its place, so that it opens in no other row.
fn context(table: &str, change_seq: ChangeSeq) -> Vec<u8> {
    [b"view record ", table.as_bytes(), &change_seq.0.to_be_bytes()].concat()
}

pub(super) fn seal(key: &Key, table: Table, change_seq: ChangeSeq, json: String) -> Result<Vec<u8>> {
    key.seal_repeatably(&context(table.name(), change_seq), json.into_bytes())
}

pub(super) fn open<'a>(
    key: &Key,
    account: AccountId,
    table: &str,
    change_seq: ChangeSeq,
    body: &[u8],
    room: &'a mut Vec<u8>,
) -> Result<&'a [u8], Failure> {
    key.open_into(&context(table, change_seq), body, room).ok_or_else(|| unreadable(account, change_seq))
}

pub(super) fn unreadable(account: AccountId, change_seq: ChangeSeq) -> Failure {
    Failure::in_stream(Stream::Library(account), format!("the row of change_seq {change_seq} does not open"))
}

pub(super) struct Stored {
    pub id: RecordId,
    pub change_seq: ChangeSeq,
    pub deleted: i64,
    pub first_edit: Position,
    pub sources: Sources,
    pub body_bytes: usize,
    /// Left out of a listing if it is large. [`fetch_bodies`] brings it.
    body: Option<Vec<u8>>,
}

impl Stored {
    pub fn take_json(&mut self, key: &Key) -> Result<String, Failure> {
        let (RecordId { account, table, .. }, change_seq) = (self.id, self.change_seq);
        let mut json = Vec::new();
        open(key, account, table.name(), change_seq, &self.body.take().unwrap_or_default(), &mut json)?;
        String::from_utf8(json).map_err(|_| unreadable(account, change_seq))
    }

    pub fn take_fields(&mut self, key: &Key) -> Result<Fields, Failure> {
        serde_json::from_str(&self.take_json(key)?).map_err(|_| unreadable(self.id.account, self.change_seq))
    }
}

/// The rows of those records that exist, in their order. Bodies come along only while all of them could fit a batch.
pub(super) async fn list(tx: &mut Tx, tables: Tables, ids: &[RecordId]) -> Result<Vec<Stored>> {
    select(tx, tables, ids, MAX_TOUCHED_BYTES / ids.len().max(1)).await
}

/// Brings the bodies of as many of the rows, from the first on, as fit a batch. Gives their number.
pub(super) async fn fetch_bodies(tx: &mut Tx, tables: Tables, rows: &mut [Stored]) -> Result<usize> {
    let mut bytes = 0;
    let fits = |row: &&Stored| {
        bytes += row.body_bytes;
        bytes - row.body_bytes < MAX_TOUCHED_BYTES
    };
    let count = rows.iter().take_while(fits).count();
    let mut lacking = Vec::from_iter(rows[..count].iter_mut().filter(|row| row.body.is_none()));
    let wholes = select(tx, tables, &Vec::from_iter(lacking.iter().map(|row| row.id)), i32::MAX as usize).await?;
    lacking.iter_mut().zip(wholes).for_each(|(row, whole)| **row = whole);
    Ok(count)
}

async fn select(tx: &mut Tx, tables: Tables, ids: &[RecordId], body_bytes: usize) -> Result<Vec<Stored>> {
    const SQL: &str = "WITH wanted(number, account, key, body_bytes) AS (VALUES {rows})
        SELECT w.number, r.change_seq, r.deleted, r.first_edit, r.sources, CAST(length(r.body) AS BIGINT),
            CASE WHEN length(r.body) <= w.body_bytes THEN r.body END
        FROM wanted w CROSS JOIN {records} r WHERE r.account = w.account AND r.key = w.key";
    let wanted = ids.iter().enumerate().map(|(number, id)| params![number, id.account, id.digest, body_bytes]);
    let mut found = Vec::new();
    for row in tx.run_rows(&tables.sql(SQL), wanted.collect()).await? {
        let number = row.get::<i64>(0)? as usize;
        let stored = Stored {
            id: ids[number],
            change_seq: row.get(1)?,
            deleted: row.get(2)?,
            first_edit: row.get(3)?,
            sources: Sources::from_bytes(row.get(4)?),
            body_bytes: row.get::<i64>(5)? as usize,
            body: row.get(6)?,
        };
        found.push((number, stored));
    }
    found.sort_by_key(|(number, _)| *number);
    Ok(found.into_iter().map(|(_, stored)| stored).collect())
}
