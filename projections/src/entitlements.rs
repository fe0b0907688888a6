//! The facts that an entitlement is resolved from. The tier is not stored: it depends on the time and the policy.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use async_trait::async_trait;
use daybook_domain::account::Account;
use daybook_domain::billing::{Billing, Customer};
use daybook_domain::entitlement::{Entitlement, Facts, Holdings, resolve};
use daybook_domain::policy::Policy;
use daybook_domain::{AccountId, Aggregate, Category, Fact, Month, Recorded, Stream, Timestamp, keyring};
use daybook_store::sql::{Row, Tx, Value};
use daybook_store::{Probed, Result, StoreError, params};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::projection::{Projection, TableDef, Tables};
use crate::{Views, activity};

pub(crate) struct Entitlements;

const DAYS: TableDef = activity::table("account_days");

#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct AccountState {
    pub account: Account,
    pub billing: Billing,
    pub devices: u64,
}

/// All that an account's entitlement and its use of it come from.
#[derive(Debug, Clone)]
pub struct Standing {
    pub id: AccountId,
    pub state: AccountState,
    pub customers: Vec<Customer>,
    pub holdings: Holdings,
    facts: Facts,
}

impl Standing {
    pub fn new(id: AccountId, state: AccountState, customers: Vec<Customer>, holdings: Holdings) -> Self {
        let subscriptions = customers.iter().flat_map(|customer| customer.subscriptions.values().cloned()).collect();
        let facts = Facts { grants: state.account.grants, subscriptions };
        Self { id, holdings: Holdings { devices: state.devices, ..holdings }, state, customers, facts }
    }

    pub fn resolve(&self, policy: &Policy, now: Timestamp) -> Entitlement {
        resolve(&self.facts, policy, now)
    }
}

impl AccountState {
    pub fn evolve(&mut self, Recorded { fact, at, .. }: &Recorded) {
        use keyring::Event::{DeviceEnrolled, DeviceRemoved};
        match fact {
            Fact::Account(event) => self.account.evolve(event, *at),
            Fact::Billing(event) => self.billing.evolve(event, *at),
            Fact::Keyring(DeviceEnrolled { devices, .. } | DeviceRemoved { devices, .. }) => self.devices = *devices,
            Fact::Closed => *self = Self::default(),
            _ => {}
        }
    }
}

#[async_trait]
impl Projection for Entitlements {
    fn name(&self) -> &'static str {
        "entitlements"
    }

    fn version(&self) -> i64 {
        1
    }

    fn categories(&self) -> &'static [Category] {
        &[Category::Account, Category::Billing, Category::Keyring, Category::Stripe]
    }

    fn tables(&self) -> &'static [TableDef] {
        &[
            TableDef {
                name: "accounts",
                columns: "id BYTEA NOT NULL, created_at BIGINT NOT NULL, search TEXT NOT NULL, state BYTEA NOT NULL",
                indexes: &["id", "created_at, id"],
            },
            TableDef {
                name: "customers",
                columns: "id BYTEA NOT NULL, parked BIGINT NOT NULL, state BYTEA NOT NULL",
                indexes: &["id", "parked, id"],
            },
            DAYS,
        ]
    }

    fn days(&self) -> TableDef {
        DAYS
    }

    async fn apply(&self, tx: &mut Tx, tables: &Tables, events: &[Recorded]) -> Result<()> {
        let (mut accounts, mut customers) = (HashMap::new(), HashMap::new());
        for recorded in events {
            if let Some(id) = recorded.stream.account() {
                AccountState::evolve(take(tx, &tables.sql("{accounts}"), &mut accounts, id).await?, recorded);
            } else if let Stream::Stripe(id) = recorded.stream {
                let customer: &mut Customer = take(tx, &tables.sql("{customers}"), &mut customers, id).await?;
                match &recorded.fact {
                    Fact::Stripe(event) => customer.evolve(event, recorded.at),
                    _ => *customer = Customer::default(),
                }
            }
        }
        let accounts = accounts.iter().filter_map(|(id, state)| {
            let profile = state.account.profile.as_ref()?;
            let search = searchable(&format!("{id} {} {}", profile.email, profile.name));
            Some(to_json(state).map(|json| params![*id, profile.created_at, search, json]))
        });
        tx.run_rows(&tables.sql("INSERT INTO {accounts} VALUES {rows}"), accounts.collect::<Result<_>>()?).await?;
        let customers = customers.iter().filter(|(_, customer)| !customer.id.is_empty()).map(|(id, customer)| {
            let parked = if customer.account.is_none() { customer.notices.len() } else { 0 };
            Ok(params![*id, parked, to_json(customer)?])
        });
        tx.run_rows(&tables.sql("INSERT INTO {customers} VALUES {rows}"), customers.collect::<Result<_>>()?).await?;
        Ok(())
    }
}

