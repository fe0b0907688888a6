//! Reading a library in the order of its changes.

use std::ops::ControlFlow;
use std::sync::LazyLock;

use daybook_domain::library::Table;
use daybook_domain::limits::MAX_PAGE_BYTES;
use daybook_domain::{AccountId, ChangeSeq};
use daybook_store::{Probed, Result, params};

use super::walk::Walk;
use crate::Views;

static NEWEST: LazyLock<String> = LazyLock::new(|| {
    let newest =
        |table| format!("SELECT max(change_seq) AS newest FROM records WHERE account = ? AND kind = '{table}'");
    format!("SELECT max(newest) FROM ({}) tables", Vec::from_iter(Table::ALL.iter().map(newest)).join(" UNION ALL "))
});

/// The number of each table that has changed after a cursor. Merging only those is cheaper for each row.
static CHANGED: LazyLock<String> = LazyLock::new(|| {
    let changed = |(number, table)| {
        format!(
            "SELECT CAST({number} AS BIGINT) WHERE EXISTS
                (SELECT 1 FROM records WHERE account = ? AND kind = '{table}' AND change_seq > ?)"
        )
    };
    Vec::from_iter(Table::ALL.iter().enumerate().map(changed)).join(" UNION ALL ")
});

pub struct Page {
    /// Where the next page starts.
    pub cursor: ChangeSeq,
    pub more: bool,
}

impl Views {
    /// Calls `each` with the table and the JSON of the records that changed after `after`, tombstones included.
    ///
    /// An edit moves its record to the end of this order, so a reader that pages on misses nothing.
    pub async fn pull(
        &self,
        account: AccountId,
        probed: Probed,
        after: ChangeSeq,
        limit: usize,
        mut each: impl FnMut(&str, &[u8]) + Send,
    ) -> Result<Page> {
        let mut take_all = |table: &str, json: &[u8]| {
            each(table, json);
            ControlFlow::Continue(())
        };
        self.pull_while(account, probed, after, limit, &mut take_all).await
    }

    /// Like [`Views::pull`], but the page also ends before a record at which `each` breaks off.
    pub async fn pull_while(
        &self,
        account: AccountId,
        probed: Probed,
        after: ChangeSeq,
        limit: usize,
        each: &mut (dyn FnMut(&str, &[u8]) -> ControlFlow<()> + Send),
    ) -> Result<Page> {
        let Some(mut reading) = self.library_of(account, probed).await? else {
            return Ok(Page { cursor: after, more: false });
        };
        let (mut cursor, mut count, mut bytes) = (after, 0, 0);
        let mut add = |table: &str, change_seq, json: &[u8]| {
            if count == limit || bytes >= MAX_PAGE_BYTES {
                return ControlFlow::Break(());
            }
            each(table, json)?;
            (cursor, count, bytes) = (change_seq, count + 1, bytes + json.len());
            ControlFlow::Continue(())
        };
        let mut tables = Vec::new();
        let after_in_each = Table::ALL.iter().flat_map(|_| params![account, after]).collect();
        for row in reading.tx.run(&CHANGED, after_in_each).await? {
            tables.push(Table::ALL[row.get::<i64>(0)? as usize]);
        }
        if tables.is_empty() {
            return Ok(Page { cursor: after, more: false });
        }
        let walk = Walk { account, tables: &tables, states: None, after, limit: limit.saturating_add(1) };
        let walked = walk.run(&mut reading, &mut add).await;
        Ok(Page { more: reading.finish(walked).await?.is_break(), cursor })
    }

    /// The cursor of a device that has pulled everything.
    pub async fn newest_cursor(&self, account: AccountId, probed: Probed) -> Result<ChangeSeq> {
        let Some(mut reading) = self.library_of(account, probed).await? else { return Ok(ChangeSeq(0)) };
        let newest = reading.tx.run(&NEWEST, vec![account.into(); Table::ALL.len()]).await?.pop();
        Ok(newest.map_or(Ok(None), |row| row.get(0))?.unwrap_or_default())
    }
}
