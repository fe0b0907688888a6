//! Restoring. All checks and changes are made on a scratch copy, so the target is only ever written whole.

use std::fs::File;
use std::path::Path;

use daybook_commands::Commands;
use daybook_domain::{AccountId, Actor, ChangeSeq, Owner, Position, Timestamp, operations};
use daybook_gateways::Gateways;
use daybook_store::archive::{Archive, Place, Segment, Segments};
use daybook_store::{
    Blobs, Clock, Folder, KeyState, Location, Part, Replica, Store, StoreError, create_private_dir, open_private,
};
use futures_util::{StreamExt, TryStreamExt};
use serde::Serialize;

use super::{Copied, Copier, MANIFEST};
use crate::files::{read_text, unusable};
use crate::images::IMAGES_AT_ONCE;
use crate::past::Moment;
use crate::{Progress, Result, ToolError, Tools};

/// A server may be merging segments beside the restore.
const MAX_LISTINGS: usize = 20;
const SCRATCH_PREFIX: &str = ".restoring-";

/// What [`restore`] gives. Released programs take it apart whole, so it gets no further field.
#[derive(Debug, Serialize)]
pub struct Restored {
    #[serde(flatten)]
    pub backup: Copied,
    pub erased: usize,
}

#[derive(Debug, Serialize)]
pub struct Restoration {
    #[serde(flatten)]
    pub backup: Copied,
    pub erased: usize,
    /// Those of `erased` that the backup does not have: made after it, or mistyped.
    pub unknown: Vec<AccountId>,
    /// Then it has the newest keys and erasures, whatever the moment.
    pub continuous: bool,
    /// The image store that this one is to use is another installation's.
    pub shares_images: bool,
}

enum Source<'a> {
    Folder(&'a Path, Copied),
    Continuous(Archive),
}

/// [`restore_at`], for all of a backup in a folder.
pub async fn restore(
    backup: &Path,
    target: &Location,
    erased: &[AccountId],
    progress: &dyn Progress,
) -> Result<Restored> {
    let Restoration { backup, erased, .. } = restore_at(backup, Moment::Now, target, erased, progress).await?;
    Ok(Restored { backup, erased })
}

/// Makes an installation at `target` from a backup of either kind, and erases `erased` in it. `backup` is a folder or
/// an `s3://` URL, and is only read.
pub async fn restore_at(
    backup: &Path,
    moment: Moment,
    target: &Location,
    erased: &[AccountId],
    progress: &dyn Progress,
) -> Result<Restoration> {
    let secret = || {
        target.known_secret()?.ok_or_else(|| {
            let remedy = "set DAYBOOK_SECRET to it, or put the file `secret` into the new data folder";
            ToolError::Request(format!("a backup opens only with its master secret, which is not in it; {remedy}"))
        })
    };
    let not_whole = || unusable(backup, format!("it has no readable {MANIFEST}, so it is not a whole backup"));
    let source = match read_text(&backup.join(MANIFEST)).ok().and_then(|text| serde_json::from_str(&text).ok()) {
        Some(manifest) => Source::Folder(backup, manifest),
        None if Folder::file_of(backup, Part::Log).exists() => return Err(not_whole()),
        None => {
            let place = Place::find(&backup.to_string_lossy())?.ok_or_else(not_whole)?;
            let manifest = place.manifest().await?.ok_or_else(not_whole)?;
            Source::Continuous(place.unlock(manifest, &secret()?)?)
        }
    };
    let secret = Some(secret()?);
    // A restore that was interrupted has left its scratch copy.
    for entry in target.folder.read_dir().into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(SCRATCH_PREFIX) {
            std::fs::remove_dir_all(entry.path()).map_err(|error| unusable(&entry.path(), error))?;
        }
    }
    let is_ours = |name: &std::ffi::OsStr| name == "secret" || name.to_string_lossy().ends_with(".lock");
    let has_other_files =
        target.folder.read_dir().is_ok_and(|entries| entries.flatten().any(|entry| !is_ours(&entry.file_name())));
    if target.postgres.is_none() && has_other_files {
        return Err(unusable(&target.folder, "it is not empty; restore into a new folder"));
    }

    let scratch = create_private_dir(&target.folder)
        .and_then(|()| tempfile::TempDir::with_prefix_in(SCRATCH_PREFIX, &target.folder));
    let scratch = scratch.map_err(|error| unusable(&target.folder, error))?;
    let location = Location { folder: scratch.path().into(), secret, ..Location::default() };
    let (reached, half_erased) = source.stage(moment, &location, progress).await?;
    let staged = Tools::new(Commands::new(Store::open(&location, Clock::System).await?, Gateways::default()));
    let handed_over = async {
        let mut restored = staged.check(&source, moment, progress).await?;
        for account in erased.iter().chain(&half_erased) {
            if matches!(staged.store.keys.state(Owner::Account(*account)).await, Ok(KeyState::Unknown)) {
                restored.unknown.push(*account);
            }
            staged.commands.erase(*account, Actor::Operator).await?;
        }
        restored.erased = erased.len() - restored.unknown.len();
        staged.hand_over(&source, restored, reached, target, progress).await
    };
    let outcome = handed_over.await;
    staged.store.close().await;
    outcome
}

