//! Why an account has its tier and limits.

use daybook_domain::billing::{Status, Subscription};
use daybook_domain::entitlement::{Basis, Entitlement, Holdings, Tier};
use daybook_domain::policy::{Gate, Mode};
use daybook_domain::{AccountId, Position, Timestamp};
use serde::Serialize;

use crate::narrate::lasting;
use crate::past::{Past, Topic};

/// The verdict cites the last few events. The reasons below it cite the rest.
const DECISIVE_EVENTS: usize = 2;

#[derive(Serialize)]
pub struct Explanation {
    pub account: AccountId,
    pub at: Timestamp,
    pub tier: Option<Tier>,
    /// The first is the verdict.
    pub reasons: Vec<Reason>,
}

#[derive(Serialize)]
pub struct Reason {
    pub text: String,
    /// The positions of the events that it rests on.
    pub events: Vec<Position>,
}

impl Past {
    pub fn explain(&self) -> Explanation {
        let (account, at) = (self.account, self.at);
        let Some(standing) = self.standing() else {
            let text = if self.erased { "The account is erased." } else { "The account does not exist yet." };
            return Explanation { account, at, tier: None, reasons: vec![self.reason(text, &Topic::Registration)] };
        };
        let entitlement = standing.resolve(&self.policy, at);
        let mut verdict = self.verdict(&entitlement);
        verdict.events.drain(..verdict.events.len().saturating_sub(DECISIVE_EVENTS));
        let mut reasons = vec![verdict];
        let mut subscriptions: Vec<_> =
            standing.customers.iter().flat_map(|customer| customer.subscriptions.values()).collect();
        subscriptions.sort_by_key(|subscription| subscription.began_at);
        for subscription in &subscriptions {
            reasons.push(self.reason(self.course_of(subscription), &Topic::Subscription(subscription.id.clone())));
        }
        if subscriptions.is_empty() && entitlement.tier == Tier::Free {
            let text = if self.state.billing.links.is_empty() {
                "No Stripe customer is linked to it. If they paid, look for their events with `daybook stripe parked`."
            } else {
                "It has a Stripe customer, but Stripe has told of no subscription. \
                 If they paid, run `daybook stripe reconcile`."
            };
            reasons.push(self.reason(text, &Topic::Links));
        }
        reasons.extend(self.limits(&entitlement, standing.holdings));
        Explanation { account, at, tier: Some(entitlement.tier), reasons }
    }

    fn verdict(&self, entitlement: &Entitlement) -> Reason {
        let chief =
            entitlement.subscription.as_ref().map_or(Topic::Registration, |it| Topic::Subscription(it.id.clone()));
        match (entitlement.basis, entitlement.grace_until) {
            (Basis::Subscription, _) => self.reason("Pro, because a subscription is running.", &chief),
            (Basis::Grant { until }, _) => {
                self.reason(format!("Pro, by an operator's grant{}.", lasting(until)), &Topic::Grants)
            }
            (Basis::Grace, until) => {
                self.reason(format!("Pro, in the grace period after a subscription{}.", lasting(until)), &chief)
            }
            (Basis::Nothing, Some(end)) => {
                self.reason(format!("Free, because its grace period ended on {}.", end.day()), &chief)
            }
            (Basis::Nothing, None) => {
                self.reason("Free, because it has no running subscription and no grant of Pro.", &chief)
            }
        }
    }

    fn course_of(&self, subscription: &Subscription) -> String {
        let Subscription { status, began_at, period_end, cancel_at, good_since, stopped_at, .. } = *subscription;
        let mut text = format!("The subscription of {} is {}", began_at.day(), status.name());
        match (good_since, stopped_at, period_end) {
            (None, ..) => text += ", and was never active, so it gives neither Pro nor grace",
            (_, Some(stop), _) if status == Status::Paused => text += &format!(" since {}", stop.day()),
            (_, Some(stop), _) => text += &format!(", after a payment failed on {}", stop.day()),
            (_, None, Some(end)) => text += &format!(", paid through {}", end.day()),
            (_, None, None) => {}
        }
        text.extend(cancel_at.map(|end| format!(", and is set to end on {}", end.day())));
        let days = self.policy.grace_days;
        text.extend(subscription.grace_until(days).map(|end| format!("; {days} days of grace reach to {}", end.day())));
        text + "."
    }

    fn limits(&self, entitlement: &Entitlement, used: Holdings) -> Vec<Reason> {
        let (plan, tier) = (entitlement.plan, entitlement.tier.name());
        let calls = format!("AI calls: {} of {} used this month", used.ai_calls, plan.ai_calls_per_month);
        let mut reasons = vec![match entitlement.granted_ai_calls {
            Some(_) => {
                let until =
                    self.state.account.grants.dated_ai_calls.map(|(_, until)| until).filter(|until| self.at < *until);
                self.reason(format!("{calls}; an operator granted that limit{}.", lasting(until)), &Topic::Grants)
            }
            None => self.reason(format!("{calls}, the {tier} plan's limit."), &Topic::Policy),
        }];
        if self.evidence.contains_key(&Topic::Quota) {
            reasons.push(self.reason("AI calls were refused this month.", &Topic::Quota));
        }
        let gated = [
            (Gate::MaxDevices, format!("Devices: {} of {}", used.devices, plan.max_devices)),
            (Gate::CustomIdeas, format!("Custom ideas: {} of {}", used.custom_ideas, plan.custom_ideas)),
            (Gate::ImageStorage, format!("Image bytes: {} of {}", used.image_storage_bytes, plan.image_storage_bytes)),
            (Gate::ReDiscover, format!("Re-discovery: {}", if plan.re_discover { "included" } else { "not included" })),
        ];
        for (gate, text) in gated {
            let mode = if self.policy.gates.mode(gate) == Mode::Enforce { "enforces" } else { "only observes" };
            reasons.push(self.reason(format!("{text} on the {tier} plan; the gate {mode}."), &Topic::Policy));
        }
        reasons
    }

    fn reason(&self, text: impl Into<String>, topic: &Topic) -> Reason {
        Reason { text: text.into(), events: self.evidence.get(topic).cloned().unwrap_or_default() }
    }
}
