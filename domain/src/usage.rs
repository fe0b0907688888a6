//! One account's AI calls in one month. A call is reserved before it is made, then settled or released, so the cap
//! holds under any concurrency.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::ai::{Action, PromptName};
use crate::entitlement::{Entitlement, Tier, records_overruns};
use crate::event::events;
use crate::limits::{MAX_AI_CALLS_IN_FLIGHT, MAX_WASTED_AI_CALLS_PER_DAY};
use crate::policy::Gate;
use crate::{Aggregate, Answered, Month, Refusal, Timestamp};

/// So that hammering on a spent quota cannot grow the log.
const REFUSAL_RECORDED_EVERY_SECONDS: i64 = 3600;
const RETRY_IN_FLIGHT_SECONDS: i64 = 5;

events! {
    pub enum Event {
        /// One call of the month's quota was reserved.
        AiCallReserved {
            /// Its number in the account's month.
            call: u32,
            action: Action,
            /// The UTC day that it counts towards.
            day: NaiveDate,
            rediscover: bool,
            expires_at: Timestamp,
        },
        /// A call passed cleanly and was charged.
        AiCallSettled {
            call: u32,
            action: Action,
            prompt_name: PromptName,
            prompt_version: u32,
            model: String,
            input_tokens: u32,
            output_tokens: u32,
            latency_ms: u32,
            /// A guardrail could not be asked, and the call went on without it.
            fail_open: bool,
            /// The stored prompts could not be read, and the built-in one answered.
            prompt_fallback: bool,
        },
        /// A call ended without a clean answer, and no longer counts. Tokens that it spent are still recorded.
        AiCallReleased {
            call: u32,
            reason: Failure,
            action: Action,
            prompt_name: PromptName,
            prompt_version: u32,
            model: String,
            input_tokens: u32,
            output_tokens: u32,
            latency_ms: u32,
            fail_open: bool,
            prompt_fallback: bool,
        },
        /// A reservation ran out with no word of its call, and no longer counts.
        AiCallLapsed { call: u32 },
        /// Calls that were made this month before the account was imported. They count against its quota.
        UsageImported { call: u32, action: Action, day: NaiveDate, calls: u32, input_tokens: u32, output_tokens: u32 },
        /// A call was refused with 429. At most one is recorded for each account and hour.
        AiRateLimitHit { action: Action, cap: Cap, limit: u64, tier: Tier },
        /// An action went past a limit whose gate only observes. In enforce mode it would have been refused.
        WouldHaveBlocked { gate: Gate, tier: Tier, limit: u64, wanted: u64 },
    }
}

records_overruns!(Event);

/// Why a call was not charged.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub enum Failure {
    #[error("the input looks like an attack on the prompt")]
    PromptShield,
    #[error("the transcript looks like an attack on the prompt")]
    Spotlight,
    #[error("the transcript holds severely harmful content")]
    Harm,
    #[error("the guardrail service refused to check this call")]
    GuardrailRefused,
    #[error("the model's service failed")]
    ModelUnavailable,
    #[error("the model's service did not accept the request")]
    ModelRejected,
    #[error("the model's answer was cut off")]
    CutOff,
    #[error("the model declined to answer")]
    Declined,
    #[error("the model's answer could not be read")]
    Unreadable,
    #[error("the call outlasted its reservation")]
    Lapsed,
}

