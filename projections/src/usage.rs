//! The usage ledger: a row for each AI call. It holds nothing personal, so its totals outlast an erasure.

use async_trait::async_trait;
use daybook_domain::usage::Event;
use daybook_domain::{AccountId, Category, Fact, Month, Recorded, Stream, Timestamp};
use daybook_store::sql::{Row, Value};
use daybook_store::{Probed, Result, Store, params};
use serde::Serialize;

use crate::plan::{Failure, Plan};
use crate::projection::{Owned, Projection, TableDef, Tables};
use crate::{Views, activity, aside};

pub(crate) struct Ledger;

const DAYS: TableDef = activity::table("usage_days");
const ASIDE: TableDef = aside::table("usage_aside");
const CALLS: TableDef = TableDef {
    name: "ai_calls",
    columns: "account BYTEA NOT NULL, month TEXT NOT NULL, call BIGINT NOT NULL, day TEXT NOT NULL, at BIGINT NOT NULL,
              action TEXT NOT NULL, outcome TEXT NOT NULL, charged BIGINT NOT NULL DEFAULT 0,
              prompt TEXT NOT NULL DEFAULT '', model TEXT NOT NULL DEFAULT '', input_tokens BIGINT NOT NULL DEFAULT 0,
              output_tokens BIGINT NOT NULL DEFAULT 0, fail_open BIGINT NOT NULL DEFAULT 0",
    indexes: &["account, month, call", "day, account, call"],
    owned: Owned::Account("account"),
};

#[async_trait]
impl Projection for Ledger {
    fn name(&self) -> &'static str {
        "usage"
    }

    fn version(&self) -> i64 {
        2
    }

    fn categories(&self) -> &'static [Category] {
        &[Category::Usage]
    }

    fn tables(&self) -> &'static [TableDef] {
        &[CALLS, DAYS, ASIDE]
    }

    fn days(&self) -> TableDef {
        DAYS
    }

    fn aside(&self) -> TableDef {
        ASIDE
    }

    fn outlasts_erasure(&self) -> bool {
        true
    }

    async fn plan(&self, _: &Store, tables: Tables, events: &[&Recorded]) -> Result<Plan, Failure> {
        const OPEN: &str = "INSERT INTO {ai_calls} (day, at, action, outcome, account, month, call)
            VALUES (?, ?, ?, 'reserved', ?, ?, ?)";
        const LAPSE: &str = "UPDATE {ai_calls} SET outcome = 'lapsed' WHERE account = ? AND month = ? AND call = ?";
        const END: &str = "UPDATE {ai_calls} SET outcome = ?, charged = ?, prompt = ?, model = ?, input_tokens = ?,
            output_tokens = ?, fail_open = ? WHERE account = ? AND month = ? AND call = ?";
        const IMPORT: &str =
            "INSERT INTO {ai_calls} (day, at, action, outcome, charged, input_tokens, output_tokens, account,
            month, call) VALUES (?, ?, ?, 'imported', ?, ?, ?, ?, ?, ?)";
        let mut plan = Plan::taking(events.len());
        for recorded in events {
            let (Stream::Usage(account, month), Fact::Usage(event)) = (recorded.stream, &recorded.fact) else {
                continue;
            };
            let (sql, call, mut values) = match event {
                Event::AiCallReserved { call, action, day, .. } => {
                    (OPEN, call, params![day.to_string(), recorded.at, action.name()])
                }
                Event::UsageImported { call, action, day, calls, input_tokens, output_tokens } => (
                    IMPORT,
                    call,
                    params![day.to_string(), recorded.at, action.name(), *calls, *input_tokens, *output_tokens],
                ),
                Event::AiCallLapsed { call } => (LAPSE, call, vec![]),
                Event::AiCallSettled {
                    call,
                    prompt_name,
                    prompt_version,
                    model,
                    input_tokens,
                    output_tokens,
                    fail_open,
                    ..
                }
                | Event::AiCallReleased {
                    call,
                    prompt_name,
                    prompt_version,
                    model,
                    input_tokens,
                    output_tokens,
                    fail_open,
                    ..
                } => {
                    let failure =
                        if let Event::AiCallReleased { reason, .. } = event { Some(reason.code()) } else { None };
                    let prompt = format!("{} v{prompt_version}", prompt_name.name());
                    let outcome = failure.unwrap_or("charged");
                    (
                        END,
                        call,
                        params![
                            outcome,
                            failure.is_none(),
                            prompt,
                            model.as_str(),
                            *input_tokens,
                            *output_tokens,
                            *fail_open
                        ],
                    )
                }
                Event::AiRateLimitHit { .. } | Event::WouldHaveBlocked { .. } => continue,
            };
            values.extend(params![account, month.to_string(), *call]);
            plan.run(tables.sql(sql), values);
        }
        Ok(plan)
    }
}

