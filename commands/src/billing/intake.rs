//! Webhooks, replayed files and reconciliation all come in here.

use daybook_domain::billing::Movement;
use daybook_domain::billing::customer::{Answer, Customer, Event, Inquiry};
use daybook_domain::billing::links::Linked;
use daybook_domain::{AccountId, Digest, Origin, Owner, Refusal, Stream, Timestamp};
use daybook_gateways::stripe::{Payment, Report, StripeEvent, read_event, read_payment};
use serde_json::Value;

use super::Payments;
use crate::{CommandError, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Intake {
    New,
    Duplicate,
    /// Kept, and counted as soon as its customer is linked to an account.
    Parked,
    /// Of no concern to subscriptions, or about an erased account.
    Ignored,
}

impl Intake {
    pub fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Duplicate => "duplicate",
            Self::Parked => "parked",
            Self::Ignored => "ignored",
        }
    }
}

impl Payments<'_> {
    /// Takes all that an event says, of a subscription and of money. Returns once that is on disk.
    pub async fn take_stripe_json(self, event: &Value, origin: &Origin) -> Result<Intake> {
        let intake = self.take_stripe_event(read_event(event)?, origin).await?;
        let Some(payment) = read_payment(event) else { return Ok(intake) };
        Ok(match (intake, payment.subscription.is_some(), self.take_payment(payment, origin).await?) {
            (Intake::Ignored, false, false) => Intake::Duplicate,
            (Intake::Ignored, false, true) | (Intake::Duplicate, _, true) => Intake::New,
            _ => intake,
        })
    }

    /// Returns once the event is on disk.
    pub async fn take_stripe_event(self, event: Option<StripeEvent>, origin: &Origin) -> Result<Intake> {
        let Some(StripeEvent { customer, account, notice }) = event else { return Ok(Intake::Ignored) };
        let intake = self.take(&customer, account, origin, |known| known.receive(&customer, &notice)).await?;
        if intake == Intake::Ignored {
            self.hear_of_erased(&notice).await?;
        } else {
            self.follow_up(self.customer_digest(&customer)).await?;
        }
        Ok(intake)
    }

    /// False if it was known. Money outlasts an erasure, so what no customer's stream can take goes to the installation's.
    async fn take_payment(self, payment: Payment, origin: &Origin) -> Result<bool> {
        let Payment { kind, id, amount, currency, created, live, customer, subscription } = payment;
        let (payment, subscription) = (self.pseudonym(&id), subscription.map(|id| self.pseudonym(&id)));
        let movement = Movement { kind, payment, amount, created, subscription, currency, live };
        if let Some(digest) = customer.map(|id| self.customer_digest(&id)) {
            self.store.keys.create(Owner::Customer(digest)).await?;
            match self.customers.execute(Stream::Stripe(digest), origin, |known, _| Ok(known.record(&movement))).await {
                Err(CommandError::Refused(Refusal::Erased)) => {}
                events => return Ok(!events?.is_empty()),
            }
        }
        Ok(!self.operations.execute(Stream::Operations, origin, |all, _| Ok(all.record(&movement))).await?.is_empty())
    }

    /// Takes what Stripe answered when asked at `asked_at`. It is a duplicate if we knew as much.
    pub async fn take_stripe_report(self, report: &Report, asked_at: Timestamp, origin: &Origin) -> Result<Intake> {
        self.take_answer(report, answer(report, asked_at, None), origin).await
    }

    pub(super) async fn take_answer(self, report: &Report, answer: Answer<'_>, origin: &Origin) -> Result<Intake> {
        let intake =
            self.take(&report.customer, report.account, origin, |known| known.hear(&report.customer, answer)).await?;
        if intake == Intake::Ignored {
            self.hear_of_erased(&answer.notice(String::new(), answer.asked_at)).await?;
        }
        Ok(intake)
    }

    /// What [`Commands::take_stripe_report`] would say, without storing anything.
    pub async fn weigh_stripe_report(self, report: &Report, asked_at: Timestamp) -> Result<Intake> {
        let weighed = async {
            let known = self.customer(self.customer_digest(&report.customer)).await?;
            let owner =
                if known.account.is_some() { known.account } else { self.known_account(report.account).await? };
            let is_news = !known.hear(&report.customer, answer(report, asked_at, None)).is_empty();
            Ok(outcome(is_news || owner != known.account, owner))
        };
        unless_erased(weighed.await)
    }

    pub(crate) async fn take(
        self,
        customer: &str,
        named: Option<AccountId>,
        origin: &Origin,
        decide: impl Fn(&Customer) -> Vec<Event> + Send + Sync,
    ) -> Result<Intake> {
        let digest = self.customer_digest(customer);
        let taken = async {
            let wanted =
                if self.customer(digest).await?.account.is_none() { self.known_account(named).await? } else { None };
            let (owner, claimed) = self.link_customer(customer, wanted, Linked::Healed, origin).await?;
            let stated = |known: &Customer, _| Ok(known.with_statements(decide(known), &|id| self.pseudonym(id)));
            let events = self.customers.execute(Stream::Stripe(digest), origin, stated).await?;
            for event in &events {
                if let Event::DriftFound { found_by, .. } = event {
                    metrics::counter!("daybook_stripe_drift_total", "found_by" => found_by.name()).increment(1);
                }
            }
            Ok(outcome(!events.is_empty() || claimed, owner))
        };
        let intake = unless_erased(taken.await)?;
        metrics::counter!("daybook_stripe_events_total", "outcome" => intake.name()).increment(1);
        Ok(intake)
    }

    pub(crate) async fn customer(self, digest: Digest) -> Result<Customer> {
        match self.customers.read(Stream::Stripe(digest), self.store.watch.probe().await?, Customer::clone).await {
            Err(CommandError::Refused(Refusal::NoSuchAccount)) => Ok(Customer::default()),
            known => known,
        }
    }
}

pub(super) fn answer(report: &Report, asked_at: Timestamp, inquiry: Option<Inquiry>) -> Answer<'_> {
    let Report { subscription, snapshot, particulars, .. } = report;
    Answer { subscription, snapshot, particulars: Some(particulars), asked_at, inquiry }
}

fn outcome(is_news: bool, owner: Option<AccountId>) -> Intake {
    match (is_news, owner) {
        (false, _) => Intake::Duplicate,
        (true, Some(_)) => Intake::New,
        (true, None) => Intake::Parked,
    }
}

fn unless_erased(outcome: Result<Intake>) -> Result<Intake> {
    if let Err(CommandError::Refused(Refusal::Erased)) = outcome { Ok(Intake::Ignored) } else { outcome }
}
