//! The owners' keys. The master secret wraps the installation's key, which wraps all others, so changing the secret
//! rewrites one row.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use daybook_domain::{AccountId, Digest, Owner, Stream};
use secrecy::SecretString;

use crate::crypto::{Key, MATERIAL_BYTES, random};
use crate::sql::Db;
use crate::{FreshCache, Result, StoreError, Watch, params};

const MAX_CACHED_KEYS: u64 = 10_000;
const KEY_CACHE_TTL: Duration = Duration::from_secs(300);

#[derive(Clone)]
pub enum KeyState {
    Live(Arc<Key>),
    /// The owner is erased.
    Destroyed,
    /// The owner never existed, or the vault has lost its row.
    Unknown,
}

pub struct Keys {
    vault: Db,
    installation: Arc<Key>,
    cache: FreshCache<Owner, KeyState>,
}

impl Keys {
    pub(crate) async fn exist(vault: &Db) -> Result<bool> {
        Ok(wrapped(vault, Owner::Installation).await?.is_some())
    }

    pub(crate) async fn unlock(vault: Db, secret: &SecretString, watch: &Arc<Watch>) -> Result<Self> {
        let master = Key::from_secret(secret)?;
        if !Self::exist(&vault).await? {
            generate(&vault, &master, Owner::Installation).await?;
        }
        let installation = Arc::new(Key::new(&installation_material(&vault, &master).await?)?);
        let cache = FreshCache::new(watch, MAX_CACHED_KEYS, KEY_CACHE_TTL);
        Ok(Self { vault, installation, cache })
    }

    pub fn installation(&self) -> &Key {
        &self.installation
    }

    pub(crate) fn shared_installation(&self) -> Arc<Key> {
        self.installation.clone()
    }

    /// Under the master secret.
    pub(crate) async fn wrapped_installation(&self) -> Result<Vec<u8>> {
        wrapped(&self.vault, Owner::Installation)
            .await?
            .flatten()
            .ok_or_else(|| StoreError::damaged("the vault has lost its own key"))
    }

    pub async fn state(&self, owner: Owner) -> Result<KeyState> {
        let closed_at_erasure = match owner {
            Owner::Installation => return Ok(KeyState::Live(self.installation.clone())),
            Owner::Account(id) => Stream::Account(id),
            Owner::Customer(digest) => Stream::Stripe(digest),
        };
        match self.cache.peek(&owner, |_| [closed_at_erasure]) {
            Some(state) => Ok(state),
            None => Box::pin(self.load(owner)).await,
        }
    }

    async fn load(&self, owner: Owner) -> Result<KeyState> {
        const SQL: &str = "SELECT wrapped, doomed FROM keys WHERE owner = ?";
        let stamp = self.cache.stamp();
        let Some(row) = self.vault.first(SQL, params![owner.to_string()]).await? else { return Ok(KeyState::Unknown) };
        let state = match row.get(0)? {
            None => KeyState::Destroyed,
            Some(wrapped) => KeyState::Live(Arc::new(self.unwrap_key(owner, wrapped)?)),
        };
        if !row.get::<bool>(1)? {
            self.cache.put(owner, stamp, state.clone());
        }
        Ok(state)
    }

    fn unwrap_key(&self, owner: Owner, wrapped: Vec<u8>) -> Result<Key> {
        let material = self.installation.open(owner.to_string().as_bytes(), wrapped);
        let remedy = "copy its row of the table `keys` back from a backup's vault.db";
        Key::new(&material.ok_or_else(|| StoreError::Damaged(format!("the key of {owner} does not open; {remedy}")))?)
    }

    /// Those of these owners' keys that can be had, in one query. They are not cached, so that a search through all
    /// accounts does not push out the keys that are in use.
    pub async fn of_many(&self, owners: &[Owner]) -> Result<HashMap<Owner, Key>> {
        const SQL: &str = "WITH wanted(number, owner) AS (VALUES {rows})
            SELECT w.number, k.wrapped FROM wanted w CROSS JOIN keys k WHERE k.owner = w.owner AND k.wrapped IS NOT NULL";
        let wanted = owners.iter().enumerate().map(|(number, owner)| params![number, owner.to_string()]).collect();
        let mut keys = HashMap::new();
        for row in self.vault.snapshot().await?.run_rows(SQL, wanted).await? {
            let owner = owners[row.get::<i64>(0)? as usize];
            keys.extend(self.unwrap_key(owner, row.get(1)?).ok().map(|key| (owner, key)));
        }
        Ok(keys)
    }

