//! Reading one table, for `/rest/v1`.

use std::collections::HashMap;
use std::ops::ControlFlow;

use daybook_domain::library::{Fields, Table};
use daybook_domain::{AccountId, ChangeSeq, Stream};
use daybook_store::{Probed, Result, params};
use futures_util::TryStreamExt;

use super::{Current, Records, fields_of, load};
use crate::Views;
use crate::projection::Tables;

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
        let states = scan.deleted.map_or([0, 1], |deleted| [deleted.into(); 2]);
        if let (Some(account), Some(keys)) = (scan.account, &scan.keys) {
            let mut found = self.by_keys(account, scan.table, keys, probed).await?;
            found.retain(|(_, record)| record.change_seq > scan.after && states.contains(&record.deleted));
            found.sort_by_key(|(_, record)| record.change_seq);
            let _ = found.iter().try_for_each(|(_, record)| each(&record.body));
            return Ok(());
        }
        match scan.account {
            Some(account) => self.wait(&Records, &[Stream::Library(account)], probed).await?,
            None => self.wait_until(&Records, probed.head()).await?,
        }
        let sql = format!(
            "SELECT body FROM records WHERE {} kind = ? AND change_seq > ? AND deleted IN (?, ?)
             ORDER BY account, kind, change_seq LIMIT ?",
            if scan.account.is_some() { "account = ? AND" } else { "" }
        );
        let values = scan.account.map(Into::into).into_iter().chain(params![
            scan.table.name(),
            scan.after,
            states[0],
            states[1],
            scan.limit
        ]);
        let mut rows = self.store.views.stream(&sql, values.collect());
        while let Some(row) = rows.try_next().await?
            && each(row.get(0)?).is_continue()
        {}
        Ok(())
    }

    /// The records with these keys, purged ones too.
    pub async fn records(
        &self,
        account: AccountId,
        table: Table,
        keys: &[String],
        probed: Probed,
    ) -> Result<HashMap<String, Fields>> {
        let found = self.by_keys(account, table, keys, probed).await?;
        found.into_iter().map(|(key, record)| Ok((key, fields_of(&record.body)?))).collect()
    }

    async fn by_keys(
        &self,
        account: AccountId,
        table: Table,
        keys: &[String],
        probed: Probed,
    ) -> Result<Vec<(String, Current)>> {
        self.wait(&Records, &[Stream::Library(account)], probed).await?;
        let ids: Vec<_> = keys.iter().map(|key| (account, table, key.as_str())).collect();
        let found = load(&mut self.store.views.snapshot().await?, &Tables::live(&Records), ids.into_iter()).await?;
        Ok(found.into_iter().map(|((_, _, key), record)| (key.to_owned(), record)).collect())
    }
}
