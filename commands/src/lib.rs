//! The write side: load, decide, append, and the workflows around that.

mod access;
mod ai;
mod allowance;
mod billing;
mod campaign;
mod erasure;
mod images;
mod import;
mod jobs;
mod keyring;
mod library;
mod node;
mod operations;
mod policy;
mod posthog;
mod prompts;
mod runtime;
pub mod sign_in;
mod usage;

use std::sync::Arc;
use std::time::Duration;

use daybook_domain::account::Account;
use daybook_domain::ai::Prompts;
use daybook_domain::billing::{Billing, Customer};
use daybook_domain::keyring::Keyring;
use daybook_domain::library::Library;
use daybook_domain::operations::Operations;
use daybook_domain::policy::Policy;
use daybook_domain::usage::{Failure, Usage};
use daybook_domain::{AccountId, ChangeSeq, Fact, Owner, Refusal};
use daybook_gateways::{GatewayError, Gateways};
use daybook_store::{FreshCache, Key, KeyState, Store, StoreError};
use runtime::Aggregates;
use tokio::sync::Notify;

pub use ai::Assisted;
pub use billing::{Intake, Reconciling};
pub use images::Upload;
pub use library::{Pace, RowWrite};
pub use node::Node;
pub use sign_in::{NewAccount, User};
pub use usage::Reservation;

const MIB: u64 = 1 << 20;
/// Room for more than a million records in active libraries. Past it, a push first has to load its library.
pub const LIBRARY_CACHE_MIB: u32 = 192;
/// Twice the largest keyring, so that none is weighed at less than it holds.
const KEYRING_CACHE_BYTES: u64 = 18 * MIB;
const SMALL_CACHE_BYTES: u64 = 8 * MIB;
const MAX_SETTING_AGE: Duration = Duration::from_secs(3600);

pub type Result<T, E = CommandError> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum CommandError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Gateway(#[from] GatewayError),
    /// An AI call that was not charged.
    #[error(transparent)]
    Ai(Failure),
    /// A stable code, and the setting that is missing.
    #[error("this needs {1} to be set")]
    NotConfigured(&'static str, &'static str),
}

/// Everything that can be done to an installation. Sign-in and billing are services of their own, which hold only
/// what they need. Each other module adds its methods here.
pub struct Commands {
    pub store: Arc<Store>,
    pub gateways: Gateways,
    accounts: Aggregates<Account>,
    libraries: Aggregates<Library>,
    keyrings: Aggregates<Keyring>,
    usages: Aggregates<Usage>,
    billings: Aggregates<Billing>,
    customers: Aggregates<Customer>,
    policies: Aggregates<Policy>,
    prompts: Aggregates<Prompts>,
    operations: Aggregates<Operations>,
    sign_in: sign_in::State,
    payments: billing::State,
    current_policy: FreshCache<(), Arc<Policy>>,
    change_seq_floor: FreshCache<(), ChangeSeq>,
    job_planned: Notify,
}

impl Commands {
    pub fn new(store: Arc<Store>, gateways: Gateways) -> Arc<Self> {
        Self::with_library_cache(store, gateways, LIBRARY_CACHE_MIB)
    }

    pub fn with_library_cache(store: Arc<Store>, gateways: Gateways, mebibytes: u32) -> Arc<Self> {
        Arc::new(Self {
            accounts: Aggregates::new(&store, SMALL_CACHE_BYTES),
            libraries: Aggregates::new(&store, u64::from(mebibytes) * MIB)
                .offering(|event| Fact::Library(Clone::clone(event))),
            keyrings: Aggregates::new(&store, KEYRING_CACHE_BYTES),
            usages: Aggregates::new(&store, SMALL_CACHE_BYTES),
            billings: Aggregates::new(&store, SMALL_CACHE_BYTES),
            customers: Aggregates::new(&store, SMALL_CACHE_BYTES),
            policies: Aggregates::new(&store, SMALL_CACHE_BYTES),
            prompts: Aggregates::new(&store, SMALL_CACHE_BYTES),
            operations: Aggregates::new(&store, SMALL_CACHE_BYTES),
            sign_in: sign_in::State::new(&store),
            current_policy: FreshCache::new(&store.watch, 1, MAX_SETTING_AGE),
            change_seq_floor: FreshCache::new(&store.watch, 1, MAX_SETTING_AGE),
            payments: billing::State::new(&store),
            job_planned: Notify::new(),
            gateways,
            store,
        })
    }

    /// Saves what would make the next start slow.
    pub async fn wind_down(&self) {
        self.libraries.save_snapshots().await;
    }

    pub async fn key_of(&self, account: AccountId) -> Result<Arc<Key>> {
        live_key(&self.store, Owner::Account(account)).await
    }
}

async fn live_key(store: &Store, owner: Owner) -> Result<Arc<Key>> {
    match store.keys.state(owner).await? {
        KeyState::Live(key) => Ok(key),
        KeyState::Destroyed => Err(Refusal::Erased.into()),
        KeyState::Unknown => Err(Refusal::NoSuchAccount.into()),
    }
}
