//! Native sync: `/v1/sync` and `/v1/records`.

mod conflicts;
mod history;
pub mod marks;
mod pull;
mod push;
pub mod undo;

use std::time::{Duration, Instant};

use async_trait::async_trait;
use daybook_commands::Pace;
use daybook_domain::library::Cost;
use daybook_domain::{AccountId, Refusal};

use crate::error::Result;
use crate::{App, Routes};

pub fn routes() -> Routes {
    Routes::new().merge(push::routes()).merge(pull::routes()).merge(history::routes()).merge(undo::routes())
}

/// For a record that keeps being edited between our reading it and our writing it.
const MAX_AMEND_TIME: Duration = Duration::from_secs(15);

/// Reads and writes again for as long as another edit comes in between.
pub async fn until_unmoved<T, F: Future<Output = Result<T>>>(mut attempt: impl FnMut() -> F) -> Result<T> {
    let started = Instant::now();
    loop {
        match attempt().await {
            Err(error) if error.code == Refusal::RecordMoved.code() && started.elapsed() < MAX_AMEND_TIME => {}
            outcome => return outcome,
        }
    }
}

/// What a change takes in memory beside its text, from its parsing to its result.
pub const BYTES_PER_CHANGE: usize = 1024;
/// About a hundred small changes.
const BULK_BYTES: usize = 48 << 10;

/// Holds a writer back until the view has taken what it wrote, so that its backlog never lies before somebody else's
/// read. A small write never waits.
pub struct ViewPace<'a>(pub &'a App);

#[async_trait]
impl Pace for ViewPace<'_> {
    async fn after_append(&self, _: AccountId, cost: Cost) {
        if cost.touched_bytes >= BULK_BYTES {
            self.0.views.keep_pace().await;
        }
    }
}
