//! The images of every library, by name.

use daybook_domain::library::{Event, ImagePath};
use daybook_domain::{AccountId, Fact, Owner, Recorded, Stream, Timestamp};
use daybook_store::sql::{Row, Tx};
use daybook_store::{Blob, Probed, Result, StoreError, params};

use super::Records;
use crate::Views;
use crate::projection::{TableDef, Tables};

/// An image can be replaced between our finding its blob and our reading it.
const MAX_READ_ATTEMPTS: usize = 4;

pub(super) const TABLE: TableDef = TableDef {
    name: "images",
columns: "account BYTEA NOT NULL, name BYTEA NOT NULL, blob BYTEA NOT NULL, media_type BYTEA NOT NULL, bytes BIGINT NOT NULL,
              created_at BIGINT NOT NULL, updated_at BIGINT NOT NULL",
    indexes: &["account, blob", "account, name"],
};

#[derive(Debug, Clone)]
pub struct StoredImage {
    pub name: String,
    pub blob: Blob,
    pub media_type: String,
    pub bytes: i64,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

pub(super) async fn apply(tx: &mut Tx, tables: &Tables, recorded: &Recorded) -> Result<()> {
    const STORE: &str = "INSERT INTO {images} VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (account, name) DO UPDATE
        SET blob = excluded.blob, media_type = excluded.media_type, bytes = excluded.bytes, updated_at = excluded.updated_at";
    let (Some(account), at) = (recorded.stream.account(), recorded.at) else { return Ok(()) };
    let (sql, values) = match &recorded.fact {
        Fact::Library(Event::ImageStored { name, image, .. }) => (
            STORE,
            params![account, name.as_bytes(), image.blob, image.media_type.as_bytes(), image.bytes as usize, at, at],
        ),
        Fact::Library(Event::ImageRemoved { name, .. }) => {
            ("DELETE FROM {images} WHERE account = ? AND name = ?", params![account, name.as_bytes()])
        }
        _ => return Ok(()),
    };
    tx.run(&tables.sql(sql), values).await.map(drop)
}

impl Views {
    /// Up to `limit` images in the order of their names, from the name `from` on.
    pub async fn images(
        &self,
        account: AccountId,
        from: &str,
        limit: usize,
        probed: Probed,
    ) -> Result<Vec<StoredImage>> {
        const SQL: &str = "SELECT name, blob, media_type, bytes, created_at, updated_at FROM images
            WHERE account = ? AND name >= ? ORDER BY name LIMIT ?";
        self.wait(&Records, &[Stream::Library(account)], probed).await?;
        let image = |row: &Row| {
            let (name, blob) = (row.get(0)?, Blob { account, id: row.get(1)? });
            Ok(StoredImage {
                name,
                blob,
                media_type: row.get(2)?,
                bytes: row.get(3)?,
                created_at: row.get(4)?,
                updated_at: row.get(5)?,
            })
        };
        self.store.views.all(SQL, params![account, from.as_bytes(), limit]).await?.iter().map(image).collect()
    }

    pub async fn image(&self, path: &ImagePath, probed: Probed) -> Result<Option<StoredImage>> {
        Ok(self.images(path.account, &path.name, 1, probed).await?.pop().filter(|image| image.name == path.name))
    }

    pub async fn image_bytes(&self, path: &ImagePath, mut probed: Probed) -> Result<Option<(StoredImage, Vec<u8>)>> {
        for _ in 0..MAX_READ_ATTEMPTS {
            let Some(image) = self.image(path, probed).await? else { return Ok(None) };
            let Some(key) = self.store.keys.of(Owner::Account(path.account)).await? else { return Ok(None) };
            if let Some(bytes) = self.store.blobs.get(&key, image.blob).await? {
                return Ok(Some((image, bytes)));
            }
            probed = self.store.watch.probe().await?;
        }
        Err(StoreError::unavailable("an image's blob is missing; do all nodes have the same DAYBOOK_BLOBS?"))
    }

    /// Its live custom ideas, and the bytes of its images.
    pub(crate) async fn library_holdings(&self, account: AccountId, probed: Probed) -> Result<(u64, u64)> {
        const SQL: &str =
            "SELECT (SELECT count(*) FROM records WHERE account = ? AND kind = 'custom_ideas' AND deleted = 0),
            (SELECT CAST(coalesce(sum(bytes), 0) AS BIGINT) FROM images WHERE account = ?)";
        self.wait(&Records, &[Stream::Library(account)], probed).await?;
        let Some(row) = self.store.views.first(SQL, params![account, account]).await? else { return Ok((0, 0)) };
        Ok((row.get::<i64>(0)?.unsigned_abs(), row.get::<i64>(1)?.unsigned_abs()))
    }
}
