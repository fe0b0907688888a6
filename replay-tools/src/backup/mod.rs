//! Copies of a whole installation: a backup, a continuous one, their restore, and a move to another engine.

mod erasures;
mod restore;
mod shipper;
mod upkeep;

use std::path::Path;

use daybook_domain::{Position, Timestamp};
use daybook_store::log::StoredEvent;
use daybook_store::{Blobs, Location, Replica, Store, StoreError, write_private};
use serde::{Deserialize, Serialize};

use crate::files::unusable;
use crate::images::{ImageEvents, holding, missing};
use crate::verify::Anchor;
use crate::{Progress, Result, Tools};

pub use erasures::{Erasures, read_erasures};
pub use restore::{Restoration, Restored, restore, restore_at};
pub use shipper::Shipper;

/// Written last, so a folder without it is a backup that was cut short.
const MANIFEST: &str = "backup.json";

/// Whether [`Tools::backup`] wrote that folder.
pub fn is_single_backup(folder: &Path) -> bool {
    folder.join(MANIFEST).is_file()
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Copied {
    pub events: u64,
    pub anchor: String,
    pub at: Timestamp,
    /// The blobs that the log names and that the copy lacks, or that do not open.
    #[serde(default)]
    pub missing_images: Vec<String>,
    /// The identity of the installation that it was made from.
    #[serde(default)]
    pub installation: String,
}

/// Fills a replica, and keeps the anchor of what it holds.
struct Copier<'a> {
    from: &'a Store,
    replica: Replica,
    anchor: Anchor,
    images: ImageEvents,
    progress: &'a dyn Progress,
}

impl<'a> Copier<'a> {
    async fn start(from: &'a Store, to: &Location, progress: &'a dyn Progress) -> Result<Self> {
        let (anchor, images) = Default::default();
        Ok(Self { from, replica: Replica::create(to).await?, anchor, images, progress })
    }

    /// Events come first, since an image is stored before the event that names it.
    async fn catch_up(&mut self, blobs: &Blobs) -> Result<()> {
        let total = self.from.log.count().await?;
        let seen = |events: &[StoredEvent]| {
            for event in events {
                self.anchor.extend(event);
                self.images.see(event);
            }
            self.progress.report("copying", self.anchor.events.min(total), total);
        };
        self.replica.copy_events(self.from, seen).await?;
        Ok(self.replica.copy_blobs(blobs, &self.from.keys).await?)
    }

    async fn finish(self) -> Result<Copied> {
        let Self { from, replica, anchor, images, .. } = self;
        let (blobs, at, installation) = (replica.blobs.clone(), from.clock.now(), from.identity().into());
        replica.finish(from).await?;
        let missing_images = missing(from, &blobs, images.named(from).await?).await?;
        Ok(Copied { events: anchor.events, anchor: anchor.to_string(), at, missing_images, installation })
    }
}

impl Tools {
    /// Consistent while servers run. The master secret is not in it.
    pub async fn backup(&self, folder: &Path, progress: &dyn Progress) -> Result<Copied> {
        if folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(unusable(folder, "it is not empty; name a new folder"));
        }
        let copied = holding(&self.store, async {
            let location = Location { folder: folder.into(), ..Location::default() };
            let mut copier = Copier::start(&self.store, &location, progress).await?;
            // The second round is short, so the vault is copied close to the last event.
            for _ in 0..2 {
                copier.catch_up(&self.store.blobs).await?;
            }
            copier.finish().await
        });
        let copied = copied.await?;
        let manifest = serde_json::to_vec_pretty(&copied).map_err(StoreError::damaged)?;
        write_private(&folder.join(MANIFEST), &manifest).map_err(|error| unusable(folder, error))?;
        Ok(copied)
    }

    /// Copies while servers run, then fences this installation and copies the rest. A write is either in the copy or
    /// was answered with 503.
    pub async fn move_to(&self, target: &Location, progress: &dyn Progress) -> Result<Copied> {
        let mut copier = Copier::start(&self.store, target, progress).await?;
        copier.catch_up(&self.store.blobs).await?;
        let owned_blobs = self.store.owns_blobs().await?;
        self.store.set_fenced(true).await?;
        let finished = async {
            copier.catch_up(&self.store.blobs).await?;
            copier.replica.succeed(self.store.identity(), Position(i64::MAX)).await?;
            if owned_blobs {
                copier.replica.take_over_blobs().await?;
            }
            copier.finish().await
        };
        let outcome = finished.await;
        if outcome.is_err() {
            self.store.set_fenced(false).await?;
            if owned_blobs {
                self.store.take_over_blobs().await?;
            }
        }
        outcome
    }
}
