//! A folder or an S3 prefix, behind one interface.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use object_store::{Error, ObjectStore, ObjectStoreExt, RetryConfig};

use crate::{Result, StoreError};

const S3_RETRY: (usize, Duration) = (3, Duration::from_secs(20));
const MAX_CAUSE_CHARS: usize = 400;

#[derive(Clone)]
pub(crate) struct Objects {
    pub store: Arc<dyn ObjectStore>,
    /// What an error calls it.
    name: &'static str,
}

impl Objects {
    pub fn in_folder(name: &'static str, folder: &Path) -> Result<Self> {
        let unusable = |error| StoreError::Unavailable(format!("cannot use {}: {error}", folder.display()));
        let store = LocalFileSystem::new_with_prefix(folder).map_err(unusable)?;
        Ok(Self { store: Arc::new(store.with_fsync(true)), name })
    }

    /// `s3://bucket/prefix`. The endpoint, region and credentials come from the usual `AWS_` variables.
    pub fn in_s3(name: &'static str, url: &str) -> Result<Self> {
        let unusable = |cause: String| StoreError::Setup(format!("{name} must be s3://bucket/prefix: {cause}"));
        let place = url.strip_prefix("s3://").ok_or_else(|| unusable("it does not begin with s3://".into()))?;
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        let retry = RetryConfig { max_retries: S3_RETRY.0, retry_timeout: S3_RETRY.1, ..RetryConfig::default() };
        // Some stores lack DeleteObjects.
        let s3 = AmazonS3Builder::from_env().with_config(AmazonS3ConfigKey::DisableBulkDelete, "true");
        let endpoints =
            [AmazonS3ConfigKey::Endpoint, AmazonS3ConfigKey::S3Endpoint].map(|key| s3.get_config_value(&key));
        let is_plain = endpoints.iter().flatten().any(|endpoint| endpoint.starts_with("http://"));
        let s3 =
            if is_plain { s3.with_allow_http(true) } else { s3 }.with_bucket_name(bucket).with_retry(retry).build();
        Ok(Self { store: Arc::new(PrefixStore::new(s3.map_err(|error| unusable(error.to_string()))?, prefix)), name })
    }

    pub async fn get(&self, path: &str) -> Result<Option<Vec<u8>>> {
        match self.store.get(&path.into()).await {
            Ok(found) => Ok(Some(found.bytes().await.map_err(|error| self.failed(error))?.into())),
            Err(error @ Error::NotFound { .. }) if !lacks_bucket(&error) => Ok(None),
            Err(error) => Err(self.failed(error)),
        }
    }

    pub async fn has(&self, path: &str) -> Result<bool> {
        match self.store.head(&path.into()).await {
            Err(Error::NotFound { .. }) => Ok(false),
            found => found.map(|_| true).map_err(|error| self.failed(error)),
        }
    }

    pub async fn put(&self, path: &str, bytes: Vec<u8>) -> Result<()> {
        self.store.put(&path.into(), bytes.into()).await.map(drop).map_err(|error| self.failed(error))
    }

    pub async fn delete(&self, path: &str) -> Result<()> {
        match self.store.delete(&path.into()).await {
            Ok(()) | Err(Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.failed(error)),
        }
    }

    pub fn failed(&self, error: Error) -> StoreError {
        let words = error.to_string();
        let cause = String::from_iter(
            words.split_whitespace().flat_map(|word| word.chars().chain([' '])).take(MAX_CAUSE_CHARS),
        );
        if matches!(error, Error::PermissionDenied { .. } | Error::Unauthenticated { .. }) || lacks_bucket(&error) {
            let remedy = "check the bucket, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
            return StoreError::Setup(format!("{} refuses us; {remedy}: {}", self.name, cause.trim()));
        }
        StoreError::Unavailable(format!("{} is unavailable: {}", self.name, cause.trim()))
    }
}

fn lacks_bucket(error: &Error) -> bool {
    error.to_string().contains("NoSuchBucket")
}
