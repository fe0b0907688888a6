//! The read side: one module for each view, with its queries, on one runtime.

pub mod activity;
mod aside;
mod difference;
pub mod entitlements;
pub mod library;
mod mend;
mod plan;
mod projection;
mod projector;
mod reading;
mod rebuild;
mod revenue;
mod room;
pub mod spend;
pub mod usage;

use std::sync::Arc;
use std::time::Duration;

use daybook_domain::{AccountId, ChangeSeq, Month, Position, Stream};
use daybook_store::follow::{Follower, Progress};
use daybook_store::log::Tip;
use daybook_store::{FreshCache, Probed, Result, Store, StoreError};
use projection::{Projection, Tables};

pub use aside::SetAside;
pub use rebuild::Shadow;

/// Every view. Adding one is a module and a line here.
const PROJECTIONS: &[&dyn Projection] =
    &[&library::Records, &entitlements::Entitlements, &usage::Ledger, &revenue::Revenue];

/// Past this a read gives up. It never answers from a view that is behind.
const MAX_READ_WAIT: Duration = Duration::from_secs(10);
const MAX_PACING_WAIT: Duration = Duration::from_secs(1);
const SWEEP_EVERY: Duration = Duration::from_secs(1);
const MAX_CACHED_STANDINGS: u64 = 10_000;
const MAX_STANDING_AGE: Duration = Duration::from_secs(60);

pub struct Views {
    store: Arc<Store>,
    followers: Vec<Arc<Follower>>,
    standings: FreshCache<(AccountId, Month), Option<Arc<entitlements::Standing>>>,
    /// Each with the cursor that it is known to cover.
    marks: FreshCache<AccountId, (Tip, ChangeSeq)>,
}

impl Views {
    /// Makes the views that are missing or outdated, and keeps all of them up until the store is closed.
    pub async fn start(store: Arc<Store>) -> Result<Arc<Self>> {
        let mut followers = Vec::new();
        for projection in PROJECTIONS {
            let tables = Tables::live(*projection);
            tables.install(&store).await?;
            let follower = Arc::new(tables.follower(&store));
            followers.push(follower.clone());
            store.spawn(async move { follower.run().await });
        }
        let swept = store.clone();
        store.spawn(async move {
            loop {
                tokio::time::sleep(SWEEP_EVERY).await;
                if let Err(error) = aside::sweep_all(&swept).await {
                    tracing::debug!(%error, "the rows of erased accounts stay until the next sweep");
                }
            }
        });
        let standings = FreshCache::new(&store.watch, MAX_CACHED_STANDINGS, MAX_STANDING_AGE);
        let marks = FreshCache::new(&store.watch, MAX_CACHED_STANDINGS, MAX_STANDING_AGE);
        Ok(Arc::new(Self { store, followers, standings, marks }))
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        PROJECTIONS.iter().map(|projection| projection.name())
    }

    pub fn progress(&self) -> impl Iterator<Item = (&str, Progress)> {
        self.followers.iter().map(|follower| (follower.name(), follower.progress()))
    }

    /// Waits, for as long as it takes, until every view holds the events up to `position`.
    pub async fn reached(&self, position: Position) -> Result<()> {
        futures_util::future::try_join_all(self.followers.iter().map(|follower| follower.reached(position))).await?;
        Ok(())
    }

    /// The same for one of them, as of the probe.
    pub async fn caught_up(&self, name: &str, probed: Probed) -> Result<()> {
        let named = self.followers.iter().filter(|follower| follower.name() == name);
        futures_util::future::try_join_all(named.map(|follower| follower.reached(probed.head()))).await.map(drop)
    }

    /// Holds a bulk writer back until the library view has all that is in the log. The log takes edits faster than the
    /// view does, so without this a long import would leave everybody's reads waiting.
    pub async fn keep_pace(&self) {
        let caught_up = async { self.wait_until(&library::Records, self.store.watch.probe().await?.head()).await };
        let _ = tokio::time::timeout(MAX_PACING_WAIT, caught_up).await;
    }

    /// Waits until a view holds all that these streams had at the probe, and for nothing else.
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