/// Moves a row's state out of its table and into `taken`, unless it is there already.
async fn take<'a, K, S>(tx: &mut Tx, table: &str, taken: &'a mut HashMap<K, S>, id: K) -> Result<&'a mut S>
where
    K: Copy + Eq + std::hash::Hash + Into<Value>,
    S: Default + DeserializeOwned,
{
    Ok(match taken.entry(id) {
        Entry::Occupied(state) => state.into_mut(),
        Entry::Vacant(place) => {
            let row =
                tx.run(&format!("DELETE FROM {table} WHERE id = ? RETURNING state"), vec![id.into()]).await?.pop();
            place.insert(row.as_ref().map(state_of).transpose()?.unwrap_or_default())
        }
    })
}

fn to_json(state: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(state).map_err(StoreError::damaged)
}

fn state_of<S: DeserializeOwned>(row: &Row) -> Result<S> {
    serde_json::from_slice(row.get(0)?)
        .map_err(|_| StoreError::damaged("an entitlement's row is unreadable; run `daybook rebuild`"))
}

/// Without what `TEXT` cannot hold or `LIKE` would obey.
fn searchable(text: &str) -> String {
    text.to_lowercase().replace(|c: char| c.is_control() || "%_\\".contains(c), " ")
}

impl Views {
    /// `None` for an account that is unknown or erased.
    pub async fn standing(&self, id: AccountId, probed: Probed) -> Result<Option<Arc<Standing>>> {
        let month = Month::of(self.store.clock.now());
        let own = [
            Stream::Account(id),
            Stream::Billing(id),
            Stream::Keyring(id),
            Stream::Library(id),
            Stream::Usage(id, month),
        ];
        let sources = |standing: &Option<Arc<Standing>>| {
            let links = standing.iter().flat_map(|standing| &standing.state.billing.links);
            own.into_iter().chain(links.map(|link| Stream::Stripe(link.digest))).collect::<Vec<_>>()
        };
        self.standings.get((id, month), sources, || self.load_standing(id, month, probed)).await
    }

    async fn load_standing(&self, id: AccountId, month: Month, probed: Probed) -> Result<Option<Arc<Standing>>> {
        let views = &self.store.views;
        self.wait(&Entitlements, &[Stream::Account(id), Stream::Billing(id), Stream::Keyring(id)], probed).await?;
        let Some(row) = views.first("SELECT state FROM accounts WHERE id = ?", params![id]).await? else {
            return Ok(None);
        };
        let state: AccountState = state_of(&row)?;
        let mut customers = Vec::new();
        for link in &state.billing.links {
            self.wait(&Entitlements, &[Stream::Stripe(link.digest)], probed).await?;
            let row = views.first("SELECT state FROM customers WHERE id = ?", params![link.digest]).await?;
            customers.extend(row.as_ref().map(state_of).transpose()?);
        }
        let (custom_ideas, image_storage_bytes) = self.library_holdings(id, probed).await?;
        let holdings = Holdings {
            ai_calls: self.ai_calls_charged(id, month, probed).await?,
            custom_ideas,
            image_storage_bytes,
            devices: 0,
        };
        Ok(Some(Arc::new(Standing::new(id, state, customers, holdings))))
    }

    /// Accounts whose id, address or name holds `text`, newest first.
    pub async fn find_accounts(
        &self,
        text: &str,
        offset: usize,
        limit: usize,
        probed: Probed,
    ) -> Result<Vec<AccountId>> {
        const SQL: &str =
            "SELECT id FROM accounts WHERE search LIKE ? ORDER BY created_at DESC, id DESC LIMIT ? OFFSET ?";
        self.wait_until(&Entitlements, probed.head()).await?;
        let rows = self.store.views.all(SQL, params![format!("%{}%", searchable(text.trim())), limit, offset]).await?;
        rows.iter().map(|row| row.get(0)).collect()
    }

    pub async fn account_count(&self, probed: Probed) -> Result<i64> {
        self.wait_until(&Entitlements, probed.head()).await?;
        Ok(self.store.views.value("SELECT count(*) FROM accounts", vec![]).await?.unwrap_or(0))
    }

    /// Customers that have events and no account.
    pub async fn parked_customers(&self, offset: usize, limit: usize, probed: Probed) -> Result<Vec<Customer>> {
        const SQL: &str = "SELECT state FROM customers WHERE parked > 0 ORDER BY parked, id LIMIT ? OFFSET ?";
        self.wait_until(&Entitlements, probed.head()).await?;
        self.store.views.all(SQL, params![limit, offset]).await?.iter().map(state_of).collect()
    }

    pub async fn parked_event_count(&self, probed: Probed) -> Result<i64> {
        const SQL: &str = "SELECT CAST(sum(parked) AS BIGINT) FROM customers WHERE parked > 0";
        self.wait_until(&Entitlements, probed.head()).await?;
        Ok(self.store.views.value(SQL, vec![]).await?.unwrap_or(0))
    }
}
