//! Policy and grants, and an account's entitlement from exact state.

use std::sync::Arc;

use daybook_domain::entitlement::{Entitlement, Facts, resolve_for};
use daybook_domain::policy::{Limit, Policy};
use daybook_domain::{AccountId, Actor, Refusal, Stream, Timestamp};
use daybook_store::Probed;

use crate::{Commands, Result};

impl Commands {
    pub async fn policy(&self, _: Probed) -> Result<Arc<Policy>> {
        self.latest_policy().await
    }

    /// As of the last probe.
    pub(crate) async fn latest_policy(&self) -> Result<Arc<Policy>> {
        let load = || self.policies.glance(Stream::Policy, |policy| Arc::new(policy.clone()));
        self.current_policy.get((), |_| [Stream::Policy], load).await
    }

    /// False if it was the policy already.
    pub async fn set_policy(&self, policy: &Policy) -> Result<bool> {
        let operator = Actor::Operator.into();
        Ok(!self.policies.execute(Stream::Policy, &operator, |current, _| current.replace(policy)).await?.is_empty())
    }

    pub async fn grant(
        &self,
        id: AccountId,
        ai_calls: Option<Limit>,
        pro: bool,
        until: Option<Timestamp>,
    ) -> Result<()> {
        let operator = Actor::Operator.into();
        self.accounts
            .execute(Stream::Account(id), &operator, |account, _| account.grant(ai_calls, pro, until))
            .await
            .map(drop)
    }

    /// For this month only.
    pub async fn add_ai_calls(&self, id: AccountId, calls: u64) -> Result<()> {
        let operator = Actor::Operator.into();
        self.accounts
            .execute(Stream::Account(id), &operator, |account, now| account.add_ai_calls(calls, now))
            .await
            .map(drop)
    }

    pub async fn revoke_grants(&self, id: AccountId) -> Result<()> {
        self.accounts
            .execute(Stream::Account(id), &Actor::Operator.into(), |account, _| account.revoke_grants())
            .await
            .map(drop)
    }

    /// What every gate asks. It rests on the log, never on a view.
    pub async fn entitlement(&self, id: AccountId) -> Result<Entitlement> {
        let probed = self.store.watch.probe().await?;
        let grants =
            self.accounts.read(Stream::Account(id), probed, |account| account.profile.as_ref().map(|_| account.grants));
        let grants = grants.await?.ok_or(Refusal::ProfileMissing)?;
        let customers = self.customers_of(id, probed).await?;
        let subscriptions = customers.into_iter().flat_map(|customer| customer.subscriptions.into_values()).collect();
        Ok(resolve_for(
            &*self.offer().await?,
            &Facts { grants, subscriptions },
            &*self.policy(probed).await?,
            self.store.clock.now(),
        ))
    }
}
