//! Load, decide, append: the same for every aggregate.
//!
//! Commands on one stream queue for its cached state. The append's expected version proves that the state was
//! current; where there is nothing to append, a probe of the log proves it instead.
//!
//! Only this file knows the aggregate's type. It is compiled anew for each command, so it is kept small.

mod state;
#[cfg(test)]
mod tests;
mod turn;

use std::sync::Arc;

use daybook_domain::{Aggregate, Ending, Fact, Origin, Position, Recorded, Refusal, Stream, Timestamp};
use daybook_store::{Probed, Store, cpu};
use turn::{Streams, Turn};

use crate::Result;

pub(crate) struct Aggregates<A: Aggregate> {
    streams: Streams,
    /// Set where a projector takes this node's events from memory.
    to_fact: Option<fn(&A::Event) -> Fact>,
}

impl<A: Aggregate> Aggregates<A> {
    pub fn new(store: &Arc<Store>, cache_bytes: u64) -> Self {
        Self { streams: Streams::new(store, cache_bytes, || Box::new(A::default())), to_fact: None }
    }

    /// Hands each append's events to [`Store::recent`].
    pub fn offering(self, to_fact: fn(&A::Event) -> Fact) -> Self {
        Self { to_fact: Some(to_fact).filter(|_| self.streams.store.log.numbers_appends_in_a_row()), ..self }
    }

    /// Decides on the stream's exact state and stores the events. `decide` runs again if another node wrote first.
    pub async fn execute<D: AsRef<[A::Event]> + Send>(
        &self,
        stream: Stream,
        origin: &Origin,
        decide: impl Fn(&A, Timestamp) -> Result<D, Refusal> + Send,
    ) -> Result<D> {
        let mut turn = self.streams.turn_to_write(stream).await?;
        loop {
            turn.refuse_if_closed()?;
            let now = self.streams.store.clock.now();
            let decided = decide(turn.state()?, now);
            let events = decided.as_ref().map_or(&[][..], AsRef::as_ref);
            let bytes = events.iter().map(A::event_bytes).sum();
            let append = cpu::run(bytes, || turn.seal(origin, now, events))?;
            if let Some(position) = turn.settle(append).await? {
                self.absorb(&mut turn, origin, now, events, bytes, position)?;
                return Ok(decided?);
            }
        }
    }

    /// Looks at the state, which holds every event acknowledged before the probe.
    pub async fn read<T>(&self, stream: Stream, _: Probed, look: impl FnOnce(&A) -> T + Send) -> Result<T> {
        self.glance(stream, look).await
    }

    /// Looks at the state as of the last probe, so without another node's very latest events.
    pub async fn glance<T>(&self, stream: Stream, look: impl FnOnce(&A) -> T + Send) -> Result<T> {
        let mut turn = self.streams.turn(stream).await?;
        turn.keep();
        turn.refuse_if_closed()?;
        Ok(look(turn.state()?))
    }

    /// Ends a stream for good, and looks at its last state. Ending it again appends nothing.
    pub async fn close<T>(
        &self,
        stream: Stream,
        origin: &Origin,
        ending: Ending,
        look: impl FnOnce(&A) -> T + Send,
    ) -> Result<T> {
        Ok(look(self.streams.close(stream, origin, ending).await?.state()?))
    }

    pub async fn save_snapshots(&self) {
        self.streams.save_snapshots().await;
    }

    /// Takes in the events that were just stored, the last of them at `position`.
    fn absorb(
        &self,
        turn: &mut Turn<'_>,
        origin: &Origin,
        at: Timestamp,
        events: &[A::Event],
        bytes: usize,
        position: Position,
    ) -> Result<()> {
        if let Some(to_fact) = self.to_fact.filter(|_| !events.is_empty()) {
            let recorded = |(event, before_last): (&A::Event, i64)| Recorded {
                position: Position(position.0 - before_last),
                stream: turn.stream,
                version: turn.version() - before_last,
                at,
                origin: origin.clone(),
                fact: to_fact(event),
            };
            let all = || events.iter().zip((0..events.len() as i64).rev()).map(recorded).collect();
            self.streams.store.recent.offer(bytes, events.len(), all);
        }
        let aggregate = turn.state_mut::<A>()?;
        events.iter().for_each(|event| state::evolve(aggregate, event, origin.actor, at));
        turn.keep();
        Ok(())
    }
}
