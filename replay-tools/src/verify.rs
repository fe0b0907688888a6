//! Proving that history is as it was written, and that the views follow from it.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use daybook_domain::Stream;
use daybook_projections::{Shadow, Views};
use daybook_store::StoreError;
use daybook_store::log::{Fault, Hash, Link, StoredEvent, hash_of};
use futures_util::TryStreamExt;
use serde::Serialize;

use crate::images::{ImageEvents, holding, missing};
use crate::log::Filter;
use crate::{Progress, Result, ToolError, Tools, counting};

const MAX_FAULTS: usize = 50;

/// A count of events, and a running hash of their hashes in log order. Kept somewhere else, it shows later that
/// nothing up to here was changed or cut off.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Anchor {
    pub events: u64,
    hash: Hash,
}

impl Anchor {
    pub(crate) fn extend(&mut self, event: &StoredEvent) {
        *self = Self { events: self.events + 1, hash: hash_of(&[&self.hash, &event.envelope.hash]) };
    }
}

impl fmt::Display for Anchor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.events, hex::encode(self.hash))
    }
}

impl FromStr for Anchor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let anchor = text.trim().split_once(':').and_then(|(events, hash)| {
            Some(Self { events: events.parse().ok()?, hash: hex::FromHex::from_hex(hash).ok()? })
        });
        anchor.ok_or("an anchor is a count, a colon and 64 hex digits, as `daybook verify` prints it")
    }
}

#[derive(Debug, Serialize)]
pub struct Verified {
    pub events: u64,
    pub anchor: String,
    /// Empty if all is well. At most 50 of the log's, the earliest first.
    pub faults: Vec<String>,
}

impl Verified {
    /// The first fault, with its remedy.
    pub fn sound(&self) -> Result<()> {
        let more = if self.faults.len() > 1 { format!(" (and {} more)", self.faults.len() - 1) } else { String::new() };
        self.faults.first().map_or(Ok(()), |first| Err(ToolError::Request(format!("{first}{more}"))))
    }
}

impl Tools {
    pub async fn verify(&self, earlier: Option<Anchor>, progress: &dyn Progress) -> Result<Verified> {
        let checked = holding(&self.store, async {
            let (verified, images) = self.verify_log(earlier, true, progress).await?;
            let named = if verified.faults.is_empty() { images.named(&self.store).await? } else { vec![] };
            Ok((verified, missing(&self.store, &self.store.blobs, named).await?))
        });
        let (mut verified, missing) = checked.await?;
        // A replay of a damaged log would prove nothing about the views.
        if verified.faults.is_empty() {
            verified.faults = self.verify_views(verified.events, progress).await?;
        }
        let lost = |path| format!("the image blobs/{path} is missing or damaged; copy it back from a backup");
        verified.faults.extend(missing.iter().take(MAX_FAULTS).map(lost));
        Ok(verified)
    }

    /// Without `keys_must_open`, one account's damaged key is let pass. A missing one is another log's vault.
    pub(crate) async fn verify_log(
        &self,
        earlier: Option<Anchor>,
        keys_must_open: bool,
        progress: &dyn Progress,
    ) -> Result<(Verified, ImageEvents)> {
        let mut images = ImageEvents::default();
        let mut stepped = counting(progress, "chains", self.store.log.count().await?);
        let (mut chains, mut anchor, mut faults) = (HashMap::<Stream, Link>::new(), Anchor::default(), Vec::new());
        let mut anchored = earlier.is_none_or(|earlier| earlier == anchor);
        let mut events = self.events(Filter::default(), false);
        while let Some(event) = events.try_next().await? {
            let last = chains.insert(event.envelope.stream, event.envelope.link());
            let (keys, owner) = (&self.store.keys, event.envelope.stream.owner());
            if last.is_none() && (keys_must_open || !matches!(keys.state(owner).await, Err(StoreError::Damaged(_)))) {
                keys.of(owner).await?;
            }
            faults.extend(chain_fault(&event, last.unwrap_or_default()).filter(|_| faults.len() < MAX_FAULTS));
            anchor.extend(&event);
            images.see(&event);
            anchored |= earlier == Some(anchor);
            stepped(1);
        }
        for fault in self.store.log.index_faults(MAX_FAULTS - faults.len()).await? {
            faults.extend(Some(fault).filter(|new| !faults.iter().any(|known| known.stream == new.stream)));
        }
        faults.sort_by_key(|fault| fault.position);
        let mut faults: Vec<_> = faults
            .iter()
            .map(|Fault { stream, position, what }| format!("{stream} at position {position}: {what}"))
            .collect();
        faults.extend(earlier.filter(|_| !anchored).map(|Anchor { events, .. }| match events > anchor.events {
            true => format!("the log is cut off: it has {} events, and had {events} at the anchor", anchor.events),
            false => format!("the first {events} events are not those of the anchor: history was rewritten"),
        }));
        let faults = faults.into_iter().map(|fault| fault + "; restore a backup from before the damage").collect();
        Ok((Verified { events: anchor.events, anchor: anchor.to_string(), faults }, images))
    }

    async fn verify_views(&self, events: u64, progress: &dyn Progress) -> Result<Vec<String>> {
        let _turn = self.store.folder.replay_turn().await?;
        let mut faults = Vec::new();
        for view in Views::names() {
            let compare =
                async || Shadow::for_check(&self.store, view).await?.compare(counting(progress, view, events)).await;
            let head = self.store.log.head().await?;
            let mut differences = compare().await?;
            // An erasure in between takes the key from under the replay, while the live view still has the rows.
            if !differences.is_empty() && self.store.log.head().await? != head {
                differences = compare().await?;
            }
            faults.extend(differences.into_iter().map(|what| format!("{what}; run `daybook rebuild {view}`")));
        }
        let set_aside = Views::set_aside_in(&self.store).await?.into_iter().map(|aside| {
            format!(
                "{} is set aside in the {} view: {}; run `{}`",
                aside.stream,
                aside.view,
                aside.cause,
                aside.remedy()
            )
        });
        Ok(set_aside.chain(faults).collect())
    }
}

fn chain_fault(StoredEvent { position, envelope }: &StoredEvent, last: Link) -> Option<Fault> {
    let what = if envelope.version != last.version + 1 {
        format!("version {} follows version {}, so an event was removed or reordered", envelope.version, last.version)
    } else if envelope.hash != envelope.hash_after(&last.hash) {
        format!("version {} does not match its hash, so it was altered", envelope.version)
    } else {
        return None;
    };
    Some(Fault { stream: envelope.stream.to_string(), position: *position, what })
}
