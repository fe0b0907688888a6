//! Copies of a whole installation: a backup, its restore, and a move to another engine.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::BufRead;
use std::path::Path;

use daybook_commands::Commands;
use daybook_domain::{AccountId, Actor, ChangeSeq, Owner, Position, Timestamp, operations};
use daybook_gateways::Gateways;
use daybook_store::log::StoredEvent;
use daybook_store::{
    Blobs, Clock, Folder, KeyState, Location, Part, Replica, Store, StoreError, create_private_dir, open_private,
    write_private,
};
use serde::{Deserialize, Serialize};

use crate::files::{bad_line, open_text, read_text, unusable};
use crate::verify::Anchor;
use crate::{Progress, Result, ToolError, Tools};

/// Written last, so a folder without it is a backup that was cut short.
const MANIFEST: &str = "backup.json";
/// No installation appends this many events a millisecond, so a floor from the clock is above all that it gave out.
const FLOOR_PER_MS: i64 = 1000;

#[derive(Debug, Serialize, Deserialize)]
pub struct Copied {
    pub events: u64,
    pub anchor: String,
    pub at: Timestamp,
}

#[derive(Debug, Serialize)]
pub struct Restored {
    #[serde(flatten)]
    pub backup: Copied,
    pub erased: usize,
    /// Those of `erased` that the backup does not have: made after it, or mistyped.
    pub unknown: Vec<AccountId>,
}

/// Fills a replica, and keeps the anchor of what it holds.
struct Copier<'a> {
    from: &'a Store,
    replica: Replica,
    anchor: Anchor,
    progress: &'a dyn Progress,
}

impl<'a> Copier<'a> {
    async fn start(from: &'a Store, to: &Location, progress: &'a dyn Progress) -> Result<Self> {
        Ok(Self { from, replica: Replica::create(to).await?, anchor: Anchor::default(), progress })
    }

    /// Events come first, since an image is stored before the event that names it.
    async fn catch_up(&mut self, blobs: &Blobs) -> Result<()> {
        let total = self.from.log.count().await?;
        let seen = |events: &[StoredEvent]| {
            events.iter().for_each(|event| self.anchor.extend(event));
            self.progress.report("copying", self.anchor.events.min(total), total);
        };
        self.replica.copy_events(self.from, seen).await?;
        Ok(self.replica.copy_blobs(blobs, &self.from.keys).await?)
    }

    async fn finish(self) -> Result<Copied> {
        self.replica.finish(self.from).await?;
        Ok(Copied { events: self.anchor.events, anchor: self.anchor.to_string(), at: self.from.clock.now() })
    }
}

impl Tools {
    /// Consistent while servers run. The master secret is not in it.
    pub async fn backup(&self, folder: &Path, progress: &dyn Progress) -> Result<Copied> {
        if folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(unusable(folder, "it is not empty; name a new folder"));
        }
        let mut copier =
            Copier::start(&self.store, &Location { folder: folder.into(), ..Location::default() }, progress).await?;
        // The second round is short, so the vault is copied close to the last event.
        for _ in 0..2 {
            copier.catch_up(&self.store.blobs).await?;
        }
        let copied = copier.finish().await?;
        let manifest = serde_json::to_vec_pretty(&copied).map_err(StoreError::damaged)?;
        write_private(&folder.join(MANIFEST), &manifest).map_err(|error| unusable(folder, error))?;
        Ok(copied)
    }

    /// Copies while servers run, then fences this installation and copies the rest. A write is either in the copy or
    /// was answered with 503.
    pub async fn move_to(&self, target: &Location, progress: &dyn Progress) -> Result<Copied> {
        let mut copier = Copier::start(&self.store, target, progress).await?;
        copier.catch_up(&self.store.blobs).await?;
        self.store.set_fenced(true).await?;
        let finished = async {
            copier.catch_up(&self.store.blobs).await?;
            copier.finish().await
        };
        let outcome = finished.await;
        if outcome.is_err() {
            self.store.set_fenced(false).await?;
        }
        outcome
    }
}

