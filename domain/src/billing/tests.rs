use proptest::prelude::*;

use super::Status::*;
use super::links::Linked;
use super::*;
use crate::entitlement::{Facts, Tier, resolve};
use crate::policy::Policy;
use crate::testing::{NOW, seeded, state};
use crate::{Aggregate, Digest, Timestamp};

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
    sent: Vec<Notice>,
}

#[derive(Debug, Clone, Copy)]
enum Step {
    Pay,
    FailToPay,
    GiveUp,
    Pause,
    Cancel,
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
            sent: vec![],
        };
        life.announce(NoticeKind::SubscriptionCreated, None);
        life
    }

    fn send(&mut self, kind: NoticeKind, change: Change) {
        // Stripe's ids say nothing of order.
        let id = format!("evt_{}_{}", self.id, self.sent.len() * 7 % 23);
        self.sent.push(Notice { id, kind, created: self.now, subscription: self.id.clone(), change });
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
    }

    fn after(mut self, seconds: i64, step: Step) -> Self {
        let before = Previous { status: self.status, period_end: Some(self.period_end), cancel_at: None };
        self.now = self.now.plus_seconds(seconds);
        let invoice = |paid_until| Change::Invoice { paid_until, is_free: false };
        match (self.status, step) {
            (Canceled | IncompleteExpired, _) => {}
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
            (_, Step::Cancel) => self.status = Canceled,
            _ => {}
        }
        if (self.status, Some(self.period_end)) != (before.status, before.period_end) {
            let ends = self.status == Canceled;
            self.announce(
                if ends { NoticeKind::SubscriptionDeleted } else { NoticeKind::SubscriptionUpdated },
                Some(before).filter(|_| !ends),
            );
        }
        self
    }

    fn is_pro(&self, at: Timestamp) -> bool {
        matches!(self.status, Active | Trialing | PastDue)
            || self.paid_until.is_some_and(|until| at < until.plus_days(30))
    }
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
    ]);
    let steps = prop::collection::vec((prop::sample::select(&[0, 0, 1, DAY, 40 * DAY]), step), 0..7);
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
        let edges = lives.iter().map(|life| life.paid_until.unwrap_or(life.now).plus_days(30));
        for at in edges.flat_map(|edge| [edge.plus_seconds(-1), edge]) {
            prop_assert_eq!(is_pro(&customer, at), lives.iter().any(|life| life.is_pro(at)), "at {}", at);
        }
    }

    #[test]
    fn any_part_of_the_events_gives_one_result_in_any_order((_, delivered) in deliveries(), part in 0..12usize) {
        let some = &delivered[..part.min(delivered.len())];
        prop_assert_eq!(customer("cus", some).subscriptions, customer("cus", some.iter().rev()).subscriptions);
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
    let linked =
        |customer: &str, how| links::Event::CustomerLinked { how, customer: customer.into(), digest: Digest([0; 16]) };
    let billing: Billing = state([linked("made", Linked::Created), linked("found", Linked::Healed)]);
    let current = |life: Life| billing.current(&[customer("found", &life.sent)]).map(str::to_owned).unwrap();
    let old = Life::begin("s", NOW.plus_days(-90), Active);
    assert_eq!(current(old.clone()), "found");
    assert_eq!(current(old.after(91 * DAY, Step::Cancel)), "made");
    assert_eq!(current(Life::begin("s", NOW.plus_days(1), Incomplete)), "made");
    assert_eq!(current(Life::begin("s", NOW.plus_days(1), Active).after(DAY, Step::Cancel)), "found");
}
