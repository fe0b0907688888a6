//! `daybook backup`, `restore` and `copy`

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use daybook_replay_tools::Tools;
use daybook_replay_tools::backup::{Erasures, Restored, restore};
use daybook_store::{Folder, Location};
use serde_json::json;

use crate::output::{Bar, Output, line_numbers};
use crate::settings::Settings;

#[derive(Args)]
pub struct Backup {
    /// A new or empty folder
    dir: PathBuf,
}

impl Backup {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let copied = tools.backup(&self.dir, &Bar::default()).await?;
        Ok(out.print(&copied, |copied| {
            [
                format!("Backed up {} events to {}.", copied.events, self.dir.display()),
                "The master secret is not in it. Keep that too, somewhere else: without it the backup cannot be read."
                    .into(),
            ]
        })?)
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  DAYBOOK_SECRET=… daybook restore backups/monday --data ./restored")]
pub struct Restore {
    /// What `daybook backup` wrote
    dir: PathBuf,
    /// Accounts erased since the backup: ids, or the output of `daybook log --type AccountErased --json`
    #[arg(long, value_name = "FILE")]
    erased: Option<PathBuf>,
}

impl Restore {
    pub async fn run(self, settings: &Settings) -> Result<()> {
        let list = self.erased.as_deref().map(Erasures::read).transpose()?.unwrap_or_default();
        let restored = restore(&self.dir, &settings.location(), &list.accounts, &Bar::default()).await?;
        let Restored { backup, erased, unknown } = &restored;
        let mut report = json!(restored);
        (report["skipped"], report["skipped_lines"]) = (json!(list.skipped), json!(list.skipped_lines));
        Ok(settings.output().print(&report, |_| {
            let mut lines = vec![format!(
                "Restored and verified {} events from {}, and repeated {erased} erasures.",
                backup.events, backup.at
            )];
            lines.extend(unknown.iter().map(|id| format!("The backup has no account {id}: it is newer, or mistyped.")));
            lines.extend((list.skipped > 0).then(|| {
                format!(
                    "Skipped {} of --erased, whose type is not AccountErased.",
                    line_numbers(&list.skipped_lines, list.skipped)
                )
            }));
            lines.push("Start it with the same master secret. Everybody has to sign in again.".into());
            lines.push("Run `daybook stripe reconcile` for payments made since.".into());
            lines
        })?)
    }
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub struct CopyCommand {
    /// An empty postgres:// database, or a new folder for SQLite
    #[arg(long, value_name = "URL|DIR", group = "what")]
    to: Option<String>,
    /// Let this installation take writes again, after a move that is called off
    #[arg(long, group = "what")]
    reopen: bool,
}

impl CopyCommand {
    pub async fn run(self, tools: &Tools, settings: &Settings) -> Result<()> {
        let Some(to) = self.to else {
            tools.store.set_fenced(false).await?;
            return Ok(settings.output().print(&json!({ "reopened": true }), |_| ["It takes writes again.".into()])?);
        };
        let here = settings.location();
        let (target, setting) = match to.split_once("://").map(|(scheme, _)| scheme) {
            Some("postgres" | "postgresql") => {
                (Location { postgres: Some(to.into()), ..here.clone() }, "DAYBOOK_STORE")
            }
            Some("sqlite" | "file") | None => {
                let folder = ["sqlite://", "sqlite:", "file://"]
                    .into_iter()
                    .fold(to.as_str(), |to, scheme| to.trim_start_matches(scheme));
                (Location { folder: folder.into(), postgres: None, ..here.clone() }, "DAYBOOK_DATA")
            }
            Some(_) => bail!("--to takes a postgres:// URL or a folder"),
        };
        let copied = tools.move_to(&target, &Bar::default()).await?;
        if let (None, Some(secret)) = (&here.secret, here.known_secret()?) {
            Folder::write_secret(&target.folder, &secret)?;
        }
        Ok(settings.output().print(&copied, |copied| {
            [
                format!("Copied {} events. The old installation now answers writes with 503.", copied.events),
                format!("Start the servers again with {setting} naming the new one, and with the same master secret."),
            ]
        })?)
    }
}
