//! Where Daybook keeps things: the log, the views and the vault, on SQLite or PostgreSQL.
//!
//! An operator's command is just another node, so nothing here assumes a single process.

pub mod archive;
mod blobs;
mod cache;
mod clock;
mod condition;
pub mod cpu;
mod crypto;
mod cursors;
mod custody;
mod error;
mod folder;
pub mod follow;
mod fresh;
mod jobs;
mod keys;
pub mod log;
mod objects;
mod recent;
mod replica;
mod rewind;
mod sealing;
pub mod sign_in;
mod snapshots;
pub mod sql;
mod watch;

use std::path::PathBuf;
use std::sync::Arc;

use daybook_domain::Position;
use daybook_migrations::Engine;
use log::{EventLog, SqlLog};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use sql::Db;
use tokio_util::sync::CancellationToken;

pub use blobs::{Blob, Blobs};
pub use cache::{Cache, Expiry};
pub use clock::Clock;
pub use condition::{Condition, ImageStore, Shipping};
pub use crypto::{Key, random, random_uuid, same_secret};
pub use cursors::Cursor;
pub use custody::CONTINUOUS;
pub use daybook_migrations::Part;
pub use error::{Result, StoreError};
pub use folder::{Folder, create_private_dir, open_private, write_private};
pub use fresh::FreshCache;
pub use jobs::Job;
pub use keys::{KeyState, Keys};
pub use recent::Recent;
pub use replica::Replica;
pub use sealing::{Opened, Unreadable, Unsealed, seal};
pub use snapshots::Snapshot;
pub use watch::{Probed, Watch};

const MIN_SECRET_CHARS: usize = 32;

/// Where an installation lives.
#[derive(Debug, Clone, Default)]
pub struct Location {
    pub folder: PathBuf,
    /// A PostgreSQL URL, to use in place of the SQLite files in the folder.
    pub postgres: Option<SecretString>,
    /// An `esdb://` URL, to keep the log alone in KurrentDB.
    pub kurrent: Option<SecretString>,
    /// To use in place of the secret that is generated into the folder.
    pub secret: Option<SecretString>,
    /// An `s3://` URL, to use in place of `blobs/` in the folder.
    pub blobs: Option<String>,
}

impl Location {
    /// The one given, or else the one in the folder.
    pub fn known_secret(&self) -> Result<Option<SecretString>> {
        self.secret.clone().map_or_else(|| Folder::secret_in(&self.folder), |secret| Ok(Some(secret)))
    }

    /// Whether [`Store::open`] would make a new installation.
    pub async fn is_new(&self) -> Result<bool> {
        match &self.postgres {
            Some(url) => Ok(Db::migrations_in_postgres(url.expose_secret(), Part::Vault).await? == 0),
            None => Ok(!Folder::file_of(&self.folder, Part::Vault).exists()),
        }
    }

    /// Refuses a place that [`Store::open`] would set up or upgrade, and changes nothing there.
    pub async fn check_current(&self) -> Result<()> {
        for part in [Part::Vault, Part::Log, Part::Views] {
            let file = Folder::file_of(&self.folder, part);
            let (engine, had) = match &self.postgres {
                Some(url) => (Engine::Postgres, Db::migrations_in_postgres(url.expose_secret(), part).await),
                None if file.exists() => (Engine::Sqlite, Db::migrations_in_sqlite(&file, part).await),
                None => (Engine::Sqlite, Ok(0)),
            };
            // Damaged views are made afresh.
            let had = if part == Part::Views { had.unwrap_or(0) } else { had? };
            if had == 0 && part == Part::Vault {
                return Err(StoreError::Setup(match self.postgres {
                    Some(_) => "there is no Daybook data in that database; `daybook serve` sets it up".into(),
                    None => {
                        format!("there is no Daybook data in {}; name its folder with --data", self.folder.display())
                    }
                }));
            }
            if (1..daybook_migrations::scripts(engine, part).len() as i64).contains(&had) {
                let cause = "this data is of an earlier release, and was left as it is; `daybook serve` upgrades it";
                return Err(StoreError::Setup(cause.into()));
            }
        }
        Ok(())
    }

