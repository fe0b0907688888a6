//! Native sync: `/v1/sync` and `/v1/records`.

mod history;
mod pull;
mod push;

pub use push::Unparsed;

use std::time::{Duration, Instant};

use daybook_domain::Refusal;

use crate::error::Result;
use crate::{App, Routes};

pub fn routes() -> Routes {
    Routes::new().merge(push::routes()).merge(pull::routes()).merge(history::routes())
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

const BULK_CHANGES: usize = 100;

/// A small write never waits for a view.
pub async fn pace(app: &App, changes: usize) {
    if changes >= BULK_CHANGES {
        app.views.keep_pace().await;
    }
}
