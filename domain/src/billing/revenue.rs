//! The business's figures by month, from open events alone.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use super::{Movement, MovementKind, Offer, Statement, customer};
use crate::{AccountId, Digest, Fact, Month, Stream, Timestamp, operations};

/// An event that bears on revenue.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Entry {
    Stated { customer: Digest, account: Option<AccountId>, subscription: Digest, at: Timestamp, statement: Statement },
    Ended { subscription: Digest, at: Timestamp },
    Moved { customer: Option<Digest>, movement: Movement },
}

impl Entry {
    pub fn of(stream: Stream, fact: &Fact) -> Option<Self> {
        match (stream, fact) {
            (Stream::Stripe(customer), Fact::Stripe(event @ customer::Event::RevenueStated { account, .. })) => {
                let (subscription, at, statement) = event.statement()?;
                Some(Self::Stated { customer, account: *account, subscription, at, statement })
            }
            (Stream::Stripe(customer), Fact::Stripe(event)) => {
                Some(Self::Moved { customer: Some(customer), movement: event.movement()? })
            }
            (_, Fact::Operations(operations::Event::SubscriptionEnded { subscription, effective_at })) => {
                Some(Self::Ended { subscription: *subscription, at: *effective_at })
            }
            (_, Fact::Operations(event)) => Some(Self::Moved { customer: None, movement: event.movement()? }),
            _ => None,
        }
    }
}

/// One month in one currency, as of its end, in minor units. No movement is negative:
/// `mrr` is the month before's, plus `new`, `expansion` and `reactivation`, less `contraction` and `churn`.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize)]
pub struct Figures {
    pub month: String,
    pub currency: String,
    pub mrr: i64,
    pub new: i64,
    pub expansion: i64,
    pub contraction: i64,
    pub churn: i64,
    pub reactivation: i64,
    pub subscribers: i64,
    pub collected: i64,
    pub refunded: i64,
    /// Less the disputes that were won in this month.
    pub disputed: i64,
}

#[derive(Default)]
struct Course {
    statements: BTreeMap<Timestamp, Statement>,
    ended_at: Option<Timestamp>,
    customer: Option<Digest>,
}

/// Takes entries in the order of the log.
#[derive(Default)]
pub struct Books {
    courses: HashMap<Digest, Course>,
    accounts: HashMap<Digest, AccountId>,
    movements: BTreeSet<(Movement, Option<Digest>)>,
}

/// A person, as far as that is known.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Subscriber {
    Account(AccountId),
    Customer(Option<Digest>),
}

/// What each month changes. `mrr` and `subscribers` are still differences here.
type Changes<'a> = BTreeMap<&'a str, BTreeMap<Month, Figures>>;

fn add(sum: &mut i64, amount: i64) {
    *sum = sum.saturating_add(amount);
}

fn is_offered(offer: &Offer, it: &Statement) -> bool {
    offer.takes_mode(it.live) && offer.takes_prices(it.price.split(',').filter(|id| !id.is_empty()), it.names_account)
}

impl Books {
    pub fn add(&mut self, entry: Entry) {
        match entry {
            Entry::Stated { customer, account, subscription, at, statement } => {
                self.accounts.extend(account.map(|account| (customer, account)));
                let course = self.courses.entry(subscription).or_default();
                course.customer = Some(customer);
                course.statements.insert(at, statement);
            }
            Entry::Ended { subscription, at } => {
                let end = &mut self.courses.entry(subscription).or_default().ended_at;
                *end = Some(end.map_or(at, |end| end.min(at)));
            }
            Entry::Moved { customer, movement } => _ = self.movements.insert((movement, customer)),
        }
    }

    /// For each currency, every month from its first with anything to tell through `last`.
    pub fn figures(&self, offer: &Offer, last: Month) -> Vec<Figures> {
        let mut changes = Changes::new();
        self.count_subscriptions(offer, &mut changes);
        self.count_money(offer, &mut changes);
        let mut all = Vec::new();
        for (currency, mut months) in changes {
            let (mut mrr, mut subscribers) = (0, 0);
            let every = std::iter::successors(months.keys().next().copied(), |month| Some(month.next()));
            for month in every.take_while(|month| *month <= last) {
                let change = months.remove(&month).unwrap_or_default();
                add(&mut mrr, change.mrr);
                subscribers += change.subscribers;
                all.push(Figures { month: month.to_string(), currency: currency.into(), mrr, subscribers, ..change });
            }
        }
        all.sort_by(|one, other| (&one.month, &one.currency).cmp(&(&other.month, &other.currency)));
        all
    }

