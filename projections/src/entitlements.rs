//! The facts that an entitlement is resolved from. The tier is not stored: it depends on the time and the policy.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use async_trait::async_trait;
use daybook_domain::account::Account;
use daybook_domain::billing::{Billing, Customer, Offer};
use daybook_domain::entitlement::{Entitlement, Facts, Holdings, resolve_for};
use daybook_domain::policy::Policy;
use daybook_domain::{AccountId, Aggregate, Category, Fact, Month, Owner, Recorded, Stream, Timestamp, keyring};
use daybook_store::sql::Row;
use daybook_store::{Key, Probed, Result, Store, StoreError, params};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::plan::{Failure, MAX_TOUCHED_BYTES, Plan, key_of};
use crate::projection::{Owned, Projection, TableDef, Tables};
use crate::{Views, activity, aside};

pub(crate) struct Entitlements;

const DAYS: TableDef = activity::table("account_days");
const ASIDE: TableDef = aside::table("account_aside");
/// `search` is the address and the name in lower case. It and `state` are sealed.
const ACCOUNTS: TableDef = TableDef {
    name: "accounts",
    columns: "id BYTEA NOT NULL, created_at BIGINT NOT NULL, search BYTEA NOT NULL, state BYTEA NOT NULL",
    indexes: &["id", "created_at, id"],
    owned: Owned::Account("id"),
};
const CUSTOMERS: TableDef = TableDef {
    name: "customers",
    columns: "id BYTEA NOT NULL, parked BIGINT NOT NULL, state BYTEA NOT NULL",
    indexes: &["id", "parked, id"],
    owned: Owned::Customer("id"),
};
const STATE: &[u8] = b"view state";
const SEARCH: &[u8] = b"view search";
const ACCOUNTS_PER_SEARCH_STEP: usize = 512;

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

    /// [`Standing::resolve_for`], where every subscription counts.
    pub fn resolve(&self, policy: &Policy, now: Timestamp) -> Entitlement {
        self.resolve_for(&Offer::default(), policy, now)
    }

    pub fn resolve_for(&self, offer: &Offer, policy: &Policy, now: Timestamp) -> Entitlement {
        resolve_for(offer, &self.facts, policy, now)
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
        4
    }

    fn categories(&self) -> &'static [Category] {
        &[Category::Account, Category::Billing, Category::Keyring, Category::Stripe]
    }

    fn tables(&self) -> &'static [TableDef] {
        &[ACCOUNTS, CUSTOMERS, DAYS, ASIDE]
    }

    fn days(&self) -> TableDef {
        DAYS
    }

    fn aside(&self) -> TableDef {
        ASIDE
    }

    async fn plan(&self, store: &Store, tables: Tables, events: &[&Recorded]) -> Result<Plan, Failure> {
        let mut loader = Loader { store, tables, plan: Plan::default(), bytes: 0 };
        let (mut accounts, mut customers) = (HashMap::new(), HashMap::new());
        for recorded in events {
            match (recorded.stream.owner(), &recorded.fact) {
                _ if loader.bytes >= MAX_TOUCHED_BYTES => break,
                (Owner::Account(id), _) => {
                    AccountState::evolve(loader.take(&ACCOUNTS, accounts.entry(id), recorded).await?, recorded)
                }
                (Owner::Customer(id), fact) => {
                    let customer: &mut Customer = loader.take(&CUSTOMERS, customers.entry(id), recorded).await?;
                    match fact {
                        Fact::Stripe(event) => customer.evolve(event, recorded.at),
                        _ => *customer = Customer::default(),
                    }
                }
                (Owner::Installation, _) => {}
            }
            loader.plan.taken += 1;
        }

        let (mut plan, mut account_rows, mut customer_rows) = (loader.plan, Vec::new(), Vec::new());
        for (id, (key, state)) in accounts {
            if let Some((key, profile)) = key.zip(state.account.profile.as_ref()) {
                let search = format!("{} {}", profile.email, profile.name).to_lowercase();
                let search = key.seal_repeatably(SEARCH, search.into_bytes())?;
                account_rows.push(params![id, profile.created_at, search, sealed(&key, &state)?]);
            }
        }
        for (id, (key, customer)) in customers {
            if let Some(key) = key.filter(|_| !customer.id.is_empty()) {
                let parked = if customer.account.is_none() { customer.notices.len() } else { 0 };
                customer_rows.push(params![id, parked, sealed(&key, &customer)?]);
            }
        }
        plan.run_rows(tables.sql("INSERT INTO {accounts} VALUES {rows}"), account_rows);
        plan.run_rows(tables.sql("INSERT INTO {customers} VALUES {rows}"), customer_rows);
        Ok(plan)
    }
}

struct Loader<'a> {
    store: &'a Store,
    tables: Tables,
    plan: Plan,
    bytes: usize,
}

/// A row's state, and its key unless its owner is erased.
type Keyed<S> = (Option<Arc<Key>>, S);

impl Loader<'_> {
    /// The state of the event's owner. The first time, it is read from its row, and that row is planned to go.
    async fn take<'a, K, S: Default + DeserializeOwned>(
        &mut self,
        table: &TableDef,
        taken: Entry<'a, K, Keyed<S>>,
        event: &Recorded,
    ) -> Result<&'a mut S, Failure> {
        let place = match taken {
            Entry::Occupied(known) => return Ok(&mut known.into_mut().1),
            Entry::Vacant(place) => place,
        };
        let (key, mut state) = (key_of(self.store, event.stream).await?, S::default());
        if let Some((column, id)) = table.rows_of(event.stream.owner()) {
            let rows = format!("FROM {} WHERE {column} = ?", self.tables.name_of(table));
            if let Some(row) = self.store.views.first(&format!("SELECT state {rows}"), vec![id.clone()]).await? {
                self.plan.run(format!("DELETE {rows}"), vec![id]);
                self.bytes += row.get::<&[u8]>(0)?.len();
                if let Some(key) = &key {
                    state = opened(key, &row).ok_or_else(|| Failure::at(event, UNREADABLE))?;
                }
            } else if key.is_some() && !may_be_first(event) {
                return Err(Failure::at(event, "the row that it changes is missing"));
            }
        }
        Ok(&mut place.insert((key, state)).1)
    }
}

