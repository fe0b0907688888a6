//! The one resolver of what an account may do. It takes the time and the policy as arguments, so nothing has to be
//! flipped when a grace period or a grant runs out, and any past moment or other policy can be asked about.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::account::Grants;
use crate::billing::{Offer, Subscription};
use crate::policy::{Gate, Gates, Limit, Mode, Plan, Policy};
use crate::{Refusal, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Tier {
    Free,
    Pro,
}

impl Tier {
    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::Pro => "pro",
        }
    }
}

/// Why an account has its tier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Basis {
    Subscription,
    Grace,
    Grant { until: Option<Timestamp> },
    Nothing,
}

/// What is known of an account, whatever the time and the policy.
#[derive(Debug, Default, Clone)]
pub struct Facts {
    pub grants: Grants,
    pub subscriptions: Vec<Subscription>,
}

#[derive(Debug, Clone)]
pub struct Entitlement {
    pub tier: Tier,
    pub basis: Basis,
    /// The tier's plan, with any granted limit in place of its own.
    pub plan: Plan,
    pub granted_ai_calls: Option<Limit>,
    /// The one that matters most: running, else in grace, else the newest.
    pub subscription: Option<Subscription>,
    pub grace_until: Option<Timestamp>,
    gates: Gates,
}

/// An action past a limit whose gate only observes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Overrun {
    pub gate: Gate,
    pub tier: Tier,
    pub limit: u64,
    pub wanted: u64,
}

/// [`resolve_for`], where every subscription counts.
pub fn resolve(facts: &Facts, policy: &Policy, now: Timestamp) -> Entitlement {
    resolve_for(&Offer::default(), facts, policy, now)
}

pub fn resolve_for(offer: &Offer, facts: &Facts, policy: &Policy, now: Timestamp) -> Entitlement {
    let is_paying = |subscription: &Subscription| subscription.is_paying(policy.grace_days, now);
    let grace_of = |it: &Subscription| {
        if is_paying(it) { it.grace_until(policy.grace_days) } else { it.lapses_at(policy.grace_days) }
    };
    let live_grace =
        |subscription: &Subscription| grace_of(subscription).filter(|until| now < *until && !is_paying(subscription));
    let counting = facts.subscriptions.iter().filter(|subscription| offer.counts(subscription));
    let subscription = counting.max_by_key(|it| (is_paying(it), live_grace(it), it.began_at, &it.id));
    let basis = match (subscription, facts.grants.pro(now)) {
        (Some(subscription), _) if is_paying(subscription) => Basis::Subscription,
        (_, Some(until)) => Basis::Grant { until },
        (Some(subscription), None) if live_grace(subscription).is_some() => Basis::Grace,
        _ => Basis::Nothing,
    };
    let (tier, plan) =
        if basis == Basis::Nothing { (Tier::Free, policy.plans.free) } else { (Tier::Pro, policy.plans.pro) };
    let granted_ai_calls = facts.grants.ai_calls(now);
    let limit = granted_ai_calls.unwrap_or(plan.ai_calls_per_month).0;
    let ai_calls_per_month = Limit(limit.map(|limit| limit.saturating_add(facts.grants.added_ai_calls(now))));
    Entitlement {
        tier,
        basis,
        plan: Plan { ai_calls_per_month, ..plan },
        granted_ai_calls,
        grace_until: subscription.and_then(grace_of),
        subscription: subscription.cloned(),
        gates: policy.gates,
    }
}

impl Entitlement {
    /// Asks a gate whether the account may come to have `wanted` of something. Only ask when the amount rises: no
    /// limit blocks what a person already has.
    pub fn admit(&self, gate: Gate, wanted: u64) -> Result<Option<Overrun>, Refusal> {
        match (self.plan.limit(gate).exceeded_by(wanted), self.gates.mode(gate)) {
            (None, _) => Ok(None),
            (Some(limit), Mode::Observe) => Ok(Some(Overrun { gate, tier: self.tier, limit, wanted })),
            (Some(limit), Mode::Enforce) => Err(Refusal::LimitReached { gate, limit }),
        }
    }
}

