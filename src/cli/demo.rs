//! `daybook demo`

use std::path::Path;

use anyhow::{Result, bail};
use clap::Args;
use daybook_commands::Commands;
use daybook_gateways::Gateways;
use daybook_gateways::mail::{Mailer, Templates};
use daybook_replay_tools::demo;
use daybook_store::{Clock, Folder, Store, create_private_dir};
use serde_json::json;

use crate::output::Bar;
use crate::serve::{bind, serve};
use crate::services::LOCAL_SENDER;
use crate::settings::{DEFAULT_DATA, Settings};

const DEFAULT_FOLDER: &str = "./daybook-demo";
/// Marks a folder that a demo may empty.
const MARKER: &str = "demo";

#[derive(Args)]
pub struct Demo {
    /// How many people
    #[arg(long, default_value_t = demo::DEFAULT_ACCOUNTS)]
    accounts: usize,
    /// Only make the history
    #[arg(long)]
    no_serve: bool,
}

fn is_free_for_demo(folder: &Path) -> bool {
    folder.join(MARKER).is_file() || folder.read_dir().map_or(!folder.exists(), |mut entries| entries.next().is_none())
}

/// So that somebody can sign in to the app.
fn local_mail(data: &Path) -> Result<Mailer> {
    Mailer::new(None, data, LOCAL_SENDER, Templates::new(Default::default())?).map_err(anyhow::Error::msg)
}

impl Demo {
    /// It never touches real data or an outside service, whatever the settings name.
    pub async fn run(self, settings: Settings) -> Result<()> {
        let named =
            Some(settings.data.clone()).filter(|data| data != Path::new(DEFAULT_DATA) && is_free_for_demo(data));
        let data = named.unwrap_or_else(|| DEFAULT_FOLDER.into());
        if !is_free_for_demo(&data) {
            bail!("{} holds something other than a demo; name a new folder with --data", data.display());
        }
        if Folder::is_in_use(&data) {
            bail!("a server is using the demo in {}; stop it, or name another folder with --data", data.display());
        }
        if !self.no_serve {
            settings.site()?;
            bind(&settings).await?;
        }
        if data.join(MARKER).exists() {
            std::fs::remove_dir_all(&data)?;
        }
        create_private_dir(&data)?;
        std::fs::write(data.join(MARKER), "The next `daybook demo` here deletes this folder.\n")?;

        let settings = Settings { data, store: None, log: None, blobs: None, backup: None, ..settings };
        let highlights = demo::make(&settings.location(), self.accounts, &Bar::default()).await?;
        if self.no_serve {
            let words = format!("Made the demo in {}.", settings.data.display());
            return Ok(settings
                .output()
                .print(&json!({ "data": settings.data, "highlights": highlights }), |_| [words])?);
        }
        let gateways = Gateways {
            mail: settings.is_local().then(|| local_mail(&settings.data)).transpose()?,
            ..Gateways::default()
        };
        let store = Store::open(&settings.location(), Clock::System).await?;
        let outcome = serve(&settings, Commands::new(store.clone(), gateways), &highlights).await;
        store.close().await;
        outcome
    }
}
