//! Checkout and the billing portal. An account has one page at which it can pay, and one subscription that can bill.

use daybook_domain::billing::customer::Inquiry;
use daybook_domain::billing::links::OpenCheckout;
use daybook_domain::billing::{Status, Subscription};
use daybook_domain::{AccountId, Actor, Digest, Origin, Refusal, Stream, Timestamp};
use daybook_gateways::stripe::{Checkout, SessionState};
use daybook_store::random_uuid;

use super::Payments;
use super::healing::FIRST_CHECKOUT_LOOK_SECONDS;
use crate::jobs::Work;
use crate::{CommandError, Result};

/// A page is handed out again only if it has this long to go.
const MIN_PAGE_LIFE_SECONDS: i64 = 1800;

impl Payments<'_> {
    /// The URL of Stripe's checkout page.
    pub async fn checkout(self, account: AccountId, origin: &Origin, checkout: &Checkout) -> Result<String> {
        let stripe = self.stripe()?;
        let no_price = CommandError::NotConfigured("stripe_not_configured", "STRIPE_PRICE_ID_PRO_MONTHLY and _ANNUAL");
        let price = stripe.price(checkout.interval).ok_or(no_price)?;
        let asked = format!("{:?}", (price, &checkout.success_url, &checkout.cancel_url, &checkout.referrer));
        let request = crate::live_key(self.store, daybook_domain::Owner::Account(account))
            .await?
            .digest("checkout", asked.as_bytes());
        if let Some(url) = self.clear_the_way(account, request).await? {
            return Ok(url);
        }
        let customer = self.customer_for(account, origin).await?;
        let open = |customer: String| async move {
            let session = stripe.open_session(account, &customer, checkout, &random_uuid().to_string()).await?;
            Ok((session, customer))
        };
        let (session, customer) = self.for_customer(account, origin, customer, open).await?;
        let Some(id) = session.id else { return Ok(session.url) };
        let until = session.expires_at.unwrap_or(self.store.clock.now().plus_days(1));
        let new = OpenCheckout { session: id, customer, url: session.url, request, until };
        let handed_out = self.make_the_only_page(account, origin, &new).await;
        if !handed_out.as_ref().is_ok_and(|url| *url == new.url) {
            // Nobody has its address, so this only tidies up.
            let _ = stripe.expire_session(&new.session).await;
        }
        handed_out
    }

    /// Refuses if the account can already be billed, and closes its other pages. Gives the page that this very request
    /// got before, if that is still open.
    async fn clear_the_way(self, account: AccountId, request: Digest) -> Result<Option<String>> {
        let (stripe, now) = (self.stripe()?, self.store.clock.now());
        if self
            .billable(account)
            .await?
            .iter()
            .any(|it| it.is_running() && it.news_due_at().is_none_or(|due| now < due))
        {
            return Err(Refusal::AlreadySubscribed.into());
        }
        let probed = self.store.watch.probe().await?;
        let (billing, customers) = (self.billing(account, probed).await?, self.customers_of(account, probed).await?);
        let (pages, mut kept) = (Vec::from_iter(billing.open_checkouts(Timestamp::default())), None);
        let is_customer_known = match billing.current_for(&*self.offer().await?, &customers) {
            Some(customer) => self.refresh_customer(customer).await?,
            None => false,
        };
        for (number, page) in (1..).zip(&pages) {
            let is_wanted = is_customer_known
                && number == pages.len()
                && page.request == request
                && now.plus_seconds(MIN_PAGE_LIFE_SECONDS) < page.until;
            let state = match is_wanted {
                true => stripe.session_state(&page.session).await?,
                false => stripe.expire_session(&page.session).await?,
            };
            kept = (state == SessionState::Open).then(|| page.url.clone());
            // To a test key, a live page that is still open looks like one that is gone.
            let may_be_live = stripe.is_live() == Some(false) && !billing.is_from_test_mode(&page.customer, &customers);
            if state != SessionState::Gone || !may_be_live || page.until <= now {
                self.settle_checkout(account, page, state).await?;
            }
        }
        let billable = self.billable(account).await?;
        if billable.iter().any(|it| it.status != Status::Incomplete) {
            return Err(Refusal::AlreadySubscribed.into());
        }
        // A first payment that failed can be made for another day. It belongs to the page that is kept, if one is.
        for incomplete in billable.iter().filter(|_| kept.is_none()) {
            stripe.cancel(&incomplete.id).await?;
            self.ask_about(&incomplete.id, None).await?;
        }
        Ok(kept)
    }

    /// Of several requests at once, on any nodes, each closes the pages before its own, and only then hands that out.
    async fn make_the_only_page(self, account: AccountId, origin: &Origin, new: &OpenCheckout) -> Result<String> {
        self.jobs
            .plan(Work::AwaitCheckouts(account), self.store.clock.now().plus_seconds(FIRST_CHECKOUT_LOOK_SECONDS))
            .await?;
        let mut pages = self
            .billings
            .execute(Stream::Billing(account), origin, |billing, now| Ok(billing.open(new, now)))
            .await?
            .reply;
        let url = pages.pop().map_or_else(|| new.url.clone(), |last| last.url);
        for page in &pages {
            self.settle_checkout(account, page, self.stripe()?.expire_session(&page.session).await?).await?;
        }
        if self.billable(account).await?.iter().any(|it| it.status != Status::Incomplete) {
            return Err(Refusal::AlreadySubscribed.into());
        }
        Ok(url)
    }

    /// Records what has become of a page. A paid one stays on the books until its subscription is known.
    pub(super) async fn settle_checkout(
        self,
        account: AccountId,
        page: &OpenCheckout,
        state: SessionState,
    ) -> Result<()> {
        let paid = match state {
            SessionState::Open => return Ok(()),
            SessionState::Gone => false,
            SessionState::Complete { subscription: None } => {
                self.refresh_customer(&page.customer).await.map(|_| true)?
            }
            SessionState::Complete { subscription: Some(id) } => {
                self.ask_about(&id, Some(Inquiry::Checkout)).await?;
                self.follow_up(self.customer_digest(&page.customer)).await.map(|()| true)?
            }
        };
        let origin = Actor::System.into();
        self.billings
            .execute(Stream::Billing(account), &origin, |billing, _| Ok(billing.close(&page.session, paid)))
            .await
            .map(drop)
    }

    pub(super) async fn billable(self, account: AccountId) -> Result<Vec<Subscription>> {
        let (customers, offer) =
            (self.customers_of(account, self.store.watch.probe().await?).await?, self.offer().await?);
        let all = customers.into_iter().flat_map(|customer| customer.subscriptions.into_values());
        Ok(all.filter(|subscription| subscription.can_bill() && offer.counts(subscription)).collect())
    }

    /// The URL of Stripe's portal.
    pub async fn portal(self, account: AccountId, origin: &Origin, return_url: &str) -> Result<String> {
        let (stripe, probed) = (self.stripe()?, self.store.watch.probe().await?);
        let (billing, customers) = (self.billing(account, probed).await?, self.customers_of(account, probed).await?);
        let customer = billing.current_for(&*self.offer().await?, &customers).ok_or(Refusal::NoCustomer)?;
        self.for_customer(account, origin, customer.into(), |customer| async move {
            stripe.portal(&customer, return_url).await
        })
        .await
    }
}
