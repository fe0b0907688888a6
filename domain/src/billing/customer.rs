//! One Stripe customer: all that Stripe has said about it, and whose it is.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Change, Notice, NoticeKind, Snapshot, Status, Subscription};
use crate::event::events;
use crate::{AccountId, Aggregate, Timestamp};

events! {
    pub enum Event {
        /// Stripe told us something about a subscription or its invoice, by an event or in answer to a question.
        StripeEventReceived {
            kind: NoticeKind,
            /// When it happened, by Stripe's clock.
            created: Timestamp,
            /// The status that it states; null for an invoice. Events can arrive in any order.
            status: Option<Status>,
            /// Null while the customer is linked to nobody.
            account: Option<AccountId>,
        } sealed { customer: String, notice: Box<Notice> },
        /// A Stripe customer was found to be an account's. All of its events count from now on, earlier ones too.
        CustomerClaimed { account: AccountId } sealed { customer: String },
    }
}

#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct Customer {
    pub id: String,
    pub account: Option<AccountId>,
    /// Each with the time of its arrival.
    pub notices: Vec<(Notice, Timestamp)>,
    pub subscriptions: BTreeMap<String, Subscription>,
}

impl Aggregate for Customer {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 1;

    fn evolve(&mut self, event: &Event, at: Timestamp) {
        match event.clone() {
            Event::StripeEventReceived { customer, notice, .. } => {
                let id = notice.subscription.clone();
                self.id = customer;
                self.notices.push((*notice, at));
                if let Some(subscription) = Subscription::of(self.about(&id).map(|(notice, _)| notice)) {
                    self.subscriptions.insert(id, subscription);
                }
            }
            Event::CustomerClaimed { account, customer } => (self.account, self.id) = (Some(account), customer),
        }
    }

    fn weight_bytes(&self) -> usize {
        512 + 320 * self.notices.len()
    }
}

impl Customer {
    /// The first claim stands: metadata that names somebody else later does not move a customer.
    pub fn claim(&self, customer: &str, account: AccountId) -> Vec<Event> {
        Vec::from_iter(
            self.account.is_none().then(|| Event::CustomerClaimed { account, customer: customer.to_owned() }),
        )
    }

    pub fn receive(&self, customer: &str, notice: &Notice) -> Vec<Event> {
        if self.notices.iter().any(|(known, _)| known.id == notice.id) {
            return vec![];
        }
        vec![Event::StripeEventReceived {
            kind: notice.kind,
            created: notice.created,
            status: notice.snapshot().map(|snapshot| snapshot.status),
            account: self.account,
            customer: customer.to_owned(),
            notice: notice.clone().into(),
        }]
    }

    /// Takes Stripe's answer to a question asked at `asked_at`, if it tells something new. An event that arrived
    /// since may be newer than the answer, which is then dropped.
    pub fn correct(&self, customer: &str, subscription: &str, answer: &Snapshot, asked_at: Timestamp) -> Vec<Event> {
        let known = self.subscriptions.get(subscription);
        let agrees = |known: &Subscription| {
            let same = (known.status, known.period_end, known.cancel_at)
                == (answer.status, answer.period_end, answer.cancel_at);
            known.status.is_terminal() || (same && known.ambiguous_at.is_none())
        };
        let overtaken = self.about(subscription).any(|(_, arrived)| *arrived > asked_at);
        if known.is_some_and(agrees) || overtaken || answer.status == Status::Unknown {
            return vec![];
        }
        // After all that we know, and before anything that Stripe stamps from the second of asking on.
        let before_asking = Timestamp::from_seconds(asked_at.seconds() - 1);
        let newest = self.about(subscription).map(|(notice, _)| notice.created).fold(before_asking, Timestamp::max);
        let created = known.and_then(|known| known.ambiguous_at).unwrap_or(newest);
        let id = format!("fetched-{:09}", self.notices.len());
        let (kind, change) = (NoticeKind::SubscriptionFetched, Change::Snapshot(answer.clone()));
        self.receive(customer, &Notice { id, kind, created, subscription: subscription.to_owned(), change })
    }

    fn about<'a>(&'a self, subscription: &'a str) -> impl Iterator<Item = &'a (Notice, Timestamp)> {
        self.notices.iter().filter(move |(notice, _)| notice.subscription == subscription)
    }
}
