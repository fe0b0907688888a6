//! Rebuilding views while they are in use.

use std::time::Instant;

use daybook_domain::{AccountId, Owner};
use daybook_projections::{Shadow, Views};
use serde::Serialize;

use crate::{Progress, Result, ToolError, Tools, counting};

#[derive(Debug, Serialize)]
pub struct Rebuilt {
    pub views: Vec<String>,
    /// The events in the log that the new views stand on.
    pub events: u64,
    pub seconds: f64,
}

fn named_or_all(view: Option<&str>) -> Vec<String> {
    view.map_or_else(|| Views::names().map(Into::into).collect(), |view| vec![view.into()])
}

impl Tools {
    /// Rebuilds one view, or all. Damage in the log can leave a stream set aside, which is an error at the end.
    pub async fn rebuild(&self, view: Option<&str>, progress: &dyn Progress) -> Result<Rebuilt> {
        let (started, views) = (Instant::now(), named_or_all(view));
        let _turn = self.store.folder.replay_turn().await?;
        let events = self.store.log.count().await?;
        for view in &views {
            let shadow = Shadow::for_rebuild(&self.store, view).await?;
            shadow.fill(counting(progress, view, events)).await?;
            shadow.swap().await?;
        }
        match Views::set_aside_in(&self.store).await?.iter().find(|aside| views.iter().any(|view| view == aside.view)) {
            Some(aside) => Err(ToolError::Request(format!(
                "the views are rebuilt, but {} is set aside in {}: {}",
                aside.stream, aside.view, aside.cause
            ))),
            None => Ok(Rebuilt { views, events, seconds: started.elapsed().as_secs_f64() }),
        }
    }

    /// Replays one account's streams into one live view, or all, and takes them out of being set aside.
    pub async fn rebuild_account(&self, account: AccountId, view: Option<&str>) -> Result<Rebuilt> {
        let (started, views, mut events) = (Instant::now(), named_or_all(view), 0);
        if self.store.keys.of(Owner::Account(account)).await?.is_none() {
            return Err(ToolError::Request(format!("the account {account} is erased, so it has nothing to rebuild")));
        }
        let streams = self.streams_of(account).await?;
        for view in &views {
            events += Views::rebuild_streams(&self.store, view, &streams).await?;
        }
        Ok(Rebuilt { views, events, seconds: started.elapsed().as_secs_f64() })
    }

    /// Gives back the room of a rebuild or a check that was killed.
    pub async fn discard_abandoned_replays(&self) -> Result<()> {
        let _turn = self.store.folder.replay_turn().await?;
        Ok(Shadow::discard_abandoned(&self.store).await?)
    }
}
