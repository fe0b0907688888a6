//! How an edit's stamp becomes the record's.
//!
//! A device keeps its own stamps, and takes a pulled record only if that one's is greater. So a stored stamp is never
//! lowered or repeated, however wrong the clock that made it. Who wins is decided by the record's time instead, which a
//! wrong clock cannot carry into the future.

use super::Head;
use crate::Timestamp;
use crate::limits::MAX_CLOCK_LEAD_MS;

#[derive(Debug, Clone, Copy)]
pub(super) struct Stamped {
    pub updated_at: i64,
    pub time: i64,
}

impl Head {
    /// On a tie the later arrival wins.
    pub fn yields_to(self, sent: i64) -> bool {
        sent >= self.time
    }

    /// For a winner that was sent with this stamp.
    pub fn stamped(self, sent: i64, now: Timestamp) -> Stamped {
        Stamped {
            updated_at: if self.versions == 0 { sent } else { sent.max(above(self.updated_at)) },
            time: if sent > now.0 + MAX_CLOCK_LEAD_MS { now.0 } else { sent },
        }
    }

    /// For an edit that the server makes.
    pub fn stamped_by_server(self, now: Timestamp) -> Stamped {
        self.stamped(now.0.max(above(self.updated_at)), now)
    }
}

/// One more, or past 2^53 as much more as a JavaScript client needs to see a difference.
fn above(stamp: i64) -> i64 {
    stamp.saturating_add(1).max((stamp as f64).next_up() as i64)
}
