//! The data folder, which any number of processes may have open.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::Write;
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
/// Names the boot of the machine in which `views.db` was written without being synced. If that is not this boot, the
/// machine went down with it, and the file can be stale in ways that no check finds.
const VIEWS_UNSYNCED: &str = "views.unsynced";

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

pub(crate) fn this_boot() -> Option<String> {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()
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

    /// Opens `views.db`, and starts it afresh if it is damaged.
    pub(crate) async fn views(&self) -> Result<Db> {
        let alone = self.is_alone();
        let trusted = !alone || fs::read_to_string(self.path.join(VIEWS_CLOSED)).ok() == Some(self.views_stamp());
        let _ = fs::remove_file(self.path.join(VIEWS_CLOSED));
        let (mark, boot) = (self.path.join(VIEWS_UNSYNCED), this_boot());
        let written_in = fs::read_to_string(&mark).ok();
        if alone && written_in.is_some() && written_in != boot {
            self.discard_views("the machine went down while views.db was open");
        }
        if let Some(boot) = boot.filter(|boot| Some(boot) != written_in.as_ref()) {
            write_private(&mark, boot.as_bytes()).map_err(|error| unusable(&self.path, &error))?;
        }
        match Self::database(&self.path, Part::Views).await {
            Ok(views) if trusted || is_sound(&views).await => return Ok(views),
            Ok(views) => views.close().await,
            Err(StoreError::Damaged(_)) if alone => {}
            Err(error) => return Err(error),
        }
        self.discard_views("views.db is damaged");
        Self::database(&self.path, Part::Views).await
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
        let sync = || File::open(Self::file_of(&self.path, Part::Views))?.sync_all();
        if setup.is_some() && self.is_alone() && sync().is_ok() {
            let _ = fs::remove_file(self.path.join(VIEWS_UNSYNCED));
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

async fn is_sound(views: &Db) -> bool {
    let verdict = views.value::<String>("PRAGMA quick_check(1)", vec![]).await;
    verdict.is_ok_and(|verdict| verdict.as_deref() == Some("ok"))
}

fn unusable(path: &Path, error: &io::Error) -> StoreError {
    StoreError::Setup(format!("cannot use {}: {error}; check its permissions, or set DAYBOOK_DATA", path.display()))
}
