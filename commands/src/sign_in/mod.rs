//! Who a caller is. All of it lives in the vault, where it can be changed and erased; the log only learns that
//! something was revoked, which is how every node's caches hear of it.

mod accounts;
mod address_change;
mod changes;
mod google;
mod keys;
mod mail;
mod passwords;
mod pkce;
mod refresh;
mod released;
mod sessions;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use daybook_domain::SessionId;
use daybook_domain::account::Account;
use daybook_domain::keyring::Keyring;
use daybook_domain::policy::Policy;
use daybook_gateways::google::Google;
use daybook_gateways::mail::Mailer;
use daybook_store::{FreshCache, Store, StoreError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::runtime::Aggregates;
use crate::{Commands, Result};

pub use accounts::{NewAccount, User};
pub use google::Detour;
pub use keys::InstallationKeys;
pub use mail::{Landing, MailProof, MailRequest, Proved};
pub use pkce::CodeChallenge;
pub use sessions::{Method, Session, SignedIn};
pub use tokens::ACCESS_TOKEN_SECONDS;

const MAX_CACHED_SESSIONS: u64 = 50_000;
const MAX_CACHE_AGE: Duration = Duration::from_secs(5);

pub(crate) struct State {
    passwords: passwords::Passwords,
    keys: FreshCache<(), Arc<InstallationKeys>>,
    sessions: FreshCache<SessionId, Option<Session>>,
}

impl State {
    pub fn new(store: &Store) -> Self {
        Self {
            passwords: passwords::Passwords::default(),
            keys: FreshCache::new(&store.watch, 1, MAX_CACHE_AGE),
            sessions: FreshCache::new(&store.watch, MAX_CACHED_SESSIONS, MAX_CACHE_AGE),
        }
    }
}

/// Accounts, their proofs and their sessions. It reaches no library, usage or billing.
#[derive(Clone, Copy)]
pub struct SignIn<'a> {
    store: &'a Store,
    state: &'a State,
    accounts: &'a Aggregates<Account>,
    /// Removing a device ends its sessions.
    keyrings: &'a Aggregates<Keyring>,
    /// Sign-ups may be closed.
    policies: &'a Aggregates<Policy>,
    mail: Option<&'a Mailer>,
    google: Option<&'a Google>,
}

impl Commands {
    pub fn sign_in(&self) -> SignIn<'_> {
        let Self { store, sign_in: state, accounts, keyrings, policies, gateways, .. } = self;
        SignIn {
            store,
            state,
            accounts,
            keyrings,
            policies,
            mail: gateways.mail.as_ref(),
            google: gateways.google.as_ref(),
        }
    }
}

impl SignIn<'_> {
    /// For what a sign-in has to remember between two requests.
    fn seal(self, purpose: &str, value: &impl Serialize) -> Result<Vec<u8>> {
        Ok(self
            .store
            .keys
            .installation()
            .seal(purpose.as_bytes(), serde_json::to_vec(value).map_err(StoreError::damaged)?)?)
    }

    fn unseal<T: DeserializeOwned>(self, purpose: &str, sealed: Vec<u8>) -> Option<T> {
        serde_json::from_slice(&self.store.keys.installation().open(purpose.as_bytes(), sealed)?).ok()
    }
}
