//! The vault in a backup: one object for each owner, with its key and its login, and only the newest of each. So an
//! erasure has one object to delete, and then no moment of the backup can be read for that person.
//!
//! Sessions, mailed codes and jobs are left out. A restore ends the first two, and plans the last anew.

use std::collections::HashSet;

use daybook_domain::{AccountId, Digest, Owner, Stream};
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::{Archive, OBJECTS_AT_ONCE};
use crate::custody::DELETED_BLOB;
use crate::sql::{Row, Tx, Value};
use crate::{Blob, Replica, Result, Store, StoreError, params};

const SUBJECTS_PER_READ: usize = 256;
const SHARED: &str = "shared";

/// It names its columns, so that a later release can read it into a wider table.
#[derive(Serialize, Deserialize)]
struct Rows {
    table: String,
    columns: String,
    rows: Vec<Vec<Value>>,
}

#[derive(Serialize, Deserialize)]
pub struct Erasure {
    /// The stream whose owner it is.
    pub owner: Stream,
    /// The identity of the installation that erased it.
    pub by: String,
}

async fn select(tx: &mut Tx, table: &str, columns: &str, rest: &str, values: Vec<Value>) -> Result<Rows> {
    let found = tx.run(&format!("SELECT {columns} FROM {table} {rest}"), values).await?;
    Ok(Rows {
        table: table.into(),
        columns: columns.into(),
        rows: found.iter().map(Row::values).collect::<Result<_>>()?,
    })
}

fn json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(StoreError::damaged)
}

impl Store {
    /// A number that changes when the first subject is shipped. `None` if none waits.
    pub async fn first_unshipped(&self) -> Result<Option<i64>> {
        self.vault.value("SELECT stamp FROM unshipped ORDER BY subject LIMIT 1", vec![]).await
    }

    pub async fn mark_all_unshipped(&self) -> Result<()> {
        const SQL: &str = "INSERT INTO unshipped SELECT owner, 0 FROM keys WHERE true ON CONFLICT DO NOTHING";
        crate::sql::patiently(self.vault.write(SQL, vec![])).await.map(drop)
    }

    /// The few rows that belong to no owner, as they are shipped.
    pub async fn shared_rows(&self) -> Result<Vec<u8>> {
        let mut tx = self.vault.snapshot().await?;
        let keys = select(&mut tx, "installation_keys", "name, sealed", "ORDER BY name", vec![]).await?;
        json(&[keys, select(&mut tx, "consumers", "name, position", "ORDER BY name", vec![]).await?])
    }
}

impl Archive {
    pub async fn ship_shared_rows(&self, rows: Vec<u8>) -> Result<()> {
        self.put(SHARED, rows).await
    }

    /// Ships at least all that was waiting when it was called. True if an image was retired.
    pub async fn ship_vault(&mut self, store: &Store) -> Result<bool> {
        const NEXT: &str = "SELECT subject, stamp FROM unshipped WHERE subject > ? ORDER BY subject LIMIT ?";
        const CLEAR: &str = "DELETE FROM unshipped WHERE subject = ? AND stamp = ? RETURNING 1";
        const AGAIN: &str = "INSERT INTO unshipped VALUES (?, 0) ON CONFLICT DO NOTHING";
        let (mut after, mut has_retired) = (String::new(), false);
        loop {
            let rows = store.vault.all(NEXT, params![after, SUBJECTS_PER_READ]).await?;
            let page: Vec<(String, i64)> =
                rows.iter().map(|row| Ok((row.get(0)?, row.get(1)?))).collect::<Result<_>>()?;
            let Some((last, _)) = page.last() else { return Ok(has_retired) };
            after = last.clone();
            has_retired |= page.iter().any(|(subject, _)| subject.starts_with(DELETED_BLOB));
            if page.iter().any(|(subject, _)| *subject == Owner::Installation.to_string()) {
                self.claim(store).await?;
            }
            let (archive, subjects) = (&*self, futures_util::stream::iter(page.clone()).map(Ok));
            let ship = |(subject, _): (String, i64)| async move { archive.ship_subject(store, &subject).await };
            subjects.try_for_each_concurrent(OBJECTS_AT_ONCE, ship).await?;
            let mut tx = store.vault.begin().await?;
            for (subject, stamp) in page {
                // If another node has shipped it meanwhile, we may have put an older state over a newer one.
                if tx.run(CLEAR, params![subject.as_str(), stamp]).await?.is_empty() {
                    tx.run(AGAIN, params![subject]).await?;
                }
            }
            tx.commit().await?;
        }
    }

    async fn ship_subject(&self, store: &Store, subject: &str) -> Result<()> {
        if let Some(blob) = subject.strip_prefix(DELETED_BLOB).and_then(Blob::at) {
            return self.retire_image(blob, store.clock.now()).await;
        }
        let login = subject.strip_prefix("login-").and_then(|id| id.parse::<AccountId>().ok());
        let Some(stream) = login.map(Stream::Account).or(subject.parse().ok()) else { return Ok(()) };
        let (owner, mut tx) = (stream.owner(), store.vault.snapshot().await?);
        let mut tables = vec![
            select(&mut tx, "keys", "owner, wrapped, doomed", "WHERE owner = ?", params![owner.to_string()]).await?,
        ];
        if let Owner::Account(id) = owner {
            const LOGIN: &str = "account, email_digest, password_hash, confirmed_at, last_sign_in_at";
            tables.push(select(&mut tx, "logins", LOGIN, "WHERE account = ?", params![id]).await?);
            tables.push(select(&mut tx, "identities", "subject, account", "WHERE account = ?", params![id]).await?);
        }
        drop(tx);
        let alias = self.alias(owner);
        match tables[0].rows.first().map(|key| &key[1]) {
            None => Ok(()),
            // Whoever erased it, no key lies beside a tombstone.
            Some(Value::Bytes(Some(_))) if self.place.objects.has(&format!("erased/{alias}")).await? => Ok(()),
            Some(Value::Bytes(Some(_))) => self.put(&format!("owners/{alias}"), json(&tables)?).await,
            Some(_) => self.erase(stream, store).await,
        }
    }

