//! `/v1/feed`: the log's open parts, for analytics.

mod catalogue;
mod consumers;
mod read;

use crate::Routes;

pub use read::{FEED_CURSOR, FEED_HEAD, FEED_MARK, FEED_RESET};

pub fn routes() -> Routes {
    Routes::new().merge(read::routes()).merge(consumers::routes()).merge(catalogue::routes())
}
