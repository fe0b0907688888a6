//! A library's images: which blob holds each, and which notes name them.

use std::collections::{BTreeMap, HashMap};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Edit, Event, Library, RecordRef, Table, charged_for_image, table_bytes};
use crate::allowance::Allowance;
use crate::entitlement::Entitlement;
use crate::limits::{MAX_KEY_BYTES, MAX_LIBRARY_RECORDS};
use crate::policy::Gate;
use crate::{AccountId, Decision, Digest, Refusal, Timestamp};

pub const BUCKET: &str = "note-images";
/// For this long a deleted note can be restored with its images.
pub const SWEEP_AFTER_DAYS: i64 = 30;
/// They are one append. The rest are due at once.
const MAX_SWEPT_AT_ONCE: usize = 500;
const IMAGE_COLUMNS: [&str; 2] = ["image_path", "ink_crop_path"];

/// `{account}/{name}`, where the name may have folders of its own.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ImagePath {
    pub account: AccountId,
    pub name: String,
}

impl FromStr for ImagePath {
    type Err = Refusal;

    fn from_str(path: &str) -> Result<Self, Refusal> {
        let is_plain = |name: &str| {
            name.len() <= MAX_KEY_BYTES
                && !name.contains(|c: char| c.is_control() || c == '\\')
                && name.split('/').all(|segment| !matches!(segment, "" | "." | ".."))
        };
        let (account, name) = path.split_once('/').filter(|(_, name)| is_plain(name)).ok_or_else(|| {
            Refusal::invalid(format!(
                "an image's path is <account id>/<name>, with a plain name of at most {MAX_KEY_BYTES} bytes"
            ))
        })?;
        Ok(Self { account: account.parse().map_err(|_| Refusal::ForeignPath)?, name: name.to_owned() })
    }
}

