//! What an account holds of the things that its plan limits, kept as sums so that reading them counts no rows.

use std::collections::BTreeMap;

use daybook_domain::AccountId;
use daybook_store::{Probed, Result, params};

use crate::Views;
use crate::plan::Plan;
use crate::projection::{Owned, TableDef, Tables};

pub(super) const TABLE: TableDef = TableDef {
    name: "library_totals",
    columns: "account BYTEA NOT NULL, custom_ideas BIGINT NOT NULL, image_bytes BIGINT NOT NULL",
    indexes: &["account"],
    owned: Owned::Account("account"),
};

/// What a batch adds to each account's live custom ideas, and to the bytes of its images.
#[derive(Default)]
pub(super) struct Totals(BTreeMap<AccountId, (i64, i64)>);

impl Totals {
    pub fn add_ideas(&mut self, account: AccountId, ideas: i64) {
        self.0.entry(account).or_default().0 += ideas;
    }

    pub fn add_image_bytes(&mut self, account: AccountId, bytes: i64) {
        self.0.entry(account).or_default().1 += bytes;
    }

    pub fn plan(self, plan: &mut Plan, tables: Tables) {
        const SQL: &str = "INSERT INTO {library_totals} VALUES {rows} ON CONFLICT (account) DO UPDATE
            SET custom_ideas = {library_totals}.custom_ideas + excluded.custom_ideas,
                image_bytes = {library_totals}.image_bytes + excluded.image_bytes";
        let rows = self.0.into_iter().map(|(account, (ideas, bytes))| params![account, ideas, bytes]);
        plan.run_rows(tables.sql(SQL), rows.collect());
    }
}

impl Views {
    /// Its live custom ideas, and the bytes of its images.
    pub(crate) async fn library_holdings(&self, account: AccountId, probed: Probed) -> Result<(u64, u64)> {
        const SQL: &str = "SELECT custom_ideas, image_bytes FROM library_totals WHERE account = ?";
        let Some(mut reading) = self.library_of(account, probed).await? else { return Ok((0, 0)) };
        let Some(row) = reading.tx.run(SQL, params![account]).await?.pop() else { return Ok((0, 0)) };
        Ok((row.get::<i64>(0)?.unsigned_abs(), row.get::<i64>(1)?.unsigned_abs()))
    }
}
