//! Telling a device that the server has lost what it saw.

use daybook_store::StoreError;
use daybook_store::log::Tip;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::App;
use crate::error::{ApiError, Result};

#[derive(Deserialize, IntoParams)]
pub struct Marked {
    /// The last `mark` that the server gave. Empty for a device that has none yet.
    mark: Option<String>,
}

impl Marked {
    pub fn tip(&self) -> Result<Option<Tip>> {
        let parse =
            |mark: &str| if mark.is_empty() { Ok(Tip::default()) } else { mark.parse().map_err(ApiError::invalid) };
        self.mark.as_deref().map(parse).transpose()
    }
}

/// A mark must not vouch for what was read or written before the log went back.
pub fn same_era(app: &App, era: u64) -> Result<()> {
    let is_same = app.node().era() == era;
    if is_same { Ok(()) } else { Err(StoreError::unavailable("the log went back during this request").into()) }
}
