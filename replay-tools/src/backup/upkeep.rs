//! What an operator's commands do with a continuous backup.

use std::collections::HashSet;

use daybook_domain::account::Email;
use daybook_domain::{AccountId, Owner, Position, Stream};
use daybook_store::KeyState;
use daybook_store::archive::{Archive, Place};
use futures_util::{StreamExt, TryStreamExt};

use super::shipper::{erased_yet_alive, is_heir, written_by_another};
use crate::images::{IMAGES_AT_ONCE, ImageEvents};
use crate::{Result, ToolError, Tools};

const MAX_LAG_SECONDS: i64 = 30;

fn wrong<T>(what: String) -> Result<T> {
    Err(ToolError::Request(what))
}

impl Tools {
    /// Makes this installation the one that deletes from the image store, and that writes the backup in `place`.
    pub async fn take_over(&self, place: Option<&str>) -> Result<()> {
        if let Some(place) = place
            && let Some(mut archive) = self.archive_in(place).await?
            && archive.manifest.writer != self.store.identity()
        {
            self.store.mark_all_unshipped().await?;
            archive.claim(&self.store).await?;
        }
        Ok(self.store.take_over_blobs().await?)
    }

    /// The accounts that are erased in the backup in `place`, and not in this installation.
    pub async fn erased_only_in_backup(&self, place: &str) -> Result<Vec<AccountId>> {
        let Some(archive) = self.archive_in(place).await? else { return Ok(vec![]) };
        Ok(erased_yet_alive(&self.store, &archive).await?.into_iter().map(|(account, _)| account).collect())
    }

    /// Erases from the backup the accounts with that id or address whose sign-up the store has lost, and gives them.
    pub async fn erase_lost_accounts(&self, place: &str, id_or_email: &str) -> Result<Vec<AccountId>> {
        let is_ours = |archive: &Archive| archive.manifest.writer == self.store.identity();
        let Some(archive) = self.archive_in(place).await?.filter(is_ours) else { return Ok(vec![]) };
        let (id, email) = (id_or_email.trim().parse::<AccountId>().ok(), id_or_email.parse::<Email>().ok());
        let spellings = email.iter().flat_map(Email::spellings);
        let addresses = Vec::from_iter(spellings.map(|spelling| Some(self.commands.sign_in().email_digest(&spelling))));
        let mut erased = Vec::new();
        for (account, address) in archive.lost_accounts(&self.store).await? {
            if id == Some(account) || addresses.contains(&address) {
                archive.erase(Stream::Account(account), &self.store).await?;
                erased.push(account);
            }
        }
        Ok(erased)
    }

    /// Opens all the events and keys that a restore would need, looks for its images, and says what it holds.
    pub async fn check_backup(&self, name: &str) -> Result<String> {
        let (store, began) = (&self.store, self.store.clock.now());
        let Some(archive) = self.archive_in(name).await? else {
            return wrong(format!(
                "there is no backup in {name} yet; `daybook serve` begins it, and logs why if it cannot"
            ));
        };
        let (segments, is_writer) = (archive.segments().await?, archive.manifest.writer == store.identity());
        if !is_writer && !is_heir(store, &archive, &segments).await? {
            return Err(written_by_another(name));
        }
        let chain =
            segments.all.last().map(|last| archive.leading_to(&segments, *last)).transpose()?.unwrap_or_default();
        let (mut events, mut owners, mut images) = (0, HashSet::new(), ImageEvents::default());
        for segment in &chain {
            for event in archive.events(segment).await?.unwrap_or_default() {
                events += 1;
                owners.insert(event.envelope.stream.owner());
                images.see(&event);
            }
        }
        let erased = archive.check_vault(&owners).await?;
        let holds = format!("{events} events and {} keys open", owners.difference(&erased).count());
        if !is_writer {
            return Ok(format!("{holds}; this installation takes it over at its first start"));
        }

        let last = chain.last().map(|last| last.through);
        if let Some(last) = last
            && !store.log.holds(last).await?
        {
            return wrong("its newest events are not in this log, which went back or was copied by hand; stop any copy, and restart the server".into());
        }
        for owner in erased {
            if let (Owner::Account(id), KeyState::Live(_)) = (owner, store.keys.state(owner).await?) {
                return wrong(format!(
                    "{id} was erased in the backup, and cannot be restored; run `daybook erase {id}`"
                ));
            }
        }
        let looked_for = futures_util::stream::iter(images.named(store).await?).map(|blob| archive.has_image(blob));
        let count = |lacking: usize, has: bool| std::future::ready(Ok(lacking + usize::from(!has)));
        if let lacking @ 1.. = looked_for.buffer_unordered(IMAGES_AT_ONCE).try_fold(0, count).await? {
            return wrong(format!("it lacks {lacking} images; name a new place in DAYBOOK_BACKUP"));
        }
        let (reached, head) = (last.map_or(Position(0), |last| last.position), store.watch.head());
        match store.log.read_open(reached, head, 1).await?.events.pop().map(|event| event.envelope.at) {
            Some(oldest) if oldest.plus_seconds(MAX_LAG_SECONDS) < began => wrong(format!(
                "it lacks the events since {oldest}; only `daybook serve` ships, and it logs why if it cannot"
            )),
            _ => Ok(format!("{holds}; it is {} positions behind", (head.0 - reached.0).max(0))),
        }
    }

    async fn archive_in(&self, name: &str) -> Result<Option<Archive>> {
        let Some(place) = Place::find(name)? else { return Ok(None) };
        Ok(place.manifest().await?.map(|manifest| place.open(manifest, &self.store)).transpose()?)
    }
}