impl Failure {
    /// The name that clients may rely on.
    pub fn code(self) -> &'static str {
        match self {
            Self::PromptShield | Self::Spotlight | Self::Harm => "guardrail_blocked",
            Self::GuardrailRefused => "guardrail_unavailable",
            Self::ModelUnavailable => "model_unavailable",
            Self::ModelRejected => "model_rejected",
            Self::CutOff => "model_cut_off",
            Self::Declined => "model_declined",
            Self::Unreadable => "model_unreadable",
            Self::Lapsed => "reservation_lapsed",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub enum Cap {
    #[error("this month's AI calls are used up")]
    Month,
    #[error("too many of today's AI calls were blocked or came to nothing")]
    WastedToday,
    #[error("too many AI calls are under way")]
    InFlight,
}

/// What became of a call.
#[derive(Debug, Clone)]
pub struct Report {
    pub action: Action,
    pub prompt_name: PromptName,
    pub prompt_version: u32,
    pub model: String,
    pub input_tokens: u32,
    pub output_tokens: u32,
    pub latency_ms: u32,
    pub fail_open: bool,
    pub prompt_fallback: bool,
    pub failure: Option<Failure>,
}

#[derive(Debug, Clone, Copy)]
pub struct Request {
    pub action: Action,
    pub rediscover: bool,
    pub at: Timestamp,
    pub expires_at: Timestamp,
}

/// One day's calls of one kind.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Tally {
    pub action: Action,
    pub day: NaiveDate,
    pub calls: u32,
    pub input_tokens: u32,
    pub output_tokens: u32,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Usage {
    pub charged: u64,
    calls: u32,
    open: BTreeMap<u32, Timestamp>,
    lapsed: BTreeSet<u32>,
    wasted: (NaiveDate, u64),
    refusal_recorded_at: Option<Timestamp>,
    imported: Vec<Tally>,
}

impl Aggregate for Usage {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 1;

    fn evolve(&mut self, event: &Event, at: Timestamp) {
        match *event {
            Event::AiCallReserved { call, expires_at, .. } => {
                self.calls = call;
                self.open.insert(call, expires_at);
            }
            Event::AiCallSettled { call, .. } => {
                self.open.remove(&call);
                self.charged += 1;
            }
            Event::AiCallReleased { call, reason, input_tokens, .. } => {
                self.open.remove(&call);
                self.lapsed.remove(&call);
                // An outage costs nothing and is not the caller's doing, so it does not lock them out.
                if input_tokens > 0 || reason == Failure::PromptShield {
                    self.wasted = (at.day(), self.wasted_on(at.day()) + 1);
                }
            }
            Event::AiCallLapsed { call } => {
                self.open.remove(&call);
                self.lapsed.insert(call);
            }
            Event::UsageImported { call, action, day, calls, input_tokens, output_tokens } => {
                (self.calls, self.charged) = (call, self.charged + u64::from(calls));
                self.imported.push(Tally { action, day, calls, input_tokens, output_tokens });
            }
            Event::AiRateLimitHit { .. } => self.refusal_recorded_at = Some(at),
            Event::WouldHaveBlocked { .. } => {}
        }
    }
}

impl Usage {
    /// The reply is the call's number, or the refusal; being over a cap can itself be an event.
    pub fn reserve(
        &self,
        request: Request,
        entitlement: &Entitlement,
    ) -> Result<Answered<Event, Result<u32, Refusal>>, Refusal> {
        let Request { action, rediscover, at, expires_at } = request;
        let overrun = if rediscover { entitlement.admit(Gate::ReDiscover, 1)? } else { None };
        let mut events = self.lapse(at);
        let in_flight = (self.open.len() - events.len()) as u64;

        if let Some((cap, limit, retry_at)) = self.cap_reached(entitlement, in_flight, at) {
            if self.refusal_recorded_at.is_none_or(|last| at >= last.plus_seconds(REFUSAL_RECORDED_EVERY_SECONDS)) {
                events.push(Event::AiRateLimitHit { action, cap, limit, tier: entitlement.tier });
            }
            let retry_after_seconds = (retry_at.seconds() - at.seconds()).max(1);
            return Ok(Answered { events, reply: Err(Refusal::OverQuota { cap, limit, retry_after_seconds }) });
        }
        let call = self.calls + 1;
        events.extend(overrun.map(Event::from));
        events.push(Event::AiCallReserved { call, action, day: at.day(), rediscover, expires_at });
        Ok(Answered { events, reply: Ok(call) })
    }

    /// The reply is why the answer may not be handed over, if it may not. A lapsed slot can be somebody else's by
    /// now, so its call is never charged and never answered.
    pub fn conclude(&self, call: u32, report: &Report) -> Answered<Event, Option<Failure>> {
        let Report {
            action,
            prompt_name,
            prompt_version,
            input_tokens,
            output_tokens,
            latency_ms,
            fail_open,
            prompt_fallback,
            ..
        } = *report;
        let model = report.model.clone();
        let failure = report.failure.or(self.lapsed.contains(&call).then_some(Failure::Lapsed));
        let event = match failure {
            None => Event::AiCallSettled {
                call,
                action,
                prompt_name,
                prompt_version,
                model,
                input_tokens,
                output_tokens,
                latency_ms,
                fail_open,
                prompt_fallback,
            },
            Some(reason) => Event::AiCallReleased {
                call,
                reason,
                action,
                prompt_name,
                prompt_version,
                model,
                input_tokens,
                output_tokens,
                latency_ms,
                fail_open,
                prompt_fallback,
            },
        };
        let awaited = self.open.contains_key(&call) || self.lapsed.contains(&call);
        Answered { events: Vec::from_iter(awaited.then_some(event)), reply: failure }
    }

    /// Records what earlier imports of that day and action left out.
    pub fn import(&self, tally: Tally) -> Vec<Event> {
        let Tally { action, day, .. } = tally;
        let rest = |part: fn(&Tally) -> u32| {
            let known = self.imported.iter().filter(|known| (known.action, known.day) == (action, day));
            part(&tally).saturating_sub(known.map(part).sum())
        };
        let (calls, input_tokens, output_tokens) =
            (rest(|it| it.calls), rest(|it| it.input_tokens), rest(|it| it.output_tokens));
        let event = Event::UsageImported { call: self.calls + 1, action, day, calls, input_tokens, output_tokens };
        Vec::from_iter(((calls, input_tokens, output_tokens) != (0, 0, 0)).then_some(event))
    }

    pub fn lapse(&self, now: Timestamp) -> Vec<Event> {
        self.open
            .iter()
            .filter(|(_, expires_at)| **expires_at <= now)
            .map(|(call, _)| Event::AiCallLapsed { call: *call })
            .collect()
    }

    pub fn next_lapse(&self, now: Timestamp) -> Option<Timestamp> {
        self.open.values().copied().filter(|expires_at| *expires_at > now).min()
    }

    fn cap_reached(&self, entitlement: &Entitlement, in_flight: u64, now: Timestamp) -> Option<(Cap, u64, Timestamp)> {
        let soon = now.plus_seconds(RETRY_IN_FLIGHT_SECONDS);
        if let Some(limit) = entitlement.plan.ai_calls_per_month.exceeded_by(self.charged + in_flight + 1) {
            Some((Cap::Month, limit, if self.charged < limit { soon } else { Month::of(now).next().start() }))
        } else if self.wasted_on(now.day()) >= MAX_WASTED_AI_CALLS_PER_DAY {
            Some((Cap::WastedToday, MAX_WASTED_AI_CALLS_PER_DAY, Timestamp::start_of(now.day()).plus_days(1)))
        } else {
            (in_flight >= MAX_AI_CALLS_IN_FLIGHT).then_some((Cap::InFlight, MAX_AI_CALLS_IN_FLIGHT, soon))
        }
    }

    fn wasted_on(&self, day: NaiveDate) -> u64 {
        if self.wasted.0 == day { self.wasted.1 } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::Limit;
    use crate::testing::{NOW, observed};

    #[derive(Default)]
    struct Ledger(Usage, Vec<Event>);

    impl Ledger {
        fn keep<T>(&mut self, answered: Answered<Event, T>, at: Timestamp) -> T {
            answered.events.iter().for_each(|event| self.0.evolve(event, at));
            self.1.extend(answered.events);
            answered.reply
        }

        fn reserve(&mut self, limit: u64, seconds: i64) -> Result<u32, Refusal> {
            let (mut entitlement, at) = (observed(), NOW.plus_seconds(seconds));
            entitlement.plan.ai_calls_per_month = Limit::of(limit);
            let request = Request { action: Action::Discover, rediscover: false, at, expires_at: at.plus_seconds(60) };
            self.keep(self.0.reserve(request, &entitlement).unwrap(), at)
        }

        fn conclude(&mut self, call: u32, failure: Option<Failure>) -> Option<Failure> {
            let report = Report {
                action: Action::Discover,
                prompt_name: PromptName::DiscoverCanon,
                prompt_version: 0,
                model: "model".into(),
                input_tokens: 10,
                output_tokens: 2,
                latency_ms: 1,
                fail_open: false,
                prompt_fallback: false,
                failure,
            };
            self.keep(self.0.conclude(call, &report), NOW)
        }
    }

    #[test]
    fn a_late_answer_to_a_lapsed_reservation_is_recorded_but_not_charged() {
        let mut ledger = Ledger::default();
        assert_eq!(ledger.reserve(1, 0), Ok(1));
        assert!(ledger.reserve(1, 59).is_err());
        assert_eq!(ledger.reserve(1, 60), Ok(2));
        assert_eq!(ledger.conclude(1, None), Some(Failure::Lapsed));
        assert!(matches!(ledger.1.last(), Some(Event::AiCallReleased { input_tokens: 10, .. })));
        assert!(ledger.reserve(1, 61).is_err());
        assert_eq!((ledger.conclude(2, None), ledger.conclude(2, None), ledger.0.charged), (None, None, 1));
    }

    #[test]
    fn hammering_is_recorded_once_an_hour_and_told_when_the_month_ends() {
        let mut ledger = Ledger::default();
        let retry_after_seconds = (15 * 24 + 12) * 3600;
        assert_eq!(ledger.reserve(0, 0), Err(Refusal::OverQuota { cap: Cap::Month, limit: 0, retry_after_seconds }));
        assert!((1..=3600).all(|second| ledger.reserve(0, second).is_err()));
        assert_eq!(ledger.1.len(), 2);
    }

    #[test]
    fn uncharged_calls_are_bounded_for_the_day() {
        let mut ledger = Ledger::default();
        for _ in 0..MAX_WASTED_AI_CALLS_PER_DAY {
            let call = ledger.reserve(1, 0).unwrap();
            ledger.conclude(call, Some(Failure::CutOff));
        }
        assert!(matches!(ledger.reserve(1, 0), Err(Refusal::OverQuota { cap: Cap::WastedToday, .. })));
        assert!(ledger.reserve(1, 12 * 3600).is_ok());
    }

    #[test]
    fn calls_in_flight_are_bounded_even_without_a_cap() {
        let mut ledger = Ledger::default();
        assert!((0..MAX_AI_CALLS_IN_FLIGHT).all(|_| ledger.reserve(u64::MAX, 0).is_ok()));
        assert!(matches!(ledger.reserve(u64::MAX, 0), Err(Refusal::OverQuota { cap: Cap::InFlight, .. })));
    }
}
