//! Connections that nobody pays for: new ones, idle ones, and those whose caller is not known yet. When there are too
//! many, the one that has waited longest is closed, so that holding connections open locks nobody out.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

const MAX_WAITING: usize = 2048;
/// A connection that has waited less may simply not have been read yet.
const MIN_STAY: Duration = Duration::from_secs(1);
const NOT_WAITING: u64 = 0;

#[derive(Clone, Default)]
pub struct Lobby(Arc<Mutex<Waiting>>);

#[derive(Default)]
struct Waiting {
    by_arrival: BTreeMap<u64, (Instant, CancellationToken)>,
    arrivals: u64,
}

/// One connection's.
pub struct Seat {
    lobby: Lobby,
    arrival: AtomicU64,
    pub shown_out: CancellationToken,
}

impl Lobby {
    pub fn enter(&self) -> Arc<Seat> {
        let seat =
            Arc::new(Seat { lobby: self.clone(), arrival: NOT_WAITING.into(), shown_out: CancellationToken::new() });
        seat.wait();
        seat
    }

    /// False if it is full of connections that have only just come.
    pub fn make_room(&self) -> bool {
        while self.0.lock().by_arrival.len() >= MAX_WAITING {
            if !self.show_one_out() {
                return false;
            }
        }
        true
    }

    pub fn show_one_out(&self) -> bool {
        let mut waiting = self.0.lock();
        let longest = waiting.by_arrival.first_entry().filter(|longest| longest.get().0.elapsed() >= MIN_STAY);
        longest.map(|longest| longest.remove().1.cancel()).is_some()
    }
}

impl Seat {
    /// Begins to wait, as the latest to come.
    pub fn wait(&self) {
        let mut waiting = self.lobby.0.lock();
        waiting.arrivals += 1;
        let arrival = waiting.arrivals;
        waiting.by_arrival.remove(&self.arrival.swap(arrival, Ordering::Relaxed));
        waiting.by_arrival.insert(arrival, (Instant::now(), self.shown_out.clone()));
    }

    pub fn leave(&self) {
        self.lobby.0.lock().by_arrival.remove(&self.arrival.swap(NOT_WAITING, Ordering::Relaxed));
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.leave();
    }
}