impl Source<'_> {
    /// Fills the scratch folder. Gives the furthest position in the backup, and the accounts whose erasure had begun.
    async fn stage(
        &self,
        moment: Moment,
        scratch: &Location,
        progress: &dyn Progress,
    ) -> Result<(Position, Vec<AccountId>)> {
        if let Self::Folder(backup, _) = self {
            for part in [Part::Log, Part::Vault] {
                let (from, to) = (Folder::file_of(backup, part), Folder::file_of(&scratch.folder, part));
                let copied = File::open(&from).and_then(|mut from| std::io::copy(&mut from, &mut open_private(&to)?));
                copied.map_err(|error| unusable(&from, error))?;
            }
        }
        let replica = Replica::open(scratch).await?;
        let reached = match self {
            Self::Folder(..) => replica.head().await?,
            Self::Continuous(archive) => fetch_log(archive, moment, &replica, progress).await?,
        };
        match moment {
            Moment::Now => {}
            Moment::Position(last) => replica.cut(last).await?,
            Moment::Time(time) => replica.cut(replica.position_at(time).await?).await?,
        }
        if moment != Moment::Now && replica.head().await? == Position(0) {
            return Err(ToolError::Request("the backup has no event as early as that; give a later --at".into()));
        }
        if let Self::Continuous(archive) = self {
            archive.restore_vault(&replica).await?;
        }
        replica.forget_later_accounts().await?;
        let half_erased = replica.settle_erasures(Clock::System.now()).await?;
        replica.close().await;
        Ok((reached, half_erased))
    }
}

/// The history as it stood at that moment, and perhaps a little more. Gives the furthest position in the backup.
async fn fetch_log(archive: &Archive, moment: Moment, replica: &Replica, progress: &dyn Progress) -> Result<Position> {
    'listing: for _ in 0..MAX_LISTINGS {
        let segments = archive.segments().await?;
        let Segments { all, .. } = &segments;
        let end = match moment {
            Moment::Now => all.last(),
            Moment::Time(time) => match current_at(archive, all, time).await? {
                Some(found) => found,
                None => continue 'listing,
            },
            // A later segment can span the same positions, where they were lost and lifted.
            Moment::Position(last) => {
                all.iter().find(|it| it.after.position < last && last <= it.through.position).or(all.last())
            }
        };
        let chain = end.map(|end| archive.leading_to(&segments, *end)).transpose()?.unwrap_or_default();
        let (total, head) = (chain.len() as u64, replica.head().await?);
        for (done, segment) in (1..).zip(&chain).filter(|(_, segment)| segment.through.position > head) {
            let Some(mut events) = archive.events(segment).await.map_err(|error| {
                ToolError::Request(format!("{error}; `--at {}` restores what came before it", segment.after.position))
            })?
            else {
                continue 'listing;
            };
            events.retain(|event| event.position > head);
            replica.insert(events).await?;
            progress.report("fetching", done, total);
        }
        return Ok(segments.furthest());
    }
    Err(ToolError::Request("the backup keeps changing while it is read; try again".into()))
}

