//! The reader's web app: its files, and what it needs to know of this server.

mod blanks;
mod campaign;
mod facts;
mod files;
mod prices;

use std::path::PathBuf;

pub use facts::routes;
pub use files::serve_file;
pub use prices::PriceList;

#[derive(Default)]
#[non_exhaustive]
pub struct Site {
    /// What `scripts/build-app` made.
    pub folder: Option<PathBuf>,
    pub turnstile_site_key: Option<String>,
}
