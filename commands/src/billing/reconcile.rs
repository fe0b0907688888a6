//! Comparing every subscription with Stripe's, in steps that each take a few seconds.

use daybook_domain::billing::customer::{Answer, Inquiry};
use daybook_domain::billing::{Billing, Particulars, Snapshot, Status, Subscription};
use daybook_domain::{Actor, Digest, Origin, Refusal, Stream, Timestamp};
use daybook_gateways::stripe::Report;
use serde::{Deserialize, Serialize};

use super::Intake;
use super::Payments;
use super::intake::answer;
use crate::jobs::Work;
use crate::{CommandError, Result};

const CUSTOMERS_PER_STEP: usize = 50;
/// A start with a wrong key is often undone within this time.
const FIRST_RECONCILE_SECONDS: i64 = 30;

/// How far a reconcile has come. It is part of a job, so it is a storage format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Reconciling {
    /// Through Stripe's list, after that subscription.
    Theirs(Option<String>),
    /// Through our customers, for subscriptions that were not in it.
    Ours(Option<Digest>),
}

impl Default for Reconciling {
    fn default() -> Self {
        Self::Theirs(None)
    }
}

impl Payments<'_> {
    /// For a server that starts: records its Stripe settings, and sees to it that a reconcile is planned.
    pub async fn start_billing(self) -> Result<()> {
        let Some(offer) = &self.gateways.stripe_offer else { return Ok(()) };
        let news =
            self.operations.execute(Stream::Operations, &Actor::System.into(), |all, _| Ok(all.sell(offer))).await?;
        self.store.watch.probe().await?;
        let (now, work) = (self.store.clock.now(), Work::Reconcile(Reconciling::default()));
        if self.gateways.stripe.is_some() && (!news.is_empty() || !self.jobs.is_planned(&work).await?) {
            self.jobs.plan(work, now.plus_seconds(FIRST_RECONCILE_SECONDS)).await?;
        }
        Ok(())
    }

    /// One step of the daily job, so that no node holds that for long. Gives the next step, and when it is due.
    pub(crate) async fn go_on_reconciling(self, from: Reconciling) -> Result<(Reconciling, Timestamp)> {
        let next = self.reconcile_step(from, false, Actor::System).await?.1;
        let now = self.store.clock.now();
        if next.is_none() {
            metrics::gauge!("daybook_stripe_reconciled_timestamp_seconds").set(now.seconds() as f64);
        }
        Ok(next.map_or((Reconciling::default(), now.plus_days(1)), |next| (next, now)))
    }

    /// What became of each subscription that it met, and where to go on unless that was all.
    pub async fn reconcile_step(
        self,
        from: Reconciling,
        dry_run: bool,
        actor: Actor,
    ) -> Result<(Vec<Intake>, Option<Reconciling>)> {
        let (stripe, origin, mut intakes) = (self.stripe()?, actor.into(), Vec::new());
        match from {
            Reconciling::Theirs(after) => {
                self.state.inquiries.wait_for_turn().await;
                let asked_at = self.store.clock.now();
                let (reports, next) = stripe.subscriptions(None, after.as_deref()).await?;
                for report in &reports {
                    intakes.push(match dry_run {
                        true => self.weigh_stripe_report(report, asked_at).await?,
                        false => self.reconcile_report(report, asked_at, &origin).await?,
                    });
                }
                // A test key knows nothing live, so what it does not know proves nothing.
                let ours = (stripe.is_live() == Some(true)).then_some(Reconciling::Ours(None));
                Ok((intakes, next.map(|last| Reconciling::Theirs(Some(last))).or(ours)))
            }
            Reconciling::Ours(after) => {
                let digests = self.store.keys.customers_after(after, CUSTOMERS_PER_STEP).await?;
                for digest in &digests {
                    let customer = match self.customer(*digest).await {
                        Err(CommandError::Refused(Refusal::Erased)) => continue,
                        customer => customer?,
                    };
                    // One that is known to be live is never ended: the key may be another Stripe account's.
                    let doubtful = |it: &&Subscription| it.can_bill() && it.particulars.live != Some(true);
                    for subscription in customer.subscriptions.values().filter(doubtful) {
                        intakes.extend(self.end_if_unknown(&customer.id, subscription, dry_run, &origin).await?);
                    }
                }
                Ok((intakes, digests.last().map(|last| Reconciling::Ours(Some(*last)))))
            }
        }
    }

    async fn reconcile_report(self, report: &Report, asked_at: Timestamp, origin: &Origin) -> Result<Intake> {
        let intake = self.take_answer(report, answer(report, asked_at, Some(Inquiry::Reconcile)), origin).await?;
        let digest = self.customer_digest(&report.customer);
        if intake != Intake::Ignored && !report.snapshot.status.is_terminal() {
            if let Some(account) = self.customer(digest).await?.account {
                let reinstate = |billing: &Billing, _| Ok(billing.reinstate(&report.customer));
                self.billings.execute(Stream::Billing(account), origin, reinstate).await?;
            }
            self.follow_up(digest).await?;
        }
        Ok(intake)
    }

    async fn end_if_unknown(
        self,
        customer: &str,
        known: &Subscription,
        dry_run: bool,
        origin: &Origin,
    ) -> Result<Option<Intake>> {
        self.state.inquiries.wait_for_turn().await;
        let asked_at = self.store.clock.now();
        match self.stripe()?.subscription(&known.id).await {
            Err(error) if error.is_missing("id") => {}
            found => return Ok(found.map(|_| None)?),
        }
        if dry_run {
            return Ok(Some(Intake::New));
        }
        let snapshot = Snapshot {
            status: Status::Canceled,
            began_at: None,
            period_start: None,
            period_end: known.period_end,
            cancel_at: None,
            payment_failed: false,
            previous: None,
        };
        let particulars = Particulars { live: Some(false), disowned: true, ..known.particulars.clone() };
        let answer = Answer {
            subscription: &known.id,
            snapshot: &snapshot,
            particulars: Some(&particulars),
            asked_at,
            inquiry: None,
        };
        self.take(customer, None, origin, |known| known.hear(customer, answer)).await.map(Some)
    }
}
