//! A copy of an installation that is being filled: a backup, a restore, or a move to another engine.
//!
//! Events keep their positions and bytes. Views are not copied, since they can be rebuilt. Fill the vault last: a log
//! without its keys refuses to start, so a copy that was cut short cannot be taken for a whole one.

use std::collections::HashMap;

use daybook_domain::{Category, Owner, Position, Stream};
use daybook_migrations::{Part, VAULT_TABLES};
use futures_util::TryStreamExt;

use crate::custody::identity_in;
use crate::log::{MOVE_STREAMS, StoredEvent};
use crate::sql::{Db, Row};
use crate::{Blobs, KeyState, Keys, Location, Result, Store, StoreError, params};

const VAULT_ROWS_PER_INSERT: usize = 256;

pub struct Replica {
    pub(crate) log: Db,
    pub(crate) vault: Db,
    pub blobs: Blobs,
}

impl Replica {
    /// Refuses a place that holds an installation.
    pub async fn create(location: &Location) -> Result<Self> {
        if location.kurrent.is_some() {
            return Err(StoreError::Setup(
                "KurrentDB chooses its own positions, so nothing can be copied into it; unset DAYBOOK_LOG".into(),
            ));
        }
        let replica = Self::open(location).await?;
        if replica.head().await? > Position(0) || Keys::exist(&replica.vault).await? {
            let place = if location.postgres.is_some() {
                "that database".into()
            } else {
                location.folder.display().to_string()
            };
            return Err(StoreError::Setup(format!("{place} is not empty; name a new folder or database")));
        }
        Ok(replica)
    }

    /// For files that nobody else has open.
    pub async fn open(location: &Location) -> Result<Self> {
        let (log, vault) = (location.database(Part::Log).await?, location.database(Part::Vault).await?);
        Ok(Self { log, vault, blobs: location.open_blobs()? })
    }

    pub async fn head(&self) -> Result<Position> {
        Ok(self.log.value("SELECT max(position) FROM events", vec![]).await?.unwrap_or_default())
    }

    /// Copies the events that it lacks, and shows `seen` each batch.
    pub async fn copy_events(&self, from: &Store, mut seen: impl FnMut(&[StoredEvent]) + Send) -> Result<()> {
        let (mut after, until) = (self.head().await?, from.log.head().await?);
        while after < until {
            let batch = from.log.read_all(after, until, Category::ALL).await?;
            seen(&batch.events);
            self.insert(batch.events).await?;
            after = batch.through;
        }
        Ok(())
    }

    /// They must follow its head.
    pub async fn insert(&self, events: Vec<StoredEvent>) -> Result<()> {
        const HEADS: &str = "WITH wanted(name) AS (VALUES {rows})
            SELECT s.name, s.id, s.position FROM wanted CROSS JOIN streams s WHERE s.name = wanted.name";
        let versions: HashMap<Stream, i64> =
            events.iter().map(|event| (event.envelope.stream, event.envelope.version)).collect();
        let mut tx = self.log.begin().await?;
        let mut heads = HashMap::<String, (Position, Position)>::new();
        for row in tx.run_rows(HEADS, versions.keys().map(|stream| params![stream.to_string()]).collect()).await? {
            heads.insert(row.get(0)?, (row.get(1)?, row.get(2)?));
        }
        let rows = events.into_iter().map(|StoredEvent { position, envelope }| {
            let (id, last) = heads.entry(envelope.stream.to_string()).or_insert((position, Position(0)));
            envelope.into_row(position.0, id.0, std::mem::replace(last, position).0)
        });
        tx.run_rows("INSERT INTO events VALUES {rows}", rows.collect()).await?;
        let streams = versions.into_iter().map(|(stream, version)| {
            let (id, last) = heads[&stream.to_string()];
            params![id, stream.to_string(), stream.category().name(), version, last]
        });
        tx.run_rows(MOVE_STREAMS, streams.collect()).await?;
        tx.commit().await
    }

    /// Moves the last event up to `floor`, so that every later one lies above it.
    pub async fn lift_head(&self, floor: Position) -> Result<()> {
        let head = self.head().await?;
        let mut tx = self.log.begin().await?;
        for table in ["events", "streams"] {
            tx.run(&format!("UPDATE {table} SET position = ? WHERE position = ?"), params![floor.max(head), head])
                .await?;
        }
        tx.commit().await
    }

    /// Copies the images that it lacks, but none of an erased account.
    pub async fn copy_blobs(&self, from: &Blobs, keys: &Keys) -> Result<()> {
        let mut blobs = from.list(None);
        while let Some((blob, _)) = blobs.try_next().await? {
            match keys.state(Owner::Account(blob.account)).await {
                // One account's damaged key must not stop everybody's backup, and it may yet be mended.
                Ok(KeyState::Live(_)) | Err(StoreError::Damaged(_)) => from.copy_to(&self.blobs, blob).await?,
                other => _ = other?,
            }
        }
        Ok(())
    }

    /// Copies the vault as it is at one moment, and closes the replica.
    pub async fn finish(self, from: &Store) -> Result<()> {
        let (mut source, mut tx) = (from.vault.snapshot().await?, self.vault.begin().await?);
        for table in VAULT_TABLES {
            let mut runs = source.stream(&format!("SELECT * FROM {table}"), vec![]).try_chunks(VAULT_ROWS_PER_INSERT);
            while let Some(rows) = runs.try_next().await.map_err(|error| error.1)? {
                let rows = rows.iter().map(Row::values).collect::<Result<_>>()?;
                tx.run_rows(&format!("INSERT INTO {table} VALUES {{rows}}"), rows).await?;
            }
        }
        tx.commit().await?;
        self.close().await;
        Ok(())
    }

    pub async fn close(self) {
        tokio::join!(self.log.close(), self.vault.close());
    }

    /// Names the installation whose place it takes, and how far that one's log is known to have come.
    pub async fn succeed(&self, identity: &str, through: Position) -> Result<()> {
        let values = params![format!("{identity} {through}")];
        self.vault
            .write(
                "INSERT INTO facts VALUES ('succeeds', ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value",
                values,
            )
            .await
            .map(drop)
    }

    pub async fn take_over_blobs(&self) -> Result<()> {
        self.blobs.hand_to(&identity_in(&self.vault).await?).await
    }
}

impl Store {
    /// See [`Replica::succeed`].
    pub async fn predecessor(&self) -> Result<Option<(String, Position)>> {
        let text = self.vault.value::<String>("SELECT value FROM facts WHERE name = 'succeeds'", vec![]).await?;
        let parts = text.as_ref().and_then(|text| text.split_once(' '));
        Ok(parts.and_then(|(identity, through)| Some((identity.to_owned(), through.parse().ok()?))))
    }

    pub async fn is_fenced(&self) -> Result<bool> {
        self.vault.is_fenced().await
    }

    /// Makes every node refuse writes and sign-ins with 503, or take them again.
    pub async fn set_fenced(&self, fenced: bool) -> Result<()> {
        self.log.set_fenced(fenced).await?;
        for table in ["logins", "sessions"] {
            self.vault.set_fenced(table, fenced).await?;
        }
        Ok(())
    }
}
