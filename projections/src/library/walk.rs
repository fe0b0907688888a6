//! Walking an account's records in the order of their changes, in steps that are bounded in bytes.

use std::ops::ControlFlow;

use daybook_domain::library::Table;
use daybook_domain::{AccountId, ChangeSeq};
use daybook_store::sql::{Row, Value};
use daybook_store::{Result, StoreError, params};

use super::stored;
use crate::plan::Failure;
use crate::reading::Reading;

/// A step is held whole, so one query asks for no more than this.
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
            let Some(step) = reading.tx.run(&sql, values).await?.pop() else { break };
            let (mut count, mut largest, mut is_cut) = (0, 1, false);
            for Packed { change_seq, table, body } in unpack(&step, self.tables)? {
                let Some(body) = body else {
                    is_cut = true;
                    break;
                };
                (self.after, count, largest) = (change_seq, count + 1, largest.max(body.len()));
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
    ///
    /// A step comes back as one row: a list of its records, and their bodies end to end. SQLite's driver would otherwise
    /// wake another thread for each record, which costs more than to open it.
    fn sql(&self) -> String {
        let states = self.states.map(|[one, other]| format!(" AND deleted IN ({one}, {other})")).unwrap_or_default();
        let ranges = self.tables.iter().enumerate().map(|(place, table)| {
            format!(
                "SELECT change_seq, {place} AS place, CASE WHEN length(body) <= ? THEN body END AS body FROM records
                 WHERE account = ? AND change_seq > ? AND kind = '{table}'{states}"
            )
        });
        format!(
            "SELECT string_agg(change_seq || ' ' || place || ' ' || coalesce(length(body), -1), ','), string_agg(body, '')
             FROM ({} ORDER BY change_seq LIMIT ?) step",
            Vec::from_iter(ranges).join(" UNION ALL ")
        )
    }
}

struct Packed<'a> {
    change_seq: ChangeSeq,
    table: &'static str,
    /// `None` if it was too large for this step.
    body: Option<&'a [u8]>,
}

fn unpack<'a>(step: &'a Row, tables: &[Table]) -> Result<Vec<Packed<'a>>> {
    let list = step.get::<Option<&str>>(0)?.unwrap_or_default();
    let mut bodies = step.get::<Option<&[u8]>>(1)?.unwrap_or_default();
    let records = list.split_terminator(',').map(|entry| {
        let mut numbers = entry.split(' ');
        let change_seq = ChangeSeq(numbers.next()?.parse().ok()?);
        let table = tables.get(numbers.next()?.parse::<usize>().ok()?)?.name();
        let body = match numbers.next()?.parse::<usize>() {
            Ok(length) => Some(bodies.split_off(..length)?),
            Err(_) => None,
        };
        Some(Packed { change_seq, table, body })
    });
    let mut records: Vec<Packed<'a>> = records
        .collect::<Option<_>>()
        .ok_or_else(|| StoreError::damaged("a step of records does not match its list"))?;
    // SQL does not promise that an aggregate keeps the order of its input.
    records.sort_by_key(|record| record.change_seq);
    Ok(records)
}
