//! Who a caller is. All of it lives in the vault, where it can be changed and erased; the log only learns that
//! something was revoked, which is how every node's caches hear of it.

mod keys;
mod passwords;
mod sessions;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use daybook_domain::SessionId;
use daybook_store::{FreshCache, Store};

pub use keys::InstallationKeys;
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
