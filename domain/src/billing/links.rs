//! An account's Stripe customers and open checkouts, and the turn-taking that makes a double click create one customer.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Customer, Offer, Subscription};
use crate::event::{Step, events};
use crate::{Aggregate, Answered, Digest, Timestamp};

events! {
    pub enum Event {
        /// A checkout began to create the account's Stripe customer. Others wait for it.
        CustomerRequested { until: Timestamp },
        /// Creating the Stripe customer failed, so another checkout may try.
        CustomerRequestFailed {
            /// Stripe answered with an error. Otherwise the outcome is unknown.
            answered: bool,
        },
        /// A Stripe customer was linked to the account, or a retired one was taken back into use.
        CustomerLinked upcast(Step::AddOptional) {
            how: Linked,
            /// For one that checkout made: false under a test key.
            live: Option<bool>,
        } sealed { customer: String, digest: Digest },
        /// Stripe no longer knows this customer, so checkout will make another.
        CustomerRetired {} sealed { customer: String },
        /// A Stripe checkout page was made. The account can pay there until it expires or is closed.
        CheckoutOpened { until: Timestamp } sealed { session: String, customer: String, url: String, request: Digest },
        /// A Stripe checkout page was paid or has ended.
        CheckoutClosed { paid: bool } sealed { session: String },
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
    /// Oldest first.
    checkouts: Vec<OpenCheckout>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct OpenCheckout {
    pub session: String,
    pub customer: String,
    pub url: String,
    /// Of what was asked for, so that the same click gets the same page.
    pub request: Digest,
    pub until: Timestamp,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Link {
    pub customer: String,
    /// Names the customer's stream.
    pub digest: Digest,
    pub how: Linked,
    pub at: Timestamp,
    pub retired: bool,
    pub live: Option<bool>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Turn {
    Use(String),
    Create { attempt: u32 },
    Wait,
}

impl Aggregate for Billing {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 2;

    fn evolve(&mut self, event: &Event, at: Timestamp) {
        match event.clone() {
            Event::CustomerRequested { until } => self.requested_until = Some(until),
            Event::CustomerRequestFailed { answered } => {
                self.requested_until = None;
                self.attempt += u32::from(answered);
            }
            Event::CustomerLinked { how, live, customer, digest } => {
                self.requested_until = None;
                self.links.retain(|link| link.customer != customer);
                self.links.push(Link { customer, digest, how, at, retired: false, live });
            }
            Event::CheckoutOpened { until, session, customer, url, request } => {
                self.checkouts.retain(|open| at < open.until);
                self.checkouts.push(OpenCheckout { session, customer, url, request, until });
            }
            Event::CheckoutClosed { session, .. } => self.checkouts.retain(|open| open.session != session),
            Event::CustomerRetired { customer } => {
                self.attempt += 1;
                self.links.iter_mut().filter(|link| link.customer == customer).for_each(|link| link.retired = true);
            }
        }
    }
}

impl Billing {
    pub fn link(&self, customer: &str, digest: Digest, how: Linked) -> Vec<Event> {
        self.link_in_mode(customer, digest, how, None)
    }

    /// An operator's word also takes a retired customer back.
    pub fn link_in_mode(&self, customer: &str, digest: Digest, how: Linked, live: Option<bool>) -> Vec<Event> {
        let is_new = !self.links.iter().any(|link| link.digest == digest && !(link.retired && how == Linked::Operator));
        Vec::from_iter(is_new.then(|| Event::CustomerLinked { how, live, customer: customer.to_owned(), digest }))
    }

    /// For a customer that Stripe has shown it knows.
    pub fn reinstate(&self, customer: &str) -> Vec<Event> {
        let retired = self.links.iter().filter(|link| link.customer == customer && link.retired);
        let again = |link: &Link| Event::CustomerLinked {
            how: Linked::Healed,
            live: link.live,
            customer: customer.into(),
            digest: link.digest,
        };
        retired.map(again).collect()
    }

    pub fn is_from_test_mode(&self, customer: &str, customers: &[Customer]) -> bool {
        self.links.iter().any(|link| link.customer == customer && link.live == Some(false))
            || customers.iter().any(|known| known.id == customer && known.is_from_test_mode())
    }

    pub fn open_checkouts(&self, now: Timestamp) -> impl Iterator<Item = &OpenCheckout> {
        self.checkouts.iter().filter(move |open| now < open.until)
    }

    /// Notes a new page, unless the same request already has one. Gives the account's pages, oldest first.
    pub fn open(&self, new: &OpenCheckout, now: Timestamp) -> Answered<Event, Vec<OpenCheckout>> {
        let mut reply = Vec::from_iter(self.open_checkouts(now).cloned());
        if reply.last().is_some_and(|last| last.request == new.request) {
            return Answered { events: vec![], reply };
        }
        reply.push(new.clone());
        let OpenCheckout { session, customer, url, request, until } = new.clone();
        Answered { events: vec![Event::CheckoutOpened { until, session, customer, url, request }], reply }
    }

    pub fn close(&self, session: &str, paid: bool) -> Vec<Event> {
        let is_open = self.checkouts.iter().any(|open| open.session == session);
        Vec::from_iter(is_open.then(|| Event::CheckoutClosed { paid, session: session.to_owned() }))
    }

    pub fn retire(&self, customer: &str) -> Vec<Event> {
        let is_in_use = self.links.iter().any(|link| link.customer == customer && !link.retired);
        Vec::from_iter(is_in_use.then(|| Event::CustomerRetired { customer: customer.to_owned() }))
    }

    /// [`Billing::current_for`], where everything counts.
    pub fn current(&self, customers: &[Customer]) -> Option<&str> {
        self.current_for(&Offer::default(), customers)
    }

    /// The customer for checkout and the portal: one with a subscription that can still bill, even if it was retired,
    /// else the one that was taken into use last. A healed link counts from when its subscription began, not from when
    /// we heard of it, so a late event cannot bring an old customer back.
    pub fn current_for(&self, offer: &Offer, customers: &[Customer]) -> Option<&str> {
        let standing = |link: &Link| {
            let known = customers.iter().filter(|customer| customer.id == link.customer);
            let all = known.flat_map(|customer| customer.subscriptions.values());
            let good = all.filter(|it| it.good_since.is_some() && offer.counts(it));
            let best = good.map(|it: &Subscription| (it.can_bill(), it.is_running(), Some(it.began_at))).max();
            best.unwrap_or_default().max((false, false, (link.how != Linked::Healed).then_some(link.at)))
        };
        let usable = self.links.iter().filter(|link| !link.retired || standing(link).0);
        let usable = usable.filter(|link| !(offer.live && self.is_from_test_mode(&link.customer, customers)));
        usable.rev().max_by_key(|link| standing(link)).map(|link| link.customer.as_str())
    }

    pub fn take_turn(&self, customers: &[Customer], now: Timestamp, until: Timestamp) -> Answered<Event, Turn> {
        self.take_turn_for(&Offer::default(), customers, now, until)
    }

    pub fn take_turn_for(
        &self,
        offer: &Offer,
        customers: &[Customer],
        now: Timestamp,
        until: Timestamp,
    ) -> Answered<Event, Turn> {
        let (events, reply) = match self.current_for(offer, customers) {
            Some(customer) => (vec![], Turn::Use(customer.to_owned())),
            None if self.requested_until.is_some_and(|until| now < until) => (vec![], Turn::Wait),
            None => (vec![Event::CustomerRequested { until }], Turn::Create { attempt: self.attempt }),
        };
        Answered { events, reply }
    }
}
