//! The data folder, which any number of processes may have open.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use daybook_migrations::Part;
use secrecy::{ExposeSecret, SecretString};

use crate::sql::Db;
use crate::{Result, StoreError, random};

const SETUP_LOCK: &str = "setup.lock";
const PRESENCE_LOCK: &str = "presence.lock";
const SECRET: &str = "secret";
/// Holds the size and time of `views.db` as the last process left it. While they match, it needs no checking.
const VIEWS_CLOSED: &str = "views.closed";
/// Left by a process that met damage in `views.db`.
const VIEWS_SUSPECT: &str = "views.suspect";
/// Left by release 0.1.0, which did not sync the views.
const VIEWS_UNSYNCED: &str = "views.unsynced";
/// A crash cannot damage `views.db`. It is checked after one all the same, as long as that takes about a second.
const MAX_QUICKLY_CHECKED_BYTES: u64 = 256 << 20;

pub struct Folder {
    path: PathBuf,
    /// Every process holds a shared lock on it, so one that gets it exclusively is alone.
    presence: File,
}

/// Makes a folder, and those above it, for its owner only.
pub fn create_private_dir(path: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// Opens a file for writing, making it for its owner only if it is missing.
pub fn open_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).truncate(false).write(true).open(path)
}

/// Puts a private file in place, whole and on disk.
pub fn write_private(path: &Path, content: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("part");
    let mut file = open_private(&draft)?;
    file.set_len(0)?;
    file.write_all(content)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    #[cfg(unix)]
    File::open(path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new(".")))?.sync_all()?;
    Ok(())
}

impl Folder {
    /// The file returned keeps other processes from setting up, until it is dropped.
    pub(crate) async fn enter(path: &Path) -> Result<(Self, File)> {
        let owned = path.to_owned();
        let entered = tokio::task::spawn_blocking(move || {
            create_private_dir(&owned)?;
            let setup = open_private(&owned.join(SETUP_LOCK))?;
            setup.lock()?;
            let presence = open_private(&owned.join(PRESENCE_LOCK))?;
            presence.lock_shared()?;
            Ok((Self { path: owned, presence }, setup))
        });
        entered.await.map_err(StoreError::unavailable)?.map_err(|error| unusable(path, &error))
    }