/// The segment with the last event by that time, of whichever history. One that branched off later can begin earlier,
/// since it repeats the start of the segment that it cut. `None` if the listing is out of date.
async fn current_at<'a>(archive: &Archive, all: &'a [Segment], time: Timestamp) -> Result<Option<Option<&'a Segment>>> {
    let (mut begun, mut best) = (all.iter().filter(|it| it.began <= time).peekable(), None);
    while let Some(segment) = begun.next() {
        if begun.peek().is_some_and(|next| next.after == segment.through) {
            continue;
        }
        // The restore names a damaged segment if it turns out to need it.
        let latest = match archive.events(segment).await {
            Ok(None) => return Ok(None),
            Ok(Some(events)) => events.iter().map(|event| event.envelope.at).filter(|at| *at <= time).max(),
            Err(StoreError::Damaged(_)) => Some(segment.began),
            Err(error) => return Err(error.into()),
        };
        if best.is_none_or(|(so_far, _)| latest >= so_far) {
            best = Some((latest, segment));
        }
    }
    Ok(Some(best.map(|(_, segment)| segment)))
}

impl Tools {
    async fn check(&self, source: &Source<'_>, moment: Moment, progress: &dyn Progress) -> Result<Restoration> {
        let (whole, installation) = match source {
            Source::Folder(_, manifest) => (Some(manifest).filter(|_| moment == Moment::Now), &manifest.installation),
            Source::Continuous(archive) => (None, &archive.manifest.writer),
        };
        let anchor =
            whole.map(|it| it.anchor.parse().map_err(|cause| unusable(Path::new(MANIFEST), cause))).transpose()?;
        let (verified, images) = self.verify_log(anchor, false, progress).await?;
        verified.sound()?;
        let mut accounts = Vec::from_iter(images.named(&self.store).await?.iter().map(|blob| blob.account));
        accounts.sort();
        accounts.dedup();
        for account in accounts {
            self.commands.plan_tidying(account).await?;
        }
        let mut last = self.store.log.read_back(Position(i64::MAX), 1).await?;
        let at = whole.map(|it| it.at).or(last.pop().map(|event| event.envelope.at)).unwrap_or_default();
        let (events, anchor) = whole.map_or((verified.events, verified.anchor), |it| (it.events, it.anchor.clone()));
        let backup = Copied { events, anchor, at, missing_images: vec![], installation: installation.clone() };
        let continuous = matches!(source, Source::Continuous(_));
        Ok(Restoration { backup, erased: 0, unknown: vec![], continuous, shares_images: false })
    }

    async fn hand_over(
        &self,
        source: &Source<'_>,
        mut restored: Restoration,
        reached: Position,
        target: &Location,
        progress: &dyn Progress,
    ) -> Result<Restoration> {
        self.store.vault.write("DELETE FROM sessions", vec![]).await?;
        // How far the lost installation had come is unknown, but it cannot have outrun the clock.
        let floor = ChangeSeq::floor_at(self.store.clock.now());
        self.commands.lift_change_seq(floor).await?;
        self.commands.record_operation(operations::Event::BackupRestored { events: restored.backup.events }).await?;

        let mut copier = Copier::start(&self.store, target, progress).await?;
        // An earlier release names no owner in the store that it uses.
        let blobs = copier.replica.blobs.clone();
        restored.shares_images = blobs.owner().await?.is_some() || blobs.list(None).try_next().await?.is_some();
        match source {
            Source::Folder(backup, _) if backup.join("blobs").is_dir() => {
                copier.catch_up(&Blobs::in_folder(backup)?).await?
            }
            _ => copier.catch_up(&self.store.blobs).await?,
        }
        if let Source::Continuous(archive) = source {
            let named = futures_util::stream::iter(copier.images.named(&self.store).await?).map(Ok);
            named
                .try_for_each_concurrent(IMAGES_AT_ONCE, |blob| archive.restore_image(&copier.replica.blobs, blob))
                .await?;
        }
        copier.replica.lift_head(Position(floor.0.max(reached.0 + 1))).await?;
        copier.replica.succeed(&restored.backup.installation, reached).await?;
        if !restored.shares_images {
            copier.replica.take_over_blobs().await?;
        }
        restored.backup.missing_images = copier.finish().await?.missing_images;
        Ok(restored)
    }
}
