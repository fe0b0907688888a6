//! What an operator does to one account, and what they are told of it.

use std::str::FromStr;

use daybook_domain::account::Email;
use daybook_domain::billing::links::Linked;
use daybook_domain::entitlement::Tier;
use daybook_domain::policy::Limit;
use daybook_domain::{AccountId, Actor, Refusal, Stream, Timestamp};
use serde::Serialize;

use crate::narrate::lasting;
use crate::{Result, ToolError, Tools};

const MAX_REASON_BYTES: usize = 1000;

#[derive(Debug, Clone, Copy)]
pub enum AiCalls {
    /// `+100`: for this month only.
    More(u64),
    /// In place of the plan's limit.
    Limit(Limit),
}

impl FromStr for AiCalls {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        match text.trim().strip_prefix('+') {
            Some(more) => more
                .parse::<u32>()
                .map(|more| Self::More(more.into()))
                .map_err(|_| Refusal::invalid("after a + comes a whole number")),
            None => text.parse().map(Self::Limit).map_err(Refusal::Invalid),
        }
    }
}

#[derive(Debug, Clone)]
pub enum Action {
    /// `clear` takes back all grants first.
    Grant {
        ai_calls: Option<AiCalls>,
        pro: bool,
        until: Option<Timestamp>,
        clear: bool,
    },
    Suspend {
        until: Option<Timestamp>,
    },
    Lift,
    SignOut,
    ChangeEmail(Email),
    LinkCustomer(String),
}

/// How the account stands afterwards.
#[derive(Debug, Serialize)]
pub struct Done {
    pub account: AccountId,
    pub tier: Tier,
    pub ai_calls_per_month: Option<u64>,
    /// Of the grant or the suspension.
    pub until: Option<Timestamp>,
    pub text: String,
}

/// A bare date means the whole of that day.
pub fn end_of(text: &str) -> Result<Timestamp, Refusal> {
    text.parse().map(|time: Timestamp| if text.contains(':') { time } else { time.plus_days(1) })
}

/// Old Stripe accounts chose their customers' ids, so the prefix is not required.
fn is_customer_id(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
}

impl Tools {
    /// Does `work`, and then records the reason, sealed, if anything was appended to the account meanwhile.
    pub async fn because<T, E: From<ToolError>>(
        &self,
        account: AccountId,
        reason: Option<&str>,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let Some(reason) = reason.map(str::trim).filter(|reason| !reason.is_empty()) else { return work.await };
        if reason.len() > MAX_REASON_BYTES {
            return Err(
                ToolError::from(Refusal::TooLarge { what: "a reason", most: MAX_REASON_BYTES, unit: "bytes" }).into()
            );
        }
        let latest = async || {
            self.store.watch.probe().await?;
            Ok::<_, ToolError>(self.store.watch.latest(&[
                Stream::Account(account),
                Stream::Library(account),
                Stream::Billing(account),
            ]))
        };
        let (before, done) = (latest().await?, work.await?);
        if latest().await? > before {
            self.commands.give_reason(account, reason).await.map_err(ToolError::from)?;
        }
        Ok(done)
    }

    pub async fn act(&self, account: AccountId, action: Action) -> Result<Done> {
        let (sign_in, operator) = (self.commands.sign_in(), Actor::Operator.into());
        let before = self.commands.entitlement(account).await?.plan.ai_calls_per_month;
        match &action {
            Action::Grant { ai_calls, pro, until, clear } => {
                self.grant(account, *ai_calls, *pro, *until, *clear).await?
            }
            Action::Suspend { until } => sign_in.suspend(account, *until, &operator).await?,
            Action::Lift => sign_in.lift_suspension(account, &operator).await?,
            Action::SignOut => sign_in.sign_out_everywhere(account, &operator).await?,
            Action::ChangeEmail(email) => sign_in.change_email(account, email, &operator).await?,
            Action::LinkCustomer(id) if !is_customer_id(id.trim()) => {
                return Err(Refusal::invalid("that is not the id of a Stripe customer, which looks like cus_…").into());
            }
            Action::LinkCustomer(id) => self.commands.assign_customer(id.trim(), account, Linked::Operator).await?,
        }
        let now = self.commands.entitlement(account).await?;
        let (tier, limit) = (now.tier, now.plan.ai_calls_per_month);
        let text = match &action {
            Action::Grant { ai_calls, .. } => {
                let is_lower =
                    ai_calls.is_some() && limit.0.is_some_and(|most| before.0.is_none_or(|before| most < before));
                let lower = format!(" That is lower than its {before} before. To add calls, write +N.");
                format!(
                    "{account} is now {}, with {limit} AI calls a month.{}",
                    tier.name(),
                    if is_lower { &lower } else { "" }
                )
            }
            Action::Suspend { until } => {
                format!(
                    "{account} is suspended{}, and signed out. Its data and any subscription stay.",
                    lasting(*until)
                )
            }
            Action::Lift => format!("{account} can sign in."),
            Action::SignOut => format!("{account} is signed out everywhere."),
            Action::ChangeEmail(email) => format!("{account} now signs in as {email}."),
            Action::LinkCustomer(_) => format!("Linked. {account} is now {}.", tier.name()),
        };
        let until = if let Action::Grant { until, .. } | Action::Suspend { until } = action { until } else { None };
        Ok(Done { account, tier, ai_calls_per_month: limit.0, until, text })
    }

    async fn grant(
        &self,
        account: AccountId,
        ai_calls: Option<AiCalls>,
        pro: bool,
        until: Option<Timestamp>,
        clear: bool,
    ) -> Result<()> {
        let (limit, more) = match ai_calls {
            Some(AiCalls::More(_)) if until.is_some() && !pro => {
                return Err(Refusal::invalid("added calls last to the end of this month; leave out the date").into());
            }
            Some(AiCalls::More(more)) => (None, more),
            Some(AiCalls::Limit(limit)) => (Some(limit), 0),
            None => (None, 0),
        };
        if clear {
            self.commands.revoke_grants(account).await?;
        }
        self.commands.grant(account, limit, pro, until).await?;
        Ok(self.commands.add_ai_calls(account, more).await?)
    }
}
