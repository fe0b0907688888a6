//! A client that is replaced when it fails, since the crate's own never recovers from a failed first connection.

use std::fs::File;
use std::time::{Duration, Instant};

use eventstore::{Client, ClientSettings, Error, NodePreference};
use parking_lot::Mutex;

use crate::{Result, StoreError};

/// Reads have no deadline of their own.
const MAX_ATTEMPT_TIME: Duration = Duration::from_secs(12);
const MAX_RETRY_TIME: Duration = Duration::from_secs(8);
/// A client that is dropped leaves its background task behind, so many failing callers share one replacement.
const MIN_CLIENT_LIFE: Duration = Duration::from_secs(3);
const FIRST_RETRY: Duration = Duration::from_millis(5);
const SLOWEST_RETRY: Duration = Duration::from_millis(500);

pub(super) struct Connection {
    settings: ClientSettings,
    client: Mutex<(Client, Instant)>,
}

impl Connection {
    pub fn new(url: &str) -> Result<Self> {
        let unusable = |cause: &str| StoreError::Setup(format!("DAYBOOK_LOG cannot be used: {cause}"));
        let settings: ClientSettings =
            url.parse().map_err(|_| unusable("it is not like esdb://user:password@host:2113"))?;
        if url.rsplit_once('@').is_some_and(|(login, _)| login.contains('%')) {
            return Err(unusable("the client does not decode a password, so choose one that needs no escaping"));
        }
        if settings.node_preference() != NodePreference::Leader {
            return Err(unusable("a follower can lag, so nodePreference must be leader"));
        }
        if settings.tls_ca_file().is_some_and(|file| File::open(file).is_err()) {
            return Err(unusable("its tlsCaFile cannot be read"));
        }
        let client = Client::new(settings.clone()).map_err(StoreError::unavailable)?;
        Ok(Self { settings, client: Mutex::new((client, Instant::now())) })
    }

    /// Repeats an operation through passing failures, so it must be safe to repeat.
    pub async fn run<T, F: Future<Output = Result<T, Error>>>(
        &self,
        mut operation: impl FnMut(Client) -> F,
    ) -> Result<T> {
        let (started, mut pause) = (Instant::now(), FIRST_RETRY);
        loop {
            let client = self.client.lock().0.clone();
            let error = match tokio::time::timeout(MAX_ATTEMPT_TIME, operation(client)).await {
                Ok(Ok(done)) => return Ok(done),
                Ok(Err(error)) => error,
                Err(_) => Error::DeadlineExceeded,
            };
            match &error {
                Error::WrongExpectedVersion { .. } => return Err(StoreError::Conflict),
                Error::Grpc { message, .. }
                    if is_invalid_argument(&error) && message.to_lowercase().contains("size") =>
                {
                    return Err(StoreError::TooLarge);
                }
                Error::AccessDenied => {
                    return Err(StoreError::Setup(
                        "KurrentDB denies access; the user in DAYBOOK_LOG must be able to read $all".into(),
                    ));
                }
                Error::ResourceDeleted => return Err(StoreError::damaged("a stream was deleted in KurrentDB")),
                // The client is already turning to the leader, or the server only timed out.
                Error::NotLeaderException(_) | Error::Grpc { .. } => {}
                _ => self.replace_client()?,
            }
            if started.elapsed() > MAX_RETRY_TIME {
                return Err(StoreError::Unavailable(format!("KurrentDB is unavailable: {error}")));
            }
            tokio::time::sleep(pause).await;
            pause = SLOWEST_RETRY.min(pause * 2);
        }
    }

    fn replace_client(&self) -> Result<()> {
        let mut client = self.client.lock();
        if client.1.elapsed() > MIN_CLIENT_LIFE {
            *client = (Client::new(self.settings.clone()).map_err(StoreError::unavailable)?, Instant::now());
        }
        Ok(())
    }
}

pub(super) fn is_invalid_argument(error: &Error) -> bool {
    const INVALID_ARGUMENT: i32 = 3;
    matches!(error, Error::Grpc { code, .. } if *code as i32 == INVALID_ARGUMENT)
}
