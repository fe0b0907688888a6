//! What an operator's commands do with a continuous backup.

use daybook_domain::Position;
use daybook_store::archive::Place;

use super::shipper::{is_heir, written_by_another};
use crate::{Result, ToolError, Tools};

impl Tools {
    /// Makes this installation the one that deletes from the image store, and that writes the backup in `place`.
    pub async fn take_over(&self, place: Option<&str>) -> Result<()> {
        if let Some(place) = place.map(Place::find).transpose()?.flatten()
            && let Some(manifest) = place.manifest().await?
        {
            let mut archive = place.open(manifest, &self.store)?;
            if archive.manifest.writer != self.store.identity() {
                self.store.mark_all_unshipped().await?;
                archive.claim(&self.store).await?;
            }
        }
        Ok(self.store.take_over_blobs().await?)
    }

    /// Reads all of a backup but its images, and says what it holds.
    pub async fn check_backup(&self, name: &str) -> Result<String> {
        let place = Place::find(name)?;
        let manifest = if let Some(place) = &place { place.manifest().await? } else { None };
        let Some((place, manifest)) = place.zip(manifest) else {
            return Err(ToolError::Request(format!(
                "there is no backup in {name} yet; `daybook serve` begins it, and logs why if it cannot"
            )));
        };
        let archive = place.open(manifest, &self.store)?;
        let segments = archive.segments().await?;
        if archive.manifest.writer != self.store.identity() && !is_heir(&self.store, &archive, &segments).await? {
            return Err(written_by_another(name));
        }
        let (mut events, mut reached) = (0, Position(0));
        for segment in
            segments.all.last().map(|last| archive.leading_to(&segments, *last)).transpose()?.unwrap_or_default()
        {
            events += archive.events(&segment).await?.map_or(0, |events| events.len());
            reached = segment.through.position;
        }
        let keys = archive.check_vault().await?;
        Ok(format!(
            "{events} events and {keys} keys open; it is {} positions behind",
            (self.store.watch.head().0 - reached.0).max(0)
        ))
    }
}
