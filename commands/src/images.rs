//! Images. The event is the truth and is written after the blob, so a crash can only leave a blob that nothing
//! names, and a job planned beforehand removes that.

use std::collections::HashSet;

use daybook_domain::entitlement::Entitlement;
use daybook_domain::library::{Event, Image, ImagePath, Library, Removal};
use daybook_domain::limits::MAX_IMAGE_BYTES;
use daybook_domain::{AccountId, Actor, Answered, Digest, Origin, Refusal, Stream, Timestamp};
use daybook_store::log::hash_of;
use daybook_store::{Blob, StoreError, cpu, random};
use futures_util::TryStreamExt;

use crate::jobs::Work;
use crate::{Commands, Result};

/// An upload that takes longer is given up, well before its blob could be taken for a stray.
const MAX_UPLOAD_SECONDS: i64 = 300;
const STRAY_AFTER_SECONDS: i64 = 900;
const ASK_BACKUP_AGAIN_SECONDS: i64 = 60;

pub struct Upload {
    pub path: ImagePath,
    pub media_type: String,
    pub bytes: Vec<u8>,
    pub replace: bool,
}

impl Commands {
    pub async fn upload_image(&self, origin: &Origin, upload: Upload) -> Result<bool> {
        let entitlement = self.entitlement(upload.path.account).await?;
        self.store_image(origin, upload, Some(&entitlement)).await
    }

    /// False if that very image was there already.
    pub(crate) async fn store_image(
        &self,
        origin: &Origin,
        upload: Upload,
        entitlement: Option<&Entitlement>,
    ) -> Result<bool> {
        let Upload { path: ImagePath { account, name }, media_type, bytes, replace } = upload;
        if bytes.len() > MAX_IMAGE_BYTES {
            return Err(Refusal::TooLarge { what: "an image", most: MAX_IMAGE_BYTES, unit: "bytes" }.into());
        }
        let (stream, key) = (Stream::Library(account), self.key_of(account).await?);
        let content = key.digest("image", &cpu::run(bytes.len(), || hash_of(&[media_type.as_bytes(), b"\n", &bytes])));
        let image = Image { blob: Digest(random()), content, media_type, bytes: bytes.len() as u64 };
        let probed = self.store.watch.probe().await?;
        let allowance = self.library_allowance(account, origin).await?;
        let decide = |library: &Library, now| {
            library.within(allowance, library.store_image(&name, &image, replace, entitlement)?, now)
        };
        let trial = self.libraries.read(stream, probed, |library| decide(library, self.store.clock.now()));
        if trial.await??.is_empty() {
            return Ok(false);
        }

        let began = self.store.clock.now();
        self.jobs()
            .plan(Work::TidyImages(account), began.plus_seconds(STRAY_AFTER_SECONDS + MAX_UPLOAD_SECONDS))
            .await?;
        self.store.blobs.put(&key, Blob { account, id: image.blob }, bytes).await?;
        let stored = self.libraries.execute(stream, origin, |library, now| {
            if now > began.plus_seconds(MAX_UPLOAD_SECONDS) {
                return Ok(Answered {
                    events: vec![],
                    reply: Err(StoreError::unavailable("the upload took too long")),
                });
            }
            let events = decide(library, now)?;
            let unused = if events.is_empty() { Some(image.blob) } else { library.image(&name).map(|old| old.blob) };
            Ok(Answered { events, reply: Ok(unused) })
        });
        let Answered { events, reply } = stored.await?;
        self.discard_blobs(account, Vec::from_iter(reply?)).await;
        Ok(!events.is_empty())
    }

    /// Gives the names of those that were there.
    pub async fn remove_images(
        &self,
        account: AccountId,
        origin: &Origin,
        names: &HashSet<String>,
    ) -> Result<Vec<String>> {
        let removed = self.libraries.execute(Stream::Library(account), origin, |library, _| {
            Ok(library.remove_images(Removal::Requested, |name| names.contains(name)))
        });
        let (names, blobs): (Vec<_>, Vec<_>) = removed.await?.into_iter().filter_map(removed_image).unzip();
        self.discard_blobs(account, blobs).await;
        Ok(names)
    }

    /// Sweeps the images of notes deleted long ago, deletes blobs that nothing names, and says when to look again.
    pub(crate) async fn tidy_images(&self, account: AccountId) -> Result<Option<Timestamp>> {
        let (stream, now) = (Stream::Library(account), self.store.clock.now());
        let swept =
            self.libraries.execute(stream, &Actor::System.into(), |library, now| Ok(library.sweep_images(now))).await?;
        self.discard_blobs(account, swept.into_iter().filter_map(removed_image).map(|(_, blob)| blob).collect()).await;

        let probed = self.store.watch.probe().await?;
        let look = self
            .libraries
            .read(stream, probed, |library| (library.blobs().collect::<HashSet<_>>(), library.next_sweep(now)));
        let (named, mut again_at) = look.await?;
        let is_held =
            self.store.blobs_held_after().await?.is_some_and(|held| held < self.store.watch.latest(&[stream]));
        let mut blobs = self.store.blobs.list(Some(account));
        while let Some((blob, written_at)) = blobs.try_next().await? {
            let stray_at = written_at.plus_seconds(STRAY_AFTER_SECONDS);
            let later = match named.contains(&blob.id) {
                true => continue,
                false if now < stray_at => stray_at,
                false if is_held => now.plus_seconds(ASK_BACKUP_AGAIN_SECONDS),
                false if self.store.delete_blob(blob).await? => continue,
                false => now.plus_days(1),
            };
            again_at = Some(again_at.map_or(later, |at| at.min(later)));
        }
        Ok(again_at)
    }

    /// Has an account's blobs looked over soon.
    pub async fn plan_tidying(&self, account: AccountId) -> Result<()> {
        self.jobs().plan(Work::TidyImages(account), self.store.clock.now().plus_seconds(STRAY_AFTER_SECONDS)).await
    }

    /// Call it once the event that lets go of them is stored. What cannot be deleted now is left for the job.
    async fn discard_blobs(&self, account: AccountId, ids: Vec<Digest>) {
        for id in ids {
            let deleted = async {
                Ok::<_, StoreError>(
                    self.store.blobs_held_after().await?.is_none()
                        && self.store.delete_blob(Blob { account, id }).await?,
                )
            };
            if deleted.await != Ok(true) {
                if let Err(error) = self.plan_tidying(account).await {
                    tracing::warn!(%error, "an unused image stays until the account's next upload");
                }
                return;
            }
        }
    }
}

fn removed_image(event: Event) -> Option<(String, Digest)> {
    if let Event::ImageRemoved { name, blob, .. } = event { Some((name, blob)) } else { None }
}
