//! The promises, said as simply as they can be.

use std::collections::{BTreeMap, HashSet};

pub const QUOTA: usize = 5;
pub const RESERVATION_MS: i64 = 60_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Edit {
    pub key: u8,
    pub stamp: i64,
    pub text: u16,
    pub deleted: bool,
}

#[derive(PartialEq)]
enum Call {
    Open { until: i64 },
    Charged,
    Over,
}

#[derive(Default)]
pub struct Model {
    pub records: BTreeMap<u8, Edit>,
    /// For each record its time, and the number of its last change.
    hidden: BTreeMap<u8, (i64, i64)>,
    changes: i64,
    won: HashSet<Edit>,
    lost: HashSet<Edit>,
    calls: Vec<(String, Call)>,
    /// For each subscription, the latest of its events that we have heard.
    subscriptions: BTreeMap<usize, (usize, &'static str)>,
}

fn month(ms: i64) -> String {
    chrono::DateTime::from_timestamp_millis(ms).unwrap().format("%Y-%m").to_string()
}

impl Model {
    pub fn push(&mut self, edit: Edit, base: Option<i64>, now: i64) -> &'static str {
        let (time, number) = self.hidden.get(&edit.key).copied().unwrap_or_default();
        if self.won.contains(&edit) || (base.is_none() && self.lost.contains(&edit)) {
            return "duplicate";
        }
        if base.map_or(edit.stamp < time, |base| base != number) {
            self.lost.insert(edit);
            return if base.is_some() { "conflict" } else { "superseded" };
        }
        let stamp = self.records.get(&edit.key).map_or(edit.stamp, |current| edit.stamp.max(current.stamp + 1));
        self.changes = self.changes.max(now * 1000) + 1;
        self.won.insert(edit);
        self.records.insert(edit.key, Edit { stamp, ..edit });
        self.hidden.insert(edit.key, (if edit.stamp > now + 300_000 { now } else { edit.stamp }, self.changes));
        "applied"
    }

    pub fn reserve(&mut self, now: i64) -> Option<usize> {
        let mut taken = 0;
        for (_, call) in self.calls.iter_mut().filter(|(reserved_in, _)| *reserved_in == month(now)) {
            if matches!(call, Call::Open { until } if *until <= now) {
                *call = Call::Over;
            }
            taken += usize::from(*call != Call::Over);
        }
        (taken < QUOTA).then(|| {
            self.calls.push((month(now), Call::Open { until: now + RESERVATION_MS }));
            self.calls.len() - 1
        })
    }

    /// Whether the answer is handed over.
    pub fn conclude(&mut self, call: usize, is_clean: bool) -> bool {
        let is_charged = is_clean && self.calls[call].1 != Call::Over;
        self.calls[call].1 = if is_charged { Call::Charged } else { Call::Over };
        is_charged
    }

    pub fn charged(&self, now: i64) -> usize {
        self.calls.iter().filter(|(reserved_in, call)| *reserved_in == month(now) && *call == Call::Charged).count()
    }

    pub fn hear(&mut self, subscription: usize, order: usize, status: &'static str) {
        let latest = self.subscriptions.entry(subscription).or_insert((order, status));
        *latest = (order, status).max(*latest);
    }

    pub fn tier(&self) -> &'static str {
        if self.subscriptions.values().any(|(_, status)| matches!(*status, "active" | "past_due")) {
            "pro"
        } else {
            "free"
        }
    }
}
