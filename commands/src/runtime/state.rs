//! An aggregate without its type, so that one piece of code loads, caches and saves them all.

use std::any::Any;

use daybook_domain::{Actor, Aggregate, Recorded, Timestamp};

pub(super) trait State: Any + Send + Sync {
    fn replay(&mut self, recorded: Recorded);

    fn weight(&self) -> usize;

    fn snapshot_shape(&self) -> i64;

    fn to_snapshot(&self) -> Option<Vec<u8>>;

    /// False, with nothing changed, if the snapshot cannot be read.
    fn restore(&mut self, snapshot: &[u8]) -> bool;
}

impl<A: Aggregate> State for A {
    fn replay(&mut self, recorded: Recorded) {
        if let Ok(event) = A::Event::try_from(recorded.fact) {
            evolve(self, &event, recorded.origin.actor, recorded.at);
        }
    }

    fn weight(&self) -> usize {
        self.weight_bytes()
    }

    fn snapshot_shape(&self) -> i64 {
        A::SNAPSHOT_VERSION
    }

    fn to_snapshot(&self) -> Option<Vec<u8>> {
        postcard::to_stdvec(self).ok()
    }

    fn restore(&mut self, snapshot: &[u8]) -> bool {
        postcard::from_bytes(snapshot).map(|state| *self = state).is_ok()
    }
}

pub(super) fn evolve<A: Aggregate>(aggregate: &mut A, event: &A::Event, actor: Actor, at: Timestamp) {
    if actor == Actor::User {
        aggregate.charge(event, at);
    }
    aggregate.evolve(event, at);
}
