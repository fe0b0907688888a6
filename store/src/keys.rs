//! The owners' keys. The master secret wraps the installation's key, which wraps all others, so changing the secret
//! rewrites one row.

use std::sync::Arc;
use std::time::Duration;

use daybook_domain::Owner;
use moka::sync::Cache;
use secrecy::SecretString;

use crate::crypto::{Key, MATERIAL_BYTES, random};
use crate::sql::Db;
use crate::{Result, StoreError, params};

const MAX_CACHED_KEYS: u64 = 10_000;
/// How long a key that another process destroyed can stay in this one's memory. It can append nothing meanwhile,
/// since its streams are closed first.
const KEY_CACHE_TTL: Duration = Duration::from_secs(30);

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
    cache: Cache<Owner, KeyState>,
}

impl Keys {
    pub(crate) async fn exist(vault: &Db) -> Result<bool> {
        Ok(wrapped(vault, Owner::Installation).await?.is_some())
    }

    pub(crate) async fn unlock(vault: Db, secret: &SecretString) -> Result<Self> {
        let master = Key::from_secret(secret)?;
        if !Self::exist(&vault).await? {
            generate(&vault, &master, Owner::Installation).await?;
        }
        let installation = Arc::new(Key::new(&installation_material(&vault, &master).await?)?);
        let cache = Cache::builder().max_capacity(MAX_CACHED_KEYS).time_to_live(KEY_CACHE_TTL).build();
        Ok(Self { vault, installation, cache })
    }

    pub fn installation(&self) -> &Key {
        &self.installation
    }

    pub async fn state(&self, owner: Owner) -> Result<KeyState> {
        if owner == Owner::Installation {
            return Ok(KeyState::Live(self.installation.clone()));
        }
        if let Some(state) = self.cache.get(&owner) {
            return Ok(state);
        }
        let state = match wrapped(&self.vault, owner).await? {
            None => return Ok(KeyState::Unknown),
            Some(None) => KeyState::Destroyed,
            Some(Some(wrapped)) => {
                let material = self.installation.open(owner.to_string().as_bytes(), wrapped);
                let material =
                    material.ok_or_else(|| StoreError::Damaged(format!("the key of {owner} does not open")))?;
                KeyState::Live(Arc::new(Key::new(&material)?))
            }
        };
        self.cache.insert(owner, state.clone());
        Ok(state)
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

    /// Gives an owner a key, unless it has one or a tombstone.
    pub async fn create(&self, owner: Owner) -> Result<()> {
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
