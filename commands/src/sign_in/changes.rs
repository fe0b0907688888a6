//! What can be changed about an account. Each call may be repeated, which also finishes one that was cut short.

use daybook_domain::account::{Account, Email, Event, SignOut};
use daybook_domain::{AccountId, Actor, Decision, Origin, Refusal, Stream, Timestamp};
use daybook_store::sign_in::Ended;
use serde_json::{Map, Value};

use super::{Session, SignIn};
use crate::Result;

impl SignIn<'_> {
    /// It also ends every session.
    pub async fn suspend(self, id: AccountId, until: Option<Timestamp>, origin: &Origin) -> Result<()> {
        self.decide(id, origin, |account, now| account.suspend(until, now)).await?;
        self.sign_out_everywhere(id, origin).await
    }

    pub async fn lift_suspension(self, id: AccountId, origin: &Origin) -> Result<()> {
        self.decide(id, origin, Account::lift_suspension).await
    }

    /// As of the last probe.
    pub(super) async fn check_not_suspended(self, id: AccountId) -> Result<()> {
        let now = self.store.clock.now();
        let until = self.accounts.glance(Stream::Account(id), |account| account.suspended_until(now)).await?;
        until.map_or(Ok(()), |until| Err(Refusal::Suspended(until).into()))
    }

    pub async fn sign_out_everywhere(self, id: AccountId, origin: &Origin) -> Result<()> {
        self.store.auth_codes().drop_all_of(id).await?;
        self.end_sessions(id, Ended::AllOf(id), SignOut::Global, origin).await
    }

    /// The event is what makes every node drop the sessions that it has cached.
    pub(super) async fn end_sessions(
        self,
        id: AccountId,
        which: Ended,
        reason: SignOut,
        origin: &Origin,
    ) -> Result<()> {
        if self.store.sessions().end(which).await? {
            self.decide(id, origin, |_, _| Ok(vec![Event::SessionsEnded { reason }])).await?;
        }
        Ok(())
    }

    /// It asks neither mailbox. Codes and links that went to the old one stop working.
    pub async fn change_email(self, id: AccountId, email: &Email, origin: &Origin) -> Result<()> {
        let old = self.store.logins().of_account(id).await?.ok_or(Refusal::NoSuchAccount)?.address;
        let new = self.address_of(email).await?;
        if !self.store.logins().set_address(id, new).await? {
            return Err(Refusal::EmailExists.into());
        }
        self.decide(id, origin, |account, _| account.change_email(email)).await?;
        if old == new { Ok(()) } else { self.forget_mail(old).await }
    }

    /// Refuses what the changes themselves would, so that a request with several changes none or all.
    pub async fn check_changes(
        self,
        id: AccountId,
        email: Option<&Email>,
        password: Option<&str>,
        metadata: Option<&Map<String, Value>>,
    ) -> Result<()> {
        password.map_or(Ok(()), super::passwords::check_length)?;
        if let Some(email) = email
            && self.account_by_email(email).await?.is_some_and(|holder| holder != id)
        {
            return Err(Refusal::EmailExists.into());
        }
        let check = |account: &Account| metadata.map(|given| account.change_metadata(given)).transpose().map(drop);
        Ok(self.accounts.glance(Stream::Account(id), check).await??)
    }

    pub async fn confirm_email(self, id: AccountId) -> Result<()> {
        Ok(self.store.logins().confirm(id, self.store.clock.now()).await?)
    }

    pub async fn change_metadata(self, id: AccountId, given: &Map<String, Value>, origin: &Origin) -> Result<()> {
        self.change(id, origin, |account| account.change_metadata(given)).await
    }

    /// It ends every session but the one that asks. Without one, the service key asks.
    pub async fn change_password(self, id: AccountId, password: String, asker: Option<&Session>) -> Result<()> {
        let (hash, origin) =
            (self.state.passwords.hash(password).await?, asker.map_or(Actor::Service.into(), Session::origin));
        self.change(id, &origin, |_| Ok(vec![Event::PasswordChanged {}])).await?;
        self.store.logins().set_password(id, hash).await?;
        match asker {
            Some(session) => self.sign_out(session, SignOut::Others).await,
            None => self.sign_out_everywhere(id, &origin).await,
        }
    }

    async fn change(
        self,
        id: AccountId,
        origin: &Origin,
        rule: impl Fn(&Account) -> Decision<Event> + Send + Sync,
    ) -> Result<()> {
        self.decide(id, origin, |account, now| {
            let events = rule(account)?;
            if origin.actor == Actor::User && !events.is_empty() {
                account.admit_own_change(now)?;
            }
            Ok(events)
        })
        .await
    }

    /// Ends with a probe, so that this node's own caches hear of it at once.
    pub(super) async fn decide(
        self,
        id: AccountId,
        origin: &Origin,
        rule: impl Fn(&Account, Timestamp) -> Decision<Event> + Send,
    ) -> Result<()> {
        self.accounts.execute(Stream::Account(id), origin, rule).await?;
        self.store.watch.probe().await?;
        Ok(())
    }
}