    async fn database(&self, part: Part) -> Result<Db> {
        match &self.postgres {
            Some(url) => Db::postgres(url.expose_secret(), part).await,
            None => Folder::database(&self.folder, part).await,
        }
    }

    fn open_kurrent(&self) -> Result<Option<Arc<dyn EventLog>>> {
        match self.kurrent.as_ref().map(ExposeSecret::expose_secret) {
            Some(url) if !url.contains("://") => Err(StoreError::Setup(
                "DAYBOOK_LOG takes an esdb:// URL; to have the server print more or less, set DAYBOOK_LOG_LEVEL".into(),
            )),
            url => url.map(log::kurrent).transpose(),
        }
    }

    fn open_blobs(&self) -> Result<Blobs> {
        self.blobs.as_deref().map_or_else(|| Blobs::in_folder(&self.folder), Blobs::in_s3)
    }
}

fn check_secret(secret: &SecretString) -> Result<()> {
    if secret.expose_secret().chars().count() < MIN_SECRET_CHARS {
        return Err(StoreError::Setup(format!("a master secret must be {MIN_SECRET_CHARS} characters or more")));
    }
    Ok(())
}

pub struct Store {
    pub log: Arc<dyn EventLog>,
    pub views: Db,
    pub vault: Db,
    pub keys: Keys,
    pub blobs: Blobs,
    pub watch: Arc<Watch>,
    pub folder: Folder,
    pub clock: Clock,
    pub recent: Recent,
    pub condition: Mutex<Condition>,
    identity: String,
    closed: CancellationToken,
}

impl Store {
    /// Opens an installation, making whatever it lacks.
    pub async fn open(location: &Location, clock: Clock) -> Result<Arc<Self>> {
        location.secret.iter().try_for_each(check_secret)?;
        let kurrent = location.open_kurrent()?;
        let (folder, _setting_up) = Folder::enter(&location.folder).await?;
        let log = match kurrent {
            Some(log) => log,
            None => Arc::new(SqlLog::new(location.database(Part::Log).await?)),
        };
        let views =
            if location.postgres.is_some() { location.database(Part::Views).await? } else { folder.views().await? };
        let vault = location.database(Part::Vault).await?;

        // In this order, since another node that is starting makes its keys before its first event.
        let has_events = log.head().await? > Position(0);
        let has_keys = Keys::exist(&vault).await?;
        if has_events && !has_keys {
            let cause = "the log has events but the vault has no keys; put back the vault that belongs to it";
            return Err(StoreError::Setup(cause.into()));
        }
        let secret = match location.known_secret()? {
            Some(secret) => secret,
            None if has_keys => {
                let cause = "this data has a master secret, but none was given; set DAYBOOK_SECRET, or put back the \
                             file `secret` in the data folder";
                return Err(StoreError::Setup(cause.into()));
            }
            None => folder.generate_secret()?,
        };
        let blobs = location.open_blobs()?;
        let closed = CancellationToken::new();
        let watch = Watch::start(log.clone(), closed.clone()).await?;
        let keys = Keys::unlock(vault.clone(), &secret, &watch).await?;
        let (identity, (recent, condition)) = (custody::identity_in(&vault).await?, Default::default());
        Ok(Arc::new(Self { log, views, vault, keys, blobs, watch, folder, clock, recent, condition, identity, closed }))
    }

    /// Nodes that are running go on; each needs the new secret at its next start.
    pub async fn change_secret(&self, location: &Location, new: &SecretString) -> Result<()> {
        check_secret(new)?;
        self.keys.rewrap(&location.known_secret()?.unwrap_or_default(), new).await?;
        if location.secret.is_none() { Folder::write_secret(&location.folder, new) } else { Ok(()) }
    }

    /// Leaves no copy of a destroyed key in the vault's write-ahead file.
    pub async fn purge_vault(&self) -> Result<()> {
        self.vault.truncate_wal().await
    }

    /// Runs `task` in the background until the store is closed.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.closed.clone().run_until_cancelled_owned(task));
    }

    pub async fn close(&self) {
        self.closed.cancel();
        tokio::join!(self.log.close(), self.views.close(), self.vault.close());
        self.folder.leave();
    }
}
