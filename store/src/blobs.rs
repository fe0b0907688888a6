//! Images, sealed under their account's key, in the data folder or in S3. A blob's path tells nothing but its account.

use std::path::Path;
use std::sync::Arc;

use daybook_domain::{AccountId, Digest, Timestamp};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::path::Path as BlobPath;
use object_store::prefix::PrefixStore;
use object_store::{ObjectStore, ObjectStoreExt, RetryConfig};

use crate::{Key, Result, StoreError, cpu, create_private_dir};

const S3_RETRY: (usize, std::time::Duration) = (3, std::time::Duration::from_secs(20));

#[derive(Clone)]
pub struct Blobs(Arc<dyn ObjectStore>);

#[derive(Debug, Clone, Copy)]
pub struct Blob {
    pub account: AccountId,
    pub id: Digest,
}

impl Blob {
    fn path(self) -> BlobPath {
        format!("{}/{}", self.account, self.id).into()
    }
}

impl Blobs {
    pub fn in_folder(data: &Path) -> Result<Self> {
        let folder = data.join("blobs");
        create_private_dir(&folder)
            .map_err(|error| StoreError::Setup(format!("cannot use {}: {error}", folder.display())))?;
        Ok(Self(Arc::new(LocalFileSystem::new_with_prefix(folder).map_err(failed)?.with_fsync(true))))
    }

    /// `s3://bucket/prefix`. The endpoint, region and credentials come from the usual `AWS_` variables.
    pub(crate) fn in_s3(url: &str) -> Result<Self> {
        let unusable = |cause: String| StoreError::Setup(format!("DAYBOOK_BLOBS must be s3://bucket/prefix: {cause}"));
        let place = url.strip_prefix("s3://").ok_or_else(|| unusable("it has another scheme".into()))?;
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        let retry = RetryConfig { max_retries: S3_RETRY.0, retry_timeout: S3_RETRY.1, ..RetryConfig::default() };
        let s3 = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry).build();
        Ok(Self(Arc::new(PrefixStore::new(s3.map_err(|error| unusable(error.to_string()))?, prefix))))
    }

    pub async fn put(&self, key: &Key, blob: Blob, bytes: Vec<u8>) -> Result<()> {
        let sealed = cpu::run(bytes.len(), || key.seal(blob.path().as_ref().as_bytes(), bytes))?;
        self.0.put(&blob.path(), sealed.into()).await.map(drop).map_err(failed)
    }

    pub async fn get(&self, key: &Key, blob: Blob) -> Result<Option<Vec<u8>>> {
        let Some(sealed) = self.sealed(blob).await? else { return Ok(None) };
        let opened = cpu::run(sealed.len(), || key.open(blob.path().as_ref().as_bytes(), sealed));
        opened.map(Some).ok_or_else(|| StoreError::Damaged(format!("the blob {} does not open", blob.path())))
    }

    pub async fn delete(&self, blob: Blob) -> Result<()> {
        match self.0.delete(&blob.path()).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(failed(error)),
        }
    }

    /// One account's blobs or everyone's, each with the time that it was written.
    pub fn list(&self, account: Option<AccountId>) -> BoxStream<'static, Result<(Blob, Timestamp)>> {
        let found = self.0.list(account.map(|account| account.to_string().into()).as_ref()).map_err(failed);
        let ours = found.try_filter_map(async |object| {
            let (account, id) = object.location.as_ref().split_once('/').unwrap_or_default();
            let blob = account.parse().ok().zip(id.parse().ok()).map(|(account, id)| Blob { account, id });
            Ok(blob.map(|blob| (blob, Timestamp(object.last_modified.timestamp_millis()))))
        });
        ours.boxed()
    }

    /// Copies one as it is, unless it is gone or is there already. A blob never changes.
    pub(crate) async fn copy_to(&self, other: &Self, blob: Blob) -> Result<()> {
        if other.0.head(&blob.path()).await.is_err()
            && let Some(sealed) = self.sealed(blob).await?
        {
            other.0.put(&blob.path(), sealed.into()).await.map_err(failed)?;
        }
        Ok(())
    }

    async fn sealed(&self, blob: Blob) -> Result<Option<Vec<u8>>> {
        match self.0.get(&blob.path()).await {
            Ok(found) => Ok(Some(found.bytes().await.map_err(failed)?.into())),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(failed(error)),
        }
    }
}

fn failed(error: object_store::Error) -> StoreError {
    StoreError::Unavailable(format!("the image store is unavailable: {error}"))
}
