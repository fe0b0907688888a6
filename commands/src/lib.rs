//! The write side: load, decide, append, and the workflows around that.

mod account;
mod library;
mod operations;
mod runtime;
pub mod sign_in;

use std::sync::Arc;

use daybook_domain::account::Account;
use daybook_domain::library::Library;
use daybook_domain::operations::Operations;
use daybook_domain::{AccountId, Owner, Refusal};
use daybook_store::{Key, KeyState, Store, StoreError};

pub use account::{NewAccount, User};

use runtime::Aggregates;

const MIB: u64 = 1 << 20;
const LIBRARY_CACHE_BYTES: u64 = 96 * MIB;
const SMALL_CACHE_BYTES: u64 = 8 * MIB;

pub type Result<T, E = CommandError> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum CommandError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Everything that can be done to an installation. Each module adds its own methods.
pub struct Commands {
    pub store: Arc<Store>,
    accounts: Aggregates<Account>,
    libraries: Aggregates<Library>,
    operations: Aggregates<Operations>,
    sign_in: sign_in::State,
}

impl Commands {
    pub fn new(store: Arc<Store>) -> Arc<Self> {
        Arc::new(Self {
            accounts: Aggregates::new(&store, SMALL_CACHE_BYTES),
            libraries: Aggregates::new(&store, LIBRARY_CACHE_BYTES),
            operations: Aggregates::new(&store, SMALL_CACHE_BYTES),
            sign_in: sign_in::State::new(&store),
            store,
        })
    }

    /// Saves what would make the next start slow.
    pub async fn wind_down(&self) {
        self.libraries.save_snapshots().await;
    }

    async fn key_of(&self, account: AccountId) -> Result<Arc<Key>> {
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
