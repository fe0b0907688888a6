//! Work for later, and the loop that does it. Every piece of work can safely be done twice.

use std::time::Duration;

use daybook_domain::{AccountId, Actor, Digest, Refusal, Stream, Timestamp};
use daybook_store::{Job, Store, StoreError};
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::{CommandError, Commands, Reconciling, Result};

const POLL_EVERY: Duration = Duration::from_secs(1);
const WORKERS: usize = 4;
const SLOWEST_RETRY_SECONDS: i64 = 600;

/// Stored as JSON in the vault, so a variant's name and fields are a storage format.
#[derive(Serialize, Deserialize)]
pub(crate) enum Work {
    LapseAiCalls(Stream),
    TidyImages(AccountId),
    SettleTies(Digest),
    Erase(AccountId),
    CancelSubscriptions {
        digest: Digest,
        customer: String,
        running: Vec<String>,
        #[serde(default)]
        is_test: bool,
    },
    /// One that turned up after its account was erased.
    Cancel {
        pseudonym: Digest,
        subscription: String,
        is_test: bool,
    },
    ExpireCheckouts {
        account: AccountId,
        sessions: Vec<String>,
        /// Until then, one of them may be a live page that is open.
        live_until: Option<Timestamp>,
    },
    AwaitCheckouts(AccountId),
    AwaitRenewals(Digest),
    Reconcile(Reconciling),
}

impl Work {
    /// Its kind, and what there is one job of that kind for.
    fn identity(&self) -> (&'static str, String) {
        match self {
            Self::LapseAiCalls(stream) => ("lapse_ai_calls", stream.to_string()),
            Self::TidyImages(account) => ("tidy_images", account.to_string()),
            Self::SettleTies(customer) => ("settle_ties", customer.to_string()),
            Self::Erase(account) => ("erase", account.to_string()),
            Self::CancelSubscriptions { digest, .. } => ("cancel_subscriptions", digest.to_string()),
            Self::Cancel { pseudonym, .. } => ("cancel_subscription", pseudonym.to_string()),
            Self::ExpireCheckouts { account, .. } => ("expire_checkouts", account.to_string()),
            Self::AwaitCheckouts(account) => ("await_checkouts", account.to_string()),
            Self::AwaitRenewals(customer) => ("await_renewals", customer.to_string()),
            Self::Reconcile(_) => ("reconcile", String::new()),
        }
    }
}

/// Puts work off until later, and cannot do any.
#[derive(Clone, Copy)]
pub(crate) struct Planner<'a> {
    store: &'a Store,
    planned: &'a Notify,
}

impl Planner<'_> {
    pub async fn plan(self, work: Work, due_at: Timestamp) -> Result<()> {
        let (kind, subject) = work.identity();
        self.store.plan_job(kind, &subject, serde_json::to_vec(&work).map_err(StoreError::damaged)?, due_at).await?;
        self.planned.notify_one();
        Ok(())
    }

    pub async fn is_planned(self, work: &Work) -> Result<bool> {
        let (kind, subject) = work.identity();
        Ok(self.store.has_job(kind, &subject).await?)
    }
}

impl Commands {
    pub(crate) fn jobs(&self) -> Planner<'_> {
        Planner { store: &self.store, planned: &self.job_planned }
    }

    /// Does jobs as they fall due, until dropped. Only `serve` runs it.
    pub async fn run_jobs(&self) {
        // Each worker claims for itself, so one slow service holds up no other job.
        let worker = async || loop {
            match self.run_next_job().await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => tracing::debug!(%error, "cannot look for jobs"),
            }
            let _ = tokio::time::timeout(POLL_EVERY, self.job_planned.notified()).await;
        };
        join_all((0..WORKERS).map(|_| worker())).await;
    }

    /// Does one job that is due. False if there was none.
    pub async fn run_next_job(&self) -> Result<bool> {
        let Some(job) = &self.store.claim_job().await? else { return Ok(false) };
        let (again_at, failed) = match Box::pin(self.work_on(job)).await {
            Ok(again_at) => (again_at, false),
            Err(CommandError::Refused(Refusal::Erased)) => (None, false),
            Err(error) => {
                tracing::warn!(kind = job.kind, attempts = job.attempts, %error,
                    "a job failed, and will be tried again");
                let pause_seconds = SLOWEST_RETRY_SECONDS.min(1 << (job.attempts - 1).clamp(0, 16));
                (Some(self.store.clock.now().plus_seconds(pause_seconds)), true)
            }
        };
        self.store.settle_job(job, again_at, failed).await?;
        Ok(true)
    }

    /// Says when to run again, if ever.
    async fn work_on(&self, job: &Job) -> Result<Option<Timestamp>> {
        let work = serde_json::from_slice(&job.payload)
            .map_err(|_| StoreError::damaged("this release cannot read the job"))?;
        match work {
            Work::LapseAiCalls(stream) => self.lapse_ai_calls(stream).await,
            Work::TidyImages(account) => self.tidy_images(account).await,
            Work::Erase(account) => self.carry_out_erasure(account, &Actor::System.into()).await.map(|()| None),
            Work::CancelSubscriptions { customer, running, is_test, .. } => {
                self.payments().cancel_subscriptions(&customer, &running, is_test).await.map(|()| None)
            }
            Work::Cancel { subscription, is_test, .. } => {
                self.payments().cancel(&subscription, is_test).await.map(|()| None)
            }
            Work::ExpireCheckouts { sessions, live_until, .. } => {
                self.payments().expire_sessions(&sessions, live_until).await
            }
            // The rest only ask Stripe, and wait for a node that has its key.
            _ if self.gateways.stripe.is_none() => Ok(Some(self.store.clock.now().plus_seconds(SLOWEST_RETRY_SECONDS))),
            Work::SettleTies(customer) => self.payments().settle_doubts(customer).await.map(|()| None),
            Work::AwaitCheckouts(account) => self.payments().await_checkouts(account).await,
            Work::AwaitRenewals(customer) => self.payments().await_renewals(customer).await,
            Work::Reconcile(from) => {
                let (next, due_at) = self.payments().go_on_reconciling(from).await?;
                let payload = serde_json::to_vec(&Work::Reconcile(next)).map_err(StoreError::damaged)?;
                self.store.rewrite_job(job, payload).await?;
                Ok(Some(due_at))
            }
        }
    }
}
