//! Rebuilding read models while they are in use.

use std::sync::Arc;
use std::time::Instant;

use daybook_projections::{Shadow, Views};
use daybook_store::{Store, StoreError};
use serde::Serialize;

use crate::{Progress, Result, Tools, counting};

#[derive(Debug, Serialize)]
pub struct Rebuilt {
    pub views: Vec<String>,
    /// The events in the log that the new views stand on.
    pub events: u64,
    pub seconds: f64,
}

impl Tools {
    /// Rebuilds one view, or all.
    pub async fn rebuild(&self, view: Option<&str>, progress: &dyn Progress) -> Result<Rebuilt> {
        let started = Instant::now();
        let views: Vec<String> =
            view.map_or_else(|| Views::names().map(Into::into).collect(), |view| vec![view.into()]);
        let _turn = self.store.folder.replay_turn().await?;
        let events = replay(&self.store, &views, progress).await?;
        Ok(Rebuilt { views, events, seconds: started.elapsed().as_secs_f64() })
    }
}

/// Gives the number of events in the log. The caller has the folder's replay turn.
pub(crate) async fn replay(
    store: &Arc<Store>,
    views: &[impl AsRef<str> + Sync],
    progress: &dyn Progress,
) -> Result<u64, StoreError> {
    let events = store.log.count().await?;
    for view in views {
        let shadow = Shadow::for_rebuild(store, view.as_ref()).await?;
        shadow.fill(counting(progress, view.as_ref(), events)).await?;
        shadow.swap().await?;
    }
    Ok(events)
}
