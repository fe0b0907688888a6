//! Taking back a selection of one library's edits, as new edits. It reads that library's stream once, and then only
//! the edits that each record is and was made of.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use daybook_domain::library::undo::{Reversal, Source, Trail, Trails};
use daybook_domain::library::{Fold, Table};
use daybook_domain::{AccountId, DeviceId, Origin, Position, Recorded, Stream};
use daybook_store::{Key, StoreError};
use serde::Serialize;

use crate::past::Moment;
use crate::records::{Named, edit_of};
use crate::{Result, ToolError, Tools};

const MAX_SOURCES_PER_STEP: usize = 1000;
/// After a rollback, positions are lifted past these.
const EPOCH_MS: std::ops::Range<i64> = 1_000_000_000_000..10_000_000_000_000;
const MAX_LISTED: usize = 1000;
/// As stored, opened, decoded, and written again.
const COPIES_HELD: usize = 4;

#[derive(Debug, Clone)]
pub struct Selection {
    /// Both ends are included.
    pub since: Moment,
    pub until: Moment,
    pub device: Option<DeviceId>,
    pub table: Option<Table>,
}

impl Selection {
    fn takes(&self, event: &Recorded, table: Table) -> bool {
        self.since.place_of(event.position, event.at).is_ge()
            && self.until.place_of(event.position, event.at).is_le()
            && self.device.as_ref().is_none_or(|device| event.origin.device.as_ref() == Some(device))
            && self.table.is_none_or(|wanted| wanted == table)
    }
}

/// Each list has the first 1,000.
#[derive(Debug, Default, Serialize)]
pub struct Undone {
    pub reverted: u64,
    /// Of those, how many are now deleted, since the selected edits had made them.
    pub deleted: u64,
    #[serde(skip)]
    pub reverted_records: Vec<Named>,
    /// Edits after this position are somebody's live work, and are not selected.
    pub head: Position,
    /// Changed since by an edit outside the selection, or held back by a limit.
    pub kept: u64,
    pub kept_records: Vec<Named>,
    /// Notes that are back, and name an image that has been removed.
    pub images_gone: Vec<Named>,
}

/// An undo under way. It may be dropped between two steps, and begun again.
pub struct Undo<'a> {
    tools: &'a Tools,
    account: AccountId,
    key: Arc<Key>,
    selection: Selection,
    /// `None` for a dry run.
    origin: Option<Origin>,
    /// The last version that was read, until all are.
    reading: Option<(i64, Trails)>,
    left: VecDeque<Trail>,
    trail_bytes: usize,
    pub undone: Undone,
}

impl Tools {
    /// Without an `origin` it changes nothing, and only counts.
    pub async fn undo(&self, account: AccountId, selection: Selection, origin: Option<Origin>) -> Result<Undo<'_>> {
        Moment::check_order(selection.since, selection.until)?;
        let (head, key) = (self.store.watch.probe().await?.head(), self.commands.key_of(account).await?);
        for end in [selection.since, selection.until] {
            self.check_is_in_log(end, head).await?;
        }
        let (reading, (left, trail_bytes)) = (Some(Default::default()), Default::default());
        let undone = Undone { head, ..Undone::default() };
        Ok(Undo { tools: self, account, key, selection, origin, reading, left, trail_bytes, undone })
    }

    /// Epoch milliseconds, or a date without its dashes, would be read as a position and select other edits.
    async fn check_is_in_log(&self, end: Moment, head: Position) -> Result<()> {
        let Moment::Position(position) = end else { return Ok(()) };
        let is_skipped = EPOCH_MS.contains(&position.0) && self.store.log.tip_at(position).await?.is_none();
        if position.0 > head.0 + 1 || is_skipped {
            let advice = "for a time, write 2026-03-01T09:30:00Z";
            return Err(ToolError::Request(format!("the log has no position {position}; {advice}")));
        }
        Ok(())
    }
}

