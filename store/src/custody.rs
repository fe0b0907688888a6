//! Who may delete a blob, and when: only the installation that owns the store, and not from under a backup.

use daybook_domain::Position;

use crate::sql::Db;
use crate::{Blob, Result, Store, StoreError, params, random};

/// A hold whose holder has died ends after this.
const HOLD_SECONDS: i64 = 3600;
/// The name of the continuous backup's hold, and of its checkpoint.
pub const CONTINUOUS: &str = "backup";
/// A continuous backup that has not run for this long is taken to be switched off.
const ABANDONED_AFTER_DAYS: i64 = 30;
pub(crate) const DELETED_BLOB: &str = "blob-";

/// Random, and made anew for each copy or restore of an installation.
pub(crate) async fn identity_in(vault: &Db) -> Result<String> {
    const MAKE: &str = "INSERT INTO facts VALUES ('identity', ?) ON CONFLICT (name) DO UPDATE SET name = excluded.name RETURNING value";
    match vault.value("SELECT value FROM facts WHERE name = 'identity'", vec![]).await? {
        Some(identity) => Ok(identity),
        None => {
            vault.write(MAKE, params![hex::encode(random::<16>())]).await?.pop().ok_or(StoreError::Conflict)?.get(0)
        }
    }
}

impl Store {
    pub fn identity(&self) -> &str {
        &self.identity
    }

    /// It takes a store that is free for it.
    pub async fn owns_blobs(&self) -> Result<bool> {
        let owner = self.blobs.owner().await?;
        let is_ours = self.is_entitled_to(owner.as_deref()).await?;
        if is_ours && owner.is_none() {
            self.take_over_blobs().await?;
        }
        Ok(is_ours)
    }

    /// [`Store::owns_blobs`], without taking anything.
    pub async fn would_own_blobs(&self) -> Result<bool> {
        self.is_entitled_to(self.blobs.owner().await?.as_deref()).await
    }

    /// To a copy or a restore, a store without an owner may be that of an original on an earlier release.
    async fn is_entitled_to(&self, owner: Option<&str>) -> Result<bool> {
        match owner {
            Some(owner) => Ok(owner == self.identity),
            None => Ok(self.predecessor().await?.is_none()),
        }
    }

    pub async fn take_over_blobs(&self) -> Result<()> {
        self.blobs.hand_to(&self.identity).await
    }

    /// False, with nothing deleted, if another installation owns the store.
    pub async fn delete_blob(&self, blob: Blob) -> Result<bool> {
        const TELL_BACKUP: &str = "INSERT INTO unshipped SELECT ?, 0
            WHERE EXISTS (SELECT 1 FROM blob_holds WHERE name = ? AND expires_at > ?) ON CONFLICT DO NOTHING";
        if !self.owns_blobs().await? {
            return Ok(false);
        }
        let last_run = self.clock.now().plus_days(-ABANDONED_AFTER_DAYS);
        self.vault.write(TELL_BACKUP, params![format!("{DELETED_BLOB}{blob}"), CONTINUOUS, last_run]).await?;
        self.blobs.delete(blob).await.map(|()| true)
    }

    /// Keeps every blob that an event after `position` lets go of, for an hour from now. Call it before reading the log.
    pub async fn hold_blobs(&self, name: &str, position: Position) -> Result<()> {
        const SQL: &str = "INSERT INTO blob_holds VALUES (?, ?, ?)
            ON CONFLICT (name) DO UPDATE SET position = excluded.position, expires_at = excluded.expires_at";
        self.vault.write(SQL, params![name, position, self.clock.now().plus_seconds(HOLD_SECONDS)]).await.map(drop)
    }

    /// It also clears away the holds of processes that died.
    pub async fn release_blobs(&self, name: &str) -> Result<()> {
        const SQL: &str = "DELETE FROM blob_holds WHERE name = ? OR expires_at < ?";
        let long_ago = self.clock.now().plus_days(-ABANDONED_AFTER_DAYS);
        self.vault.write(SQL, params![name, long_ago]).await.map(drop)
    }

    /// A blob that an event after this position let go of has to stay.
    pub async fn blobs_held_after(&self) -> Result<Option<Position>> {
        self.vault.value("SELECT min(position) FROM blob_holds WHERE expires_at > ?", params![self.clock.now()]).await
    }
}
