//! `daybook backup`, `restore`, `copy` and `take-over`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use daybook_replay_tools::Tools;
use daybook_replay_tools::backup::{Copied, Erasures, Restoration, restore_at};
use daybook_replay_tools::past::Moment;
use daybook_store::archive::Place;
use daybook_store::{Folder, Location};
use serde_json::json;

use crate::output::{Bar, Output, line_numbers};
use crate::settings::{Settings, given};

const MAX_IMAGES_NAMED: usize = 20;
const MAX_LOOK_TIME: Duration = Duration::from_secs(5);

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
            .into_iter()
            .chain(missing_images(copied))
        })?)
    }
}

#[derive(Args)]
pub struct Restore {
    /// What `daybook backup` wrote, or the folder or s3:// URL of a continuous backup
    source: PathBuf,
    /// Stop after the event at this position, or the last one by this time
    #[arg(long, value_name = "WHEN")]
    at: Option<Moment>,
    /// Accounts erased since the backup: ids, or the output of `daybook log --type AccountErased --json`
    #[arg(long, value_name = "FILE")]
    erased: Option<PathBuf>,
}

impl Restore {
    pub async fn run(self, settings: &Settings) -> Result<()> {
        let list = self.erased.as_deref().map(Erasures::read).transpose()?.unwrap_or_default();
        let restored = restore_at(
            &self.source,
            self.at.unwrap_or(Moment::Now),
            &settings.location(),
            &list.accounts,
            &Bar::default(),
        )
        .await?;
        let Restoration { backup, erased, unknown, continuous, shares_images } = &restored;
        let mut report = json!(restored);
        (report["skipped"], report["skipped_lines"]) = (json!(list.skipped), json!(list.skipped_lines));
        Ok(settings.output().print(&report, |_| {
            let done = if backup.missing_images.is_empty() { "Restored and verified" } else { "Restored" };
            let erasures = if *erased == 1 { "erasure" } else { "erasures" };
            let (events, at) = (backup.events, backup.at);
            let mut lines = vec![format!("{done} {events} events from {at}, and repeated {erased} {erasures}.")];
            lines.extend(missing_images(backup));
            lines.extend(unknown.iter().map(|id| format!("The backup has no account {id}: it is newer, or mistyped.")));
            lines.extend((list.skipped > 0).then(|| {
                format!(
                    "Skipped {} of --erased, whose type is not AccountErased.",
                    line_numbers(&list.skipped_lines, list.skipped)
                )
            }));
            lines.push("Start it with the same master secret. Everybody has to sign in again.".into());
            lines.extend((!continuous).then(|| {
                "A key that was rotated after this backup works again. Rotate it again with `daybook keys --rotate NAME`.".into()
            }));
            lines.extend(shares_images.then(|| {
                "Another installation owns the image store. If this one replaces it, run `daybook take-over`.".into()
            }));
            lines.push("If you use Stripe, run `daybook stripe reconcile` for payments made since.".into());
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
            tools.take_over(given(&settings.backup).as_deref()).await?;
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
            .into_iter()
            .chain(missing_images(copied))
        })?)
    }
}

fn missing_images(Copied { missing_images: paths, .. }: &Copied) -> Vec<String> {
    let heading =
        (!paths.is_empty()).then(|| format!("{} images that the log names are missing or damaged:", paths.len()));
    heading.into_iter().chain(paths.iter().take(MAX_IMAGES_NAMED).map(|path| format!("  blobs/{path}"))).collect()
}

pub async fn take_over(tools: &Tools, settings: &Settings) -> Result<()> {
    let place = given(&settings.backup);
    tools.take_over(place.as_deref()).await?;
    let what = if place.is_some() { "the image store and the backup" } else { "the image store" };
    let erased = match &place {
        Some(place) => tools.erased_only_in_backup(place).await?,
        None => vec![],
    };
    let report = json!({ "images": true, "backup": place.is_some(), "erased_only_in_backup": erased });
    Ok(settings.output().print(&report, |_| {
        let remedies = erased.iter().map(|id| {
            format!("An account is erased in the backup, but still exists here. To erase it, run `daybook erase {id}`.")
        });
        [format!("This installation now owns {what}.")].into_iter().chain(remedies)
    })?)
}

/// An empty data folder beside a backup is a lost disk, and a new installation would be in the restore's way.
pub async fn refuse_a_new_start_over_a_backup(settings: &Settings) -> Result<()> {
    let Some(name) = given(&settings.backup) else { return Ok(()) };
    if let Ok(Some(place)) = Place::find(&name)
        && let Ok(Ok(Some(_))) = tokio::time::timeout(MAX_LOOK_TIME, place.manifest()).await
    {
        bail!(
            "{} has no data, and {name} holds the backup of another installation; run `daybook restore {name}`, or name \
             another place in DAYBOOK_BACKUP",
            settings.data.display()
        );
    }
    Ok(())
}
