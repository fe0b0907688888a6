//! Asking Stripe where a webhook may be late or lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use daybook_domain::billing::Subscription;
use daybook_domain::billing::customer::Inquiry;
use daybook_domain::{AccountId, Actor, Digest, Timestamp};
use daybook_gateways::stripe::SessionState;
use daybook_store::{Cache, Expiry};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::Payments;
use super::intake::answer;
use crate::Result;
use crate::jobs::Work;

/// Stripe allows 25 calls a second in a sandbox. Jobs take 5 of those, and people who wait take another 10.
const JOB_CALL_GAP: Duration = Duration::from_millis(200);
const WINDOW: Duration = Duration::from_secs(5);
const MAX_LOOKS_PER_ACCOUNT: u32 = 4;
const MAX_LOOKS_PER_NODE: u32 = 25;
const MAX_LOOK_TIME: Duration = Duration::from_secs(3);
const ASK_AGAIN_SECONDS: i64 = 15;
/// A renewal that stays without news is asked about this often, and for so long. Then the daily reconcile has it.
const OVERDUE_GAP_SECONDS: i64 = 3 * 3600;
const OVERDUE_DAYS: i64 = 3;
const MAX_COUNTED_ACCOUNTS: u64 = 100_000;
pub(super) const FIRST_CHECKOUT_LOOK_SECONDS: i64 = 120;

/// Keeps a node's own questions within Stripe's rate limits.
pub(crate) struct Inquiries {
    next_job_call: Mutex<Instant>,
    /// By account, and under `None` for all of them.
    looks: Cache<Option<AccountId>, Arc<AtomicU32>>,
}

impl Default for Inquiries {
    fn default() -> Self {
        Self { next_job_call: Mutex::new(Instant::now()), looks: Cache::new(MAX_COUNTED_ACCOUNTS, Expiry::Age(WINDOW)) }
    }
}

impl Inquiries {
    pub async fn wait_for_turn(&self) {
        let mut next = self.next_job_call.lock().await;
        tokio::time::sleep_until(*next).await;
        *next = Instant::now() + JOB_CALL_GAP;
    }

    fn may_look(&self, account: AccountId) -> bool {
        let count = |who| self.looks.get_or_default(who, 1).fetch_add(1, Ordering::Relaxed);
        count(Some(account)) < MAX_LOOKS_PER_ACCOUNT && count(None) < MAX_LOOKS_PER_NODE
    }
}

