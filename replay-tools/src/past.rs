//! An account as it was at any moment, folded from its events.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};
use std::str::FromStr;
use std::sync::Arc;

use daybook_domain::billing::{Customer, Offer};
use daybook_domain::entitlement::{Entitlement, Holdings, Summary};
use daybook_domain::keyring::Keyring;
use daybook_domain::library::Table;
use daybook_domain::policy::Policy;
use daybook_domain::{
    AccountId, Aggregate, Category, DeviceId, Digest, Fact, Month, Owner, Position, Recorded, Refusal, Stream,
    Timestamp, keyring, library, usage,
};
use daybook_projections::entitlements::{AccountState, Standing};
use daybook_store::log::StoredEvent;
use futures_util::TryStreamExt;
use serde::Serialize;

use crate::tombstones::Tombstones;
use crate::{Result, Reveal, ToolError, Tools};

/// A long dunning history is cited by its end.
const MAX_CITED_EVENTS: usize = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    Now,
    Position(Position),
    Time(Timestamp),
}

impl FromStr for Moment {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        text.trim().parse().map(Self::Position).or_else(|_| text.parse().map(Self::Time))
    }
}

impl Moment {
    /// For the end of a range: the last instant of the day, minute or second that the text names.
    pub fn through(text: &str) -> Result<Self, Refusal> {
        let Self::Time(start) = text.parse()? else { return text.parse() };
        let clock = text.trim().get("2026-03-01".len()..).unwrap_or_default();
        let span_ms = match clock.split(['+', '-']).next().unwrap_or_default().matches(':').count() {
            0 => 86_400_000,
            1 => 60_000,
            _ if clock.contains('.') => 1,
            _ => 1000,
        };
        Ok(Self::Time(Timestamp(start.0 + span_ms - 1)))
    }

    pub fn check_order(since: Self, until: Self) -> Result<(), Refusal> {
        match (since, until) {
            (Self::Position(since), Self::Position(until)) if since > until => {}
            (Self::Time(since), Self::Time(until)) if since > until => {}
            _ => return Ok(()),
        }
        Err(Refusal::invalid("`until` is before `since`"))
    }

    pub(crate) fn includes(self, event: &StoredEvent) -> bool {
        self.place_of(event.position, event.envelope.at).is_le()
    }

    /// Whether an event lies before, at or after it.
    pub(crate) fn place_of(self, position: Position, at: Timestamp) -> Ordering {
        match self {
            Self::Now => Ordering::Less,
            Self::Position(own) => position.cmp(&own),
            Self::Time(own) => at.cmp(&own),
        }
    }
}

/// What the positions of some events are evidence of.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Registration,
    Grants,
    Suspension,
    Links,
    Subscription(String),
    Policy,
    Quota,
}

/// Numbers an account's devices in the order of their appearance, to stand for their names.
#[derive(Default)]
pub(crate) struct DeviceNumbers(HashMap<DeviceId, usize>);

impl DeviceNumbers {
    pub fn name(&mut self, device: &DeviceId) -> String {
        let next = self.0.len() + 1;
        format!("device {}", self.0.entry(device.clone()).or_insert(next))
    }

    pub fn follow(&mut self, event: &Recorded) {
        let enrolled = if let Fact::Keyring(keyring::Event::DeviceEnrolled { device, .. }) = &event.fact {
            Some(device)
        } else {
            None
        };
        event.origin.device.iter().chain(enrolled).for_each(|device| _ = self.name(device));
    }
}

pub struct Past {
    pub account: AccountId,
    pub at: Timestamp,
    pub erased: bool,
    pub(crate) state: AccountState,
    pub(crate) policy: Policy,
    /// Today's, whatever the moment.
    pub(crate) offer: Arc<Offer>,
    pub(crate) evidence: BTreeMap<Topic, Vec<Position>>,
    customers: BTreeMap<Digest, Customer>,
    keyring: Keyring,
    devices: DeviceNumbers,
    tombstones: Tombstones,
    records: BTreeMap<Table, i64>,
    image_bytes: u64,
    ai_calls: u64,
}

#[derive(Serialize)]
pub struct Shown {
    pub account: AccountId,
    pub at: Timestamp,
    pub erased: bool,
    /// Null before the account was made, and once it is erased.
    pub entitlements: Option<Summary>,
    pub devices: Vec<ShownDevice>,
    /// Live ones.
    pub records: BTreeMap<Table, i64>,
}

#[derive(Serialize)]
pub struct ShownDevice {
    pub name: String,
    pub enrolled_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<DeviceId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
}

impl Tools {
    /// By its id, or by the number that stands for it: `device 2`, or `2`.
    pub async fn find_device(&self, account: AccountId, id_or_number: &str) -> Result<DeviceId> {
        let (devices, text) = (self.past(account, Moment::Now).await?.devices.0, id_or_number.trim());
        let number = text.trim_start_matches("device").trim().parse().ok();
        let by_id = devices.keys().find(|id| id.as_str() == text);
        by_id.or(devices.iter().find(|(_, own)| Some(**own) == number).map(|(id, _)| id)).cloned().ok_or_else(|| {
            ToolError::Request(format!("the account has no device {text:?}; give its id, or its number from `audit`"))
        })
    }

