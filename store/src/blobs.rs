//! Images, sealed under their account's key, in the data folder or in S3. A blob's path tells nothing but its account.

use std::fmt;
use std::path::Path;

use daybook_domain::{AccountId, Digest, Timestamp};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};

use crate::objects::Objects;
use crate::{Key, Result, StoreError, cpu, create_private_dir};

const NAME: &str = "the image store (DAYBOOK_BLOBS)";
/// Holds the identity of the one installation that may delete here.
const OWNER: &str = "owner";

#[derive(Clone)]
pub struct Blobs(pub(crate) Objects);

#[derive(Debug, Clone, Copy)]
pub struct Blob {
    pub account: AccountId,
    pub id: Digest,
}

impl Blob {
    pub(crate) fn at(path: &str) -> Option<Self> {
        let (account, id) = path.split_once('/')?;
        Some(Self { account: account.parse().ok()?, id: id.parse().ok()? })
    }
}

/// Its path.
impl fmt::Display for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.account, self.id)
    }
}

impl Blobs {
    pub fn in_folder(data: &Path) -> Result<Self> {
        let folder = data.join("blobs");
        create_private_dir(&folder)
            .map_err(|error| StoreError::Setup(format!("cannot use {}: {error}", folder.display())))?;
        Objects::in_folder(NAME, &folder).map(Self)
    }

    pub(crate) fn in_s3(url: &str) -> Result<Self> {
        Objects::in_s3(NAME, url).map(Self)
    }

    pub async fn put(&self, key: &Key, blob: Blob, bytes: Vec<u8>) -> Result<()> {
        let path = blob.to_string();
        self.0.put(&path, cpu::run(bytes.len(), || key.seal(path.as_bytes(), bytes))?).await.map_err(for_a_request)
    }

    pub async fn get(&self, key: &Key, blob: Blob) -> Result<Option<Vec<u8>>> {
        let path = blob.to_string();
        let Some(sealed) = self.0.get(&path).await.map_err(for_a_request)? else { return Ok(None) };
        let opened = cpu::run(sealed.len(), || key.open(path.as_bytes(), sealed));
        opened.map(Some).ok_or_else(|| StoreError::Damaged(format!("the blob {blob} does not open")))
    }

    /// Whoever owns the store. [`Store::delete_blob`](crate::Store::delete_blob) asks first.
    pub async fn delete(&self, blob: Blob) -> Result<()> {
        self.0.delete(&blob.to_string()).await
    }

    /// One account's blobs or everyone's, each with the time that it was written.
    pub fn list(&self, account: Option<AccountId>) -> BoxStream<'static, Result<(Blob, Timestamp)>> {
        let (objects, prefix) = (self.0.clone(), account.map(|account| account.to_string().into()));
        let found = self.0.store.list(prefix.as_ref()).map_err(move |error| for_a_request(objects.failed(error)));
        let ours = found.try_filter_map(async |object| {
            Ok(Blob::at(object.location.as_ref())
                .map(|blob| (blob, Timestamp(object.last_modified.timestamp_millis()))))
        });
        ours.boxed()
    }

    /// The identity of the installation that may delete here.
    pub async fn owner(&self) -> Result<Option<String>> {
        Ok(self.0.get(OWNER).await?.map(|text| String::from_utf8_lossy(&text).trim().to_owned()))
    }

    pub(crate) async fn hand_to(&self, identity: &str) -> Result<()> {
        self.0.put(OWNER, identity.into()).await
    }

    /// Copies one as it is, unless it is gone or is there already. A blob never changes.
    pub(crate) async fn copy_to(&self, other: &Self, blob: Blob) -> Result<()> {
        let path = blob.to_string();
        if !other.0.has(&path).await?
            && let Some(sealed) = self.0.get(&path).await?
        {
            other.0.put(&path, sealed).await?;
        }
        Ok(())
    }
}

/// A client can only try again, whatever the cause.
fn for_a_request(error: StoreError) -> StoreError {
    StoreError::unavailable(error)
}
