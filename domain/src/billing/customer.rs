//! One Stripe customer: all that Stripe has said about it, and whose it is.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::statement::known_cuts;
use super::{
    Change, Interval, Movement, MovementKind, Notice, NoticeKind, Particulars, Pseudonyms, Snapshot, Statement,
};
use super::{Status, Subscription, records_money};
use crate::event::{Step, events};
use crate::{AccountId, Aggregate, Digest, Timestamp};

events! {
    pub enum Event {
        /// Stripe told us something about a subscription or its invoice, by an event or in answer to a question.
        StripeEventReceived upcast(Step::AddOptional) {
            kind: NoticeKind,
            /// When it happened, by Stripe's clock.
            created: Timestamp,
            /// The status that it states; null for an invoice. Events can arrive in any order.
            status: Option<Status>,
            /// Null while the customer is linked to nobody.
            account: Option<AccountId>,
        } sealed { customer: String, notice: Box<Notice> },
        /// A Stripe customer was found to be an account's. All of its events count from now on, earlier ones too.
        CustomerClaimed {
            /// The account that the customer belongs to.
            account: AccountId,
        } sealed { customer: String },
        /// What a subscription brings in from a moment on. Of several for one `subscription` and `effective_at`, the
        /// last in the log holds.
        RevenueStated {
            /// A pseudonym.
            subscription: Digest,
            effective_at: Timestamp,
            /// Null while the customer is linked to nobody.
            account: Option<AccountId>,
            status: Status,
            /// It is active or past due, and collection is not paused.
            collecting: bool,
            /// False in Stripe's test mode.
            live: Option<bool>,
            /// The ids of its prices, separated by commas.
            price: String,
            /// It has `metadata.user_id`, so it counts at any price.
            names_account: bool,
            currency: String,
            /// In minor units. This, the quantity and the interval describe its first item.
            unit_amount: i64,
            quantity: i64,
            billing_interval: Option<Interval>,
            interval_count: i64,
            /// What recurring discounts take off a month.
            discount: i64,
            /// All of its items, less `discount`, brought to one month. 0 unless it is collecting.
            mrr: i64,
        },
        /// Money came in for an invoice, or went back. Stripe can tell of one movement twice, so count each `kind`
        /// and `payment` once.
        MoneyMoved {
            kind: MovementKind,
            /// A pseudonym of the invoice, of the refunded charge, or of the dispute.
            payment: Digest,
            /// In minor units. For a refund, all that has gone back of that charge so far.
            amount: i64,
            /// When it happened, by Stripe's clock.
            created: Timestamp,
            /// A pseudonym. Stripe names it only for an invoice.
            subscription: Option<Digest>,
            currency: String,
            /// False in Stripe's test mode.
            live: Option<bool>,
        },
        /// Stripe, when asked, knew something that no webhook had brought.
        DriftFound {
            found_by: Inquiry,
            /// Null while the customer is linked to nobody.
            account: Option<AccountId>,
        },
    }
}

records_money!(Event);

/// Why Stripe was asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Inquiry {
    Checkout,
    Renewal,
    Reconcile,
}

impl Inquiry {
    pub fn name(self) -> &'static str {
        match self {
            Self::Checkout => "checkout",
            Self::Renewal => "renewal",
            Self::Reconcile => "reconcile",
        }
    }
}

/// What Stripe said of a subscription when it was asked.
#[derive(Clone, Copy)]
pub struct Answer<'a> {
    pub subscription: &'a str,
    pub snapshot: &'a Snapshot,
    pub particulars: Option<&'a Particulars>,
    pub asked_at: Timestamp,
    /// `None` where no webhook is in doubt.
    pub inquiry: Option<Inquiry>,
}

impl Answer<'_> {
    pub fn notice(self, id: String, created: Timestamp) -> Notice {
        let (subscription, change) = (self.subscription.to_owned(), Change::Snapshot(self.snapshot.clone()));
        Notice {
            id,
            kind: NoticeKind::SubscriptionFetched,
            created,
            subscription,
            change,
            particulars: self.particulars.cloned(),
        }
    }
}

#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct Customer {
    pub id: String,
    pub account: Option<AccountId>,
    /// Each with the time of its arrival.
    pub notices: Vec<(Notice, Timestamp)>,
    pub subscriptions: BTreeMap<String, Subscription>,
    /// What the open events say, by a subscription's pseudonym.
    pub(super) stated: BTreeMap<Digest, BTreeMap<Timestamp, Statement>>,
    pub(super) stated_account: Option<AccountId>,
    movements: BTreeSet<Movement>,
}

