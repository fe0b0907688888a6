//! The shape of everything that decides.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::event::EventSet;
use crate::{Fact, Refusal, Timestamp};

/// The events that a command leads to. A command that is already satisfied leads to none.
pub type Decision<E> = Result<Vec<E>, Refusal>;

/// Events, and what the caller is told once they are stored.
#[derive(Debug, PartialEq)]
pub struct Answered<E, T> {
    pub events: Vec<E>,
    pub reply: T,
}

impl<E, T> AsRef<[E]> for Answered<E, T> {
    fn as_ref(&self) -> &[E] {
        &self.events
    }
}

/// The state of one stream. Its commands are plain methods that take `&self` and return a [`Decision`].
pub trait Aggregate: Default + Serialize + DeserializeOwned + Send + Sync + 'static {
    type Event: EventSet + TryFrom<Fact>;

    /// Raise it when the state's fields or `evolve` change: older snapshots are then ignored.
    const SNAPSHOT_VERSION: i64;

    fn evolve(&mut self, event: &Self::Event, at: Timestamp);

    /// Counts an event that the account's own person caused towards their [allowance](crate::allowance). It is called
    /// just before [`Aggregate::evolve`].
    fn charge(&mut self, _event: &Self::Event, _at: Timestamp) {}

    /// Roughly what an event holds, where a caller can make that much.
    fn event_bytes(_event: &Self::Event) -> usize {
        0
    }

    /// Roughly the memory that this state holds.
    fn weight_bytes(&self) -> usize {
        1024
    }
}
