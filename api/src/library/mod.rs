//! Native sync: `/v1/sync` and `/v1/records`.

mod history;
mod pull;
mod push;

use crate::Routes;

pub fn routes() -> Routes {
    Routes::new().merge(push::routes()).merge(pull::routes()).merge(history::routes())
}
