//! A bounded cache. Keys and values lose their types on the way in, so that moka is compiled once and not once for
//! each cache in each crate that uses it.

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;

#[derive(Debug, Clone, Copy)]
pub enum Expiry {
    /// So long after an entry was stored.
    Age(Duration),
    /// So long after it was last used. A full cache of this kind always takes a new entry, and drops the idlest.
    Idle(Duration),
}

/// Clones share their entries.
#[derive(Clone)]
pub struct Cache<K, V> {
    untyped: Untyped,
    types: PhantomData<fn(K) -> V>,
}

impl<K: Hash + Eq + Send + Sync + 'static, V: Clone + Send + Sync + 'static> Cache<K, V> {
    /// `capacity` is the most that its entries weigh together. Each weighs 1, unless it is given another weight.
    pub fn new(capacity: u64, expiry: Expiry) -> Self {
        Self { untyped: untyped(capacity, expiry), types: PhantomData }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.untyped.get(key)?.value.downcast_ref().cloned()
    }

    /// Callers that miss the same key together all get the same value.
    pub fn get_or_default(&self, key: K, weight: u32) -> V
    where
        V: Default,
    {
        self.get(&key).unwrap_or_else(|| {
            let entry = self.untyped.get_or_insert(Box::new(key), Entry { value: Arc::new(V::default()), weight });
            entry.value.downcast_ref().cloned().unwrap_or_default()
        })
    }

    pub fn insert(&self, key: K, value: V, weight: u32) {
        self.untyped.insert(Box::new(key), Entry { value: Arc::new(value), weight });
    }

    pub fn forget(&self, key: &K) {
        self.untyped.forget(key);
    }

    pub fn entries(&self) -> Vec<(K, V)>
    where
        K: Clone,
    {
        let mut entries = Vec::new();
        self.untyped
            .each(&mut |key, value| entries.extend(key.downcast_ref().cloned().zip(value.downcast_ref().cloned())));
        entries
    }

    /// Otherwise entries leave only while the cache is being used.
    pub fn evict_now(&self) {
        self.untyped.evict_now();
    }
}

#[derive(Clone)]
struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    weight: u32,
}

/// Behind a trait object, or else each crate that holds a cache would compile the code that drops it.
type Untyped = Arc<dyn Entries>;

trait Entries: Send + Sync {
    fn get(&self, key: &dyn AnyKey) -> Option<Entry>;
    fn get_or_insert(&self, key: Box<dyn AnyKey>, entry: Entry) -> Entry;
    fn insert(&self, key: Box<dyn AnyKey>, entry: Entry);
    fn forget(&self, key: &dyn AnyKey);
    fn each(&self, visit: &mut dyn FnMut(&dyn Any, &dyn Any));
    fn evict_now(&self);
}

fn untyped(capacity: u64, expiry: Expiry) -> Untyped {
    let builder = moka::sync::Cache::builder().max_capacity(capacity).weigher(|_, entry: &Entry| entry.weight);
    Arc::new(match expiry {
        Expiry::Age(age) => builder.time_to_live(age).build(),
        Expiry::Idle(idle) => builder.time_to_idle(idle).eviction_policy(EvictionPolicy::lru()).build(),
    })
}

impl Entries for moka::sync::Cache<Box<dyn AnyKey>, Entry> {
    fn get(&self, key: &dyn AnyKey) -> Option<Entry> {
        Self::get(self, key)
    }

    fn get_or_insert(&self, key: Box<dyn AnyKey>, entry: Entry) -> Entry {
        self.get_with(key, || entry)
    }

    fn insert(&self, key: Box<dyn AnyKey>, entry: Entry) {
        Self::insert(self, key, entry);
    }

    fn forget(&self, key: &dyn AnyKey) {
        self.invalidate(key);
    }

    fn each(&self, visit: &mut dyn FnMut(&dyn Any, &dyn Any)) {
        self.iter().for_each(|(key, entry)| visit(&**key, &*entry.value));
    }

    fn evict_now(&self) {
        self.run_pending_tasks();
    }
}

trait AnyKey: Any + Send + Sync {
    fn hash_into(&self, hasher: &mut dyn Hasher);
    fn is_same(&self, other: &dyn Any) -> bool;
}

impl<K: Hash + Eq + Send + Sync + 'static> AnyKey for K {
    fn hash_into(&self, mut hasher: &mut dyn Hasher) {
        self.hash(&mut hasher);
    }

    fn is_same(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }
}

impl Hash for dyn AnyKey {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.hash_into(hasher);
    }
}

impl PartialEq for dyn AnyKey {
    fn eq(&self, other: &Self) -> bool {
        self.is_same(other)
    }
}

impl Eq for dyn AnyKey {}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn an_entry_is_found_by_an_equal_key_until_it_is_forgotten() {
        let cache = Cache::new(10, Expiry::Age(HOUR));
        cache.insert("one".to_owned(), 1, 1);
        assert_eq!((cache.get(&"one".to_owned()), cache.get(&"two".to_owned())), (Some(1), None));
        assert_eq!(cache.entries(), [("one".to_owned(), 1)]);
        cache.forget(&"one".to_owned());
        assert_eq!(cache.get(&"one".to_owned()), None);
    }

    #[test]
    fn callers_that_miss_together_share_one_value() {
        let cache = Cache::<u8, Arc<()>>::new(10, Expiry::Age(HOUR));
        let values = std::thread::scope(|scope| {
            [(); 8].map(|()| scope.spawn(|| cache.get_or_default(7, 1))).map(|thread| thread.join().unwrap())
        });
        assert!(values.iter().all(|value| Arc::ptr_eq(value, &values[0])));
    }

    #[test]
    fn the_idlest_entry_makes_room_for_a_heavy_one() {
        let cache = Cache::new(10, Expiry::Idle(HOUR));
        for (key, weight) in [(1, 4), (2, 4), (3, 6)] {
            cache.insert(key, (), weight);
            cache.evict_now();
        }
        assert_eq!([1, 2, 3].map(|key| cache.get(&key).is_some()), [false, true, true]);
    }
}
