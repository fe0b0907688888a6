//! Giving an account its Stripe customer, and another if Stripe has lost that one.

use std::time::{Duration, Instant};

use daybook_domain::billing::links::{Event, Linked, Turn};
use daybook_domain::{AccountId, Origin, Stream};
use daybook_gateways::GatewayError;
use daybook_gateways::stripe::Stripe;
use daybook_store::StoreError;

use super::Payments;
use crate::Result;

const TURN_SECONDS: u64 = Stripe::MAX_CALL_TIME.as_secs() + 3;
const MAX_TURN_WAIT: Duration = Duration::from_secs(2 * TURN_SECONDS);

impl Payments<'_> {
    /// Makes a call for a customer. If Stripe has lost that one, it is replaced and the call is made once more.
    pub(super) async fn for_customer<T, F: Future<Output = Result<T, GatewayError>>>(
        self,
        account: AccountId,
        origin: &Origin,
        customer: String,
        call: impl Fn(String) -> F,
    ) -> Result<T> {
        match call(customer.clone()).await {
            Err(error) if error.is_missing("customer") && self.may_retire(account, &customer).await? => {
                self.billings
                    .execute(Stream::Billing(account), origin, |billing, _| Ok(billing.retire(&customer)))
                    .await?;
                Ok(call(self.customer_for(account, origin).await?).await?)
            }
            outcome => Ok(outcome?),
        }
    }

    /// Never one that can still be billed, and under a test key none that may be live: the key is the likelier mistake.
    async fn may_retire(self, account: AccountId, customer: &str) -> Result<bool> {
        let (probed, offer) = (self.store.watch.probe().await?, self.offer().await?);
        let (billing, customers) = (self.billing(account, probed).await?, self.customers_of(account, probed).await?);
        let mut subscriptions =
            customers.iter().filter(|it| it.id == customer).flat_map(|it| it.subscriptions.values());
        Ok(!subscriptions.any(|it| it.can_bill() && offer.takes_mode(it.particulars.live))
            && (self.stripe()?.is_live() != Some(false) || billing.is_from_test_mode(customer, &customers)))
    }

    /// Of any number of callers on any nodes, one takes the turn to create the customer and the others wait for it.
    pub(super) async fn customer_for(self, account: AccountId, origin: &Origin) -> Result<String> {
        let (stream, started, offer) = (Stream::Billing(account), Instant::now(), self.offer().await?);
        let mut written = self.store.watch.listen(stream);
        while started.elapsed() < MAX_TURN_WAIT {
            let customers = self.customers_of(account, self.store.watch.probe().await?).await?;
            let turn = self.billings.execute(stream, origin, |billing, now| {
                Ok(billing.take_turn_for(&offer, &customers, now, now.plus_seconds(TURN_SECONDS as i64)))
            });
            match turn.await?.reply {
                Turn::Use(customer) => return Ok(customer),
                Turn::Create { attempt } => return self.create_customer(account, origin, attempt).await,
                Turn::Wait => _ = tokio::time::timeout(Duration::from_secs(1), written.changed()).await,
            }
        }
        Err(StoreError::unavailable("another checkout is still creating the customer").into())
    }

    /// If its reply is lost, or this node dies, the same idempotency key gets the same customer next time.
    async fn create_customer(self, account: AccountId, origin: &Origin, attempt: u32) -> Result<String> {
        let email = self.sign_in.user(account, self.store.watch.probe().await?).await?.profile.email;
        match self
            .stripe()?
            .create_customer(account, email.as_str(), &format!("daybook-customer-{account}-{attempt}"))
            .await
        {
            Ok(customer) => {
                self.link_customer(&customer, Some(account), Linked::Created, origin).await.map(|_| customer)
            }
            Err(error) => {
                let answered = matches!(error, GatewayError::Refused { status, .. } if status != 409);
                let failed = |_: &_, _| Ok([Event::CustomerRequestFailed { answered }]);
                self.billings.execute(Stream::Billing(account), origin, failed).await?;
                Err(error.into())
            }
        }
    }
}