    /// Takes the owner of that stream out of every moment of the backup.
    pub async fn erase(&self, stream: Stream, by: &Store) -> Result<()> {
        let (alias, erasure) = (self.alias(stream.owner()), Erasure { owner: stream, by: by.identity().into() });
        self.put(&format!("erased/{alias}"), json(&erasure)?).await?;
        self.place.objects.delete(&format!("owners/{alias}")).await?;
        self.erase_images(stream.owner()).await
    }

    pub async fn erasures(&self) -> Result<Vec<Erasure>> {
        let paths = futures_util::stream::iter(self.place.list("erased").await?);
        paths
            .map(|(path, _)| async move { self.read(&path).await })
            .buffer_unordered(OBJECTS_AT_ONCE)
            .try_collect()
            .await
    }

    /// Gives a replica that has its log the rows of all who have events in it, and every tombstone.
    pub async fn restore_vault(&self, replica: &Replica) -> Result<()> {
        let erased = HashSet::<Owner>::from_iter(self.erasures().await?.iter().map(|it| it.owner.owner()));
        let mut live = replica.owners().await?;
        live.retain(|owner| !erased.contains(owner));
        let mut tx = replica.vault.begin().await?;
        let own = params![Owner::Installation.to_string(), hex::decode(&self.manifest.wrapped_key).ok()];
        let keys = erased.iter().map(|owner| params![owner.to_string(), None::<Vec<u8>>]).chain([own]);
        tx.run_rows("INSERT INTO keys (owner, wrapped) VALUES {rows}", keys.collect()).await?;
        let mut objects = self.rows_of(live.iter());
        while let Some(tables) = objects.try_next().await? {
            for Rows { table, columns, rows } in tables {
                tx.run_rows(&format!("INSERT INTO {table} ({columns}) VALUES {{rows}} ON CONFLICT DO NOTHING"), rows)
                    .await?;
            }
        }
        tx.commit().await
    }

    /// Opens all that a restore needs for the events of those owners. Gives the owners that are erased.
    pub async fn check_vault(&self, owners: &HashSet<Owner>) -> Result<HashSet<Owner>> {
        let erased = HashSet::from_iter(self.erasures().await?.iter().map(|it| it.owner.owner()));
        self.rows_of(owners.difference(&erased)).try_for_each(|_| std::future::ready(Ok(()))).await?;
        Ok(erased)
    }

    /// The accounts that only the backup has, since the store lost their sign-up. Each comes with its address's digest.
    pub async fn lost_accounts(&self, store: &Store) -> Result<Vec<(AccountId, Option<Digest>)>> {
        let mut paths =
            HashSet::<String>::from_iter(self.place.list("owners").await?.into_iter().map(|(path, _)| path));
        let mut known = store.vault.snapshot().await?;
        let mut rows = known.stream("SELECT owner FROM keys", vec![]);
        while let Some(row) = rows.try_next().await? {
            paths.remove(&format!("owners/{}", self.alias_of(&row.get::<String>(0)?)));
        }
        drop(rows);
        drop(known);
        let mut lost = Vec::new();
        for path in paths {
            let tables = self.read::<Vec<Rows>>(&path).await?;
            let first =
                |table: &str, column: usize| tables.iter().find(|it| it.table == table)?.rows.first()?.get(column);
            let Some(Value::Text(Some(owner))) = first("keys", 0) else { continue };
            let address = match first("logins", 1) {
                Some(Value::Bytes(Some(digest))) => digest[..].try_into().ok().map(Digest),
                _ => None,
            };
            let account = owner.parse::<Stream>().ok().and_then(|stream| stream.account());
            lost.extend(account.map(|account| (account, address)));
        }
        Ok(lost)
    }

    /// Those owners' rows, and the shared ones.
    fn rows_of<'a>(
        &'a self,
        owners: impl Iterator<Item = &'a Owner>,
    ) -> impl futures_util::Stream<Item = Result<Vec<Rows>>> {
        let owners = owners.filter(|owner| **owner != Owner::Installation);
        let paths = Vec::from_iter(owners.map(|owner| format!("owners/{}", self.alias(*owner))).chain([SHARED.into()]));
        let read = move |path: String| async move { self.read(&path).await };
        futures_util::stream::iter(paths).map(read).buffer_unordered(OBJECTS_AT_ONCE)
    }

    async fn read<T: serde::de::DeserializeOwned>(&self, path: &str) -> Result<T> {
        let content = self.get(path).await?.ok_or_else(|| self.place.damaged(path, "is missing"))?;
        serde_json::from_slice(&content).map_err(|_| self.place.damaged(path, "cannot be read by this release"))
    }
}
