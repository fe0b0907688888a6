//! The log in a backup: runs of events, each of which names the event that it follows.
//!
//! After the log has gone back, the next segment follows an earlier event than the last one did. Nothing is overwritten,
//! so the history that was left behind can still be restored.

use std::collections::HashMap;

use daybook_domain::{Position, Timestamp};
use futures_util::{StreamExt, TryStreamExt};

use super::{Archive, OBJECTS_AT_ONCE};
use crate::log::{Envelope, StoredEvent, Tip};
use crate::{Result, StoreError};

const MIN_MERGED: usize = 16;
const MAX_MERGED: usize = 64;
/// A segment of this size is left as it is.
const LARGE_BYTES: u64 = 1 << 20;
const MAX_MERGED_BYTES: u64 = 16 << 20;

/// All of it but the size is in its path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Segment {
    /// Segments are numbered as they are shipped. A merged one has a range of numbers.
    first: u64,
    last: u64,
    /// The time of its first event.
    pub began: Timestamp,
    pub after: Tip,
    pub through: Tip,
    bytes: u64,
}

impl Segment {
    pub fn path(&self) -> String {
        format!("log/{:012}_{:012}_{}_{}_{}", self.first, self.last, self.began.0, self.after, self.through)
    }

    fn at(path: &str, bytes: u64) -> Option<Self> {
        let [first, last, began, after, through] = Vec::from_iter(path.strip_prefix("log/")?.split('_'))[..] else {
            return None;
        };
        let (first, last, began) = (first.parse().ok()?, last.parse().ok()?, Timestamp(began.parse().ok()?));
        Some(Self { first, last, began, after: after.parse().ok()?, through: through.parse().ok()?, bytes })
    }
}

/// What a backup held when it was listed.
pub struct Segments {
    /// In the order of their shipping.
    pub all: Vec<Segment>,
    /// Parts of a merged one, which a crash kept from being deleted.
    leftovers: Vec<Segment>,
}

impl Segments {
    pub fn furthest(&self) -> Position {
        self.all.iter().map(|segment| segment.through.position).max().unwrap_or_default()
    }
}

impl Archive {
    pub async fn segments(&self) -> Result<Segments> {
        let listed = self.place.list("log").await?;
        let mut listed = Vec::from_iter(listed.iter().filter_map(|(path, bytes)| Segment::at(path, *bytes)));
        listed.sort_by_key(|it| (it.first, std::cmp::Reverse(it.last), it.through));
        let (mut all, mut leftovers) = (Vec::<Segment>::new(), Vec::new());
        for segment in listed {
            let is_merged = all.last().is_some_and(|wide| wide.first < wide.last && segment.last <= wide.last);
            if is_merged { &mut leftovers } else { &mut all }.push(segment);
        }
        Ok(Segments { all, leftovers })
    }

    /// That segment if it is still there, and any that are numbered after it.
    pub async fn segments_from(&self, segment: &Segment) -> Result<Vec<Segment>> {
        let (objects, start) = (&self.place.objects, format!("log/{:012}", segment.first).into());
        let listed = objects.store.list_with_offset(Some(&"log".into()), &start);
        let found = listed.try_filter_map(|it| std::future::ready(Ok(Segment::at(it.location.as_ref(), it.size))));
        found.try_collect().await.map_err(|error| objects.failed(error))
    }

    /// The history that ends with that segment, from its start.
    pub fn leading_to(&self, segments: &Segments, end: Segment) -> Result<Vec<Segment>> {
        let mut ending_at = HashMap::new();
        segments.all.iter().for_each(|segment| _ = ending_at.entry(segment.through).or_insert(*segment));
        let mut chain = vec![end];
        while let Some(next) = chain.last().filter(|next| next.after != Tip::default()) {
            let missing = || self.place.damaged(&format!("the segment before {}", next.path()), "is missing");
            chain.push(*ending_at.get(&next.after).filter(|it| it.after < next.after).ok_or_else(missing)?);
        }
        chain.reverse();
        Ok(chain)
    }

    /// `None` if it has been merged into another since it was listed.
    pub async fn events(&self, segment: &Segment) -> Result<Option<Vec<StoredEvent>>> {
        let Some(content) = self.get(&segment.path()).await? else { return Ok(None) };
        let (mut rest, mut events) = (&content[..], Vec::new());
        while !rest.is_empty() {
            let unknown = || self.place.damaged(&segment.path(), "cannot be read by this release");
            events.push(decode(&mut rest).ok_or_else(unknown)?);
        }
        Ok(Some(events))
    }