    /// Accounts that are not erased, in the order of their ids.
    pub async fn accounts_after(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<AccountId>> {
        self.owners_after("account-", after.map(Owner::Account), limit).await
    }

    /// The same for Stripe's customers.
    pub async fn customers_after(&self, after: Option<Digest>, limit: usize) -> Result<Vec<Digest>> {
        self.owners_after("stripe-", after.map(Owner::Customer), limit).await
    }

    async fn owners_after<T: FromStr>(&self, kind: &str, after: Option<Owner>, limit: usize) -> Result<Vec<T>> {
        const SQL: &str =
            "SELECT owner FROM keys WHERE owner > ? AND owner LIKE ? AND wrapped IS NOT NULL ORDER BY owner LIMIT ?";
        let after = after.map_or(kind.to_owned(), |owner| owner.to_string());
        let rows = self.vault.all(SQL, params![after, format!("{kind}%"), limit]).await?;
        Ok(rows.iter().filter_map(|row| row.get::<&str>(0).ok()?.strip_prefix(kind)?.parse().ok()).collect())
    }

    /// The key of an owner that has events, or `None` after its erasure. Without a tombstone, a missing key is a
    /// fault: passing over those events would lose them in silence.
    pub async fn of(&self, owner: Owner) -> Result<Option<Arc<Key>>> {
        match self.state(owner).await? {
            KeyState::Live(key) => Ok(Some(key)),
            KeyState::Destroyed => Ok(None),
            KeyState::Unknown => Err(StoreError::Damaged(format!(
                "the vault has no key for {owner}, which was not erased; restore the vault that belongs to this log"
            ))),
        }
    }

    /// Call it before the owner's streams are closed. That makes every node drop its cached copy of the key, and
    /// this keeps it from caching another, so the key's end is seen everywhere at once.
    pub async fn doom(&self, owner: Owner) -> Result<()> {
        self.vault
            .write("UPDATE keys SET doomed = 1 WHERE owner = ? AND wrapped IS NOT NULL", params![owner.to_string()])
            .await?;
        self.cache.forget(&owner);
        Ok(())
    }

    /// Leaves a tombstone in place of the key.
    pub async fn destroy(&self, owner: Owner) -> Result<()> {
        const SQL: &str =
            "INSERT INTO keys (owner) VALUES (?) ON CONFLICT (owner) DO UPDATE SET wrapped = NULL, doomed = 0";
        self.vault.write(SQL, params![owner.to_string()]).await?;
        self.cache.forget(&owner);
        Ok(())
    }

    /// From now on only `new` opens this installation.
    pub(crate) async fn rewrap(&self, old: &SecretString, new: &SecretString) -> Result<()> {
        let name = Owner::Installation.to_string();
        let material = installation_material(&self.vault, &Key::from_secret(old)?).await?;
        let wrapped = Key::from_secret(new)?.seal(name.as_bytes(), material)?;
        self.vault.write("UPDATE keys SET wrapped = ? WHERE owner = ?", params![wrapped, name]).await.map(drop)
    }

    /// Gives an owner a key, unless it has one or a tombstone.
    pub async fn create(&self, owner: Owner) -> Result<()> {
        // A key that no event has used yet could be lost in a fail-over, and no probe would tell.
        self.cache.forget(&owner);
        if let KeyState::Unknown = self.state(owner).await? {
            generate(&self.vault, &self.installation, owner).await?;
        }
        Ok(())
    }
}

async fn installation_material(vault: &Db, master: &Key) -> Result<Vec<u8>> {
    let wrapped = wrapped(vault, Owner::Installation).await?.flatten().unwrap_or_default();
    master.open(Owner::Installation.to_string().as_bytes(), wrapped).ok_or_else(|| {
        StoreError::Setup(
            "the master secret does not open this data; set DAYBOOK_SECRET to the one that it was made with".into(),
        )
    })
}

async fn wrapped(vault: &Db, owner: Owner) -> Result<Option<Option<Vec<u8>>>> {
    let row = vault.first("SELECT wrapped FROM keys WHERE owner = ?", params![owner.to_string()]).await?;
    row.map(|row| row.get(0)).transpose()
}

async fn generate(vault: &Db, wrapper: &Key, owner: Owner) -> Result<()> {
    let name = owner.to_string();
    let wrapped = wrapper.seal(name.as_bytes(), random::<MATERIAL_BYTES>().to_vec())?;
    vault
        .write("INSERT INTO keys (owner, wrapped) VALUES (?, ?) ON CONFLICT DO NOTHING", params![name, wrapped])
        .await?;
    Ok(())
}
