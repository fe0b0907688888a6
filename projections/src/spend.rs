//! What the ledger's calls cost, across accounts.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use daybook_domain::AccountId;
use daybook_domain::policy::Policy;
use daybook_store::{Probed, Result, params};
use futures_util::TryStreamExt;

use crate::Views;
use crate::usage::{Ledger, TOTALS};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dimension {
    Day,
    Model,
    Prompt,
    Account,
}

#[derive(Debug, Default, Clone, Copy)]
pub struct Spend {
    pub charged_calls: i64,
    pub input_tokens: i64,
    pub output_tokens: i64,
    pub fail_opens: i64,
    /// Of the calls whose model has a price.
    pub cost: f64,
}

impl Views {
    /// The calls from the day `first` on, in groups.
    pub async fn spend(
        &self,
        by: Dimension,
        first: NaiveDate,
        policy: &Policy,
        probed: Probed,
    ) -> Result<BTreeMap<String, Spend>> {
        let column = match by {
            Dimension::Day => "day",
            Dimension::Model => "model",
            Dimension::Prompt => "prompt",
            Dimension::Account => "account",
        };
        let sql = format!(
            "SELECT {column}, model, {TOTALS}, CAST(sum(fail_open) AS BIGINT) FROM ai_calls
             WHERE day >= ? AND model <> '' GROUP BY 1, 2"
        );
        self.wait_until(&Ledger, probed.head()).await?;
        let mut groups = BTreeMap::<String, Spend>::new();
        let mut rows = self.store.views.stream(&sql, params![first.to_string()]);
        while let Some(row) = rows.try_next().await? {
            let name = if by == Dimension::Account { row.get::<AccountId>(0)?.to_string() } else { row.get(0)? };
            let (spend, input_tokens, output_tokens) = (groups.entry(name).or_default(), row.get(3)?, row.get(4)?);
            spend.charged_calls += row.get::<i64>(2)?;
            spend.fail_opens += row.get::<i64>(5)?;
            spend.input_tokens += input_tokens;
            spend.output_tokens += output_tokens;
            spend.cost +=
                policy.prices.get(row.get::<&str>(1)?).map_or(0.0, |price| price.of(input_tokens, output_tokens));
        }
        Ok(groups)
    }
}