    /// Adds events to the end of `chain`, which is the part of `segments` that the log holds.
    pub async fn ship(
        &self,
        segments: &mut Segments,
        chain: &mut Vec<Segment>,
        events: Vec<StoredEvent>,
    ) -> Result<()> {
        let (Some(first), Some(last)) = (events.first(), events.last()) else { return Ok(()) };
        let (began, through) = (first.envelope.at, last.tip());
        let mut content = Vec::with_capacity(events.iter().map(|event| event.envelope.bytes() + 256).sum());
        events.into_iter().for_each(|event| encode(&event, &mut content));
        let number = segments.all.last().map_or(0, |newest| newest.last) + 1;
        let (after, bytes) = (chain.last().map(|last| last.through).unwrap_or_default(), content.len() as u64);
        let segment = Segment { first: number, last: number, began, after, through, bytes };
        self.put(&segment.path(), content).await?;
        segments.all.push(segment);
        chain.push(segment);
        Ok(())
    }

    /// Merges the small segments at the end of `chain`, if there are enough of them.
    pub async fn tidy(&self, segments: &mut Segments, chain: &mut Vec<Segment>) -> Result<()> {
        let kept = chain.len() - mergeable(chain);
        if let [first, .., last] = chain[kept..] {
            let read = |segment: Segment| async move {
                self.get(&segment.path()).await?.ok_or_else(|| self.place.damaged(&segment.path(), "is missing"))
            };
            let parts = futures_util::stream::iter(chain[kept..].to_vec()).map(read).buffered(OBJECTS_AT_ONCE);
            let content: Vec<u8> = parts.try_concat().await?;
            let merged = Segment { last: last.last, through: last.through, bytes: content.len() as u64, ..first };
            self.put(&merged.path(), content).await?;
            segments.leftovers.extend(chain.drain(kept..));
            segments.all.retain(|segment| segment.last < merged.first);
            segments.all.push(merged);
            chain.push(merged);
        }
        let delete = |segment: Segment| async move { self.place.objects.delete(&segment.path()).await };
        let leftovers = futures_util::stream::iter(std::mem::take(&mut segments.leftovers)).map(Ok::<_, StoreError>);
        leftovers.try_for_each_concurrent(OBJECTS_AT_ONCE, delete).await
    }
}

/// How many of the last segments to merge. The oldest is no larger than the others together, so a byte is rewritten
/// only a few times. A gap in the numbers is where another history branches off, and that needs its place kept.
fn mergeable(chain: &[Segment]) -> usize {
    let (mut bytes, mut best, mut next) = (0, 0, None);
    for (count, segment) in (1..=MAX_MERGED).zip(chain.iter().rev()) {
        if segment.bytes >= LARGE_BYTES
            || bytes >= MAX_MERGED_BYTES
            || next.is_some_and(|next| segment.last + 1 != next)
        {
            break;
        }
        if count >= MIN_MERGED && segment.bytes <= bytes {
            best = count;
        }
        (bytes, next) = (bytes + segment.bytes, Some(segment.first));
    }
    best
}

/// Ten fields, each after its length in four big-endian bytes. A sealed part is never empty, so empty means none.
fn encode(StoredEvent { position, envelope }: &StoredEvent, out: &mut Vec<u8>) {
    out.extend(envelope.header());
    for field in [&position.0.to_be_bytes()[..], &envelope.hash, envelope.sealed.as_deref().unwrap_or_default()] {
        out.extend((field.len() as u32).to_be_bytes());
        out.extend_from_slice(field);
    }
}

fn decode(rest: &mut &[u8]) -> Option<StoredEvent> {
    let mut fields = [&[][..]; 10];
    for field in &mut fields {
        let (length, after) = rest.split_first_chunk()?;
        (*field, *rest) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    }
    let [stream, version, name, schema, at, actor, data, position, hash, sealed] = fields;
    let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).ok();
    let number = |bytes: &[u8]| bytes.try_into().ok().map(i64::from_be_bytes);
    let envelope = Envelope {
        stream: text(stream)?.parse().ok()?,
        version: number(version)?,
        name: text(name)?,
        schema: number(schema)?,
        at: Timestamp(number(at)?),
        actor: text(actor)?,
        data: text(data)?,
        sealed: (!sealed.is_empty()).then(|| sealed.to_vec()),
        hash: hash.try_into().ok()?,
    };
    Some(StoredEvent { position: Position(number(position)?), envelope })
}
