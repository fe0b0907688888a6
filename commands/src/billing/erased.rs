//! Making sure that nobody pays for an account that is erased.

use daybook_domain::billing::Notice;
use daybook_domain::{Actor, Stream, Timestamp};
use daybook_gateways::GatewayError;
use daybook_gateways::stripe::{Report, SessionState};

use super::Payments;
use crate::Result;
use crate::jobs::Work;

const AWAIT_LIVE_KEY_SECONDS: i64 = 15;

impl Payments<'_> {
    /// A page that was open can still have been paid at, and its subscription then turns up here.
    pub(super) async fn hear_of_erased(self, notice: &Notice) -> Result<()> {
        let (offer, told) = (self.offer().await?, notice.particulars.clone().unwrap_or_default());
        if !offer.takes_prices(told.prices.iter().map(String::as_str), told.names_account) {
            return Ok(());
        }
        if notice.snapshot().is_some_and(|snapshot| snapshot.status.is_terminal()) {
            return self.note_end(&notice.subscription, told.ended_at.unwrap_or(notice.created)).await;
        }
        let (subscription, is_test) = (notice.subscription.clone(), told.live == Some(false));
        let work = Work::Cancel { pseudonym: self.pseudonym(&subscription), subscription, is_test };
        self.jobs.plan(work, self.store.clock.now()).await
    }

    /// Those that we know to be running, then any that Stripe has not told us of yet.
    pub(crate) async fn cancel_subscriptions(self, customer: &str, running: &[String], is_test: bool) -> Result<()> {
        if running.is_empty() && self.gateways.stripe.is_none() {
            return Ok(());
        }
        for subscription in running {
            self.cancel(subscription, is_test).await?;
            self.note_end(subscription, self.store.clock.now()).await?;
        }
        let offer = self.offer().await?;
        for Report { subscription, snapshot, particulars: it, .. } in
            self.subscriptions_at_stripe(customer).await?.unwrap_or_default()
        {
            if !snapshot.status.is_terminal()
                && offer.takes_prices(it.prices.iter().map(String::as_str), it.names_account)
            {
                self.stripe()?.cancel(&subscription).await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn cancel(self, subscription: &str, is_test: bool) -> Result<()> {
        let stripe = self.stripe()?;
        stripe.cancel(subscription).await?;
        if stripe.is_live() != Some(false) || is_test {
            return Ok(());
        }
        // To a test key a live subscription looks like one that is gone, so the job has to wait for the right key.
        match stripe.subscription(subscription).await {
            Err(error) if error.is_not_found() => {
                let cause = "a test key cannot cancel a subscription that may be live".into();
                Err(GatewayError::Unreachable { service: "Stripe", cause }.into())
            }
            found => Ok(found.map(drop)?),
        }
    }

    /// A test key finds no live page, so under one this says when to try again.
    pub(crate) async fn expire_sessions(
        self,
        sessions: &[String],
        live_until: Option<Timestamp>,
    ) -> Result<Option<Timestamp>> {
        for session in sessions {
            if let SessionState::Complete { subscription: Some(paid) } = self.stripe()?.expire_session(session).await? {
                self.stripe()?.cancel(&paid).await?;
            }
        }
        let (now, is_test_key) = (self.store.clock.now(), self.stripe()?.is_live() == Some(false));
        Ok((is_test_key && live_until > Some(now)).then(|| now.plus_seconds(AWAIT_LIVE_KEY_SECONDS)))
    }

    /// `None` if Stripe does not know the customer.
    pub(super) async fn subscriptions_at_stripe(self, customer: &str) -> Result<Option<Vec<Report>>> {
        let (mut all, mut after) = (Vec::new(), None);
        loop {
            let (reports, next) = match self.stripe()?.subscriptions(Some(customer), after.as_deref()).await {
                Err(error) if error.is_missing("customer") => return Ok(None),
                page => page?,
            };
            all.extend(reports.into_iter().filter(|report| report.customer == customer));
            after = next;
            if after.is_none() {
                return Ok(Some(all));
            }
        }
    }

    async fn note_end(self, subscription: &str, at: Timestamp) -> Result<()> {
        let (pseudonym, origin) = (self.pseudonym(subscription), Actor::System.into());
        self.operations
            .execute(Stream::Operations, &origin, |all, _| Ok(all.end_subscription(pseudonym, at)))
            .await
            .map(drop)
    }
}
