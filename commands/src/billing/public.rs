//! What other crates can ask of billing. Each method forwards to [`Payments`](super::Payments).

use std::sync::Arc;

use daybook_domain::billing::links::Linked;
use daybook_domain::billing::{Billing, Customer, Offer};
use daybook_domain::{AccountId, Actor, Origin, Timestamp};
use daybook_gateways::stripe::{Checkout, Report, Stripe, StripeEvent};
use daybook_store::Probed;
use serde_json::Value;

use super::{Intake, Reconciling};
use crate::{Commands, Result};

impl Commands {
    /// The URL of Stripe's checkout page.
    pub async fn checkout(&self, account: AccountId, origin: &Origin, checkout: &Checkout) -> Result<String> {
        self.payments().checkout(account, origin, checkout).await
    }

    /// The URL of Stripe's portal.
    pub async fn portal(&self, account: AccountId, origin: &Origin, return_url: &str) -> Result<String> {
        self.payments().portal(account, origin, return_url).await
    }

    /// For somebody who is not Pro and has an open checkout: they may just have come back from it. It is quick, and
    /// never fails. True if they had paid.
    pub async fn look_for_payment(&self, account: AccountId) -> bool {
        self.payments().look_for_payment(account).await
    }

    /// Takes all that an event says, of a subscription and of money. Returns once that is on disk.
    pub async fn take_stripe_json(&self, event: &Value, origin: &Origin) -> Result<Intake> {
        self.payments().take_stripe_json(event, origin).await
    }

    /// Returns once the event is on disk.
    pub async fn take_stripe_event(&self, event: Option<StripeEvent>, origin: &Origin) -> Result<Intake> {
        self.payments().take_stripe_event(event, origin).await
    }

    /// Takes what Stripe answered when asked at `asked_at`. It is a duplicate if we knew as much.
    pub async fn take_stripe_report(&self, report: &Report, asked_at: Timestamp, origin: &Origin) -> Result<Intake> {
        self.payments().take_stripe_report(report, asked_at, origin).await
    }

    /// What [`Commands::take_stripe_report`] would say, without storing anything.
    pub async fn weigh_stripe_report(&self, report: &Report, asked_at: Timestamp) -> Result<Intake> {
        self.payments().weigh_stripe_report(report, asked_at).await
    }

    pub fn stripe(&self) -> Result<&Stripe> {
        self.payments().stripe()
    }

    /// Which subscriptions count. A command that is given no prices, or no key, goes by the last server's.
    pub async fn offer(&self) -> Result<Arc<Offer>> {
        self.payments().offer().await
    }

    pub async fn billing(&self, account: AccountId, probed: Probed) -> Result<Billing> {
        self.payments().billing(account, probed).await
    }

    pub async fn customers_of(&self, account: AccountId, probed: Probed) -> Result<Vec<Customer>> {
        self.payments().customers_of(account, probed).await
    }

    /// Links a customer by an operator's word. Its parked events count from then on.
    pub async fn assign_customer(&self, customer: &str, account: AccountId, how: Linked) -> Result<()> {
        self.payments().assign_customer(customer, account, how).await
    }

    /// For a server that starts: records its Stripe settings, and sees to it that a reconcile is planned.
    pub async fn start_billing(&self) -> Result<()> {
        self.payments().start_billing().await
    }

    /// What became of each subscription that it met, and where to go on unless that was all.
    pub async fn reconcile_step(
        &self,
        from: Reconciling,
        dry_run: bool,
        actor: Actor,
    ) -> Result<(Vec<Intake>, Option<Reconciling>)> {
        self.payments().reconcile_step(from, dry_run, actor).await
    }
}