    /// Movements are a subscriber's, so a change from one subscription to another is no churn.
    fn count_subscriptions<'a>(&'a self, offer: &Offer, changes: &mut Changes<'a>) {
        let mut steps: HashMap<(Subscriber, &str), BTreeMap<Month, i64>> = HashMap::new();
        for course in self.courses.values() {
            let account = course.customer.and_then(|customer| self.accounts.get(&customer));
            let subscriber = account.map_or(Subscriber::Customer(course.customer), |id| Subscriber::Account(*id));
            let mut statements = course.statements.iter().peekable();
            while let Some((from, it)) = statements.next() {
                let until = statements.peek().map(|(next, _)| **next).into_iter().chain(course.ended_at).min();
                if it.mrr > 0 && is_offered(offer, it) && until.is_none_or(|until| *from < until) {
                    let steps = steps.entry((subscriber, &it.currency)).or_default();
                    add(steps.entry(Month::of(*from)).or_default(), it.mrr);
                    until.into_iter().for_each(|until| add(steps.entry(Month::of(until)).or_default(), -it.mrr));
                }
            }
        }
        for ((_, currency), steps) in steps {
            let (mut before, mut has_paid) = (0_i64, false);
            for (month, step) in steps.into_iter().filter(|(_, step)| *step != 0) {
                let (after, change) =
                    (before.saturating_add(step), changes.entry(currency).or_default().entry(month).or_default());
                let movement = match (before, after) {
                    (0, _) if has_paid => &mut change.reactivation,
                    (0, _) => &mut change.new,
                    (_, 0) => &mut change.churn,
                    _ if step > 0 => &mut change.expansion,
                    _ => &mut change.contraction,
                };
                add(movement, step.saturating_abs());
                add(&mut change.mrr, step);
                change.subscribers += i64::from(after > 0) - i64::from(before > 0);
                (before, has_paid) = (after, true);
            }
        }
    }

    fn count_money<'a>(&'a self, offer: &Offer, changes: &mut Changes<'a>) {
        // Money counts unless it is known to be for something else.
        let mut is_ours = HashMap::new();
        for (subscription, course) in self.courses.iter().filter(|(_, course)| !course.statements.is_empty()) {
            let counts = course.statements.values().any(|it| is_offered(offer, it));
            [*subscription].into_iter().chain(course.customer).for_each(|of| *is_ours.entry(of).or_default() |= counts);
        }
        let mut counted = HashMap::new();
        // In the order of their kinds, amounts and times. So a repeat adds nothing, and a further refund its part.
        for (Movement { kind, payment, amount, created, subscription, currency, live }, customer) in &self.movements {
            let more = amount - counted.insert((*kind, payment), *amount).unwrap_or(0);
            let whose = subscription.or(*customer).map(|of| is_ours.get(&of).copied());
            let counts = match kind {
                MovementKind::Paid | MovementKind::Disputed => whose != Some(Some(false)),
                // A customer who never had a subscription's invoice was refunded for something else.
                MovementKind::Refunded => whose.is_none_or(|is_ours| is_ours == Some(true)),
                MovementKind::DisputeWon => {
                    whose != Some(Some(false)) && counted.contains_key(&(MovementKind::Disputed, payment))
                }
            };
            if *kind == MovementKind::Paid && counts {
                is_ours.extend(customer.map(|customer| (customer, true)));
            }
            if more > 0 && counts && offer.takes_mode(*live) {
                let change = changes.entry(currency).or_default().entry(Month::of(*created)).or_default();
                match kind {
                    MovementKind::Paid => add(&mut change.collected, more),
                    MovementKind::Refunded => add(&mut change.refunded, more),
                    MovementKind::Disputed => add(&mut change.disputed, more),
                    MovementKind::DisputeWon => add(&mut change.disputed, -more),
                }
            }
        }
    }
}

/// `1250` is 12.50 dollars, and 1250 yen.
pub fn in_major_units(amount: i64, currency: &str) -> String {
    const WHOLE: &str = "bif clp djf gnf jpy kmf krw mga pyg rwf vnd vuv xaf xof xpf";
    const THOUSANDTHS: &str = "bhd jod kwd omr tnd";
    let is_in = |list: &str| list.split(' ').any(|code| code == currency);
    let digits = if is_in(WHOLE) { 0 } else { 2 + usize::from(is_in(THOUSANDTHS)) };
    format!("{:.digits$}", amount as f64 / 10_f64.powi(digits as i32))
}