/// How much of each limit is used.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Holdings {
    /// Charged this month.
    pub ai_calls: u64,
    pub devices: u64,
    pub custom_ideas: u64,
    pub image_storage_bytes: u64,
}

/// An entitlement as clients and operators are shown it.
#[derive(Debug, Serialize)]
pub struct Summary {
    pub tier: Tier,
    pub capabilities: Capabilities,
    pub usage: Holdings,
    pub subscription: Option<SubscriptionSummary>,
}

/// `None` is unlimited.
#[derive(Debug, Serialize)]
pub struct Capabilities {
    pub ai_calls_per_month: Option<u64>,
    pub max_devices: Option<u64>,
    pub custom_ideas: Option<u64>,
    pub image_storage_bytes: Option<u64>,
    pub re_discover: bool,
}

impl From<Plan> for Capabilities {
    fn from(Plan { ai_calls_per_month, max_devices, custom_ideas, image_storage_bytes, re_discover }: Plan) -> Self {
        Self {
            ai_calls_per_month: ai_calls_per_month.0,
            max_devices: max_devices.0,
            custom_ideas: custom_ideas.0,
            image_storage_bytes: image_storage_bytes.0,
            re_discover,
        }
    }
}

#[derive(Debug, Serialize)]
pub struct SubscriptionSummary {
    pub status: &'static str,
    pub current_period_end: Option<Timestamp>,
    pub grace_until: Option<Timestamp>,
    pub cancel_at: Option<Timestamp>,
}

impl Entitlement {
    pub fn summary(&self, usage: Holdings) -> Summary {
        let subscription = self.subscription.as_ref().map(|subscription| SubscriptionSummary {
            status: subscription.status.name(),
            current_period_end: subscription.period_end,
            grace_until: self.grace_until,
            cancel_at: subscription.cancel_at,
        });
        Summary { tier: self.tier, capabilities: self.plan.into(), usage, subscription }
    }
}

/// Each stream that has a gate records overruns as its own `WouldHaveBlocked`, in the same append as the action.
macro_rules! records_overruns {
    ($event:ty) => {
        impl From<$crate::entitlement::Overrun> for $event {
            fn from($crate::entitlement::Overrun { gate, tier, limit, wanted }: $crate::entitlement::Overrun) -> Self {
                Self::WouldHaveBlocked { gate, tier, limit, wanted }
            }
        }
    };
}

pub(crate) use records_overruns;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::account::{Account, Event};
    use crate::testing::{NOW, state};

    fn at(days: i64, grants: &[Event]) -> (Tier, Option<u64>) {
        let facts = Facts { grants: state::<Account>(grants.to_vec()).grants, subscriptions: vec![] };
        let entitlement = resolve(&facts, &Policy::default(), NOW.plus_days(days));
        (entitlement.tier, entitlement.plan.ai_calls_per_month.0)
    }

    #[test]
    fn a_dated_grant_lies_over_a_lasting_one_whichever_came_first() {
        let lasting = Event::PlanGranted { ai_calls: Some(Limit::of(80)), pro: false, until: None };
        let dated = Event::PlanGranted { ai_calls: Some(Limit::of(5)), pro: true, until: Some(NOW.plus_days(7)) };
        for grants in [[lasting.clone(), dated.clone()], [dated, lasting]] {
            assert_eq!([at(6, &grants), at(7, &grants)], [(Tier::Pro, Some(5)), (Tier::Free, Some(80))]);
        }
    }

    #[test]
    fn revoking_returns_to_the_plan() {
        let grants = [Event::PlanGranted { ai_calls: None, pro: true, until: None }, Event::GrantsRevoked {}];
        assert_eq!([at(0, &grants[..1]), at(0, &grants)], [(Tier::Pro, None), (Tier::Free, Some(50))]);
    }
}
