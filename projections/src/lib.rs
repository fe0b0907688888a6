//! The read side: one module for each read model, with its queries, on one runtime.

pub mod activity;
mod difference;
pub mod entitlements;
pub mod library;
mod projection;
mod rebuild;
pub mod spend;
pub mod usage;

use std::sync::Arc;
use std::time::{Duration, Instant};

use daybook_domain::{AccountId, Month, Position, Stream};
use daybook_store::follow::{Follower, Progress};
use daybook_store::{FreshCache, Probed, Result, Store, StoreError};
use parking_lot::Mutex;
use projection::{Projection, Tables};

pub use rebuild::Shadow;

/// Every read model. Adding one is a module and a line here.
const PROJECTIONS: &[&dyn Projection] = &[&library::Records, &entitlements::Entitlements, &usage::Ledger];

/// Past this a read gives up. It never answers from a view that is behind.
const MAX_READ_WAIT: Duration = Duration::from_secs(10);
/// Bulk writes keep the library view between one and two of these behind them.
const PACE: Duration = Duration::from_millis(150);
const MAX_PACING_WAIT: Duration = Duration::from_secs(1);
const MAX_CACHED_STANDINGS: u64 = 10_000;
const MAX_STANDING_AGE: Duration = Duration::from_secs(60);

pub struct Views {
    store: Arc<Store>,
    followers: Vec<Arc<Follower>>,
    /// The head at two recent moments, and the time of the later one.
    pace: Mutex<(Position, Position, Instant)>,
    standings: FreshCache<(AccountId, Month), Option<Arc<entitlements::Standing>>>,
}

impl Views {
    /// Makes the read models that are missing or outdated, and keeps all of them up until the store is closed.
    pub async fn start(store: Arc<Store>) -> Result<Arc<Self>> {
        let mut followers = Vec::new();
        for projection in PROJECTIONS {
            let tables = Tables::live(*projection);
            tables.install(&store).await?;
            let follower = Arc::new(tables.follower(&store));
            followers.push(follower.clone());
            store.spawn(async move { follower.run().await });
        }
        let standings = FreshCache::new(&store.watch, MAX_CACHED_STANDINGS, MAX_STANDING_AGE);
        Ok(Arc::new(Self { store, followers, pace: Mutex::new((Position(0), Position(0), Instant::now())), standings }))
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        PROJECTIONS.iter().map(|projection| projection.name())
    }

    pub fn progress(&self) -> impl Iterator<Item = (&str, Progress)> {
        self.followers.iter().map(|follower| (follower.name(), follower.progress()))
    }

    /// Waits, for as long as it takes, until every read model holds the events up to `position`.
    pub async fn reached(&self, position: Position) -> Result<()> {
        futures_util::future::try_join_all(self.followers.iter().map(|follower| follower.reached(position))).await?;
        Ok(())
    }

    /// Holds a bulk write back while the library view is far behind. The log takes edits faster than the view does, so
    /// without this a long import would leave everybody's reads waiting.
    pub async fn keep_pace(&self) {
        let due = {
            let mut pace = self.pace.lock();
            if pace.2.elapsed() > PACE {
                *pace = (pace.1, self.store.watch.head(), Instant::now());
            }
            pace.0
        };
        let _ = tokio::time::timeout(MAX_PACING_WAIT, self.wait_until(&library::Records, due)).await;
    }

    /// Waits until a read model holds all that these streams had at the probe, and for nothing else.
    async fn wait(&self, projection: &dyn Projection, streams: &[Stream], _: Probed) -> Result<()> {
        self.wait_until(projection, self.store.watch.latest(streams)).await
    }

    async fn wait_until(&self, projection: &dyn Projection, position: Position) -> Result<()> {
        let name = projection.name();
        let behind = || StoreError::Unavailable(format!("the {name} view is still catching up"));
        let follower = self.followers.iter().find(|follower| follower.name() == name).ok_or_else(behind)?;
        tokio::time::timeout(MAX_READ_WAIT, follower.reached(position)).await.map_err(|_| behind())?
    }
}
