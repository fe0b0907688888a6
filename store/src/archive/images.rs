//! Images in a backup. They are sealed under their account's key already, and are copied as they are.

use daybook_domain::{Owner, Timestamp};

use super::Archive;
use crate::{Blob, Blobs, Result};

/// How long a backup keeps an image after the installation has deleted it.
pub const IMAGE_DAYS: i64 = 30;
const MAX_DROPPED_AT_ONCE: usize = 50;

impl Archive {
    fn image_path(&self, blob: Blob) -> String {
        format!("images/{}/{}", self.alias(Owner::Account(blob.account)), blob.id)
    }

    /// One that is gone already is passed over.
    pub async fn ship_image(&self, from: &Blobs, blob: Blob) -> Result<()> {
        let Some(sealed) = from.0.get(&blob.to_string()).await? else { return Ok(()) };
        self.place.objects.put(&self.image_path(blob), sealed).await
    }

    pub async fn has_image(&self, blob: Blob) -> Result<bool> {
        self.place.objects.has(&self.image_path(blob)).await
    }

    pub async fn restore_image(&self, to: &Blobs, blob: Blob) -> Result<()> {
        if !to.0.has(&blob.to_string()).await?
            && let Some(sealed) = self.place.objects.get(&self.image_path(blob)).await?
        {
            to.0.put(&blob.to_string(), sealed).await?;
        }
        Ok(())
    }

    /// Notes in the backup itself when the image is to go, so that it goes even if the installation is lost.
    pub(super) async fn retire_image(&self, blob: Blob, now: Timestamp) -> Result<()> {
        if self.has_image(blob).await? {
            self.put(&format!("retired/{}_{}", now.plus_days(IMAGE_DAYS).0, blob.id), blob.to_string().into()).await?;
        }
        Ok(())
    }

    pub(super) async fn erase_images(&self, owner: Owner) -> Result<()> {
        for (path, _) in self.place.list(&format!("images/{}", self.alias(owner))).await? {
            self.place.objects.delete(&path).await?;
        }
        Ok(())
    }

    /// Deletes some of the images whose time is up, and says when the next one's is.
    pub async fn drop_retired_images(&self, live: &Blobs, now: Timestamp) -> Result<Option<Timestamp>> {
        let due_at = |path: &str| path.strip_prefix("retired/")?.split_once('_')?.0.parse().ok().map(Timestamp);
        let listed = self.place.list("retired").await?.into_iter();
        let mut notes = Vec::from_iter(listed.filter_map(|(path, _)| Some((due_at(&path)?, path))));
        notes.sort();
        for (count, (due_at, path)) in notes.into_iter().enumerate() {
            if due_at > now || count == MAX_DROPPED_AT_ONCE {
                return Ok(Some(due_at));
            }
            let blob = self.get(&path).await?.and_then(|text| Blob::at(str::from_utf8(&text).ok()?));
            // A restore to an earlier moment may have taken it back into use.
            if let Some(blob) = blob
                && !live.0.has(&blob.to_string()).await?
            {
                self.place.objects.delete(&self.image_path(blob)).await?;
            }
            self.place.objects.delete(&path).await?;
        }
        Ok(None)
    }
}
