//! Rebuilding read models while they are in use.

use std::time::Instant;

use daybook_projections::{Shadow, Views};
use serde::Serialize;

use crate::{Progress, Result, Tools};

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
        let events = self.store.log.count().await?;
        for view in &views {
            let shadow = Shadow::for_rebuild(&self.store, view).await?;
            let mut done = 0;
            shadow
                .fill(|passed| {
                    done += passed;
                    progress.report(view, done.min(events), events);
                })
                .await?;
            shadow.swap().await?;
        }
        Ok(Rebuilt { views, events, seconds: started.elapsed().as_secs_f64() })
    }
}
