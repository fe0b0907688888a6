//! Kept for programs written against release 0.1.0. The views are sealed now, so destroying an account's key is the
//! whole erasure, and Daybook itself runs no scrub.

use std::sync::Arc;

use async_trait::async_trait;
use daybook_domain::{Category, Position, Recorded};
use daybook_store::follow::{Checkpoint, Follower, Handler, Mark};
use daybook_store::{Result, Store};

struct Scrubber(Arc<Store>);

/// A reactor that empties the vault's write-ahead file after erasures, which each erasure has done already.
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
        if !erasures.is_empty() {
            self.0.vault.truncate_wal().await?;
        }
        checkpoint.pass(from, to).await
    }
}
