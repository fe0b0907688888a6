//! The objects of a continuous backup. Their names and bytes are a storage format, which docs/storage.md describes.
//!
//! All but the manifest are sealed under the installation's key and bound to their paths.

mod images;
mod owners;
mod segments;

use std::path::Path;
use std::sync::Arc;

use daybook_domain::Owner;
use futures_util::TryStreamExt;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use crate::objects::Objects;
use crate::{Key, Result, Store, StoreError, cpu, create_private_dir};

pub use images::IMAGE_DAYS;
pub use owners::Erasure;
pub use segments::{Segment, Segments};

const NAME: &str = "the backup (DAYBOOK_BACKUP)";
const MANIFEST: &str = "daybook-backup.json";
const FORMAT: u32 = 1;
const OBJECTS_AT_ONCE: usize = 8;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    format: u32,
    /// Random, so that a backup which was swapped for another is noticed.
    pub id: i64,
    /// The same for an installation and for all its copies and restores.
    lineage: String,
    /// The identity of the one of them that may write here.
    pub writer: String,
    /// The installation's key under the master secret, in hex.
    wrapped_key: String,
}

/// A folder or an S3 prefix that may hold a continuous backup.
#[derive(Clone)]
pub struct Place {
    objects: Objects,
    name: String,
}

/// A continuous backup, with the key that opens it.
#[derive(Clone)]
pub struct Archive {
    place: Place,
    key: Arc<Key>,
    pub manifest: Manifest,
}

/// `s3:/bucket` is a mistyped URL, and must not become a folder on the disk that is being backed up.
fn is_url(name: &str) -> bool {
    name.contains("://") || name.to_ascii_lowercase().starts_with("s3:")
}

impl Place {
    /// `None` for a folder that is not there.
    pub fn find(name: &str) -> Result<Option<Self>> {
        let objects = match is_url(name) {
            true => Objects::in_s3(NAME, name)?,
            false if !Path::new(name).exists() => return Ok(None),
            false => Objects::in_folder(NAME, Path::new(name))?,
        };
        Ok(Some(Self { objects, name: name.to_owned() }))
    }

    pub fn make(name: &str) -> Result<Self> {
        let unusable = |cause: String| StoreError::Unavailable(format!("cannot use {name} for the backup: {cause}"));
        if !is_url(name) {
            create_private_dir(Path::new(name)).map_err(|error| unusable(error.to_string()))?;
        }
        Self::find(name)?.ok_or_else(|| unusable("it is gone".into()))
    }

    /// `None` if no backup was ever begun here.
    pub async fn manifest(&self) -> Result<Option<Manifest>> {
        let Some(json) = self.objects.get(MANIFEST).await? else {
            let in_use = self.objects.has("log.db").await? || !self.list("log").await?.is_empty();
            return if in_use {
                Err(self.damaged(MANIFEST, "is missing, yet other data lies there"))
            } else {
                Ok(None)
            };
        };
        match serde_json::from_slice::<Manifest>(&json) {
            Ok(manifest) if manifest.format == FORMAT => Ok(Some(manifest)),
            _ => Err(self.damaged(MANIFEST, "cannot be read by this release")),
        }
    }

    /// For a restore.
    pub fn unlock(self, manifest: Manifest, secret: &SecretString) -> Result<Archive> {
        let (context, wrapped) =
            (Owner::Installation.to_string(), hex::decode(&manifest.wrapped_key).unwrap_or_default());
        let material = Key::from_secret(secret)?.open(context.as_bytes(), wrapped).ok_or_else(|| {
            StoreError::Setup(format!(
                "the master secret does not open the backup in {}; set DAYBOOK_SECRET to its own",
                self.name
            ))
        })?;
        Ok(Archive { key: Arc::new(Key::new(&material)?), place: self, manifest })
    }

    /// For the installation that it is a backup of, or for a copy of that.
    pub fn open(self, manifest: Manifest, store: &Store) -> Result<Archive> {
        if manifest.lineage != lineage_of(store) {
            return Err(StoreError::Setup(format!(
                "{0} holds the backup of another installation, and is left as it is; name another place in DAYBOOK_BACKUP, \
                 or run `daybook restore {0}` in an empty data folder",
                self.name
            )));
        }
        Ok(Archive { key: store.keys.shared_installation(), place: self, manifest })
    }

    pub async fn begin(self, store: &Store) -> Result<Archive> {
        let (id, lineage) = (rand::random_range(1..1 << 53), lineage_of(store));
        let manifest = Manifest { format: FORMAT, id, lineage, writer: String::new(), wrapped_key: String::new() };
        let mut archive = self.open(manifest, store)?;
        archive.claim(store).await.map(|()| archive)
    }

    /// The paths under a prefix, each with its size.
    async fn list(&self, prefix: &str) -> Result<Vec<(String, u64)>> {
        let found =
            self.objects.store.list(Some(&prefix.into())).map_ok(|object| (object.location.to_string(), object.size));
        found.try_collect().await.map_err(|error| self.objects.failed(error))
    }

    fn damaged(&self, path: &str, what: &str) -> StoreError {
        StoreError::Damaged(format!("the backup in {} is damaged: {path} {what}", self.name))
    }
}

impl Archive {
    /// Makes this installation its writer, under the master secret that it has now.
    pub async fn claim(&mut self, store: &Store) -> Result<()> {
        let (writer, wrapped_key) = (store.identity().into(), hex::encode(store.keys.wrapped_installation().await?));
        let manifest = Manifest { writer, wrapped_key, ..self.manifest.clone() };
        if manifest != self.manifest {
            self.place
                .objects
                .put(MANIFEST, serde_json::to_vec_pretty(&manifest).map_err(StoreError::damaged)?)
                .await?;
            self.manifest = manifest;
        }
        Ok(())
    }

    /// Whether it is still the same backup, with the same writer.
    pub async fn is_unchanged(&self) -> Result<bool> {
        Ok(self.place.manifest().await?.as_ref() == Some(&self.manifest))
    }

    async fn put(&self, path: &str, content: Vec<u8>) -> Result<()> {
        self.place.objects.put(path, cpu::run(content.len(), || self.key.seal(path.as_bytes(), content))?).await
    }

    async fn get(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let Some(sealed) = self.place.objects.get(path).await? else { return Ok(None) };
        let opened = cpu::run(sealed.len(), || self.key.open(path.as_bytes(), sealed));
        opened.map(Some).ok_or_else(|| self.place.damaged(path, "was altered or cut short"))
    }

    /// Stands for an owner in a path.
    fn alias(&self, owner: Owner) -> String {
        self.alias_of(&owner.to_string())
    }

    fn alias_of(&self, owner: &str) -> String {
        self.key.digest("backup", owner.as_bytes()).to_string()
    }
}

fn lineage_of(store: &Store) -> String {
    store.keys.installation().digest("lineage", b"").to_string()
}
