//! Reading a library in the order of its changes.

use std::sync::LazyLock;

use daybook_domain::library::Table;
use daybook_domain::limits::MAX_PAGE_BYTES;
use daybook_domain::{AccountId, ChangeSeq, Stream};
use daybook_store::{Probed, Result, params};
use futures_util::TryStreamExt;

use super::Records;
use crate::Views;

// The one index by `change_seq` is for each table, as `/rest/v1` reads. Both engines merge its ranges without sorting.
static PULL: LazyLock<String> = LazyLock::new(|| {
    let ranges = each_table("SELECT change_seq, kind, body FROM records WHERE account = ? AND change_seq > ?");
    format!("{ranges} ORDER BY change_seq LIMIT ?")
});
static NEWEST: LazyLock<String> = LazyLock::new(|| {
    format!(
        "SELECT max(newest) FROM ({}) tables",
        each_table("SELECT max(change_seq) AS newest FROM records WHERE account = ?")
    )
});

fn each_table(select: &str) -> String {
    Table::ALL.iter().map(|table| format!("{select} AND kind = '{table}'")).collect::<Vec<_>>().join(" UNION ALL ")
}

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
        self.wait(&Records, &[Stream::Library(account)], probed).await?;
        let values = Table::ALL.iter().flat_map(|_| params![account, after]).chain(params![limit + 1]);
        let mut rows = self.store.views.stream(&PULL, values.collect());
        let (mut cursor, mut count, mut bytes) = (after, 0, 0);
        while let Some(row) = rows.try_next().await? {
            if count == limit || bytes >= MAX_PAGE_BYTES {
                return Ok(Page { cursor, more: true });
            }
            let body: &[u8] = row.get(2)?;
            each(row.get(1)?, body);
            (cursor, count, bytes) = (row.get(0)?, count + 1, bytes + body.len());
        }
        Ok(Page { cursor, more: false })
    }

    /// The cursor of a device that has pulled everything.
    pub async fn newest_cursor(&self, account: AccountId, probed: Probed) -> Result<ChangeSeq> {
        self.wait(&Records, &[Stream::Library(account)], probed).await?;
        let newest = self.store.views.value(&NEWEST, vec![account.into(); Table::ALL.len()]);
        Ok(newest.await?.unwrap_or_default())
    }
}
