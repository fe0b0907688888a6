//! How much an account may append in one UTC day, so that no account can fill the disk.

use serde::{Deserialize, Serialize};

use crate::policy::Limit;
use crate::{Refusal, Timestamp};

/// The bytes that a person's own writes added to one stream, on the last day that they wrote.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub struct DailyBytes {
    day_start: Timestamp,
    bytes: u64,
}

impl DailyBytes {
    /// An event from a node whose clock is behind counts towards the later day, and never begins its own again.
    pub(crate) fn add(&mut self, bytes: u64, at: Timestamp) {
        *self = Self { day_start: self.day_start.max(day_start(at)), bytes: self.on_day_of(at) + bytes };
    }

    fn on_day_of(self, now: Timestamp) -> u64 {
        if day_start(now) > self.day_start { 0 } else { self.bytes }
    }
}

fn day_start(time: Timestamp) -> Timestamp {
    const DAY_MS: i64 = 86_400_000;
    Timestamp(time.0 - time.0.rem_euclid(DAY_MS))
}

/// The limit, for a write to one of the two streams whose size a person chooses: the library and the keyring.
#[derive(Debug, Clone, Copy)]
pub struct Allowance {
    pub limit: Limit,
    pub other_stream: DailyBytes,
}

impl Allowance {
    /// For imports, operators and the service key.
    pub const UNLIMITED: Self =
        Self { limit: Limit::UNLIMITED, other_stream: DailyBytes { day_start: Timestamp(0), bytes: 0 } };

    /// A write that counts for nothing, such as a deletion or a repeat, always passes.
    pub fn admit(self, this_stream: DailyBytes, bytes: u64, now: Timestamp) -> Result<(), Refusal> {
        let wanted = self.other_stream.on_day_of(now) + this_stream.on_day_of(now) + bytes;
        match self.limit.exceeded_by(wanted).filter(|_| bytes > 0) {
            Some(limit) => Err(Refusal::WriteLimit {
                limit,
                retry_after_seconds: day_start(now).plus_days(1).seconds() - now.seconds(),
            }),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::NOW;

    fn wrote(bytes: u64) -> DailyBytes {
        let mut written = DailyBytes::default();
        written.add(bytes, NOW);
        written
    }

    #[test]
    fn both_streams_share_the_day_until_midnight() {
        let allowance = Allowance { limit: Limit::of(100), other_stream: wrote(30) };
        let refused = Err(Refusal::WriteLimit { limit: 100, retry_after_seconds: 12 * 3600 });
        assert_eq!([allowance.admit(wrote(60), 10, NOW), allowance.admit(wrote(60), 11, NOW)], [Ok(()), refused]);
        assert_eq!(allowance.admit(wrote(60), 100, NOW.plus_seconds(12 * 3600)), Ok(()));
    }

    #[test]
    fn what_counts_for_nothing_passes_even_past_the_limit() {
        assert_eq!(Allowance { limit: Limit::of(1), other_stream: wrote(30) }.admit(wrote(60), 0, NOW), Ok(()));
    }

    #[test]
    fn a_clock_that_is_behind_begins_no_new_day() {
        let mut written = wrote(60);
        written.add(5, NOW.plus_days(-1));
        assert_eq!(written.on_day_of(NOW), 65);
    }
}
