//! Stripe: taking in what it says, and sending people to its pages.

mod checkout;
mod customers;
mod erased;
mod healing;
mod intake;
mod public;
mod reconcile;

use std::sync::Arc;

use daybook_domain::billing::links::Linked;
use daybook_domain::billing::{Billing, Customer, Offer};
use daybook_domain::operations::Operations;
use daybook_domain::{AccountId, Actor, Answered, Digest, Origin, Owner, Refusal, Stream};
use daybook_gateways::Gateways;
use daybook_gateways::stripe::Stripe;
use daybook_store::{FreshCache, Probed, Store};

use crate::jobs::Planner;
use crate::runtime::Aggregates;
use crate::sign_in::SignIn;
use crate::{CommandError, Commands, MAX_SETTING_AGE, Result};

pub use intake::Intake;
pub use reconcile::Reconciling;

pub(crate) struct State {
    offer: FreshCache<(), Arc<Offer>>,
    inquiries: healing::Inquiries,
}

impl State {
    pub fn new(store: &Store) -> Self {
        Self { offer: FreshCache::new(&store.watch, 1, MAX_SETTING_AGE), inquiries: healing::Inquiries::default() }
    }
}

/// Customers, subscriptions and checkouts. It reaches no library, keyring or usage.
#[derive(Clone, Copy)]
pub(crate) struct Payments<'a> {
    store: &'a Store,
    state: &'a State,
    gateways: &'a Gateways,
    billings: &'a Aggregates<Billing>,
    customers: &'a Aggregates<Customer>,
    /// Which prices count is recorded for the whole installation, and so is what erased customers paid.
    operations: &'a Aggregates<Operations>,
    sign_in: SignIn<'a>,
    jobs: Planner<'a>,
}

impl Commands {
    pub(crate) fn payments(&self) -> Payments<'_> {
        let Self { store, payments: state, gateways, billings, customers, operations, .. } = self;
        Payments { store, state, gateways, billings, customers, operations, sign_in: self.sign_in(), jobs: self.jobs() }
    }
}

impl<'a> Payments<'a> {
    pub fn stripe(self) -> Result<&'a Stripe> {
        self.gateways.stripe.as_ref().ok_or(CommandError::NotConfigured("stripe_not_configured", "STRIPE_SECRET_KEY"))
    }

    /// Which subscriptions count. A command that is given no prices, or no key, goes by the last server's.
    pub async fn offer(self) -> Result<Arc<Offer>> {
        let load = || async {
            let own = self.gateways.stripe_offer.clone().unwrap_or_default();
            let recorded = self.operations.glance(Stream::Operations, |operations| operations.offer.clone()).await?;
            let prices = if own.prices.is_empty() { recorded.prices } else { own.prices };
            Ok(Arc::new(Offer { prices, live: if self.gateways.stripe.is_some() { own.live } else { recorded.live } }))
        };
        self.state.offer.get((), |_| [Stream::Operations], load).await
    }

    /// Stands for one of Stripe's ids in the open part of an event.
    pub(crate) fn pseudonym(self, id: &str) -> Digest {
        self.store.keys.installation().digest("stripe pseudonym", id.as_bytes())
    }

    pub async fn billing(self, account: AccountId, probed: Probed) -> Result<Billing> {
        self.billings.read(Stream::Billing(account), probed, Billing::clone).await
    }

    pub async fn customers_of(self, account: AccountId, probed: Probed) -> Result<Vec<Customer>> {
        let mut customers = Vec::new();
        for link in self.billing(account, probed).await?.links {
            customers.push(self.customers.read(Stream::Stripe(link.digest), probed, Customer::clone).await?);
        }
        Ok(customers)
    }

    pub(crate) fn customer_digest(self, customer: &str) -> Digest {
        self.store.keys.installation().digest("stripe customer", customer.as_bytes())
    }

    /// Claims the customer for `wanted`, unless it is somebody's already, and makes sure that its account's stream
    /// says so too. Both steps are idempotent, so whatever comes next mends a crash between them.
    /// Gives the owner, and whether this call made the claim.
    pub(crate) async fn link_customer(
        self,
        customer: &str,
        wanted: Option<AccountId>,
        how: Linked,
        origin: &Origin,
    ) -> Result<(Option<AccountId>, bool)> {
        let digest = self.customer_digest(customer);
        self.store.keys.create(Owner::Customer(digest)).await?;
        let claimed = self.customers.execute(Stream::Stripe(digest), origin, |known, _| {
            let events = wanted.map_or(vec![], |account| known.claim(customer, account));
            let events =
                if events.is_empty() { events } else { known.with_statements(events, &|id| self.pseudonym(id)) };
            Ok(Answered { events, reply: known.account.or(wanted) })
        });
        let Answered { events, reply: Some(owner) } = claimed.await? else { return Ok((None, false)) };
        let live = self.gateways.stripe.as_ref().filter(|_| how == Linked::Created).and_then(Stripe::is_live);
        self.billings
            .execute(Stream::Billing(owner), origin, |billing, _| Ok(billing.link_in_mode(customer, digest, how, live)))
            .await?;
        Ok((Some(owner), !events.is_empty()))
    }

    /// Links a customer by an operator's word. Its parked events count from then on.
    pub async fn assign_customer(self, customer: &str, account: AccountId, how: Linked) -> Result<()> {
        self.sign_in.user(account, self.store.watch.probe().await?).await?;
        match self.link_customer(customer, Some(account), how, &Actor::Operator.into()).await? {
            (Some(owner), _) if owner != account => {
                Err(Refusal::invalid(format!("that Stripe customer belongs to the account {owner}")).into())
            }
            _ => Ok(()),
        }
    }

    /// The account that metadata names, if this installation has it. An erased one is an error.
    async fn known_account(self, named: Option<AccountId>) -> Result<Option<AccountId>> {
        let Some(account) = named else { return Ok(None) };
        match self.sign_in.user(account, self.store.watch.probe().await?).await {
            Err(CommandError::Refused(Refusal::NoSuchAccount)) => Ok(None),
            found => found.map(|_| Some(account)),
        }
    }
}
