//! An account's Stripe customers, and the turn-taking that makes a double click create only one.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Customer;
use crate::event::events;
use crate::{Aggregate, Answered, Digest, Timestamp};

events! {
    pub enum Event {
        /// A checkout took the turn to create the account's Stripe customer. Others wait for it.
        CustomerRequested { until: Timestamp },
        /// That came to nothing, and the turn is free again.
        CustomerRequestFailed {
            /// Stripe answered with an error. Otherwise the outcome is unknown.
            answered: bool,
        },
        /// A Stripe customer was linked to the account.
        CustomerLinked { how: Linked } sealed { customer: String, digest: Digest },
        /// Stripe no longer knows this customer, so checkout will make another.
        CustomerRetired {} sealed { customer: String },
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Linked {
    Created,
    /// Found by the `user_id` in an event's metadata.
    Healed,
    Imported,
    Operator,
}

#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct Billing {
    pub links: Vec<Link>,
    requested_until: Option<Timestamp>,
    /// Part of the idempotency key. It moves on only when Stripe's last answer under that key is of no further use.
    attempt: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Link {
    pub customer: String,
    /// Names the customer's stream.
    pub digest: Digest,
    pub how: Linked,
    pub at: Timestamp,
    pub retired: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Turn {
    Use(String),
    Create { attempt: u32 },
    Wait,
}

impl Aggregate for Billing {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 1;

    fn evolve(&mut self, event: &Event, at: Timestamp) {
        match event.clone() {
            Event::CustomerRequested { until } => self.requested_until = Some(until),
            Event::CustomerRequestFailed { answered } => {
                self.requested_until = None;
                self.attempt += u32::from(answered);
            }
            Event::CustomerLinked { how, customer, digest } => {
                self.requested_until = None;
                self.links.push(Link { customer, digest, how, at, retired: false });
            }
            Event::CustomerRetired { customer } => {
                self.attempt += 1;
                self.links.iter_mut().filter(|link| link.customer == customer).for_each(|link| link.retired = true);
            }
        }
    }
}

impl Billing {
    pub fn link(&self, customer: &str, digest: Digest, how: Linked) -> Vec<Event> {
        let is_new = !self.links.iter().any(|link| link.digest == digest);
        Vec::from_iter(is_new.then(|| Event::CustomerLinked { how, customer: customer.to_owned(), digest }))
    }

    pub fn retire(&self, customer: &str) -> Vec<Event> {
        let is_in_use = self.links.iter().any(|link| link.customer == customer && !link.retired);
        Vec::from_iter(is_in_use.then(|| Event::CustomerRetired { customer: customer.to_owned() }))
    }

    /// The customer for checkout and the portal: one with a running subscription, else the one that was taken into
    /// use last. A healed link counts from when its subscription began, not from when we heard of it, so a late
    /// event cannot bring an old customer back.
    pub fn current(&self, customers: &[Customer]) -> Option<&str> {
        let standing = |link: &&Link| {
            let known = customers.iter().filter(|customer| customer.id == link.customer);
            let good = known.flat_map(|customer| customer.subscriptions.values()).filter(|it| it.good_since.is_some());
            let best = good.map(|subscription| (subscription.is_running(), Some(subscription.began_at))).max();
            best.unwrap_or_default().max((false, (link.how != Linked::Healed).then_some(link.at)))
        };
        self.links.iter().filter(|link| !link.retired).rev().max_by_key(standing).map(|link| link.customer.as_str())
    }

    pub fn take_turn(&self, customers: &[Customer], now: Timestamp, until: Timestamp) -> Answered<Event, Turn> {
        let (events, reply) = match self.current(customers) {
            Some(customer) => (vec![], Turn::Use(customer.to_owned())),
            None if self.requested_until.is_some_and(|until| now < until) => (vec![], Turn::Wait),
            None => (vec![Event::CustomerRequested { until }], Turn::Create { attempt: self.attempt }),
        };
        Answered { events, reply }
    }
}
