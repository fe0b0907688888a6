//! What Stripe has said about a subscription, in one shape for all of its API versions.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Particulars;
use crate::Timestamp;

/// If nothing else orders two events, the status that is later in this list wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// One that Stripe added later. It is recorded, and changes nothing.
    Unknown,
    Incomplete,
    Paused,
    Unpaid,
    PastDue,
    Trialing,
    Active,
    IncompleteExpired,
    Canceled,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Incomplete => "incomplete",
            Self::Paused => "paused",
            Self::Unpaid => "unpaid",
            Self::PastDue => "past_due",
            Self::Trialing => "trialing",
            Self::Active => "active",
            Self::IncompleteExpired => "incomplete_expired",
            Self::Canceled => "canceled",
        }
    }

    pub fn named(name: &str) -> Self {
        serde_json::from_value(name.into()).unwrap_or(Self::Unknown)
    }

    pub fn is_good(self) -> bool {
        matches!(self, Self::Active | Self::Trialing)
    }

    pub fn is_terminal(self) -> bool {
        matches!(self, Self::Canceled | Self::IncompleteExpired)
    }
}

/// Events of the same second are applied in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NoticeKind {
    InvoiceFailed,
    InvoicePaid,
    SubscriptionCreated,
    SubscriptionUpdated,
    SubscriptionDeleted,
    /// Not an event: Stripe's answer when we asked, or what an import said.
    SubscriptionFetched,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    /// Stripe's id of the event.
    pub id: String,
    pub kind: NoticeKind,
    /// By Stripe's clock, in whole seconds.
    pub created: Timestamp,
    pub subscription: String,
    pub change: Change,
    /// `None` in an import, and in the first version of its event.
    pub particulars: Option<Particulars>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Snapshot(Snapshot),
    Invoice { paid_until: Option<Timestamp>, is_free: bool },
}

/// A subscription at one moment.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Snapshot {
    pub status: Status,
    pub began_at: Option<Timestamp>,
    pub period_start: Option<Timestamp>,
    pub period_end: Option<Timestamp>,
    /// When it is set to end, by either of Stripe's two ways of saying so.
    pub cancel_at: Option<Timestamp>,
    pub payment_failed: bool,
    /// Where the event says what the subscription was just before.
    pub previous: Option<Previous>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Previous {
    pub status: Status,
    pub period_end: Option<Timestamp>,
    pub cancel_at: Option<Timestamp>,
}

impl Notice {
    pub fn snapshot(&self) -> Option<&Snapshot> {
        if let Change::Snapshot(snapshot) = &self.change { Some(snapshot) } else { None }
    }
}

impl Snapshot {
    /// As the next event's `previous` would describe it.
    pub(super) fn outline(&self) -> Previous {
        Previous { status: self.status, period_end: self.period_end, cancel_at: self.cancel_at }
    }
}
