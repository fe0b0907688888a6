//! Checking that every image which the log names is there.

use std::collections::HashMap;
use std::time::Duration;

use daybook_domain::library::Event;
use daybook_domain::{Fact, Owner, Position};
use daybook_store::log::StoredEvent;
use daybook_store::{Blob, Blobs, KeyState, Store, StoreError, random};
use futures_util::{StreamExt, TryStreamExt};

use crate::Result;

const EVENTS_PER_READ: usize = 1024;
pub(crate) const IMAGES_AT_ONCE: usize = 4;
const RENEW_HOLD_EVERY: Duration = Duration::from_secs(600);

/// Where the events about images lie.
#[derive(Default)]
pub(crate) struct ImageEvents(Vec<Position>);

impl ImageEvents {
    pub fn see(&mut self, event: &StoredEvent) {
        if matches!(event.envelope.name.as_str(), "ImageStored" | "ImageRemoved") {
            self.0.push(event.position);
        }
    }

    /// The blobs that are in use after those events. An erased account has none.
    pub async fn named(&self, store: &Store) -> Result<Vec<Blob>> {
        let mut named = HashMap::new();
        for positions in self.0.chunks(EVENTS_PER_READ) {
            for event in store.keys.open_each(store.log.read_at(positions).await?).await?.events {
                let Some(account) = event.stream.account() else { continue };
                let place = |name: &str| (account, xxhash_rust::xxh3::xxh3_128(name.as_bytes()));
                match event.fact {
                    Fact::Library(Event::ImageStored { name, image, .. }) => {
                        named.insert(place(&name), Blob { account, id: image.blob })
                    }
                    Fact::Library(Event::ImageRemoved { name, .. }) => named.remove(&place(&name)),
                    _ => None,
                };
            }
        }
        Ok(named.into_values().collect())
    }
}

/// The paths of those that are not in `blobs`, or do not open.
pub(crate) async fn missing(store: &Store, blobs: &Blobs, named: Vec<Blob>) -> Result<Vec<String>> {
    let check = |blob: Blob| async move {
        let state = || store.keys.state(Owner::Account(blob.account));
        let KeyState::Live(key) = state().await? else { return Ok(None) };
        match blobs.get(&key, blob).await {
            // The account may just have been erased.
            Ok(None) | Err(StoreError::Damaged(_)) => {
                Ok(matches!(state().await?, KeyState::Live(_)).then(|| blob.to_string()))
            }
            found => found.map(|_| None),
        }
    };
    let checked = futures_util::stream::iter(named).map(check).buffer_unordered(IMAGES_AT_ONCE);
    let mut paths: Vec<String> = checked.try_filter_map(|path| std::future::ready(Ok(path))).try_collect().await?;
    paths.sort();
    Ok(paths)
}

/// No node deletes a blob while `work` runs, unless its account is erased.
pub(crate) async fn holding<T>(store: &Store, work: impl Future<Output = Result<T>>) -> Result<T> {
    let (name, mut work) = (hex::encode(random::<8>()), Box::pin(work));
    store.hold_blobs(&name, Position(0)).await?;
    let outcome = loop {
        match tokio::time::timeout(RENEW_HOLD_EVERY, &mut work).await {
            Ok(outcome) => break outcome,
            // If this fails, the check of the images tells.
            Err(_) => _ = store.hold_blobs(&name, Position(0)).await,
        }
    };
    // If this fails, the hold runs out.
    let _ = store.release_blobs(&name).await;
    outcome
}
