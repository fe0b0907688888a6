//! How the parts of an installation are doing that a node can serve without.

use std::time::Duration;

use crate::{Result, Store, StoreError};

const CHECK_BLOBS_EVERY: Duration = Duration::from_secs(15);
const MAX_CHECK_TIME: Duration = Duration::from_secs(5);

#[derive(Debug, Default, Clone)]
pub struct Condition {
    pub images: ImageStore,
    /// `None` on a node without a continuous backup.
    pub backup: Option<Shipping>,
}

#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub enum ImageStore {
    #[default]
    Ours,
    /// It works, but nothing is deleted from it.
    AnotherInstallations,
    Failing(StoreError),
}

#[derive(Debug, Default, Clone)]
pub struct Shipping {
    pub lag_positions: i64,
    /// The age of the oldest write that the backup lacks.
    pub lag_seconds: f64,
    /// Why this node's last attempt failed.
    pub fault: Option<String>,
}

impl Store {
    /// Asks the image store, and notes the outcome in [`Store::condition`].
    pub async fn check_blobs(&self) -> Result<()> {
        let asked = tokio::time::timeout(MAX_CHECK_TIME, self.owns_blobs()).await;
        let owns = asked.unwrap_or_else(|_| Err(StoreError::unavailable("the image store does not answer")));
        let state = match &owns {
            Ok(true) => ImageStore::Ours,
            Ok(false) => ImageStore::AnotherInstallations,
            Err(error) => ImageStore::Failing(error.clone()),
        };
        let before = std::mem::replace(&mut self.condition.lock().images, state.clone());
        match state {
            _ if std::mem::discriminant(&before) == std::mem::discriminant(&state) => {}
            ImageStore::Ours => tracing::info!("the image store is in order again"),
            ImageStore::AnotherInstallations => tracing::warn!(
                "another installation owns the image store, so this one deletes nothing there; if it replaces that one, run `daybook take-over`"
            ),
            ImageStore::Failing(error) => tracing::error!(%error, "images cannot be stored or read"),
        }
        owns.map(drop)
    }

    pub async fn keep_checking_blobs(&self) {
        loop {
            tokio::time::sleep(CHECK_BLOBS_EVERY).await;
            let _ = self.check_blobs().await;
        }
    }
}
