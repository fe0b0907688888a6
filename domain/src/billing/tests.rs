use std::collections::BTreeMap;

use proptest::prelude::*;

use super::Status::*;
use super::links::Linked;
use super::revenue::{Books, Entry, Figures};
use super::*;
use crate::entitlement::{Facts, Tier, resolve};
use crate::policy::Policy;
use crate::testing::{NOW, seeded, state};
use crate::{Aggregate, Digest, Fact, Month, Stream, Timestamp};

const DAY: i64 = 86_400;

/// Plays Stripe for one subscription. It sends notices, and keeps the truth by simple rules of its own.
#[derive(Debug, Clone)]
struct Life {
    id: String,
    now: Timestamp,
    status: Status,
    period_end: Timestamp,
    /// The end of what was paid for, if anything ever was.
    paid_until: Option<Timestamp>,
    /// While collection is paused, the end of the period in which that began.
    paused_through: Option<Timestamp>,
    particulars: Particulars,
    /// Its MRR from each moment on.
    mrr: BTreeMap<Timestamp, i64>,
    sent: Vec<Notice>,
}

#[derive(Debug, Clone, Copy)]
enum Step {
    Pay,
    FailToPay,
    GiveUp,
    Pause,
    Cancel,
    Chargeback,
    PauseCollection,
    ResumeCollection,
    /// The period moves on while collection is paused.
    RollOver,
    PayOldInvoice,
    AddSeat,
}

impl Life {
    fn begin(id: &str, now: Timestamp, status: Status) -> Self {
        let period_end = now.plus_days(365);
        let mut life = Self {
            id: id.into(),
            now,
            status,
            period_end,
            paid_until: status.is_good().then_some(period_end),
            paused_through: None,
            particulars: Particulars { rate: Some(seats(1)), prices: vec!["pro".into()], ..Particulars::default() },
            mrr: BTreeMap::new(),
            sent: vec![],
        };
        life.announce(NoticeKind::SubscriptionCreated, None);
        life
    }

    fn send(&mut self, kind: NoticeKind, change: Change) {
        // Stripe's ids say nothing of order.
        let id = format!("evt_{}_{}", self.id, self.sent.len() * 7 % 23);
        let particulars = matches!(change, Change::Snapshot(_)).then(|| self.particulars.clone());
        self.sent.push(Notice { id, kind, created: self.now, subscription: self.id.clone(), change, particulars });
    }

    fn announce(&mut self, kind: NoticeKind, previous: Option<Previous>) {
        let (status, period_end) = (self.status, Some(self.period_end));
        let snapshot = Snapshot {
            status,
            began_at: None,
            period_start: None,
            period_end,
            cancel_at: None,
            payment_failed: false,
            previous,
        };
        self.send(kind, Change::Snapshot(snapshot));
        let is_collecting = matches!(status, Active | PastDue) && self.paused_through.is_none();
        self.mrr.insert(self.now, if is_collecting { 1000 * self.seats() } else { 0 });
    }

    fn seats(&self) -> i64 {
        self.particulars.rate.as_ref().unwrap().items[0].quantity
    }

    fn after(mut self, seconds: i64, step: Step) -> Self {
        let before = Previous { status: self.status, period_end: Some(self.period_end), cancel_at: None };
        // `previous_attributes` would order these within a second too, but only its status and times are kept.
        let needs_own_second = |step| matches!(step, Step::PauseCollection | Step::ResumeCollection | Step::AddSeat);
        let told = self.particulars.clone();
        self.now = self.now.plus_seconds(seconds.max(needs_own_second(step).into()));
        let invoice = |paid_until| Change::Invoice { paid_until, is_free: false };
        match (self.status, step) {
            (Canceled | IncompleteExpired, _) => {}
            (_, Step::Cancel | Step::Chargeback) => {
                (self.status, self.particulars.ended_at) = (Canceled, Some(self.now));
                self.particulars.disputed = matches!(step, Step::Chargeback);
                self.paid_until = self.paid_until.map(|until| until.min(self.now));
            }
            (Active, Step::PauseCollection) => _ = self.paused_through.get_or_insert(self.period_end),
            (_, Step::ResumeCollection) => self.paused_through = None,
            (_, Step::RollOver) if self.paused_through.is_some() => self.period_end = self.period_end.plus_days(30),
            (_, Step::AddSeat) => self.particulars.rate = Some(seats(self.seats() + 1)),
            (_, Step::PayOldInvoice) if self.paid_until.is_some() => {
                self.send(NoticeKind::InvoicePaid, invoice(Some(NOW)))
            }
            _ if self.paused_through.is_some() => {}
            (_, Step::Pay) => {
                (self.status, self.period_end) = (Active, self.period_end.plus_days(30));
                self.paid_until = Some(self.period_end);
                self.send(NoticeKind::InvoicePaid, invoice(self.paid_until));
            }
            (Active | Trialing, Step::FailToPay) => {
                (self.status, self.period_end, self.paid_until) =
                    (PastDue, self.period_end.plus_days(365), Some(self.now));
                self.send(NoticeKind::InvoiceFailed, invoice(None));
            }
            (_, Step::FailToPay) => self.send(NoticeKind::InvoiceFailed, invoice(None)),
            (PastDue, Step::GiveUp) => self.status = Unpaid,
            (Trialing, Step::Pause) => (self.status, self.paid_until) = (Paused, Some(self.now)),
            (Incomplete, Step::GiveUp) => self.status = IncompleteExpired,
            _ => {}
        }
        self.particulars.collection_paused = self.paused_through.is_some();
        if (self.status, Some(self.period_end), &self.particulars) != (before.status, before.period_end, &told) {
            let ends = self.status == Canceled;
            self.announce(
                if ends { NoticeKind::SubscriptionDeleted } else { NoticeKind::SubscriptionUpdated },
                Some(before).filter(|_| !ends),
            );
        }
        self.now = self.now.plus_seconds(needs_own_second(step).into());
        self
    }

