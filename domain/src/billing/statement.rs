//! Money, in a form that names nobody, so that it can be open and can outlast an erasure.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::customer::Event;
use super::{Customer, Cut, Interval, Notice, NoticeKind, Particulars, Status, Subscription};
use crate::{AccountId, Digest, Timestamp};

/// Gives one of Stripe's ids its pseudonym.
pub type Pseudonyms<'a> = &'a (dyn Fn(&str) -> Digest + Sync);

/// What a subscription brings in, from some moment until its next statement.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statement {
    pub status: Status,
    pub collecting: bool,
    pub live: Option<bool>,
    pub price: String,
    pub names_account: bool,
    pub currency: String,
    pub unit_amount: i64,
    pub quantity: i64,
    pub billing_interval: Option<Interval>,
    pub interval_count: i64,
    pub discount: i64,
    pub mrr: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum MovementKind {
    Paid,
    Refunded,
    Disputed,
    DisputeWon,
}

/// A payment, or its way back.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Movement {
    pub kind: MovementKind,
    pub payment: Digest,
    pub amount: i64,
    pub created: Timestamp,
    pub subscription: Option<Digest>,
    pub currency: String,
    pub live: Option<bool>,
}

/// `MoneyMoved` is in a customer's stream, or where there is none to write to, in the installation's.
macro_rules! records_money {
    ($event:ty) => {
        impl From<$crate::billing::Movement> for $event {
            fn from(moved: $crate::billing::Movement) -> Self {
                let $crate::billing::Movement { kind, payment, amount, created, subscription, currency, live } = moved;
                Self::MoneyMoved { kind, payment, amount, created, subscription, currency, live }
            }
        }

        impl $event {
            pub fn movement(&self) -> Option<$crate::billing::Movement> {
                let Self::MoneyMoved { kind, payment, amount, created, subscription, currency, live } = self.clone()
                else {
                    return None;
                };
                Some($crate::billing::Movement { kind, payment, amount, created, subscription, currency, live })
            }
        }
    };
}

pub(crate) use records_money;

/// Both ways between a [`Statement`] and its event, from one list of its fields.
macro_rules! statement_event {
    ($($field:ident),+) => {
        impl Event {
            /// With its subscription, and the moment from which it holds.
            pub fn statement(&self) -> Option<(Digest, Timestamp, Statement)> {
                let Self::RevenueStated { subscription, effective_at, $($field,)+ .. } = self.clone() else { return None };
                Some((subscription, effective_at, Statement { $($field),+ }))
            }

            fn stating(subscription: Digest, effective_at: Timestamp, account: Option<AccountId>, it: Statement) -> Self {
                Self::RevenueStated { subscription, effective_at, account, $($field: it.$field),+ }
            }
        }
    };
}

statement_event!(
    status,
    collecting,
    live,
    price,
    names_account,
    currency,
    unit_amount,
    quantity,
    billing_interval,
    interval_count,
    discount,
    mrr
);

impl Statement {
    fn of(status: Status, it: &Particulars, live: Option<bool>, cuts: &BTreeMap<&str, Cut>) -> Self {
        let cuts = Vec::from_iter(it.discounts.iter().filter_map(|discount| cuts.get(discount.id.as_str()).copied()));
        let (full, net) = it.rate.as_ref().map_or((0, 0), |rate| (rate.monthly(&[]), rate.monthly(&cuts)));
        let first = it.rate.as_ref().and_then(|rate| rate.items.first());
        let collecting = matches!(status, Status::Active | Status::PastDue) && !it.collection_paused;
        Self {
            status,
            collecting,
            live,
            price: it.prices.join(","),
            names_account: it.names_account,
            currency: it.rate.as_ref().map(|rate| rate.currency.clone()).unwrap_or_default(),
            unit_amount: first.map_or(0, |item| item.unit_amount),
            quantity: first.map_or(0, |item| item.quantity),
            billing_interval: first.map(|item| item.interval),
            interval_count: first.map_or(0, |item| item.interval_count),
            discount: full.saturating_sub(net),
            mrr: if collecting { net } else { 0 },
        }
    }
}

/// Each discount that any of the notices spells out.
pub(super) fn known_cuts<'a>(notices: impl Iterator<Item = &'a Notice>) -> BTreeMap<&'a str, Cut> {
    let mut notices = Vec::from_iter(notices);
    notices.sort_by_key(|notice| (notice.created, &notice.id));
    let discounts = notices.into_iter().flat_map(|notice| &notice.particulars).flat_map(|it| &it.discounts);
    discounts.filter_map(|discount| Some((discount.id.as_str(), discount.cut?))).collect()
}

/// Empty while nothing says what it is for.
fn timeline(notices: &[&Notice]) -> BTreeMap<Timestamp, Statement> {
    let mut states = BTreeMap::new();
    let note = |at, now: &Subscription| _ = states.insert(at, (now.status, now.particulars.clone()));
    let Some(last) = Subscription::followed(notices.iter().copied(), note) else { return BTreeMap::new() };
    // What was stored without a price has the first one that is known.
    let known = || states.values().map(|(_, it)| it);
    let Some(first) = known().find(|it| it.rate.is_some()).or(known().find(|it| !it.prices.is_empty())).cloned() else {
        return BTreeMap::new();
    };
    // One that was first found by asking has been as it is since it began, for all that is known.
    if let Some(found) =
        notices.iter().min_by_key(|it| it.created).filter(|it| it.kind == NoticeKind::SubscriptionFetched)
        && let Some((status, it)) = states.get(&found.created).cloned()
        && last.good_since.is_some()
        && (status == Status::Active || found.snapshot().is_some_and(|it| it.period_start > Some(last.began_at)))
    {
        states.entry(last.began_at).or_insert((Status::Active, Particulars { collection_paused: false, ..it }));
    }
    if let Some(end) = last.particulars.ended_at.filter(|_| last.status.is_terminal()) {
        states.retain(|at, _| *at < end);
        states.insert(end, (last.status, last.particulars.clone()));
    }
    let cuts = known_cuts(notices.iter().copied());
    let statement = |(at, (status, it)): (Timestamp, (Status, Particulars))| {
        let it = if it.rate.is_some() {
            it
        } else {
            Particulars { collection_paused: it.collection_paused, ..first.clone() }
        };
        (at, Statement::of(status, &it, last.particulars.live, &cuts))
    };
    states.into_iter().map(statement).collect()
}

impl Customer {
    /// Brings what the open events say in line with the notices. A late notice can change any moment of the past, so a
    /// statement replaces an earlier one for the same moment, and the outcome is the same in any order of arrival.
    pub fn restate(&self, pseudonyms: Pseudonyms<'_>) -> Vec<Event> {
        let (mut events, nothing) = (Vec::new(), BTreeMap::new());
        for id in self.subscriptions.keys() {
            let subscription = pseudonyms(id);
            let wanted = timeline(&Vec::from_iter(self.about(id).map(|(notice, _)| notice)));
            let mut stated = self.stated.get(&subscription).unwrap_or(&nothing).clone();
            let mut moments = Vec::from_iter(wanted.keys().chain(stated.keys()).copied());
            moments.sort();
            for at in moments {
                let Some((_, due)) = wanted.range(..=at).next_back() else { continue };
                let lacks_account = events.is_empty() && self.stated_account != self.account;
                if lacks_account || stated.range(..=at).next_back().is_none_or(|(_, said)| said != due) {
                    stated.insert(at, due.clone());
                    events.push(Event::stating(subscription, at, self.account, due.clone()));
                }
            }
        }
        events
    }
}
