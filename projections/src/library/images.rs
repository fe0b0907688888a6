//! The images of every library. A row is found by a keyed digest of its name; the name itself is sealed.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use daybook_domain::library::{Event, ImagePath};
use daybook_domain::{AccountId, Digest, Fact, Owner, Recorded, Stream, Timestamp};
use daybook_store::sql::Row;
use daybook_store::{Blob, Key, Probed, Result, StoreError, params};

use super::totals::Totals;
use crate::Views;
use crate::plan::{Failure, Plan};
use crate::projection::{Owned, TableDef, Tables};

/// An image can be replaced between our finding its blob and our reading it.
const MAX_READ_ATTEMPTS: usize = 4;
const IMAGES_PER_READ: usize = 512;
const SELECT: &str = "SELECT name, blob, label, bytes, created_at, updated_at FROM images WHERE account = ?";

/// `label` is the media type, a line feed, and the name.
pub(super) const TABLE: TableDef = TableDef {
    name: "images",
    columns:
        "account BYTEA NOT NULL, name BYTEA NOT NULL, blob BYTEA NOT NULL, label BYTEA NOT NULL, bytes BIGINT NOT NULL,
              created_at BIGINT NOT NULL, updated_at BIGINT NOT NULL",
    indexes: &["account, name"],
    owned: Owned::Account("account"),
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

fn digest_of(key: &Key, name: &str) -> Digest {
    key.digest("view image", name.as_bytes())
}

fn context(name: &[u8], blob: &[u8]) -> Vec<u8> {
    [b"view image ", name, blob].concat()
}

pub(super) fn plan(plan: &mut Plan, tables: Tables, key: &Key, event: &Recorded, totals: &mut Totals) -> Result<()> {
    const STORE: &str = "INSERT INTO {images} VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (account, name) DO UPDATE
        SET blob = excluded.blob, label = excluded.label, bytes = excluded.bytes, updated_at = excluded.updated_at";
    const REMOVE: &str = "DELETE FROM {images} WHERE account = ? AND name = ?";
    match (event.stream, &event.fact) {
        (Stream::Library(account), Fact::Library(Event::ImageStored { name, image, replaced_bytes, .. })) => {
            let (digest, label) = (digest_of(key, name), format!("{}\n{name}", image.media_type));
            let label = key.seal_repeatably(&context(&digest.0, &image.blob.0), label.into_bytes())?;
            plan.run(
                tables.sql(STORE),
                params![account, digest, image.blob, label, image.bytes as usize, event.at, event.at],
            );
            totals.add_image_bytes(account, image.bytes as i64 - *replaced_bytes as i64);
        }
        (Stream::Library(account), Fact::Library(Event::ImageRemoved { name, bytes, .. })) => {
            plan.run(tables.sql(REMOVE), params![account, digest_of(key, name)]);
            totals.add_image_bytes(account, -(*bytes as i64));
        }
        _ => {}
    }
    Ok(())
}

fn opened(key: &Key, account: AccountId, row: &Row) -> Result<StoredImage, Failure> {
    let image = || {
        let label = key.open(&context(row.get(0).ok()?, row.get(1).ok()?), row.get(2).ok()?)?;
        let (media_type, name) = str::from_utf8(&label).ok()?.rsplit_once('\n')?;
        Some(StoredImage {
            name: name.to_owned(),
            blob: Blob { account, id: row.get(1).ok()? },
            media_type: media_type.to_owned(),
            bytes: row.get(3).ok()?,
            created_at: row.get(4).ok()?,
            updated_at: row.get(5).ok()?,
        })
    };
    image().ok_or_else(|| Failure::in_stream(Stream::Library(account), "the row of an image does not open"))
}

impl Views {
    /// Calls `each` with every image of the account, in no order that means anything, until it breaks off.
    pub async fn each_image(
        &self,
        account: AccountId,
        probed: Probed,
        each: &mut (dyn FnMut(StoredImage) -> ControlFlow<()> + Send),
    ) -> Result<()> {
        let Some(mut reading) = self.library_of(account, probed).await? else { return Ok(()) };
        let walked = async {
            let (sql, mut after) = (format!("{SELECT} AND name > ? ORDER BY name LIMIT ?"), Vec::new());
            loop {
                let rows = reading.tx.run(&sql, params![account, after, IMAGES_PER_READ]).await?;
                for row in &rows {
                    if each(opened(&reading.key, account, row)?).is_break() {
                        return Ok(());
                    }
                }
                let Some(last) = rows.get(IMAGES_PER_READ - 1) else { return Ok(()) };
                after = last.get(0)?;
            }
        };
        let walked = walked.await;
        reading.finish(walked).await
    }

    /// Up to `limit` images in the order of their names, from the name `from` on. Names are sealed, so this reads
    /// every row of the account.
    pub async fn images(
        &self,
        account: AccountId,
        from: &str,
        limit: usize,
        probed: Probed,
    ) -> Result<Vec<StoredImage>> {
        let mut first = BTreeMap::new();
        let mut keep = |image: StoredImage| {
            if image.name.as_str() >= from && first.insert(image.name.clone(), image).is_none() && first.len() > limit {
                first.pop_last();
            }
            ControlFlow::Continue(())
        };
        self.each_image(account, probed, &mut keep).await?;
        Ok(first.into_values().collect())
    }

    pub async fn image(&self, path: &ImagePath, probed: Probed) -> Result<Option<StoredImage>> {
        let Some(mut reading) = self.library_of(path.account, probed).await? else { return Ok(None) };
        let values = params![path.account, digest_of(&reading.key, &path.name)];
        let row = reading.tx.run(&format!("{SELECT} AND name = ?"), values).await?.pop();
        let image = row.map(|row| opened(&reading.key, path.account, &row)).transpose();
        reading.finish(image).await
    }

    pub async fn image_bytes(&self, path: &ImagePath, probed: Probed) -> Result<Option<(StoredImage, Vec<u8>)>> {
        let Some((image, bytes)) = self.image_if_intact(path, probed).await? else { return Ok(None) };
        let cause =
            "an image's blob is missing or damaged; do all nodes have the same DAYBOOK_BLOBS? Run `daybook verify`";
        Ok(Some((image, bytes.ok_or_else(|| StoreError::unavailable(cause))?)))
    }

    /// The image has no bytes where its blob is missing or damaged.
    pub async fn image_if_intact(
        &self,
        path: &ImagePath,
        mut probed: Probed,
    ) -> Result<Option<(StoredImage, Option<Vec<u8>>)>> {
        let mut found = None;
        for _ in 0..MAX_READ_ATTEMPTS {
            let Some(image) = self.image(path, probed).await? else { return Ok(None) };
            let Some(key) = self.store.keys.of(Owner::Account(path.account)).await? else { return Ok(None) };
            match self.store.blobs.get(&key, image.blob).await {
                Ok(None) | Err(StoreError::Damaged(_)) => found = Some((image, None)),
                bytes => return Ok(Some((image, bytes?))),
            }
            probed = self.store.watch.probe().await?;
        }
        Ok(found)
    }
}
