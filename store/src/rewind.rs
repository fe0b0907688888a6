//! Making a scratch replica, on SQLite, whole at an earlier moment. Its vault is newer than that moment, and stays so:
//! whoever was erased since is still erased.

use std::collections::HashSet;

use daybook_domain::{AccountId, Actor, Category, Ending, Owner, Position, Stream, Timestamp};
use futures_util::TryStreamExt;

use crate::crypto::MATERIAL_BYTES;
use crate::log::{Link, StoredEvent};
use crate::{Key, Replica, Result, StoreError, params, random, seal};

impl Replica {
    /// The position before that of the first event which is later than `time`.
    pub async fn position_at(&self, time: Timestamp) -> Result<Position> {
        let later =
            self.log.value::<i64>("SELECT position FROM events WHERE at > ? ORDER BY position LIMIT 1", params![time]);
        Ok(Position(later.await?.map_or(i64::MAX, |later| later - 1)))
    }

    /// Drops the events after that position.
    pub async fn cut(&self, last: Position) -> Result<()> {
        const STREAMS: &str = "UPDATE streams SET version = first.version - 1, position = first.previous
            FROM (SELECT stream, version, previous FROM events WHERE position > ? AND previous <= ?) first
            WHERE first.stream = streams.id";
        let mut tx = self.log.begin().await?;
        tx.run(STREAMS, params![last, last]).await?;
        tx.run("DELETE FROM streams WHERE version = 0", vec![]).await?;
        tx.run("DELETE FROM events WHERE position > ?", params![last]).await?;
        tx.commit().await
    }

    /// All that have events.
    pub(crate) async fn owners(&self) -> Result<HashSet<Owner>> {
        let names = self.log.stream("SELECT name FROM streams", vec![]);
        names.and_then(async |row| Ok(stream_named(row.get(0)?)?.owner())).try_collect().await
    }

    /// Frees the addresses of those who have no events, since they signed up later.
    pub async fn forget_later_accounts(&self) -> Result<()> {
        let (owners, logins) = (self.owners().await?, self.vault.all("SELECT account FROM logins", vec![]).await?);
        let mut tx = self.vault.begin().await?;
        for account in logins.iter().map(|row| row.get::<AccountId>(0)) {
            let (account, owner) = account.map(|id| (id, Owner::Account(id)))?;
            if !owners.contains(&owner) {
                tx.run("DELETE FROM keys WHERE owner = ? AND wrapped IS NOT NULL", params![owner.to_string()]).await?;
                for table in ["logins", "identities"] {
                    tx.run(&format!("DELETE FROM {table} WHERE account = ?"), params![account]).await?;
                }
            }
        }
        tx.commit().await
    }

    /// Ends the streams whose key is destroyed, where the log stops short of that erasure. Gives the accounts whose
    /// erasure had only begun.
    pub async fn settle_erasures(&self, now: Timestamp) -> Result<Vec<AccountId>> {
        const OPEN: &str = "SELECT s.name, s.version, e.hash FROM streams s CROSS JOIN events e
            WHERE e.position = s.position AND e.type NOT IN ('StreamClosed', 'AccountErased') ORDER BY s.id";
        let (mut erased, mut begun) = (HashSet::new(), Vec::new());
        for row in self.vault.all("SELECT owner, doomed FROM keys WHERE wrapped IS NULL OR doomed = 1", vec![]).await? {
            let stream = stream_named(row.get(0)?)?;
            if row.get(1)? { begun.extend(stream.account()) } else { _ = erased.insert(stream.owner()) }
        }
        // An ending has no sealed part, so any key will do.
        let (key, mut position, mut endings) = (Key::new(&random::<MATERIAL_BYTES>())?, self.head().await?, Vec::new());
        let mut open = self.log.stream(OPEN, vec![]);
        while let Some(row) = open.try_next().await? {
            let stream = stream_named(row.get(0)?)?;
            if erased.contains(&stream.owner()) {
                let ending = if stream.category() == Category::Account {
                    Ending::AccountErased {}
                } else {
                    Ending::StreamClosed {}
                };
                let last = Link { version: row.get(1)?, hash: row.get(2)? };
                for envelope in seal(&key, stream, last, &Actor::Operator.into(), now, &[ending])?.events {
                    position = Position(position.0 + 1);
                    endings.push(StoredEvent { position, envelope });
                }
            }
        }
        drop(open);
        self.insert(endings).await.map(|()| begun)
    }
}

fn stream_named(name: &str) -> Result<Stream> {
    name.parse().map_err(StoreError::damaged)
}
