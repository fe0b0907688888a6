//! What an export's folder holds.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use daybook_domain::library::BUCKET;

use super::sheet::plain_name;
use crate::Result;
use crate::files::unusable;

const EXTENSIONS: [&str; 5] = ["csv", "tsv", "json", "jsonl", "ndjson"];
const IMAGE_FOLDERS: [&str; 3] = ["images", "note_images", "storage"];
const ADDED_WORDS: [&str; 3] = ["rows", "copy", "export"];
const CLUTTER: [&str; 4] = [".DS_Store", "Thumbs.db", "desktop.ini", ".emptyFolderPlaceholder"];
const MAX_IMAGE_DEPTH: usize = 16;

pub(super) struct Export {
    /// By table.
    pub files: BTreeMap<String, PathBuf>,
    pub images: Vec<PathBuf>,
    /// Whatever is neither.
    pub skipped: Vec<String>,
}

impl Export {
    pub fn read(folder: &Path, is_table: impl Fn(&str) -> bool) -> Result<Self> {
        let mut export = Self { files: BTreeMap::new(), images: Vec::new(), skipped: Vec::new() };
        for path in entries(folder)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let (stem, extension) = name.rsplit_once('.').unwrap_or((&name, ""));
            let (table, is_hidden) = (table_named(stem), name.starts_with('.'));
            if path.is_dir() && IMAGE_FOLDERS.contains(&table.as_str()) {
                export.add_images(&name, path)?;
            } else if is_hidden || !EXTENSIONS.contains(&extension.to_lowercase().as_str()) || !is_table(&table) {
                export.skipped.push(name);
            } else if let Some(other) = export.files.insert(table.clone(), path.clone()) {
                return Err(unusable(&path, format!("{} holds {table} too; keep one of them", other.display())));
            }
        }
        if export.files.is_empty() && export.images.is_empty() {
            return Err(unusable(folder, "it holds no file such as users.csv or notes.json"));
        }
        Ok(export)
    }

    /// The folder is the bucket, or holds it beside others.
    fn add_images(&mut self, name: &str, folder: PathBuf) -> Result<()> {
        let bucket = folder.join(BUCKET);
        if bucket.is_dir() {
            let others = entries(&folder)?.into_iter().filter(|other| *other != bucket);
            self.skipped
                .extend(others.map(|other| format!("{name}/{}", other.file_name().unwrap_or_default().display())));
        }
        self.images.push(if bucket.is_dir() { bucket } else { folder });
        Ok(())
    }
}

/// A file's name without its schema, and without what a dashboard, a browser or a file manager adds to it:
/// `auth.users`, `notes_rows (1)`, `Notes - Copy`.
fn table_named(stem: &str) -> String {
    let name = plain_name(stem);
    let mut words = Vec::from_iter(name.split('_').skip_while(|word| matches!(*word, "public" | "auth")));
    let is_added = |word: &mut &str| {
        ADDED_WORDS.contains(word)
            || EXTENSIONS.contains(word)
            || word.starts_with(|first: char| first.is_ascii_digit())
    };
    while words.pop_if(is_added).is_some() {}
    words.join("_")
}

/// But for the files that hold nobody's data.
fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        folder.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(|error| unusable(folder, error))?;
    let is_clutter = |name: &str| CLUTTER.contains(&name) || name.starts_with("._");
    let kept = entries.iter().filter(|entry| !is_clutter(&entry.file_name().to_string_lossy()));
    let mut paths = Vec::from_iter(kept.map(|entry| entry.path()));
    paths.sort();
    Ok(paths)
}

/// Walks a folder of images, holding one listing for each level.
pub(super) struct ImageFiles {
    root: PathBuf,
    unvisited: Vec<PathBuf>,
}

impl ImageFiles {
    pub fn under(root: &Path) -> Self {
        Self { root: root.into(), unvisited: vec![root.into()] }
    }

    /// A file, and its path in the bucket.
    pub fn next(&mut self) -> Result<Option<(PathBuf, String)>> {
        while let Some(path) = self.unvisited.pop() {
            let segments: Vec<_> = path
                .strip_prefix(&self.root)
                .unwrap_or(&path)
                .iter()
                .map(|segment| segment.to_string_lossy().into_owned())
                .collect();
            if !path.is_dir() || segments.len() > MAX_IMAGE_DEPTH {
                return Ok(Some((path, segments.join("/"))));
            }
            self.unvisited.extend(entries(&path)?.into_iter().rev());
        }
        Ok(None)
    }
}

pub(super) fn media_type(path: &Path) -> String {
    match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
        "jpg" | "jpeg" => "image/jpeg".into(),
        known @ ("png" | "gif" | "webp" | "avif" | "heic" | "heif") => format!("image/{known}"),
        _ => "application/octet-stream".into(),
    }
}