    fn lapses_at(&self) -> Option<Timestamp> {
        let end = if matches!(self.status, Active | Trialing | PastDue) { self.period_end } else { self.paid_until? };
        let grace_days = if self.particulars.disputed { 0 } else { 30 };
        Some(self.paused_through.unwrap_or(end).min(end).plus_days(grace_days))
    }

    fn is_pro(&self, at: Timestamp) -> bool {
        self.lapses_at().is_some_and(|end| at < end)
    }
}

/// At 120.00 a year each.
fn seats(quantity: i64) -> Rate {
    let item = Item { unit_amount: 12_000, quantity, interval: Interval::Year, interval_count: 1 };
    Rate { currency: "usd".into(), items: vec![item] }
}

/// From the open events that these notices leave, in this order of arrival.
fn revenue<'a>(notices: impl IntoIterator<Item = &'a Notice>) -> Vec<Figures> {
    let (mut customer, mut books) = (Customer::default(), Books::default());
    for notice in notices {
        for event in customer.with_statements(customer.receive("cus", notice), &|id| Digest([id.as_bytes()[0]; 16])) {
            customer.evolve(&event, NOW);
            Entry::of(Stream::Stripe(Digest([0; 16])), &Fact::Stripe(event)).into_iter().for_each(|it| books.add(it));
        }
    }
    books.figures(&Offer::default(), Month::of(NOW.plus_days(800)))
}

fn customer<'a>(id: &str, notices: impl IntoIterator<Item = &'a Notice>) -> Customer {
    let mut customer = Customer::default();
    for notice in notices {
        customer.receive(id, notice).iter().for_each(|event| customer.evolve(event, NOW));
    }
    customer
}

fn is_pro(customer: &Customer, at: Timestamp) -> bool {
    let facts = Facts { subscriptions: customer.subscriptions.values().cloned().collect(), ..Facts::default() };
    resolve(&facts, &Policy::default(), at).tier == Tier::Pro
}

fn life(id: &'static str) -> impl Strategy<Value = Life> {
    let step = prop::sample::select(&[
        Step::Pay,
        Step::Pay,
        Step::FailToPay,
        Step::FailToPay,
        Step::GiveUp,
        Step::Pause,
        Step::Cancel,
        Step::Chargeback,
        Step::PauseCollection,
        Step::ResumeCollection,
        Step::RollOver,
        Step::PayOldInvoice,
        Step::AddSeat,
    ]);
    let steps = prop::collection::vec((prop::sample::select(&[0, 0, 1, DAY, 40 * DAY]), step), 0..9);
    (0..400_i64, prop::sample::select(&[Incomplete, Trialing, Active]), steps).prop_map(move |(day, status, steps)| {
        let begun = Life::begin(id, NOW.plus_days(day), status);
        // Up to three steps share a second.
        steps
            .into_iter()
            .zip(1..)
            .fold(begun, |life, ((seconds, step), n)| life.after(seconds + i64::from(n % 3 == 0), step))
    })
}

