//! Why an account has its tier and limits.

use daybook_domain::billing::{Rule, Subscription};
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
        let entitlement = self.resolve(&standing, at);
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
                let why = match entitlement.subscription.as_ref().map(|it| it.paid_through().0) {
                    Some(Rule::Disputed) => "a chargeback ended its subscription",
                    Some(Rule::NoNews) => "its subscription lapsed without news from Stripe",
                    _ => "its grace period ended",
                };
                self.reason(format!("Free, because {why} on {}.", end.day()), &chief)
            }
            (Basis::Nothing, None) => {
                self.reason("Free, because it has no running subscription and no grant of Pro.", &chief)
            }
        }
    }

    fn course_of(&self, subscription: &Subscription) -> String {
        let Subscription { status, began_at, period_end, cancel_at, stopped_at, ref particulars, .. } = *subscription;
        let mut text = format!("The subscription of {} is {}", began_at.day(), status.name());
        let (rule, end) = subscription.paid_through();
        let day = |time: Option<Timestamp>| time.map_or("an unknown day".into(), |time| time.day().to_string());
        text += &match rule {
            _ if particulars.disowned => {
                return text + ": Stripe does not know it under the live key, so it does not count.";
            }
            _ if !self.offer.takes_mode(particulars.live) => {
                return text + ", but is from test mode, which does not count under a live key.";
            }
            _ if !self.offer.counts(subscription) => {
                return text + ", but does not count: it is at none of the prices of Pro, and has no metadata.user_id.";
            }
            Rule::NeverActive => ", and was never active, so it gives neither Pro nor grace".into(),
            Rule::Disputed => format!(", after a chargeback on {}, which leaves no grace", day(end)),
            Rule::CollectionPaused => format!(", with its collection paused, so it is paid through {}", day(end)),
            Rule::TrialPaused => format!(" since {}", day(end)),
            Rule::EndedEarly => format!(", and ended early, so it is paid through {}", day(end)),
            Rule::PaymentFailed | Rule::NoNews if stopped_at.is_some() => {
                format!(", after a payment failed on {}", day(stopped_at))
            }
            Rule::PaymentFailed | Rule::NoNews | Rule::Ended => format!(", paid through {}", day(period_end)),
        };
        text.extend(cancel_at.map(|end| format!(", and is set to end on {}", end.day())));
        let days = self.policy.grace_days;
        text.extend(subscription.lapses_at(days).and_then(|end| match rule {
            Rule::Disputed => None,
            Rule::NoNews => Some(format!("; with no further news from Stripe it lapses on {}", end.day())),
            _ => Some(format!("; {days} days of grace reach to {}", end.day())),
        }));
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
        if let added @ 1.. = self.state.account.grants.added_ai_calls(self.at) {
            reasons.push(
                self.reason(
                    format!("That includes {added} calls that an operator added for this month."),
                    &Topic::Grants,
                ),
            );
        }
        if let Some(until) = self.state.account.suspended_until(self.at) {
            reasons.push(self.reason(
                format!(
                    "The account is suspended{}.",
                    lasting(Some(until).filter(|until| *until < daybook_domain::account::NEVER))
                ),
                &Topic::Suspension,
            ));
        }
        if self.evidence.contains_key(&Topic::Quota) {
            reasons.push(self.reason("AI calls were refused this month.", &Topic::Quota));
        }
        let room = plan.image_storage_bytes.0.map_or("unlimited".into(), size);
        let gated = [
            (Gate::MaxDevices, format!("Devices: {} of {}", used.devices, plan.max_devices)),
            (Gate::CustomIdeas, format!("Custom ideas: {} of {}", used.custom_ideas, plan.custom_ideas)),
            (Gate::ImageStorage, format!("Images: {} of {room}", size(used.image_storage_bytes))),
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

/// Such as `60 KB`.
pub fn size(bytes: u64) -> String {
    let (mut amount, mut unit) = (bytes as f64, "bytes");
    for next in ["KB", "MB", "GB", "TB"] {
        if amount >= 1024.0 {
            (amount, unit) = (amount / 1024.0, next);
        }
    }
    format!("{} {unit}", if amount < 10.0 { (amount * 10.0).round() / 10.0 } else { amount.round() })
}