#[derive(Debug, Serialize)]
pub struct Day {
    pub day: String,
    pub action: String,
    /// Calls that were charged. The tokens include those of calls that were not.
    pub request_count: i64,
    pub input_tokens: i64,
    pub output_tokens: i64,
}

#[derive(Debug, Serialize)]
pub struct Call {
    pub at: Timestamp,
    pub action: String,
    pub outcome: String,
    pub input_tokens: i64,
    pub output_tokens: i64,
}

pub(crate) const TOTALS: &str =
    "CAST(sum(charged) AS BIGINT), CAST(sum(input_tokens) AS BIGINT), CAST(sum(output_tokens) AS BIGINT)";

impl Views {
    /// The caller has waited for the view.
    async fn ledger_rows(&self, account: AccountId, sql: &str, values: Vec<Value>) -> Result<Vec<Row>> {
        match self.snapshot_of(Tables::live(&Ledger), Stream::Account(account)).await? {
            Some(mut tx) => tx.run(sql, values).await,
            None => Ok(Vec::new()),
        }
    }

    pub(crate) async fn ai_calls_charged(&self, account: AccountId, month: Month, probed: Probed) -> Result<u64> {
        const SQL: &str = "SELECT CAST(sum(charged) AS BIGINT) FROM ai_calls WHERE account = ? AND month = ?";
        self.wait(&Ledger, &[Stream::Usage(account, month)], probed).await?;
        let sum = self.ledger_rows(account, SQL, params![account, month.to_string()]).await?.pop();
        Ok(sum.map_or(Ok(None), |sum| sum.get::<Option<i64>>(0))?.unwrap_or(0).unsigned_abs())
    }

    /// One month's days, or with `None` all.
    pub async fn usage_by_day(&self, account: AccountId, month: Option<Month>, probed: Probed) -> Result<Vec<Day>> {
        let sql = format!(
            "SELECT day, action, {TOTALS} FROM ai_calls WHERE account = ? AND month BETWEEN ? AND ?
             AND charged + input_tokens + output_tokens > 0 GROUP BY day, action ORDER BY day, action"
        );
        let (first, last) =
            month.map_or(("0000-01".into(), "9999-12".into()), |month| (month.to_string(), month.to_string()));
        match month {
            Some(month) => self.wait(&Ledger, &[Stream::Usage(account, month)], probed).await?,
            None => self.wait_until(&Ledger, probed.head()).await?,
        }
        let rows = self.ledger_rows(account, &sql, params![account, first, last]).await?;
        let day = |row: &Row| {
            Ok(Day {
                day: row.get(0)?,
                action: row.get(1)?,
                request_count: row.get(2)?,
                input_tokens: row.get(3)?,
                output_tokens: row.get(4)?,
            })
        };
        rows.iter().map(day).collect()
    }

    /// Newest first.
    pub async fn latest_ai_calls(
        &self,
        account: AccountId,
        month: Month,
        limit: usize,
        probed: Probed,
    ) -> Result<Vec<Call>> {
        const SQL: &str = "SELECT at, action, outcome, input_tokens, output_tokens FROM ai_calls
            WHERE account = ? AND month = ? ORDER BY call DESC LIMIT ?";
        self.wait(&Ledger, &[Stream::Usage(account, month)], probed).await?;
        let rows = self.ledger_rows(account, SQL, params![account, month.to_string(), limit]).await?;
        let call = |row: &Row| {
            Ok(Call {
                at: row.get(0)?,
                action: row.get(1)?,
                outcome: row.get(2)?,
                input_tokens: row.get(3)?,
                output_tokens: row.get(4)?,
            })
        };
        rows.iter().map(call).collect()
    }
}
