//! The edits that this node has just committed, kept until its projector takes them. That spares reading them back
//! from the log and opening them again.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use daybook_domain::{Position, Recorded};
use parking_lot::Mutex;

use crate::log::{MAX_BATCH_BYTES, MAX_BATCH_EVENTS};

const MAX_KEPT_BYTES: usize = 16 << 20;
/// What an event takes in memory beside its stored bytes.
const EVENT_BYTES: usize = 1024;

#[derive(Default)]
pub struct Recent {
    wanted: AtomicBool,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    /// By the position of the first event: those of one append, and their weight.
    appends: BTreeMap<Position, (Vec<Recorded>, usize)>,
    bytes: usize,
}

impl Recent {
    /// Keeps the events of one append, whose positions have no gap, unless nobody wants them or there is no room.
    pub fn offer(&self, stored_bytes: usize, count: usize, events: impl FnOnce() -> Vec<Recorded>) {
        let bytes = stored_bytes + count * EVENT_BYTES;
        if !self.wanted.load(Ordering::Relaxed) || bytes > MAX_BATCH_BYTES {
            return;
        }
        let (events, mut kept) = (events(), self.kept.lock());
        if let Some(first) = events.first().map(|event| event.position).filter(|_| kept.bytes + bytes <= MAX_KEPT_BYTES)
        {
            kept.bytes = kept.bytes + bytes - kept.appends.insert(first, (events, bytes)).map_or(0, |(_, bytes)| bytes);
        }
    }

    pub(crate) fn start_keeping(&self) {
        self.wanted.store(true, Ordering::Relaxed);
    }

    /// The events that directly follow `after`, as far as none is missing. Any other could hide another node's.
    pub(crate) fn take(&self, after: Position, until: Position) -> Vec<Recorded> {
        self.forget_through(after);
        let (mut kept, mut taken, mut taken_bytes) = (self.kept.lock(), Vec::new(), 0);
        while taken.len() < MAX_BATCH_EVENTS
            && taken_bytes < MAX_BATCH_BYTES
            && let next = Position(after.0 + taken.len() as i64 + 1)
            && next <= until
            && let Some((events, bytes)) = kept.appends.remove(&next)
        {
            (kept.bytes, taken_bytes) = (kept.bytes - bytes, taken_bytes + bytes);
            taken.extend(events);
        }
        taken
    }

    pub(crate) fn forget_through(&self, position: Position) {
        let mut kept = self.kept.lock();
        while let Some(first) = kept.appends.first_entry().filter(|first| *first.key() <= position) {
            let (_, bytes) = first.remove();
            kept.bytes -= bytes;
        }
    }
}
