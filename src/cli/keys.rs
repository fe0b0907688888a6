//! `daybook keys`

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use daybook_domain::operations::KeyName;
use daybook_replay_tools::Tools;
use daybook_replay_tools::files::read_text;

use crate::settings::Settings;

#[derive(Args)]
pub struct Keys {
    /// Replace one key first: anon, service, feed, metrics, or signing, which makes every client refresh its token
    #[arg(long, value_name = "NAME", value_parser = key_named)]
    rotate: Option<KeyName>,
    /// Change the master secret to the first line of this file. Nodes need it at their next start
    #[arg(long, value_name = "FILE")]
    new_secret: Option<PathBuf>,
}

fn key_named(text: &str) -> Result<KeyName, &'static str> {
    let name = text.trim_end_matches("_key");
    KeyName::ALL.into_iter().find(|key| key.name() == name).ok_or("name one of anon, service, feed, metrics, signing")
}

impl Keys {
    pub fn replaces_one(&self) -> bool {
        self.rotate.is_some() || self.new_secret.is_some()
    }

    pub async fn run(self, tools: &Tools, settings: &Settings) -> Result<()> {
        if let Some(file) = self.new_secret {
            let secret = read_text(&file)?.lines().next().unwrap_or_default().trim().into();
            tools.store.change_secret(&settings.location(), &secret).await?;
            eprintln!("The master secret is changed. Keep the old one for the single backups that were made with it.");
        }
        if let Some(key) = self.rotate {
            tools.commands.rotate_key(key).await?;
        }
        let keys = tools.commands.sign_in().installation_keys().await?;
        let shown = KeyName::ALL.into_iter().filter(|key| *key != KeyName::Signing);
        let shown: BTreeMap<_, _> = shown.map(|key| (format!("{}_key", key.name()), keys.text(key))).collect();
        Ok(settings
            .output()
            .print(&shown, |shown| shown.iter().map(|(name, key)| format!("{name:12} {key}")).collect::<Vec<_>>())?)
    }
}