impl Aggregate for Customer {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 2;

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
            Event::RevenueStated { account, .. } => {
                self.stated_account = account;
                if let Some((subscription, at, statement)) = event.statement() {
                    self.stated.entry(subscription).or_default().insert(at, statement);
                }
            }
            Event::MoneyMoved { .. } => self.movements.extend(event.movement()),
            Event::DriftFound { .. } => {}
        }
    }

    fn weight_bytes(&self) -> usize {
        1024 + 896 * self.notices.len() + 192 * self.movements.len()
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

    pub fn record(&self, movement: &Movement) -> Vec<Event> {
        Vec::from_iter((!self.movements.contains(movement)).then(|| movement.clone().into()))
    }

    /// Those events, and the statements that follow from them.
    pub fn with_statements(&self, mut events: Vec<Event>, pseudonyms: Pseudonyms<'_>) -> Vec<Event> {
        let mut after = self.clone();
        events.iter().for_each(|event| after.evolve(event, Timestamp::default()));
        events.extend(after.restate(pseudonyms));
        events
    }

    /// [`Customer::hear`], for an answer without particulars.
    pub fn correct(&self, customer: &str, subscription: &str, answer: &Snapshot, asked_at: Timestamp) -> Vec<Event> {
        self.hear(customer, Answer { subscription, snapshot: answer, particulars: None, asked_at, inquiry: None })
    }

    /// Takes Stripe's answer if it tells something new. An event that arrived since the question may be newer than the
    /// answer, which is then dropped.
    pub fn hear(&self, customer: &str, answer: Answer<'_>) -> Vec<Event> {
        let Answer { subscription, snapshot, particulars, asked_at, inquiry } = answer;
        let known = self.subscriptions.get(subscription);
        let has_ended = known.is_some_and(|known| known.status.is_terminal() && !known.particulars.disowned);
        let is_in_step = has_ended
            || known.is_some_and(|known| {
                (known.status, known.period_end, known.cancel_at)
                    == (
                        snapshot.status,
                        snapshot.period_end,
                        snapshot.cancel_at.filter(|_| !snapshot.status.is_terminal()),
                    )
            });
        let is_whole = known.is_some_and(|known| has_ended || known.ambiguous_at.is_none())
            && (has_ended && !snapshot.status.is_terminal()
                || particulars.is_none_or(|told| self.knows(subscription, told)));
        let overtaken = self.about(subscription).any(|(_, arrived)| *arrived > asked_at);
        if (is_in_step && is_whole) || overtaken || snapshot.status == Status::Unknown {
            return vec![];
        }
        // After all that we know, and before anything that Stripe stamps from the second of asking on.
        let before_asking = Timestamp::from_seconds(asked_at.seconds() - 1);
        let newest = self.about(subscription).map(|(notice, _)| notice.created).max().unwrap_or_default();
        let settles_tie = known.and_then(|known| known.ambiguous_at).filter(|_| inquiry.is_none());
        let notice = answer
            .notice(format!("fetched-{:09}", self.notices.len()), settles_tie.unwrap_or(before_asking).max(newest));
        // Filling in what was stored without a price is no drift.
        let priced = known.map(|known| &known.particulars).filter(|known| known.rate.is_some() && !has_ended);
        let is_repriced = priced.zip(particulars).is_some_and(|(known, told)| {
            known.collection_paused != told.collection_paused || (told.rate.is_some() && told.rate != known.rate)
        });
        let drift = inquiry
            .filter(|_| !is_in_step || is_repriced)
            .map(|found_by| Event::DriftFound { found_by, account: self.account });
        self.receive(customer, &notice).into_iter().chain(drift).collect()
    }

    /// Whether those particulars would add nothing.
    fn knows(&self, subscription: &str, told: &Particulars) -> bool {
        let Some(known) = self.subscriptions.get(subscription).map(|known| &known.particulars) else { return false };
        let cuts = known_cuts(self.about(subscription).map(|(notice, _)| notice));
        let mut after = known.clone();
        after.follow(told);
        after.discounts.clone_from(&known.discounts);
        after == *known
            && told.discounts.iter().map(|it| &it.id).eq(known.discounts.iter().map(|it| &it.id))
            && told.discounts.iter().all(|it| it.cut.is_none() || cuts.contains_key(it.id.as_str()))
    }

    /// The subscriptions that only Stripe can clear up: after a tie, or with a discount that no event has spelled out.
    pub fn in_doubt(&self) -> Vec<String> {
        let is_in_doubt = |it: &&Subscription| {
            let cuts = known_cuts(self.about(&it.id).map(|(notice, _)| notice));
            let is_unread = it.particulars.discounts.iter().any(|discount| !cuts.contains_key(discount.id.as_str()));
            it.ambiguous_at.is_some() || is_unread
        };
        self.subscriptions.values().filter(is_in_doubt).map(|it| it.id.clone()).collect()
    }

    /// Whether Stripe's own words show that it belongs to test mode.
    pub fn is_from_test_mode(&self) -> bool {
        let told = self.notices.iter().filter_map(|(notice, _)| notice.particulars.as_ref());
        told.filter(|it| !it.disowned).filter_map(|it| it.live).max() == Some(false)
    }

    pub(super) fn about<'a>(&'a self, subscription: &'a str) -> impl Iterator<Item = &'a (Notice, Timestamp)> {
        self.notices.iter().filter(move |(notice, _)| notice.subscription == subscription)
    }
}
