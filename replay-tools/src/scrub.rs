//! The last step of an erasure: making sure that no file still holds what was deleted.
//!
//! `secure_delete` is not enough. When SQLite moves rows between pages it can leave copies in the unused middle of a
//! page, where no later delete finds them. So the views are replayed without the erased key, and their old tables are
//! dropped, which does overwrite every page.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use daybook_domain::{Category, Owner, Position, Recorded};
use daybook_projections::{Shadow, Views};
use daybook_store::follow::{Checkpoint, Follower, Handler, Mark};
use daybook_store::{Result, Store, StoreError};

use crate::rebuild::replay;

const MAX_KEY_WAIT: Duration = Duration::from_secs(10);
const ASK_EVERY: Duration = Duration::from_millis(20);

struct Scrubber(Arc<Store>);

/// A reactor that scrubs once for each batch of erasures.
pub async fn scrubber(store: &Arc<Store>) -> Result<Follower> {
    Follower::reactor(store, "scrub", Position(0), Scrubber(store.clone())).await
}

#[async_trait]
impl Handler for Scrubber {
    fn categories(&self) -> &[Category] {
        &[Category::Account]
    }

    fn wants(&self, type_name: &str) -> bool {
        type_name == "AccountErased"
    }

    async fn handle(&self, checkpoint: &Checkpoint, from: Mark, to: Mark, erasures: &[Recorded]) -> Result<()> {
        if erasures.is_empty() {
            return checkpoint.pass(from, to).await;
        }
        let store = &self.0;
        for erasure in erasures {
            self.key_destroyed(erasure.stream.owner()).await?;
        }
        let _turn = store.folder.replay_turn().await?;
        if checkpoint.mark().await? != Some(from) {
            return Err(StoreError::Conflict);
        }
        Shadow::discard_abandoned(store).await?;
        store.vault.truncate_wal().await?;
        if store.views.is_sqlite() {
            replay(store, &Vec::from_iter(Views::names()), &()).await?;
            store.views.truncate_wal().await?;
        }
        checkpoint.pass(from, to).await
    }
}

impl Scrubber {
    /// The event comes a moment before the key's end.
    async fn key_destroyed(&self, owner: Owner) -> Result<()> {
        let started = Instant::now();
        while self.0.keys.of(owner).await?.is_some() {
            if started.elapsed() > MAX_KEY_WAIT {
                return Err(StoreError::unavailable("an erasure is unfinished; a running server finishes it"));
            }
            tokio::time::sleep(ASK_EVERY).await;
        }
        Ok(())
    }
}
