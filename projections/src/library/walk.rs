//! Walking an account's records in the order of their changes, in steps that are bounded in bytes.

use std::ops::ControlFlow;

use daybook_domain::library::Table;
use daybook_domain::{AccountId, ChangeSeq};
use daybook_store::sql::Value;
use daybook_store::{Result, params};
use futures_util::TryStreamExt;

use super::stored;
use crate::plan::Failure;
use crate::reading::Reading;

/// A database sends rows ahead of their reader, so one query asks for no more than this.
const MAX_STEP_BYTES: usize = 4 << 20;
const MAX_STEP_ROWS: usize = 1024;
/// Between these, other requests get the thread.
const YIELD_EVERY_BYTES: usize = 1 << 20;

pub(super) struct Walk<'a> {
    pub account: AccountId,
    pub tables: &'a [Table],
    /// The two values of the column `deleted` that are wanted, or `None` for all.
    pub states: Option<[i64; 2]>,
    pub after: ChangeSeq,
    pub limit: usize,
}

type Each<'a> = &'a mut (dyn FnMut(&str, ChangeSeq, &[u8]) -> ControlFlow<()> + Send);

impl Walk<'_> {
    /// Calls `each` with the table, the number and the JSON of each record, until it breaks off.
    pub async fn run(mut self, reading: &mut Reading<'_>, each: Each<'_>) -> Result<ControlFlow<()>, Failure> {
        let (sql, mut step_rows, mut unyielded_bytes) = (self.sql(), MAX_STEP_ROWS, 0);
        let mut room = Vec::new();
        while self.limit > 0 {
            let asked = step_rows.min(self.limit);
            // A larger body stays behind and ends the step. The next step asks for fewer rows, and so takes it.
            let body_bytes = if asked == 1 { i32::MAX as usize } else { MAX_STEP_BYTES / asked };
            let range = |_| params![body_bytes, self.account, self.after];
            let values: Vec<Value> = self.tables.iter().flat_map(range).chain(params![asked]).collect();
            let (mut rows, mut count, mut largest, mut is_cut) = (reading.tx.stream(&sql, values), 0, 1, false);
            while let Some(row) = rows.try_next().await? {
                let Some(body) = row.get::<Option<&[u8]>>(1)? else {
                    is_cut = true;
                    break;
                };
                (self.after, count, largest) = (row.get(0)?, count + 1, largest.max(body.len()));
                let table = match self.tables {
                    [only] => only.name(),
                    _ => row.get(2).map_err(|_| stored::unreadable(self.account, self.after))?,
                };
                let json = stored::open(&reading.key, self.account, table, self.after, body, &mut room)?;
                if each(table, self.after, json).is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                unyielded_bytes += json.len();
                if unyielded_bytes >= YIELD_EVERY_BYTES {
                    unyielded_bytes = 0;
                    tokio::task::yield_now().await;
                }
            }
            if !is_cut && count < asked {
                break;
            }
            self.limit -= count;
            step_rows =
                if is_cut { asked / 8 } else { (MAX_STEP_BYTES / largest / 2).min(2 * asked) }.clamp(1, MAX_STEP_ROWS);
        }
        Ok(ControlFlow::Continue(()))
    }

    /// The one index by `change_seq` is for each table. Both engines merge its ranges without sorting.
    fn sql(&self) -> String {
        let states = self.states.map(|[one, other]| format!(" AND deleted IN ({one}, {other})")).unwrap_or_default();
        let kind = if self.tables.len() > 1 { ", kind" } else { "" };
        let ranges = self.tables.iter().map(|table| {
            format!(
                "SELECT change_seq, CASE WHEN length(body) <= ? THEN body END AS body{kind} FROM records
                 WHERE account = ? AND change_seq > ? AND kind = '{table}'{states}"
            )
        });
        format!("{} ORDER BY change_seq LIMIT ?", Vec::from_iter(ranges).join(" UNION ALL "))
    }
}
