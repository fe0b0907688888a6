//! Which subscriptions count, and until when each gives Pro.

use serde::{Deserialize, Serialize};

use super::{Status, Subscription};
use crate::Timestamp;

/// Stripe charges for a renewal about an hour after the period's end.
const NEWS_DUE_SECONDS: i64 = 2 * 3600;

/// What this installation sells. By default, everything counts.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offer {
    pub prices: Vec<String>,
    /// Its key is a live one.
    pub live: bool,
}

impl Offer {
    pub fn counts(&self, subscription: &Subscription) -> bool {
        let it = &subscription.particulars;
        self.takes_mode(it.live) && self.takes_prices(it.prices.iter().map(String::as_str), it.names_account)
    }

    pub fn takes_mode(&self, live: Option<bool>) -> bool {
        !self.live || live != Some(false)
    }

    pub fn takes_prices<'a>(&self, prices: impl Iterator<Item = &'a str>, names_account: bool) -> bool {
        let mut prices = prices.peekable();
        names_account
            || self.prices.is_empty()
            || prices.peek().is_none()
            || prices.any(|price| self.prices.iter().any(|ours| ours == price))
    }
}

/// What decides how long a subscription gives Pro.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    NeverActive,
    /// It is running, and lapses only if nothing more is heard of it.
    NoNews,
    CollectionPaused,
    PaymentFailed,
    TrialPaused,
    Disputed,
    EndedEarly,
    Ended,
}

impl Subscription {
    /// By Stripe's last word, however old that is.
    pub fn is_running(&self) -> bool {
        self.status.is_good() || (self.status == Status::PastDue && self.good_since.is_some())
    }

    /// Stripe may still take money for it.
    pub fn can_bill(&self) -> bool {
        !self.status.is_terminal()
    }

    /// The rule, and the end of what was paid for. After a failed renewal that is not the period's end, which Stripe
    /// has already moved on by a month or a year.
    pub fn paid_through(&self) -> (Rule, Option<Timestamp>) {
        if self.good_since.is_none() || matches!(self.status, Status::Incomplete | Status::IncompleteExpired) {
            return (Rule::NeverActive, None);
        }
        let stopped = if self.status == Status::Paused { Rule::TrialPaused } else { Rule::PaymentFailed };
        let ends = match self.is_running() {
            true => vec![(Rule::NoNews, self.period_end), (Rule::NoNews, self.cancel_at)],
            false => vec![
                (stopped, self.stopped_at),
                (Rule::Ended, self.period_end),
                (Rule::EndedEarly, self.particulars.ended_at),
            ],
        };
        let all = [(Rule::CollectionPaused, self.paused_through)].into_iter().chain(ends.iter().copied());
        let (rule, end) = all.filter(|(_, end)| end.is_some()).min_by_key(|(_, end)| *end).unwrap_or(ends[0]);
        (if self.particulars.disputed && self.status.is_terminal() { Rule::Disputed } else { rule }, end)
    }

    /// When it stops giving Pro, unless more is heard of it.
    pub fn lapses_at(&self, grace_days: u16) -> Option<Timestamp> {
        let (rule, end) = self.paid_through();
        end.map(|end| end.plus_days(if rule == Rule::Disputed { 0 } else { grace_days.into() }))
    }

    /// `None` while it is running and collecting.
    pub fn grace_until(&self, grace_days: u16) -> Option<Timestamp> {
        self.lapses_at(grace_days).filter(|_| self.paid_through().0 != Rule::NoNews)
    }

    /// Whether it gives Pro in its own right at that time, and not by grace.
    pub fn is_paying(&self, grace_days: u16, now: Timestamp) -> bool {
        let end = match self.paid_through() {
            (Rule::CollectionPaused, end) => end,
            _ => self.lapses_at(grace_days),
        };
        self.is_running() && end.is_none_or(|end| now < end)
    }

    /// When Stripe should have said something more of it.
    pub fn news_due_at(&self) -> Option<Timestamp> {
        let next = self.period_end.into_iter().chain(self.cancel_at).min().filter(|_| self.is_running())?;
        Some(next.plus_seconds(NEWS_DUE_SECONDS))
    }
}