fn deliveries() -> impl Strategy<Value = ([Life; 2], Vec<Notice>)> {
    (life("old"), life("new")).prop_flat_map(|(old, new)| {
        let twice: Vec<_> =
            old.sent.iter().chain(&new.sent).flat_map(|notice| [notice.clone(), notice.clone()]).collect();
        (Just([old, new]), Just(twice).prop_shuffle())
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..seeded() })]

    #[test]
    fn every_order_with_repeats_gives_what_really_happened((lives, delivered) in deliveries()) {
        let customer = customer("cus", &delivered);
        prop_assert_eq!(customer.notices.len(), delivered.len() / 2);
        for life in &lives {
            prop_assert_eq!(customer.subscriptions[&life.id].status, life.status);
        }
        let edges = lives.iter().map(|life| life.lapses_at().unwrap_or(life.now));
        for at in edges.flat_map(|edge| [edge.plus_seconds(-1), edge]) {
            prop_assert_eq!(is_pro(&customer, at), lives.iter().any(|life| life.is_pro(at)), "at {}", at);
        }
    }

    #[test]
    fn any_part_of_the_events_gives_one_result_in_any_order((_, delivered) in deliveries(), part in 0..12usize) {
        let some = &delivered[..part.min(delivered.len())];
        prop_assert_eq!(customer("cus", some).subscriptions, customer("cus", some.iter().rev()).subscriptions);
        prop_assert_eq!(revenue(some), revenue(some.iter().rev()));
    }

    #[test]
    fn revenue_is_what_really_happened_and_its_movements_add_up((lives, delivered) in deliveries()) {
        let (figures, mut before) = (revenue(&delivered), 0);
        for month in std::iter::successors(Some(Month::of(NOW)), |month| Some(month.next())).take(26) {
            let at_end = |life: &Life| life.mrr.iter().rfind(|(at, _)| Month::of(**at) <= month).map(|(_, mrr)| *mrr);
            let it = figures.iter().find(|it| it.month == month.to_string()).cloned().unwrap_or_default();
            prop_assert_eq!(it.mrr, lives.iter().filter_map(at_end).sum::<i64>(), "in {}", month);
            prop_assert_eq!(it.mrr, before + it.new + it.expansion + it.reactivation - it.contraction - it.churn);
            prop_assert_eq!(it.subscribers, i64::from(it.mrr > 0));
            before = it.mrr;
        }
    }
}

#[test]
fn an_invoice_alone_moves_a_running_subscription_but_never_an_ended_one() {
    let life = Life::begin("s", NOW, Active).after(DAY, Step::FailToPay).after(DAY, Step::Pay);
    let [created, failed, _, paid, _] = &life.sent[..] else { panic!() };
    let deleted = Life::begin("s", NOW, Active).after(DAY + 1, Step::Cancel).sent.remove(1);
    let status = |notices: &[&Notice]| customer("cus", notices.iter().copied()).subscriptions["s"].status;
    assert_eq!(status(&[created, failed]), PastDue);
    assert_eq!(status(&[created, failed, paid]), Active);
    assert_eq!(status(&[created, &Notice { id: "evt".into(), ..deleted }, paid]), Canceled);
}

#[test]
fn a_tie_that_nothing_settles_is_marked_until_stripe_answers() {
    let mut life = Life::begin("s", NOW, Active);
    life.now = NOW.plus_days(1);
    for status in [Active, PastDue] {
        life.status = status;
        life.announce(NoticeKind::SubscriptionUpdated, None);
    }
    let mut customer = customer("cus", &life.sent);
    let outcome = |customer: &Customer| (customer.subscriptions["s"].status, customer.subscriptions["s"].ambiguous_at);
    assert_eq!(outcome(&customer), (Active, Some(life.now)));

    let answer = life.sent[2].snapshot().unwrap();
    assert_eq!(customer.correct("cus", "s", answer, NOW.plus_seconds(-1)), [], "an event arrived after we asked");
    customer.correct("cus", "s", answer, NOW).iter().for_each(|event| customer.evolve(event, NOW));
    assert_eq!(outcome(&customer), (PastDue, None));
    assert_eq!(customer.correct("cus", "s", answer, NOW), []);
}

#[test]
fn only_a_running_or_later_subscription_moves_checkout_to_its_customer() {
    let linked = |customer: &str, how| links::Event::CustomerLinked {
        how,
        live: None,
        customer: customer.into(),
        digest: Digest([0; 16]),
    };
    let billing: Billing = state([linked("made", Linked::Created), linked("found", Linked::Healed)]);
    let current = |life: Life| billing.current(&[customer("found", &life.sent)]).map(str::to_owned).unwrap();
    let old = Life::begin("s", NOW.plus_days(-90), Active);
    assert_eq!(current(old.clone()), "found");
    assert_eq!(current(old.after(91 * DAY, Step::Cancel)), "made");
    assert_eq!(current(Life::begin("s", NOW.plus_days(1), Incomplete)), "made");
    assert_eq!(current(Life::begin("s", NOW.plus_days(1), Active).after(DAY, Step::Cancel)), "found");
}
