//! Revenue: a row for each open event that bears on it. None is personal, so the figures outlast an erasure. Which
//! subscriptions count is a matter of settings, so the figures are worked out when they are asked for.

use async_trait::async_trait;
use daybook_domain::billing::Offer;
use daybook_domain::billing::revenue::{Books, Entry, Figures};
use daybook_domain::{Category, Month, Recorded, Stream};
use daybook_store::{Probed, Result, Store, StoreError, cpu, params};
use futures_util::TryStreamExt;

use crate::plan::{Failure, Plan};
use crate::projection::{Owned, Projection, TableDef, Tables};
use crate::{Views, activity, aside};

pub(crate) struct Revenue;

const DAYS: TableDef = activity::table("revenue_days");
const ASIDE: TableDef = aside::table("revenue_aside");
const ENTRIES: TableDef = TableDef {
    name: "revenue_entries",
    columns: "position BIGINT NOT NULL, customer BYTEA NOT NULL, entry TEXT NOT NULL",
    indexes: &["position", "customer, position"],
    owned: Owned::Customer("customer"),
};

#[async_trait]
impl Projection for Revenue {
    fn name(&self) -> &'static str {
        "revenue"
    }

    fn version(&self) -> i64 {
        1
    }

    fn categories(&self) -> &'static [Category] {
        &[Category::Stripe, Category::Operations]
    }

    fn tables(&self) -> &'static [TableDef] {
        &[ENTRIES, DAYS, ASIDE]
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
        let (mut plan, mut rows) = (Plan::taking(events.len()), Vec::new());
        for Recorded { position, stream, fact, .. } in events {
            if let Some(entry) = Entry::of(*stream, fact) {
                let customer = if let Stream::Stripe(digest) = stream { &digest.0[..] } else { &[] };
                rows.push(params![*position, customer, serde_json::to_string(&entry).map_err(StoreError::damaged)?]);
            }
        }
        plan.run_rows(tables.sql("INSERT INTO {revenue_entries} VALUES {rows}"), rows);
        Ok(plan)
    }
}

impl Views {
    /// Each month up to the present one, in each currency.
    pub async fn revenue(&self, offer: &Offer, probed: Probed) -> Result<Vec<Figures>> {
        self.wait_until(&Revenue, probed.head()).await?;
        if let Some(aside) = Tables::live(&Revenue).set_aside(&self.store).await?.first() {
            return Err(Tables::live(&Revenue).refusal(aside.stream));
        }
        let (mut books, mut bytes) = (Books::default(), 0);
        let mut rows = self.store.views.stream("SELECT entry FROM revenue_entries ORDER BY position", vec![]);
        while let Some(row) = rows.try_next().await? {
            let damaged = |_| StoreError::damaged("the revenue view is damaged; run `daybook rebuild revenue`");
            bytes += row.get::<&str>(0)?.len();
            books.add(serde_json::from_str(row.get(0)?).map_err(damaged)?);
        }
        Ok(cpu::run(bytes, || books.figures(offer, Month::of(self.store.clock.now()))))
    }
}