impl Undo<'_> {
    /// Leaves alone what was appended after a preview. Call it before the first step.
    pub fn only_through(mut self, previewed: Position) -> Self {
        self.undone.head = self.undone.head.min(previewed);
        self
    }

    pub async fn finish(mut self) -> Result<Undone> {
        while self.step().await? {}
        Ok(self.undone)
    }

    /// Reads one page, or makes one append. False when nothing is left.
    pub async fn step(&mut self) -> Result<bool> {
        match self.reading.take() {
            Some((version, trails)) => self.read_on(version, trails).await?,
            None => self.revert_some().await?,
        }
        Ok(self.reading.is_some() || !self.left.is_empty())
    }

    /// About the most memory that the next step takes.
    pub fn weight_bytes(&self) -> usize {
        self.trail_bytes + COPIES_HELD * self.tools.store.log.append_bytes_wanted()
    }

    async fn read_on(&mut self, mut version: i64, mut trails: Trails) -> Result<()> {
        let store = &self.tools.store;
        let page = store.log.read_stream(Stream::Library(self.account), version).await?;
        for event in store.keys.open(page.events).await? {
            version = event.version;
            if let Some(edit) = edit_of(&event) {
                trails.follow(
                    event.position,
                    &edit,
                    event.position <= self.undone.head && self.selection.takes(&event, edit.table),
                );
            }
        }
        self.trail_bytes = trails.weight_bytes();
        match page.more {
            true => self.reading = Some((version, trails)),
            false => self.left = trails.into_selected().collect(),
        }
        Ok(())
    }

    async fn revert_some(&mut self) -> Result<()> {
        let Tools { store, commands } = self.tools;
        let (mut trails, mut positions, mut bytes) = (Vec::new(), BTreeSet::new(), 0);
        while positions.len() < MAX_SOURCES_PER_STEP
            && bytes < store.log.append_bytes_wanted()
            && let Some(trail) = self.left.pop_front()
        {
            for source in trail.now.iter().chain(trail.before.iter().flatten()) {
                bytes += if positions.insert(source.position) { source.bytes as usize } else { 0 };
            }
            trails.push(trail);
        }
        let events = store.keys.open(store.log.read_at(&Vec::from_iter(positions)).await?).await?;
        let events = HashMap::from_iter(events.iter().map(|event| (event.position, event)));

        // A record that did not exist before has no list of images.
        let (mut reversals, mut images) = (Vec::new(), Vec::new());
        for trail in trails {
            let before = folded(trail.before.as_deref().unwrap_or_default(), &events)?;
            let Some(reversal) = folded(&trail.now, &events)?.and_then(|now| Reversal::of(&now, before.as_ref()))
            else {
                continue;
            };
            if trail.is_overlaid {
                self.keep(&reversal);
            } else {
                images.push(before.as_ref().map(|before| Vec::from_iter(before.images())));
                reversals.push(reversal);
            }
        }
        let are_reverted = match &self.origin {
            Some(origin) => {
                commands.reverse(self.account, origin, &reversals).await?.iter().map(Result::is_ok).collect()
            }
            None => vec![true; reversals.len()],
        };
        for ((reversal, images), is_reverted) in reversals.iter().zip(images).zip(are_reverted) {
            if !is_reverted {
                self.keep(reversal);
                continue;
            }
            self.undone.reverted += 1;
            self.undone.deleted += u64::from(images.is_none());
            if self.undone.reverted_records.len() < MAX_LISTED {
                self.undone.reverted_records.push(Named::of(&self.key, reversal.change.table, &reversal.change.key));
            }
            for image in images.iter().flatten().filter(|image| image.account == self.account) {
                if self.undone.images_gone.len() < MAX_LISTED && !commands.has_image(image).await? {
                    self.undone.images_gone.push(Named::of(&self.key, reversal.change.table, &reversal.change.key));
                    break;
                }
            }
        }
        Ok(())
    }

    fn keep(&mut self, Reversal { change, .. }: &Reversal) {
        self.undone.kept += 1;
        if self.undone.kept_records.len() < MAX_LISTED {
            self.undone.kept_records.push(Named::of(&self.key, change.table, &change.key));
        }
    }
}

/// `None` without a source.
fn folded<'a>(sources: &[Source], events: &HashMap<Position, &'a Recorded>) -> Result<Option<Fold<'a>>> {
    let mut fold = None::<Fold<'a>>;
    for source in sources {
        let edit = events.get(&source.position).and_then(|event| edit_of(event));
        let edit = edit.ok_or_else(|| StoreError::unavailable("the library changed under the undo; run it again"))?;
        fold.get_or_insert_with(|| Fold::new(None, edit)).apply(edit);
    }
    Ok(fold)
}