/// Whether its owner can be without a row before it. An account's other streams may go on for a moment after its own
/// is closed, and a customer has no row until Stripe has said something.
fn may_be_first(event: &Recorded) -> bool {
    !matches!(event.fact, Fact::Account(_)) || event.version == 1
}

const UNREADABLE: &str = "its row does not open";

fn sealed(key: &Key, state: &impl Serialize) -> Result<Vec<u8>> {
    key.seal_repeatably(STATE, serde_json::to_vec(state).map_err(StoreError::damaged)?)
}

fn opened<S: DeserializeOwned>(key: &Key, row: &Row) -> Option<S> {
    serde_json::from_slice(&key.open(STATE, row.get(0).ok()?)?).ok()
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
        self.wait(&Entitlements, &[Stream::Account(id), Stream::Billing(id), Stream::Keyring(id)], probed).await?;
        let Some(state) = self.state_of::<AccountState>(&ACCOUNTS, Stream::Account(id)).await? else { return Ok(None) };
        let mut customers = Vec::new();
        for link in &state.billing.links {
            self.wait(&Entitlements, &[Stream::Stripe(link.digest)], probed).await?;
            customers.extend(self.state_of(&CUSTOMERS, Stream::Stripe(link.digest)).await?);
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

    async fn state_of<S: DeserializeOwned>(&self, table: &TableDef, stream: Stream) -> Result<Option<S>> {
        let Some((column, id)) = table.rows_of(stream.owner()) else { return Ok(None) };
        let Some(mut reading) = self.reading(&Entitlements, stream).await? else { return Ok(None) };
        let row =
            reading.tx.run(&format!("SELECT state FROM {} WHERE {column} = ?", table.name), vec![id]).await?.pop();
        let state = row.map(|row| opened(&reading.key, &row).ok_or_else(|| Failure::in_stream(stream, UNREADABLE)));
        reading.finish(state.transpose()).await
    }

    /// Accounts whose id, address or name holds `text`, newest first. Each account's are sealed under its own key, so
    /// a search opens one after another until it has enough.
    pub async fn find_accounts(
        &self,
        text: &str,
        offset: usize,
        limit: usize,
        probed: Probed,
    ) -> Result<Vec<AccountId>> {
        const ALL: &str = "SELECT id FROM accounts ORDER BY created_at DESC, id DESC LIMIT ? OFFSET ?";
        const SOME: &str = "SELECT id, created_at, search FROM accounts WHERE (created_at, id) < (?, ?)
            ORDER BY created_at DESC, id DESC LIMIT ?";
        self.wait_until(&Entitlements, probed.head()).await?;
        let (text, views) = (text.trim().to_lowercase(), &self.store.views);
        if text.is_empty() {
            return views.all(ALL, params![limit, offset]).await?.iter().map(|row| row.get(0)).collect();
        }
        let (mut found, mut before) = (Vec::new(), (Timestamp(i64::MAX), AccountId::default()));
        while found.len() < offset.saturating_add(limit) {
            let rows = views.all(SOME, params![before.0, before.1, ACCOUNTS_PER_SEARCH_STEP]).await?;
            let owners = rows.iter().map(|row| row.get(0).map(Owner::Account)).collect::<Result<Vec<_>>>()?;
            let keys = self.store.keys.of_many(&owners).await?;
            for row in &rows {
                before = (row.get(1)?, row.get(0)?);
                let (id, sealed) = (before.1, row.get(2)?);
                let known = keys.get(&Owner::Account(id)).and_then(|key| key.open(SEARCH, sealed)).unwrap_or_default();
                found.extend(format!("{id} {}", String::from_utf8_lossy(&known)).contains(&text).then_some(id));
            }
            if rows.len() < ACCOUNTS_PER_SEARCH_STEP {
                break;
            }
        }
        Ok(found.into_iter().skip(offset).take(limit).collect())
    }

    pub async fn account_count(&self, probed: Probed) -> Result<i64> {
        self.wait_until(&Entitlements, probed.head()).await?;
        Ok(self.store.views.value("SELECT count(*) FROM accounts", vec![]).await?.unwrap_or(0))
    }

    /// Customers that have events and no account.
    pub async fn parked_customers(&self, offset: usize, limit: usize, probed: Probed) -> Result<Vec<Customer>> {
        const SQL: &str = "SELECT id FROM customers WHERE parked > 0 ORDER BY parked, id LIMIT ? OFFSET ?";
        self.wait_until(&Entitlements, probed.head()).await?;
        let mut customers = Vec::new();
        for row in self.store.views.all(SQL, params![limit, offset]).await? {
            match self.state_of(&CUSTOMERS, Stream::Stripe(row.get(0)?)).await {
                // It is listed among the streams that are set aside.
                Err(StoreError::SetAside(_)) => {}
                customer => customers.extend(customer?),
            }
        }
        Ok(customers)
    }

    pub async fn parked_event_count(&self, probed: Probed) -> Result<i64> {
        const SQL: &str = "SELECT CAST(sum(parked) AS BIGINT) FROM customers WHERE parked > 0";
        self.wait_until(&Entitlements, probed.head()).await?;
        Ok(self.store.views.value(SQL, vec![]).await?.unwrap_or(0))
    }
}
