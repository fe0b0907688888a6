//! Who a caller is. All of it lives in the vault, where it can be changed and erased; the log only learns that
//! something was revoked, which is how every node's caches hear of it.

mod google;
mod keys;
mod mail;
mod passwords;
mod pkce;
mod refresh;
mod sessions;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use daybook_domain::SessionId;
use daybook_store::{FreshCache, Store, StoreError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Commands, Result};

pub use google::Detour;
pub use keys::InstallationKeys;
pub use mail::{Landing, MailProof, MailRequest, Proved};
pub use pkce::CodeChallenge;
pub use sessions::{Method, Session, SignedIn};
pub use tokens::ACCESS_TOKEN_SECONDS;

const MAX_CACHED_SESSIONS: u64 = 50_000;
const MAX_CACHE_AGE: Duration = Duration::from_secs(5);

pub(crate) struct State {
    pub passwords: passwords::Passwords,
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

impl Commands {
    /// For what a sign-in has to remember between two requests.
    fn seal(&self, purpose: &str, value: &impl Serialize) -> Result<Vec<u8>> {
        Ok(self
            .store
            .keys
            .installation()
            .seal(purpose.as_bytes(), serde_json::to_vec(value).map_err(StoreError::damaged)?)?)
    }

    fn unseal<T: DeserializeOwned>(&self, purpose: &str, sealed: Vec<u8>) -> Option<T> {
        serde_json::from_slice(&self.store.keys.installation().open(purpose.as_bytes(), sealed)?).ok()
    }
}
