//! Checkout and the billing portal.

use std::time::{Duration, Instant};

use daybook_domain::billing::links::{Event, Linked, Turn};
use daybook_domain::entitlement::Basis;
use daybook_domain::{AccountId, Origin, Refusal, Stream};
use daybook_gateways::GatewayError;
use daybook_gateways::stripe::{Checkout, Stripe};
use daybook_store::{StoreError, random_uuid};

use crate::{CommandError, Commands, Result};

const TURN_SECONDS: u64 = Stripe::MAX_CALL_TIME.as_secs() + 3;
const MAX_TURN_WAIT: Duration = Duration::from_secs(2 * TURN_SECONDS);

impl Commands {
    /// The URL of Stripe's checkout page.
    pub async fn checkout(&self, account: AccountId, origin: &Origin, checkout: &Checkout) -> Result<String> {
        let stripe = self.stripe()?;
        let no_price = CommandError::NotConfigured("stripe_not_configured", "STRIPE_PRICE_ID_PRO_MONTHLY and _ANNUAL");
        stripe.price(checkout.interval).ok_or(no_price)?;
        if self.entitlement(account).await?.basis == Basis::Subscription {
            return Err(Refusal::AlreadySubscribed.into());
        }
        let customer = self.customer_for(account, origin).await?;
        match stripe.checkout(account, &customer, checkout, &random_uuid().to_string()).await {
            Err(error) if error.is_missing("customer") => {
                self.retire(account, origin, &customer).await?;
                let replacement = self.customer_for(account, origin).await?;
                Ok(stripe.checkout(account, &replacement, checkout, &random_uuid().to_string()).await?)
            }
            url => Ok(url?),
        }
    }

    /// The URL of Stripe's portal.
    pub async fn portal(&self, account: AccountId, origin: &Origin, return_url: &str) -> Result<String> {
        let (stripe, probed) = (self.stripe()?, self.store.watch.probe().await?);
        let (billing, customers) = (self.billing(account, probed).await?, self.customers_of(account, probed).await?);
        let customer = billing.current(&customers).ok_or(Refusal::NoCustomer)?;
        match stripe.portal(customer, return_url).await {
            Err(error) if error.is_missing("customer") => {
                self.retire(account, origin, customer).await?;
                Ok(stripe.portal(&self.customer_for(account, origin).await?, return_url).await?)
            }
            url => Ok(url?),
        }
    }

    async fn retire(&self, account: AccountId, origin: &Origin, customer: &str) -> Result<()> {
        self.billings
            .execute(Stream::Billing(account), origin, |billing, _| Ok(billing.retire(customer)))
            .await
            .map(drop)
    }

    /// Of any number of callers on any nodes, one takes the turn to create the customer and the others wait for it.
    async fn customer_for(&self, account: AccountId, origin: &Origin) -> Result<String> {
        let (stream, started) = (Stream::Billing(account), Instant::now());
        let mut written = self.store.watch.listen(stream);
        while started.elapsed() < MAX_TURN_WAIT {
            let customers = self.customers_of(account, self.store.watch.probe().await?).await?;
            let turn = self.billings.execute(stream, origin, |billing, now| {
                Ok(billing.take_turn(&customers, now, now.plus_seconds(TURN_SECONDS as i64)))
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
    async fn create_customer(&self, account: AccountId, origin: &Origin, attempt: u32) -> Result<String> {
        let email = self.user(account, self.store.watch.probe().await?).await?.profile.email;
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
