//! Erasing an account. Every step can be repeated, and a job planned beforehand repeats them all: that finishes an
//! erasure whose process died, and catches an upload or a snapshot that was under way.

use daybook_domain::billing::Billing;
use daybook_domain::billing::links::Link;
use daybook_domain::{AccountId, Actor, Ending, Origin, Owner, Refusal, Stream};
use futures_util::TryStreamExt;

use crate::jobs::Work;
use crate::{CommandError, Commands, Result};

const REPEAT_AFTER_SECONDS: i64 = 20;

impl Commands {
    pub async fn erase(&self, account: AccountId, actor: Actor) -> Result<()> {
        self.jobs().plan(Work::Erase(account), self.store.clock.now().plus_seconds(REPEAT_AFTER_SECONDS)).await?;
        self.carry_out_erasure(account, &actor.into()).await?;
        self.store.watch.probe().await?;
        Ok(())
    }

    pub(crate) async fn carry_out_erasure(&self, account: AccountId, origin: &Origin) -> Result<()> {
        let owner = Owner::Account(account);
        self.sign_in().forget_login(account).await?;
        self.store.keys.doom(owner).await?;
        unless_gone(self.close_streams(account, origin).await)?;
        self.destroy(owner).await?;
        let mut blobs = self.store.blobs.list(Some(account));
        // Where another installation owns the store they stay, but this one can no longer read them.
        while let Some((blob, _)) = blobs.try_next().await?
            && self.store.delete_blob(blob).await?
        {}
        // All that the log and the views hold of the account is sealed under the key. This was its last copy.
        Ok(self.store.purge_vault().await?)
    }

    async fn close_streams(&self, id: AccountId, origin: &Origin) -> Result<()> {
        let closed = || Ending::StreamClosed {};
        self.accounts.close(Stream::Account(id), origin, Ending::AccountErased {}, |_| ()).await?;
        self.libraries.close(Stream::Library(id), origin, closed(), |_| ()).await?;
        self.keyrings.close(Stream::Keyring(id), origin, closed(), |_| ()).await?;
        for stream in self.usage_streams(id).await? {
            self.usages.close(stream, origin, closed(), |_| ()).await?;
        }
        let (billing, now) =
            (self.billings.close(Stream::Billing(id), origin, closed(), Billing::clone).await?, self.store.clock.now());
        let sessions = Vec::from_iter(billing.open_checkouts(now).map(|open| open.session.clone()));
        if !sessions.is_empty() {
            let may_be_live =
                billing.open_checkouts(now).filter(|open| !billing.is_from_test_mode(&open.customer, &[]));
            let live_until = may_be_live.map(|open| open.until).max();
            self.jobs().plan(Work::ExpireCheckouts { account: id, sessions, live_until }, now).await?;
        }
        for link in billing.links {
            unless_gone(self.erase_customer(link, origin).await)?;
        }
        Ok(())
    }

    async fn erase_customer(&self, Link { customer, digest, .. }: Link, origin: &Origin) -> Result<()> {
        self.store.keys.doom(Owner::Customer(digest)).await?;
        let offer = self.offer().await?;
        let last_state = self.customers.close(Stream::Stripe(digest), origin, Ending::StreamClosed {}, |known| {
            let running = known.subscriptions.values().filter(|it| it.can_bill() && offer.counts(it));
            (running.map(|it| it.id.clone()).collect(), known.is_from_test_mode())
        });
        let (running, is_test) = last_state.await?;
        self.jobs()
            .plan(Work::CancelSubscriptions { digest, customer, running, is_test }, self.store.clock.now())
            .await?;
        self.destroy(Owner::Customer(digest)).await
    }

    async fn destroy(&self, owner: Owner) -> Result<()> {
        self.store.keys.destroy(owner).await?;
        Ok(self.store.delete_snapshots(owner).await?)
    }
}

/// An owner without a key has nothing left to close.
fn unless_gone(outcome: Result<()>) -> Result<()> {
    match outcome {
        Err(CommandError::Refused(Refusal::Erased | Refusal::NoSuchAccount)) => Ok(()),
        outcome => outcome,
    }
}