/// Makes an installation at `target` from a backup, and erases `erased` in it. The backup is only read.
pub async fn restore(
    backup: &Path,
    target: &Location,
    erased: &[AccountId],
    progress: &dyn Progress,
) -> Result<Restored> {
    let manifest = read_text(&backup.join(MANIFEST)).ok().and_then(|text| serde_json::from_str::<Copied>(&text).ok());
    let manifest = manifest
        .ok_or_else(|| unusable(backup, format!("it has no readable {MANIFEST}, so it is not a whole backup")))?;
    let secret = target.known_secret()?.ok_or_else(|| {
        let remedy = "set DAYBOOK_SECRET to it, or put the file `secret` into the new data folder";
        ToolError::Request(format!("a backup opens only with its master secret, which is not in it; {remedy}"))
    })?;
    let is_ours = |name: &std::ffi::OsStr| name == "secret" || name.to_string_lossy().ends_with(".lock");
    let has_other_files =
        target.folder.read_dir().is_ok_and(|entries| entries.flatten().any(|entry| !is_ours(&entry.file_name())));
    if target.postgres.is_none() && has_other_files {
        return Err(unusable(&target.folder, "it is not empty; restore into a new folder"));
    }

    // All checks and changes are made on a scratch copy, so the target is only ever written whole.
    let scratch = create_private_dir(&target.folder).and_then(|()| tempfile::tempdir_in(&target.folder));
    let scratch = scratch.map_err(|error| unusable(&target.folder, error))?;
    for part in [Part::Log, Part::Vault] {
        let file = Folder::file_of(backup, part);
        let copied = File::open(&file)
            .and_then(|mut from| std::io::copy(&mut from, &mut open_private(&Folder::file_of(scratch.path(), part))?));
        copied.map_err(|error| unusable(&file, error))?;
    }
    let location = Location { folder: scratch.path().into(), secret: Some(secret), ..Location::default() };
    let staged = Tools::new(Commands::new(Store::open(&location, Clock::System).await?, Gateways::default()));
    let outcome = staged.hand_over(backup, &manifest, target, erased, progress).await;
    staged.store.close().await;
    outcome.map(|unknown| Restored { backup: manifest, erased: erased.len() - unknown.len(), unknown })
}

impl Tools {
    /// Gives the accounts of `erased` that are not in the backup.
    async fn hand_over(
        &self,
        backup: &Path,
        manifest: &Copied,
        target: &Location,
        erased: &[AccountId],
        progress: &dyn Progress,
    ) -> Result<Vec<AccountId>> {
        let anchor = manifest.anchor.parse().map_err(|cause| unusable(&backup.join(MANIFEST), cause))?;
        self.verify_log(Some(anchor), false, progress).await?.0.sound()?;
        let mut unknown = Vec::new();
        for account in erased {
            if matches!(self.store.keys.state(Owner::Account(*account)).await, Ok(KeyState::Unknown)) {
                unknown.push(*account);
            }
            self.commands.erase(*account, Actor::Operator).await?;
        }
        self.store.vault.write("DELETE FROM sessions", vec![]).await?;
        let floor = self.store.clock.now().0 * FLOOR_PER_MS;
        self.commands.lift_change_seq(ChangeSeq(floor)).await?;
        self.commands.record_operation(operations::Event::BackupRestored { events: manifest.events }).await?;

        let mut copier = Copier::start(&self.store, target, progress).await?;
        copier.catch_up(&Blobs::in_folder(backup)?).await?;
        copier.replica.lift_head(Position(floor)).await?;
        copier.finish().await.map(|_| unknown)
    }
}

/// Account ids, one to a line, or the `AccountErased` lines of `daybook log --json` or of the feed.
#[derive(Default)]
pub struct Erasures {
    pub accounts: Vec<AccountId>,
    /// Lines that are events of another type, and the first 1,000 of them.
    pub skipped: u64,
    pub skipped_lines: Vec<u64>,
}

impl Erasures {
    pub fn read(path: &Path) -> Result<Self> {
        const MAX_LISTED_LINES: usize = 1000;
        let (mut erasures, mut accounts) = (Self::default(), BTreeSet::new());
        for (number, line) in (1..).zip(open_text(path)?.lines()) {
            let line = line.map_err(|error| bad_line(path, number, error))?;
            let id = match serde_json::from_str::<serde_json::Value>(&line) {
                _ if line.trim().trim_end_matches('\u{1a}').is_empty() => continue,
                Ok(event) if event.is_object() && event["type"] != "AccountErased" => {
                    erasures.skipped += 1;
                    erasures.skipped_lines.extend((erasures.skipped_lines.len() < MAX_LISTED_LINES).then_some(number));
                    continue;
                }
                Ok(json) => json["account"]
                    .as_str()
                    .or(json["subject"].as_str())
                    .or(json.as_str())
                    .and_then(|id| id.parse().ok()),
                Err(_) => line.trim().parse().ok(),
            };
            accounts.insert(
                id.ok_or_else(|| bad_line(path, number, "expected an account's id, or an AccountErased event"))?,
            );
        }
        Ok(Self { accounts: Vec::from_iter(accounts), ..erasures })
    }
}

/// [`Erasures::accounts`]
pub fn read_erasures(path: &Path) -> Result<Vec<AccountId>> {
    Erasures::read(path).map(|erasures| erasures.accounts)
}