    pub fn is_in_use(folder: &Path) -> bool {
        File::open(folder.join(PRESENCE_LOCK)).is_ok_and(|presence| presence.try_lock().is_err())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn file_of(folder: &Path, part: Part) -> PathBuf {
        folder.join(format!("{}.db", part.name()))
    }

    pub(crate) async fn database(folder: &Path, part: Part) -> Result<Db> {
        let file = Self::file_of(folder, part);
        // SQLite's locks are dropped when any handle on its file is closed, so an existing one is left alone.
        if !file.exists() {
            create_private_dir(folder).and_then(|()| open_private(&file)).map_err(|error| unusable(folder, &error))?;
        }
        Db::sqlite(&file, part).await.map_err(|error| match error {
            StoreError::Damaged(cause) => StoreError::Damaged(format!("{}: {cause}", file.display())),
            other => other,
        })
    }

    /// Opens `views.db`, and starts it afresh if it is damaged or may hold plain text.
    pub(crate) async fn views(&self) -> Result<Db> {
        let (alone, closed_as) = (self.is_alone(), fs::read_to_string(self.path.join(VIEWS_CLOSED)).ok());
        let _ = fs::remove_file(self.path.join(VIEWS_CLOSED));
        if !alone {
            return Self::database(&self.path, Part::Views).await;
        }
        let file = Self::file_of(&self.path, Part::Views);
        if is_from_before_sealing(&file) {
            self.discard_views("views.db is from a release that did not seal it");
        }
        let _ = fs::remove_file(self.path.join(VIEWS_UNSYNCED));
        let is_small = fs::metadata(&file).is_ok_and(|file| file.len() <= MAX_QUICKLY_CHECKED_BYTES);
        let suspect = fs::remove_file(self.path.join(VIEWS_SUSPECT)).is_ok()
            || closed_as.map_or(is_small, |stamp| stamp != self.views_stamp());
        match Self::database(&self.path, Part::Views).await {
            Ok(views) if !suspect || is_sound(&views).await => return Ok(views),
            Ok(views) => views.close().await,
            Err(StoreError::Damaged(_)) => {}
            Err(error) => return Err(error),
        }
        self.discard_views("views.db is damaged");
        Self::database(&self.path, Part::Views).await
    }

    /// Has `views.db` checked at the next start, however large it is.
    pub fn suspect_views(&self) {
        let _ = open_private(&self.path.join(VIEWS_SUSPECT));
    }

    /// What the folder's disk has left, where the system tells.
    pub fn free_bytes(&self) -> Option<u64> {
        #[cfg(unix)]
        return rustix::fs::statvfs(&self.path).ok().map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize));
        #[cfg(not(unix))]
        None
    }

    fn discard_views(&self, cause: &str) {
        tracing::warn!("{cause}; it is being rebuilt from the log");
        for name in ["views.db", "views.db-wal", "views.db-shm"] {
            let _ = fs::remove_file(self.path.join(name));
        }
    }

    /// Call it once the views are closed.
    pub(crate) fn leave(&self) {
        // Nobody can open the views while this is held.
        let setup = open_private(&self.path.join(SETUP_LOCK)).ok().filter(|setup| setup.try_lock().is_ok());
        if setup.is_some() && self.is_alone() {
            let _ = fs::write(self.path.join(VIEWS_CLOSED), self.views_stamp());
        }
        let _ = self.presence.unlock();
    }

    pub fn secret_in(folder: &Path) -> Result<Option<SecretString>> {
        match fs::read_to_string(folder.join(SECRET)) {
            Ok(text) => Ok(Some(text.trim_start_matches('\u{feff}').trim().into())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(unusable(&folder.join(SECRET), &error)),
        }
    }

    pub fn write_secret(folder: &Path, secret: &SecretString) -> Result<()> {
        let line = format!("{}\n", secret.expose_secret());
        write_private(&folder.join(SECRET), line.as_bytes()).map_err(|error| unusable(folder, &error))
    }

    pub(crate) fn generate_secret(&self) -> Result<SecretString> {
        let secret = hex::encode(random::<32>()).into();
        Self::write_secret(&self.path, &secret).map(|()| secret)
    }

    /// Waits for other processes' replays of views, and keeps them out until the file is dropped.
    pub async fn replay_turn(&self) -> Result<File> {
        const ASK_EVERY: Duration = Duration::from_millis(50);
        let file = open_private(&self.path.join("replay.lock")).map_err(|error| unusable(&self.path, &error))?;
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(file),
                Err(fs::TryLockError::WouldBlock) => tokio::time::sleep(ASK_EVERY).await,
                Err(fs::TryLockError::Error(error)) => return Err(unusable(&self.path, &error)),
            }
        }
    }

    fn is_alone(&self) -> bool {
        let alone = self.presence.unlock().is_ok() && self.presence.try_lock().is_ok();
        let _ = self.presence.lock_shared();
        alone
    }

    fn views_stamp(&self) -> String {
        let file = fs::metadata(Self::file_of(&self.path, Part::Views));
        format!("{:?}", file.and_then(|file| Ok((file.len(), file.modified()?))).ok())
    }
}

/// Dropping its tables would leave their text in free pages, so such a file has to go whole. Every later release makes
/// the file with incremental vacuuming on, which SQLite's header shows in bytes 64 to 67.
fn is_from_before_sealing(views: &Path) -> bool {
    let mut header = [0; 68];
    File::open(views).and_then(|mut file| file.read_exact(&mut header)).is_ok() && header[64..] == [0; 4]
}

async fn is_sound(views: &Db) -> bool {
    let verdict = views.value::<String>("PRAGMA quick_check(1)", vec![]).await;
    verdict.is_ok_and(|verdict| verdict.as_deref() == Some("ok"))
}

fn unusable(path: &Path, error: &io::Error) -> StoreError {
    StoreError::Setup(format!("cannot use {}: {error}; check its permissions, or set DAYBOOK_DATA", path.display()))
}
