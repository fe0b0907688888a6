//! An account's timeline.

use std::collections::BTreeMap;

use async_stream::try_stream;
use daybook_domain::library::{Cause, Table};
use daybook_domain::{
    AccountId, Actor, DeviceId, Fact, Owner, Position, Recorded, Stream, Timestamp, library, operations,
};
use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use serde::Serialize;

use crate::narrate::{Narrator, noun};
use crate::past::{DeviceNumbers, Moment};
use crate::{Result, Reveal, Tools};

/// Saves that follow each other this closely are told as one line.
const SITTING_SECONDS: i64 = 1800;
/// Up to this many deletions in a row keep a line each, since its tag is the way to bring that record back.
const MAX_DELETIONS_NAMED: u64 = 10;
const DELETED: &str = "Deleted";

#[derive(Debug, Clone, Serialize)]
pub struct Entry {
    /// Of its last event.
    pub position: Position,
    pub at: Timestamp,
    #[serde(rename = "type")]
    pub name: String,
    pub actor: Actor,
    pub device: Option<String>,
    pub text: String,
    /// How many it stands for.
    pub events: u64,
    /// The position of the first of them, from which an undo would begin.
    pub since: Position,
}

/// A part of an account's history. Both ends are included.
#[derive(Debug, Clone)]
pub struct Stretch {
    pub since: Option<Moment>,
    pub until: Moment,
    pub device: Option<DeviceId>,
}

impl Stretch {
    fn takes(&self, event: &Recorded) -> bool {
        self.since.is_none_or(|since| since.place_of(event.position, event.at).is_ge())
            && (self.device.is_none() || self.device == event.origin.device)
    }
}

/// A line that further events may still join.
struct Run {
    entry: Entry,
    /// What its events did, such as `Saved`. `None` for an event that stands alone.
    verb: Option<&'static str>,
    tables: BTreeMap<Option<Table>, u64>,
    /// The first few lines of a run of deletions.
    named: Vec<Entry>,
}

impl Run {
    fn of(name: String, event: &Recorded, narrator: &mut Narrator) -> Option<Self> {
        let text = narrator.tell(event)?;
        let device = event.origin.device.as_ref().map(|device| narrator.device(device));
        let (verb, table) = match &event.fact {
            Fact::Erased => (Some("The content is erased of"), None),
            // Whoever reveals content is looking for one record.
            _ if narrator.reveal.is_some() => (None, None),
            Fact::Library(library::Event::EditApplied { table, cause: Cause::Import, .. }) => {
                (Some("Imported"), Some(*table))
            }
            Fact::Library(library::Event::EditApplied { table, cause: Cause::Restore, .. }) => {
                (Some("Restored earlier versions of"), Some(*table))
            }
            Fact::Library(library::Event::EditApplied { table, deleted: false, version, .. }) => {
                (Some(if *version == 1 { "Saved" } else { "Edited" }), Some(*table))
            }
            Fact::Library(library::Event::EditApplied { table, .. }) => (Some(DELETED), Some(*table)),
            _ => (None, None),
        };
        let entry = Entry {
            position: event.position,
            at: event.at,
            name,
            actor: event.origin.actor,
            device,
            text,
            events: 1,
            since: event.position,
        };
        let named = Vec::from_iter((verb == Some(DELETED)).then(|| entry.clone()));
        Some(Self { entry, verb, tables: [(table, 1)].into(), named })
    }

    fn is_continued_by(&self, next: &Self) -> bool {
        self.verb.is_some()
            && (self.verb, self.entry.actor, &self.entry.device) == (next.verb, next.entry.actor, &next.entry.device)
            && next.entry.at <= self.entry.at.plus_seconds(SITTING_SECONDS)
    }

    fn join(&mut self, next: Self) {
        next.tables.into_iter().for_each(|(table, count)| *self.tables.entry(table).or_default() += count);
        self.named.extend(next.named.into_iter().filter(|_| self.entry.events < MAX_DELETIONS_NAMED));
        self.entry = Entry { events: self.entry.events + 1, since: self.entry.since, ..next.entry };
    }

    fn finish(mut self) -> Vec<Entry> {
        if self.named.len() as u64 == self.entry.events {
            return self.named;
        }
        if let (Some(verb), 2..) = (self.verb, self.entry.events) {
            let counts = self.tables.iter().map(|(table, count)| match (table, count) {
                (None, _) => format!("{count} events"),
                (Some(table), 1) => format!("1 {}", noun(*table)),
                (Some(table), _) => format!("{count} {}", table.name().replace('_', " ")),
            });
            self.entry.text = format!("{verb} {}.", counts.collect::<Vec<_>>().join(", "));
        }
        vec![self.entry]
    }
}

impl Tools {
    /// Oldest first, up to `until`.
    pub fn audit(&self, account: AccountId, until: Moment, reveal: Option<Reveal>) -> BoxStream<'_, Result<Entry>> {
        self.audit_within(account, Stretch { since: None, until, device: None }, reveal)
    }

    pub fn audit_within(
        &self,
        account: AccountId,
        stretch: Stretch,
        reveal: Option<Reveal>,
    ) -> BoxStream<'_, Result<Entry>> {
        Box::pin(try_stream! {
            let key = self.store.keys.of(Owner::Account(account)).await?;
            let mut narrator = Narrator { reveal, key, devices: DeviceNumbers::default() };
            let mut events = self.merged([self.streams_of(account).await?, vec![Stream::Operations]].concat());
            let (mut open, mut exists) = (None::<Run>, false);
            while let Some(event) = events.try_next().await?.filter(|event| stretch.until.includes(event)) {
                let (name, event) = (event.envelope.name.clone(), self.open(event).await?);
                if let Fact::Operations(operation) = &event.fact && (!exists || is_about_another(operation,
                    account)) {
                    continue;
                }
                exists = true;
                // Every event is told, since that is what numbers the devices.
                let Some(next) = Run::of(name, &event, &mut narrator).filter(|_| stretch.takes(&event)) else { continue };
                if let Some(run) = open.as_mut().filter(|run| run.is_continued_by(&next)) {
                    run.join(next);
                } else if let Some(run) = open.replace(next) {
                    for entry in run.finish() { yield entry; }
                }
            }
            if let Some(run) = open {
                for entry in run.finish() { yield entry; }
            }
        })
    }
}

fn is_about_another(operation: &operations::Event, account: AccountId) -> bool {
    matches!(operation, operations::Event::ContentRevealed { account: Some(other) } if *other != account)
}
