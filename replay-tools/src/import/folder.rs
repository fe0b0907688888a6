//! What an export's folder holds.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use daybook_domain::library::BUCKET;

use crate::Result;
use crate::files::unusable;

const EXTENSIONS: [&str; 5] = ["csv", "tsv", "json", "jsonl", "ndjson"];
const IMAGE_FOLDERS: [&str; 3] = ["images", "note-images", "storage"];
const MAX_IMAGE_DEPTH: usize = 16;

pub(super) struct Export {
    /// By table.
    pub files: BTreeMap<String, PathBuf>,
    pub images: Vec<PathBuf>,
    /// Whatever is neither.
    pub skipped: Vec<String>,
}

impl Export {
    /// A table's file may be named as the dashboard does, `notes_rows.csv`, and with its schema, `auth.users.csv`.
    pub fn read(folder: &Path, is_table: impl Fn(&str) -> bool) -> Result<Self> {
        let mut export = Self { files: BTreeMap::new(), images: Vec::new(), skipped: Vec::new() };
        for path in visible_entries(folder)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
            let (stem, extension) = name.rsplit_once('.').unwrap_or_default();
            let table = ["public.", "auth.", "auth_"]
                .iter()
                .fold(stem.trim_end_matches("_rows"), |stem, schema| stem.trim_start_matches(schema));
            if path.is_dir() && IMAGE_FOLDERS.contains(&name.as_str()) {
                export.images.push(Some(path.join(BUCKET)).filter(|bucket| bucket.is_dir()).unwrap_or(path));
            } else if !(EXTENSIONS.contains(&extension) && is_table(table)) {
                export.skipped.push(name);
            } else if let Some(other) = export.files.insert(table.to_owned(), path.clone()) {
                return Err(unusable(&path, format!("{} holds {table} too; keep one of them", other.display())));
            }
        }
        if export.files.is_empty() && export.images.is_empty() {
            return Err(unusable(folder, "it holds no file such as users.csv or notes.json"));
        }
        Ok(export)
    }
}

fn visible_entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        folder.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(|error| unusable(folder, error))?;
    let mut paths: Vec<_> = entries
        .iter()
        .filter(|entry| !entry.file_name().to_string_lossy().starts_with('.'))
        .map(|entry| entry.path())
        .collect();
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
            self.unvisited.extend(visible_entries(&path)?.into_iter().rev());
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
