//! Reading one table, for `/rest/v1`.

use std::collections::{BTreeSet, HashMap};
use std::ops::ControlFlow;

use daybook_domain::library::{Fields, Table};
use daybook_domain::{AccountId, ChangeSeq};
use daybook_store::{Probed, Result, StoreError, cpu, params};

use super::Records;
use super::stored::{self, RecordId, Stored};
use super::walk::Walk;
use crate::Views;
use crate::plan::Failure;
use crate::projection::Tables;

type Each<'a> = &'a mut (dyn FnMut(&str) -> ControlFlow<()> + Send);

/// The part of a filter that the index can answer. Purged records are never among the rows.
#[derive(Debug, Clone)]
pub struct Scan {
    pub table: Table,
    /// `None` for every account. Only one account's rows come in the order of their `change_seq`.
    pub account: Option<AccountId>,
    pub after: ChangeSeq,
    pub deleted: Option<bool>,
    /// Only these keys, if an account is named.
    pub keys: Option<Vec<String>>,
    pub limit: usize,
}

impl Views {
    /// Calls `each` with the JSON of every row, until it breaks off.
    pub async fn scan(
        &self,
        scan: &Scan,
        probed: Probed,
        mut each: impl FnMut(&str) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        const NEXT_ACCOUNT: &str = "SELECT account FROM records WHERE account > ? ORDER BY account LIMIT 1";
        if let Some(account) = scan.account {
            return self.scan_account(scan, account, scan.keys.as_deref(), probed, &mut each).await.map(drop);
        }
        self.wait_until(&Records, probed.head()).await?;
        let (mut last, mut left) = (Vec::new(), scan.limit);
        let mut counted = |json: &str| {
            left = left.checked_sub(1).map_or(ControlFlow::Break(()), ControlFlow::Continue)?;
            each(json)
        };
        while let Some(account) = self.store.views.value::<AccountId>(NEXT_ACCOUNT, params![last]).await?
            && self.scan_account(scan, account, None, probed, &mut counted).await?.is_continue()
        {
            last = account.0.as_bytes().to_vec();
        }
        Ok(())
    }

    async fn scan_account(
        &self,
        scan: &Scan,
        account: AccountId,
        keys: Option<&[String]>,
        probed: Probed,
        each: Each<'_>,
    ) -> Result<ControlFlow<()>> {
        let states = scan.deleted.map_or([0, 1], |deleted| [deleted.into(); 2]);
        if let Some(keys) = keys {
            let is_wanted = |row: &Stored| row.change_seq > scan.after && states.contains(&row.deleted);
            return self.by_keys(account, scan.table, keys, probed, &is_wanted, each).await;
        }
        let Some(mut reading) = self.library_of(account, probed).await? else { return Ok(ControlFlow::Continue(())) };
        let walk = Walk { account, tables: &[scan.table], states: Some(states), after: scan.after, limit: scan.limit };
        // What opens under the account's key is text that this view sealed.
        let walked = walk.run(&mut reading, &mut |_, _, json| each(str::from_utf8(json).unwrap_or("{}"))).await;
        reading.finish(walked).await
    }

    /// The records with these keys, purged ones too.
    pub async fn records(
        &self,
        account: AccountId,
        table: Table,
        keys: &[String],
        probed: Probed,
    ) -> Result<HashMap<String, Fields>> {
        let mut records = HashMap::new();
        let mut keep = |key, record| {
            records.insert(key, record);
            ControlFlow::Continue(())
        };
        let _ = self.each_record(account, table, keys, probed, &mut keep).await?;
        Ok(records)
    }

    /// Calls `each` with the key and the values of those records, until it breaks off.
    pub async fn each_record(
        &self,
        account: AccountId,
        table: Table,
        keys: &[String],
        probed: Probed,
        each: &mut (dyn FnMut(String, Fields) -> ControlFlow<()> + Send),
    ) -> Result<ControlFlow<()>> {
        let mut is_damaged = false;
        let mut parse = |json: &str| {
            let fields = serde_json::from_str::<Fields>(json).ok();
            let record = fields.and_then(|fields| Some((fields.read(table.key().name)?, fields)));
            is_damaged = record.is_none();
            record.map_or(ControlFlow::Break(()), |(key, fields)| each(key, fields))
        };
        let flow = self.by_keys(account, table, keys, probed, &|_| true, &mut parse).await?;
        if is_damaged {
            Err(StoreError::damaged("a stored record is not JSON; run `daybook rebuild`"))
        } else {
            Ok(flow)
        }
    }

    /// In the order of their `change_seq`.
    async fn by_keys(
        &self,
        account: AccountId,
        table: Table,
        keys: &[String],
        probed: Probed,
        is_wanted: &(dyn Fn(&Stored) -> bool + Sync),
        each: Each<'_>,
    ) -> Result<ControlFlow<()>> {
        let Some(mut reading) = self.library_of(account, probed).await? else { return Ok(ControlFlow::Continue(())) };
        let (tables, key) = (Tables::live(&Records), reading.key.clone());
        let id = |name: &String| RecordId::of(&key, account, table, name);
        let ids = cpu::run(keys.len() * size_of::<RecordId>(), || {
            Vec::from_iter(BTreeSet::from_iter(keys).into_iter().map(id))
        });
        let found = async {
            let mut rows = stored::list(&mut reading.tx, tables, &ids).await?;
            rows.retain(is_wanted);
            rows.sort_by_key(|row| row.change_seq);
            let mut left = &mut rows[..];
            while !left.is_empty() {
                let fetched;
                let count = stored::fetch_bodies(&mut reading.tx, tables, left).await?;
                (fetched, left) = left.split_at_mut(count);
                for row in fetched {
                    if each(&row.take_json(&key)?).is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
            }
            Ok::<_, Failure>(ControlFlow::Continue(()))
        };
        let found = found.await;
        reading.finish(found).await
    }
}
