//! Webhooks, replayed files and reconciliation all come in here.

use daybook_domain::billing::customer::{Customer, Event};
use daybook_domain::billing::links::Linked;
use daybook_domain::{AccountId, Actor, Digest, Origin, Refusal, Stream, Timestamp};
use daybook_gateways::stripe::{Report, StripeEvent};

use crate::jobs::Work;
use crate::{CommandError, Commands, Result};

const ASK_AGAIN_SECONDS: i64 = 15;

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

impl Commands {
    /// Returns once the event is on disk.
    pub async fn take_stripe_event(&self, event: Option<StripeEvent>, origin: &Origin) -> Result<Intake> {
        let Some(StripeEvent { customer, account, notice }) = event else { return Ok(Intake::Ignored) };
        let intake = self.take(&customer, account, origin, |known| known.receive(&customer, &notice)).await?;
        if intake != Intake::Ignored && self.gateways.stripe.is_some() {
            let digest = self.customer_digest(&customer);
            if !self.ties_of(digest).await?.is_empty() {
                self.plan(Work::SettleTies(digest), self.store.clock.now().plus_seconds(ASK_AGAIN_SECONDS)).await?;
                if let Err(error) = self.settle_ties(digest).await {
                    tracing::warn!(%error, "Stripe could not settle a tie; a job will ask again");
                }
            }
        }
        Ok(intake)
    }

    /// Takes what Stripe answered when asked at `asked_at`. It is a duplicate if we knew as much.
    pub async fn take_stripe_report(&self, report: &Report, asked_at: Timestamp, origin: &Origin) -> Result<Intake> {
        let Report { customer, account, subscription, snapshot } = report;
        self.take(customer, *account, origin, |known| known.correct(customer, subscription, snapshot, asked_at)).await
    }

    /// What [`Commands::take_stripe_report`] would say, without storing anything.
    pub async fn weigh_stripe_report(&self, report: &Report, asked_at: Timestamp) -> Result<Intake> {
        let weighed = async {
            let known = self.customer(self.customer_digest(&report.customer)).await?;
            let owner =
                if known.account.is_some() { known.account } else { self.known_account(report.account).await? };
            let is_news = !known.correct(&report.customer, &report.subscription, &report.snapshot, asked_at).is_empty();
            Ok(outcome(is_news || owner != known.account, owner))
        };
        unless_erased(weighed.await)
    }

    pub(crate) async fn settle_ties(&self, customer: Digest) -> Result<()> {
        for subscription in self.ties_of(customer).await? {
            let asked_at = self.store.clock.now();
            match self.stripe()?.subscription(&subscription).await {
                Err(error) if error.is_missing("id") => {}
                report => _ = self.take_stripe_report(&report?, asked_at, &Actor::System.into()).await?,
            }
        }
        Ok(())
    }

    pub(crate) async fn take(
        &self,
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
            let events = self.customers.execute(Stream::Stripe(digest), origin, |known, _| Ok(decide(known))).await?;
            Ok(outcome(!events.is_empty() || claimed, owner))
        };
        let intake = unless_erased(taken.await)?;
        metrics::counter!("daybook_stripe_events_total", "outcome" => intake.name()).increment(1);
        Ok(intake)
    }

    pub(crate) async fn customer(&self, digest: Digest) -> Result<Customer> {
        match self.customers.read(Stream::Stripe(digest), self.store.watch.probe().await?, Customer::clone).await {
            Err(CommandError::Refused(Refusal::NoSuchAccount)) => Ok(Customer::default()),
            known => known,
        }
    }

    async fn ties_of(&self, customer: Digest) -> Result<Vec<String>> {
        let subscriptions = self.customer(customer).await?.subscriptions.into_values();
        Ok(subscriptions
            .filter(|subscription| subscription.ambiguous_at.is_some())
            .map(|subscription| subscription.id)
            .collect())
    }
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