    pub async fn past(&self, account: AccountId, moment: Moment) -> Result<Past> {
        let at = match moment {
            Moment::Now => self.store.clock.now(),
            Moment::Time(time) => time,
            Moment::Position(position) => {
                self.store.log.read_back(position, 1).await?.pop().map(|event| event.envelope.at).unwrap_or_default()
            }
        };
        let erased = self.store.keys.of(Owner::Account(account)).await?.is_none();
        let mut past = Past::empty(account, at, erased, self.commands.offer().await?);
        let mut events = self.merged([self.streams_of(account).await?, vec![Stream::Policy]].concat());
        while let Some(event) = events.try_next().await?.filter(|event| moment.includes(event)) {
            past.evolve(&self.open(event).await?);
        }
        Ok(past)
    }
}

impl Past {
    pub(crate) fn empty(account: AccountId, at: Timestamp, erased: bool, offer: Arc<Offer>) -> Self {
        let (state, policy, evidence, customers, keyring, devices, tombstones, image_bytes, ai_calls) =
            Default::default();
        let records = Table::ALL.iter().map(|table| (*table, 0)).collect();
        Self {
            account,
            at,
            erased,
            state,
            policy,
            offer,
            evidence,
            customers,
            keyring,
            devices,
            tombstones,
            records,
            image_bytes,
            ai_calls,
        }
    }

    pub(crate) fn evolve(&mut self, recorded: &Recorded) {
        self.state.evolve(recorded);
        self.devices.follow(recorded);
        let at = recorded.at;
        match (&recorded.fact, recorded.stream) {
            (Fact::Policy(event), _) => self.policy.evolve(event, at),
            (Fact::Keyring(event), _) => self.keyring.evolve(event, at),
            (Fact::Stripe(event), Stream::Stripe(digest)) => {
                self.customers.entry(digest).or_default().evolve(event, at)
            }
            (
                Fact::Library(
                    library::Event::ImageStored { total_bytes, .. } | library::Event::ImageRemoved { total_bytes, .. },
                ),
                _,
            ) => {
                self.image_bytes = *total_bytes;
            }
            (Fact::Library(event), _) => {
                if let Some(edit) = event.edit() {
                    *self.records.entry(edit.table).or_default() += self.tombstones.follow(&edit);
                }
            }
            (Fact::Usage(event), Stream::Usage(_, month)) if month == Month::of(self.at) => match event {
                usage::Event::AiCallSettled { .. } => self.ai_calls += 1,
                usage::Event::UsageImported { calls, .. } => self.ai_calls += u64::from(*calls),
                _ => {}
            },
            _ => {}
        }
        if let Some(topic) = self.topic_of(recorded) {
            let most = if topic == Topic::Policy { 1 } else { MAX_CITED_EVENTS };
            let cited = self.evidence.entry(topic).or_default();
            cited.push(recorded.position);
            cited.drain(..cited.len().saturating_sub(most));
        }
    }

    fn topic_of(&self, recorded: &Recorded) -> Option<Topic> {
        use daybook_domain::{account, billing};
        Some(match &recorded.fact {
            Fact::Account(account::Event::AccountRegistered { .. }) => Topic::Registration,
            Fact::Closed if recorded.stream.category() == Category::Account => Topic::Registration,
            Fact::Account(
                account::Event::PlanGranted { .. }
                | account::Event::AiCallsAdded { .. }
                | account::Event::GrantsRevoked {},
            ) => Topic::Grants,
            Fact::Account(account::Event::AccountSuspended { .. }) => Topic::Suspension,
            Fact::Billing(billing::links::Event::CustomerLinked { .. }) => Topic::Links,
            Fact::Stripe(billing::customer::Event::StripeEventReceived { notice, .. }) => {
                Topic::Subscription(notice.subscription.clone())
            }
            Fact::Policy(_) => Topic::Policy,
            Fact::Usage(usage::Event::AiRateLimitHit { .. }) if Month::of(recorded.at) == Month::of(self.at) => {
                Topic::Quota
            }
            _ => return None,
        })
    }

    /// `None` while there is no such account.
    pub(crate) fn standing(&self) -> Option<Standing> {
        self.state.account.profile.as_ref()?;
        let customers = self.state.billing.links.iter().filter_map(|link| self.customers.get(&link.digest)).cloned();
        let custom_ideas = self.records[&Table::CustomIdeas].unsigned_abs();
        let holdings =
            Holdings { ai_calls: self.ai_calls, custom_ideas, image_storage_bytes: self.image_bytes, devices: 0 };
        Some(Standing::new(self.account, self.state.clone(), customers.collect(), holdings))
    }

    pub(crate) fn resolve(&self, standing: &Standing, at: Timestamp) -> Entitlement {
        standing.resolve_for(&self.offer, &self.policy, at)
    }

    /// Of every device that has done anything so far, enrolled or not.
    pub fn device_names(&self) -> Vec<String> {
        (1..=self.devices.0.len()).map(|number| format!("device {number}")).collect()
    }

    pub fn show(mut self, reveal: Option<Reveal>) -> Shown {
        let entitlements = self.standing().map(|standing| self.resolve(&standing, self.at).summary(standing.holdings));
        let devices = self.keyring.devices.into_iter().map(|(id, device)| ShownDevice {
            name: self.devices.name(&id),
            enrolled_at: device.created_at,
            id: reveal.map(|_| id),
            label: reveal.map(|_| device.label),
        });
        let mut devices: Vec<_> = devices.collect();
        devices.sort_by_key(|device| device.enrolled_at);
        Shown { account: self.account, at: self.at, erased: self.erased, entitlements, devices, records: self.records }
    }
}
