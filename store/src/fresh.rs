//! A cache whose entries lapse as soon as a stream that they depend on is written.

use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use daybook_domain::{Position, Stream};

use crate::{Cache, Expiry, Result, Watch};

pub struct FreshCache<K, V> {
    watch: Arc<Watch>,
    entries: Cache<K, (Stamp, V)>,
}

/// The era and the head from before a value was loaded.
pub(crate) type Stamp = (u64, Position);

impl<K: Hash + Eq + Send + Sync + 'static, V: Clone + Send + Sync + 'static> FreshCache<K, V> {
    /// `max_age` covers a process that changed the vault and died before it could append the event that says so.
    pub fn new(watch: &Arc<Watch>, max_entries: u64, max_age: Duration) -> Self {
        Self { watch: watch.clone(), entries: Cache::new(max_entries, Expiry::Age(max_age)) }
    }

    /// The value as of the last probe. `sources` names the streams that a value came from.
    ///
    /// `load` is a closure so that its future, which is large and seldom needed, is no part of the caller's.
    pub async fn get<S: AsRef<[Stream]>, E, F: Future<Output = Result<V, E>>>(
        &self,
        key: K,
        sources: impl FnOnce(&V) -> S,
        load: impl FnOnce() -> F,
    ) -> Result<V, E> {
        let stamp = self.stamp();
        if let Some(value) = self.peek(&key, sources) {
            return Ok(value);
        }
        let value = Box::pin(load()).await?;
        self.put(key, stamp, value.clone());
        Ok(value)
    }

    pub(crate) fn stamp(&self) -> Stamp {
        (self.watch.era(), self.watch.head())
    }

    pub(crate) fn peek<S: AsRef<[Stream]>>(&self, key: &K, sources: impl FnOnce(&V) -> S) -> Option<V> {
        let ((era, loaded_at), value) = self.entries.get(key)?;
        (loaded_at >= self.watch.latest(sources(&value).as_ref()) && era == self.watch.era()).then_some(value)
    }

    pub(crate) fn put(&self, key: K, stamp: Stamp, value: V) {
        self.entries.insert(key, (stamp, value), 1);
    }

    pub fn forget(&self, key: &K) {
        self.entries.forget(key);
    }
}