impl super::Fold<'_> {
    /// The images that a live note names by their paths.
    pub fn images(&self) -> impl Iterator<Item = ImagePath> {
        let columns = self.last().table.columns().iter().enumerate();
        let named = columns.filter(|(_, column)| !self.last().deleted && IMAGE_COLUMNS.contains(&column.name));
        named.filter_map(|(index, _)| serde_json::from_str::<String>(&self.value(index)).ok()?.parse().ok())
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Image {
    /// Random for each upload, so that removing an old blob can never hit a newer one.
    pub blob: Digest,
    /// Keyed, of its type and bytes.
    pub content: Digest,
    pub media_type: String,
    pub bytes: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Removal {
    Requested,
    Swept,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Images {
    /// The one place where the state holds a caller's text: a sweep has to name the images that it removes.
    stored: BTreeMap<String, (Image, Timestamp)>,
    /// Of those names, and of their media types.
    text_bytes: usize,
    total_bytes: u64,
    /// Only notes that name an image.
    notes: HashMap<RecordRef, Naming>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Naming {
    names: [Option<NameRef>; 2],
    /// Names that a tombstone cleared. Its images are still a deleted note's.
    cleared: [Option<NameRef>; 2],
    deleted_at: Option<Timestamp>,
}

/// Stands for an image's name. A note may hold anything in its place, such as a whole `data:` URL.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct NameRef([u8; 16]);

impl NameRef {
    fn of(name: &str) -> Self {
        Self(xxhash_rust::xxh3::xxh3_128(name.as_bytes()).to_le_bytes())
    }

    /// Clients write a path with or without the bucket and the account, or a whole URL.
    fn within(reference: &str) -> Self {
        let path = reference
            .split_once(&format!("{BUCKET}/"))
            .map_or(reference, |(_, path)| path.split('?').next().unwrap_or(path));
        let path = path.trim_start_matches('/');
        path.parse().map_or_else(|_| Self::of(path), |path: ImagePath| Self::of(&path.name))
    }
}

fn names_an_image(edit: &Edit<'_>) -> bool {
    IMAGE_COLUMNS.iter().any(|column| edit.fields.get(column).is_some_and(|json| json != "null"))
}

impl Images {
    /// What they count towards [`MAX_LIBRARY_RECORDS`].
    pub fn as_records(&self) -> usize {
        self.notes.len() + 4 * self.stored.len()
    }

    pub fn grow_with(&self, edit: &Edit<'_>) -> bool {
        names_an_image(edit) && !self.notes.contains_key(&RecordRef::of(edit.table, edit.key))
    }

    pub fn store(&mut self, name: &str, image: &Image, total_bytes: u64, at: Timestamp) {
        self.remove(name, total_bytes);
        self.stored.insert(name.to_owned(), (image.clone(), at));
        self.text_bytes += name.len() + image.media_type.len();
    }

    pub fn remove(&mut self, name: &str, total_bytes: u64) {
        self.text_bytes -= self.stored.remove(name).map_or(0, |(image, _)| name.len() + image.media_type.len());
        self.total_bytes = total_bytes;
    }

    pub fn follow(&mut self, record: RecordRef, edit: &Edit<'_>, at: Timestamp) {
        let is_followed = || names_an_image(edit) || self.notes.contains_key(&record);
        if edit.table != Table::Notes || edit.change_seq.is_none() || !is_followed() {
            return;
        }
        let note = self.notes.entry(record).or_default();
        for (index, column) in IMAGE_COLUMNS.into_iter().enumerate() {
            let cleared = edit.fields.read::<Option<String>>(column).and_then(|reference| {
                std::mem::replace(&mut note.names[index], reference.as_deref().map(NameRef::within))
            });
            note.cleared[index] = cleared.or(note.cleared[index].take()).filter(|_| edit.deleted);
        }
        note.deleted_at = edit.deleted.then(|| note.deleted_at.unwrap_or(at));
    }

    pub fn weight_bytes(&self) -> usize {
        // A tree's nodes are about half full.
        let stored = self.text_bytes + 2 * self.stored.len() * size_of::<(String, (Image, Timestamp))>();
        stored + table_bytes::<(RecordRef, Naming)>(self.notes.capacity())
    }

    /// When each image that only deleted notes name may go.
    fn sweep_times(&self) -> impl Iterator<Item = (&String, Timestamp)> {
        let mut last_named: HashMap<&NameRef, Option<Timestamp>> = HashMap::new();
        for note in self.notes.values() {
            for name in note.names.iter().chain(&note.cleared).flatten() {
                let until = last_named.entry(name).or_insert(note.deleted_at);
                *until = until.zip(note.deleted_at).map(|(one, other)| one.max(other));
            }
        }
        self.stored.iter().filter_map(move |(name, (_, stored_at))| {
            Some((name, (*last_named.get(&NameRef::of(name))?)?.max(*stored_at).plus_days(SWEEP_AFTER_DAYS)))
        })
    }
}

impl Library {
    pub fn image(&self, name: &str) -> Option<&Image> {
        self.images.stored.get(name).map(|(image, _)| image)
    }

    pub fn blobs(&self) -> impl Iterator<Item = Digest> {
        self.images.stored.values().map(|(image, _)| image.blob)
    }

    pub fn image_bytes(&self) -> u64 {
        self.images.total_bytes
    }

    pub fn store_image(
        &self,
        name: &str,
        image: &Image,
        replace: bool,
        entitlement: Option<&Entitlement>,
    ) -> Decision<Event> {
        let old = self.image(name);
        match old {
            Some(_) if !replace => return Err(Refusal::ImageExists),
            Some(old) if old.content == image.content => return Ok(vec![]),
            None if self.counted_records() >= MAX_LIBRARY_RECORDS => return Err(Refusal::LibraryFull),
            _ => {}
        }
        let replaced_bytes = old.map_or(0, |old| old.bytes);
        let total_bytes = self.image_bytes() - replaced_bytes + image.bytes;
        let gated = entitlement.filter(|_| image.bytes > replaced_bytes);
        let overrun = gated.map_or(Ok(None), |entitlement| entitlement.admit(Gate::ImageStorage, total_bytes))?;
        let stored = Event::ImageStored {
            bytes: image.bytes,
            replaced_bytes,
            total_bytes,
            name: name.to_owned(),
            image: image.clone(),
        };
        Ok(overrun.map(Event::from).into_iter().chain([stored]).collect())
    }

    /// An image counts towards the day's allowance with all its bytes, though the log holds only its name.
    pub fn within(&self, allowance: Allowance, events: Vec<Event>, now: Timestamp) -> Decision<Event> {
        let charged = events.iter().map(|event| match event {
            Event::ImageStored { name, bytes, .. } => charged_for_image(name, *bytes),
            _ => 0,
        });
        allowance.admit(self.written, charged.sum(), now).map(|()| events)
    }

    pub fn remove_images(&self, removal: Removal, chosen: impl Fn(&str) -> bool) -> Vec<Event> {
        let mut total_bytes = self.image_bytes();
        let removed = |(name, (image, _)): (&String, &(Image, Timestamp))| {
            total_bytes -= image.bytes;
            Event::ImageRemoved { bytes: image.bytes, total_bytes, removal, name: name.clone(), blob: image.blob }
        };
        self.images.stored.iter().filter(|(name, _)| chosen(name)).map(removed).collect()
    }

    pub fn sweep_images(&self, now: Timestamp) -> Vec<Event> {
        let due: HashMap<&str, _> = self.images.sweep_times().map(|(name, at)| (name.as_str(), at)).collect();
        let mut swept = self.remove_images(Removal::Swept, |name| due.get(name).is_some_and(|at| *at <= now));
        swept.truncate(MAX_SWEPT_AT_ONCE);
        swept
    }

    /// When to look again. A note deleted from now on is due no sooner than that.
    pub fn next_sweep(&self, now: Timestamp) -> Option<Timestamp> {
        let latest = now.plus_days(SWEEP_AFTER_DAYS);
        (!self.images.stored.is_empty())
            .then(|| self.images.sweep_times().map(|(_, at)| at).fold(latest, Timestamp::min))
    }
}