impl Payments<'_> {
    /// After news of a customer: clears up what is in doubt, and plans to ask if the next renewal brings no more.
    pub(super) async fn follow_up(self, digest: Digest) -> Result<()> {
        if self.gateways.stripe.is_none() {
            return Ok(());
        }
        let customer = self.customer(digest).await?;
        if let Some(due_at) = customer.subscriptions.values().filter_map(Subscription::news_due_at).min() {
            self.jobs.plan(Work::AwaitRenewals(digest), due_at).await?;
        }
        // A subscription that came by another way leaves a page at which a second one could be bought.
        if let Some(account) =
            customer.account.filter(|_| customer.subscriptions.values().any(Subscription::is_running))
            && self
                .billing(account, self.store.watch.probe().await?)
                .await?
                .open_checkouts(self.store.clock.now())
                .next()
                .is_some()
        {
            self.jobs.plan(Work::AwaitCheckouts(account), self.store.clock.now()).await?;
        }
        if !customer.in_doubt().is_empty() {
            self.jobs.plan(Work::SettleTies(digest), self.store.clock.now().plus_seconds(ASK_AGAIN_SECONDS)).await?;
            if !matches!(tokio::time::timeout(MAX_LOOK_TIME, self.settle_doubts(digest)).await, Ok(Ok(()))) {
                tracing::warn!("Stripe did not clear up a subscription; a job will ask again");
            }
        }
        Ok(())
    }

    pub(crate) async fn settle_doubts(self, customer: Digest) -> Result<()> {
        for subscription in self.customer(customer).await?.in_doubt() {
            self.state.inquiries.wait_for_turn().await;
            self.ask_about(&subscription, None).await?;
        }
        Ok(())
    }

    /// False if Stripe does not know it.
    pub(super) async fn ask_about(self, subscription: &str, inquiry: Option<Inquiry>) -> Result<bool> {
        let asked_at = self.store.clock.now();
        let report = match self.stripe()?.subscription(subscription).await {
            Err(error) if error.is_not_found() => return Ok(false),
            report => report?,
        };
        self.take_answer(&report, answer(&report, asked_at, inquiry), &Actor::System.into()).await.map(|_| true)
    }

    /// Asks about each subscription whose news is overdue, and says when to look again.
    pub(crate) async fn await_renewals(self, digest: Digest) -> Result<Option<Timestamp>> {
        let now = self.store.clock.now();
        for subscription in self.customer(digest).await?.subscriptions.values() {
            if subscription.news_due_at().is_some_and(|due_at| due_at <= now) {
                self.state.inquiries.wait_for_turn().await;
                self.ask_about(&subscription.id, Some(Inquiry::Renewal)).await?;
            }
        }
        let customer = self.customer(digest).await?;
        let awaited = customer.subscriptions.values().filter_map(Subscription::news_due_at);
        let next = awaited.filter(|due_at| now < due_at.plus_days(OVERDUE_DAYS));
        Ok(next.map(|due_at| if now < due_at { due_at } else { now.plus_seconds(OVERDUE_GAP_SECONDS) }).min())
    }

    /// For somebody who is not Pro and has an open checkout: they may just have come back from it. It is quick, and
    /// never fails. True if they had paid.
    pub async fn look_for_payment(self, account: AccountId) -> bool {
        if self.gateways.stripe.is_none() || !self.state.inquiries.may_look(account) {
            return false;
        }
        matches!(tokio::time::timeout(MAX_LOOK_TIME, self.check_checkouts(account)).await, Ok(Ok(true)))
    }

    /// Looks ever more rarely, for as long as a page is open and once more just after.
    pub(crate) async fn await_checkouts(self, account: AccountId) -> Result<Option<Timestamp>> {
        self.state.inquiries.wait_for_turn().await;
        self.check_checkouts(account).await?;
        let (billing, now) = (self.billing(account, self.store.watch.probe().await?).await?, self.store.clock.now());
        let gap_seconds =
            |until: Timestamp| (86_400 - (until.seconds() - now.seconds())).max(FIRST_CHECKOUT_LOOK_SECONDS);
        let next = billing.open_checkouts(now).map(|open| now.plus_seconds(gap_seconds(open.until)).min(open.until));
        Ok(next.min())
    }

    /// True if one was paid at.
    async fn check_checkouts(self, account: AccountId) -> Result<bool> {
        let (billing, mut paid) = (self.billing(account, self.store.watch.probe().await?).await?, false);
        for open in billing.open_checkouts(Timestamp::default()) {
            let mut state = self.stripe()?.session_state(&open.session).await?;
            if state == SessionState::Open && self.billable(account).await?.iter().any(Subscription::is_running) {
                state = self.stripe()?.expire_session(&open.session).await?;
            }
            paid |= matches!(state, SessionState::Complete { .. });
            // A key of the wrong mode knows no page, so one that seems gone is kept until its time is up.
            if state != SessionState::Gone || open.until <= self.store.clock.now() {
                self.settle_checkout(account, open, state).await?;
            }
        }
        Ok(paid)
    }

    /// Takes all of a customer's subscriptions from Stripe. False if Stripe does not know the customer.
    pub(super) async fn refresh_customer(self, customer: &str) -> Result<bool> {
        let asked_at = self.store.clock.now();
        let Some(reports) = self.subscriptions_at_stripe(customer).await? else { return Ok(false) };
        for report in reports {
            self.take_answer(&report, answer(&report, asked_at, Some(Inquiry::Checkout)), &Actor::System.into())
                .await?;
        }
        self.follow_up(self.customer_digest(customer)).await.map(|()| true)
    }
}
