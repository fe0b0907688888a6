//! How much the server takes on at once. Past it, callers get 503 and memory stays bounded.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

use crate::error::{ApiError, Result};

const MAX_REQUESTS: usize = 2048;
const MAX_BODY_BYTES_HELD: usize = 128 << 20;
const MAX_OPEN_STREAMS: usize = 10_000;
/// Exports and readers of the feed: each holds a page of events.
const MAX_BULK_READS: usize = 256;

pub struct Capacity {
    requests: Semaphore,
    body_bytes: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    bulk_reads: Arc<Semaphore>,
}

impl Default for Capacity {
    fn default() -> Self {
        Self {
            requests: Semaphore::new(MAX_REQUESTS),
            body_bytes: Arc::new(Semaphore::new(MAX_BODY_BYTES_HELD)),
            streams: Arc::new(Semaphore::new(MAX_OPEN_STREAMS)),
            bulk_reads: Arc::new(Semaphore::new(MAX_BULK_READS)),
        }
    }
}

impl Capacity {
    pub fn request(&self) -> Result<SemaphorePermit<'_>> {
        self.requests.try_acquire().map_err(|_| ApiError::overloaded())
    }

    pub fn body_bytes(&self, bytes: usize) -> Result<OwnedSemaphorePermit> {
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        self.body_bytes.clone().try_acquire_many_owned(bytes).map_err(|_| ApiError::overloaded())
    }

    pub fn bulk_read(&self) -> Result<OwnedSemaphorePermit> {
        self.bulk_reads.clone().try_acquire_owned().map_err(|_| ApiError::overloaded())
    }

    /// For a reply that stays open.
    pub fn stream(&self) -> Result<OwnedSemaphorePermit> {
        self.streams.clone().try_acquire_owned().map_err(|_| ApiError::overloaded())
    }
}
