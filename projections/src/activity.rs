//! Events by day. Each view counts those that it is handed anyway, so that none is read again just for this.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use daybook_domain::Recorded;
use daybook_store::{Result, params};

use crate::plan::Plan;
use crate::projection::{Owned, Projection, TableDef};
use crate::{PROJECTIONS, Views};

pub(crate) const fn table(name: &'static str) -> TableDef {
    TableDef { name, indexes: &["day"], columns: "day TEXT NOT NULL, events BIGINT NOT NULL", owned: Owned::Shared }
}

pub(crate) fn count(plan: &mut Plan, table: &str, events: &[Recorded]) {
    let mut days = BTreeMap::<NaiveDate, usize>::new();
    events.iter().for_each(|event| *days.entry(event.at.day()).or_default() += 1);
    let sql = format!(
        "INSERT INTO {table} VALUES {{rows}} ON CONFLICT (day) DO UPDATE SET events = {table}.events + excluded.events"
    );
    plan.run_rows(sql, days.into_iter().map(|(day, events)| params![day.to_string(), events]).collect());
}

impl Views {
    /// For each view, the number of its events on each day from `first` on, as far as it has come.
    pub async fn activity(&self, first: NaiveDate) -> Result<Vec<(&'static str, BTreeMap<String, i64>)>> {
        let mut series = Vec::new();
        for (index, projection) in PROJECTIONS.iter().enumerate() {
            // Its events would be counted twice.
            let shares =
                |earlier: &&dyn Projection| earlier.categories().iter().any(|it| projection.categories().contains(it));
            if PROJECTIONS[..index].iter().any(shares) {
                continue;
            }
            let sql = format!("SELECT day, events FROM {} WHERE day >= ?", projection.days().name);
            let rows = self.store.views.all(&sql, params![first.to_string()]).await?;
            series.push((
                projection.name(),
                rows.iter().map(|row| Ok((row.get(0)?, row.get(1)?))).collect::<Result<_>>()?,
            ));
        }
        Ok(series)
    }
}
