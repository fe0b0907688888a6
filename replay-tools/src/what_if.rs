//! History under another policy. It changes nothing.
//!
//! Each account keeps what it would have had: an action that is blocked adds nothing, so the next one may fit. Actions
//! that were really refused are not in history, so a looser policy shows no gain.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use daybook_domain::account::Account;
use daybook_domain::billing::{Customer, Offer, links};
use daybook_domain::entitlement::{Entitlement, Facts, resolve_for};
use daybook_domain::library::Cause;
use daybook_domain::policy::{Gate, Policy};
use daybook_domain::{
    AccountId, Aggregate, Category, DeviceId, Digest, Fact, Month, Recorded, Stream, keyring, library, usage,
};
use daybook_store::log::Envelope;
use futures_util::TryStreamExt;
use serde::Serialize;

use crate::log::Filter;
use crate::tombstones::{Tombstones, record_hash};
use crate::{Progress, Result, Tools, counting};

const HARDEST_HIT_SHOWN: usize = 10;
const AI_CALLS: &str = "ai_calls";

/// By gate, or `ai_calls` for the monthly cap.
pub type Counts = BTreeMap<&'static str, u64>;

#[derive(Debug, Serialize)]
pub struct WhatIf {
    /// How many would have met a refusal.
    pub accounts: usize,
    pub accounts_replayed: usize,
    /// Actions that would have been refused.
    pub blocked: Counts,
    pub accounts_blocked: Counts,
    /// Actions past the limit of a gate that only observes.
    pub observed: Counts,
    pub hardest_hit: Vec<Hit>,
}

#[derive(Debug, Serialize)]
pub struct Hit {
    pub account: AccountId,
    pub blocked: Counts,
}

/// One account, as it would have been.
#[derive(Default)]
struct Life {
    account: Account,
    customers: Vec<Digest>,
    devices: HashSet<DeviceId>,
    tombstones: Tombstones,
    ideas: HashSet<u64>,
    images: HashMap<String, u64>,
    image_bytes: u64,
    /// Calls under way or charged, by month.
    calls: BTreeMap<Month, u64>,
    open_calls: HashSet<(Month, u32)>,
    blocked: Counts,
    observed: Counts,
}

impl Life {
    fn admit(&mut self, entitlement: &Entitlement, gate: Gate, wanted: u64) -> bool {
        let verdict = entitlement.admit(gate, wanted);
        match verdict {
            Ok(None) => {}
            Ok(Some(_)) => *self.observed.entry(gate.name()).or_default() += 1,
            Err(_) => *self.blocked.entry(gate.name()).or_default() += 1,
        }
        verdict.is_ok()
    }

    fn keyring(&mut self, event: keyring::Event, entitlement: &Entitlement) {
        match event {
            keyring::Event::DeviceEnrolled { device, .. }
                if self.admit(entitlement, Gate::MaxDevices, self.devices.len() as u64 + 1) =>
            {
                _ = self.devices.insert(device)
            }
            keyring::Event::DeviceRemoved { device, .. } => _ = self.devices.remove(&device),
            _ => {}
        }
    }

    fn library(&mut self, event: &library::Event, entitlement: &Entitlement) {
        let imported = matches!(event, library::Event::EditApplied { cause: Cause::Import, .. });
        match (event, event.edit()) {
            (_, Some(edit)) => match self.tombstones.follow(&edit) {
                1 if imported || self.admit(entitlement, Gate::CustomIdeas, self.ideas.len() as u64 + 1) => {
                    _ = self.ideas.insert(record_hash(&edit))
                }
                -1 => _ = self.ideas.remove(&record_hash(&edit)),
                _ => {}
            },
            (library::Event::ImageStored { name, bytes, .. }, _) => {
                let total = self.image_bytes - self.images.get(name).unwrap_or(&0) + bytes;
                if total <= self.image_bytes || self.admit(entitlement, Gate::ImageStorage, total) {
                    self.images.insert(name.clone(), *bytes);
                    self.image_bytes = total;
                }
            }
            (library::Event::ImageRemoved { name, .. }, _) => self.image_bytes -= self.images.remove(name).unwrap_or(0),
            _ => {}
        }
    }

    fn usage(&mut self, month: Month, event: &usage::Event, entitlement: &Entitlement) {
        let mut used = self.calls.get(&month).copied().unwrap_or(0);
        match *event {
            usage::Event::AiCallReserved { rediscover: true, .. } if !self.admit(entitlement, Gate::ReDiscover, 1) => {}
            usage::Event::AiCallReserved { .. }
                if entitlement.plan.ai_calls_per_month.exceeded_by(used + 1).is_some() =>
            {
                *self.blocked.entry(AI_CALLS).or_default() += 1;
            }
            usage::Event::AiCallReserved { call, .. } => used += u64::from(self.open_calls.insert((month, call))),
            usage::Event::AiCallSettled { call, .. } => _ = self.open_calls.remove(&(month, call)),
            usage::Event::AiCallReleased { call, .. } | usage::Event::AiCallLapsed { call } => {
                used -= u64::from(self.open_calls.remove(&(month, call)))
            }
            usage::Event::UsageImported { calls, .. } => used += u64::from(calls),
            usage::Event::AiRateLimitHit { .. } | usage::Event::WouldHaveBlocked { .. } => {}
        }
        self.calls.insert(month, used);
    }
}

struct World<'a> {
    policy: &'a Policy,
    offer: Arc<Offer>,
    lives: HashMap<AccountId, Life>,
    customers: HashMap<Digest, Customer>,
}

impl World<'_> {
    fn evolve(&mut self, Recorded { stream, at, fact, .. }: Recorded) {
        if let (Stream::Stripe(digest), Fact::Stripe(event)) = (stream, &fact) {
            self.customers.entry(digest).or_default().evolve(event, at);
        }
        let Some(account) = stream.account() else { return };
        let life = self.lives.entry(account).or_default();
        let customers = life.customers.iter().filter_map(|digest| self.customers.get(digest));
        let subscriptions = customers.flat_map(|customer| customer.subscriptions.values().cloned()).collect();
        let entitlement =
            resolve_for(&self.offer, &Facts { grants: life.account.grants, subscriptions }, self.policy, at);
        match (fact, stream) {
            (Fact::Account(event), _) => life.account.evolve(&event, at),
            (Fact::Billing(links::Event::CustomerLinked { digest, .. }), _) => life.customers.push(digest),
            (Fact::Keyring(event), _) => life.keyring(event, &entitlement),
            (Fact::Library(event), _) => life.library(&event, &entitlement),
            (Fact::Usage(event), Stream::Usage(_, month)) => life.usage(month, &event, &entitlement),
            _ => {}
        }
    }

    /// An erased account is left out: without its key, nobody knows what it paid for.
    fn outcome(mut self) -> WhatIf {
        self.lives.retain(|_, life| life.account.profile.is_some());
        let zeros = Counts::from_iter(Gate::ALL.map(Gate::name).into_iter().chain([AI_CALLS]).map(|name| (name, 0)));
        let (mut blocked, mut accounts_blocked, mut observed) = (zeros.clone(), zeros.clone(), zeros);
        let (accounts_replayed, mut hits) = (self.lives.len(), Vec::new());
        for (account, life) in self.lives {
            for (name, count) in &life.blocked {
                *blocked.entry(name).or_default() += count;
                *accounts_blocked.entry(name).or_default() += 1;
            }
            life.observed.into_iter().for_each(|(name, count)| *observed.entry(name).or_default() += count);
            hits.extend(Some(Hit { account, blocked: life.blocked }).filter(|hit| !hit.blocked.is_empty()));
        }
        hits.sort_by_key(|hit| (Reverse(hit.blocked.values().sum::<u64>()), hit.account));
        let accounts = hits.len();
        hits.truncate(HARDEST_HIT_SHOWN);
        WhatIf { accounts, accounts_replayed, blocked, accounts_blocked, observed, hardest_hit: hits }
    }
}

impl Tools {
    pub async fn what_if(&self, policy: &Policy, progress: &dyn Progress) -> Result<WhatIf> {
        let mut stepped = counting(progress, "replaying", self.store.log.count().await?);
        let mut world =
            World { policy, offer: self.commands.offer().await?, lives: HashMap::new(), customers: HashMap::new() };
        let mut events = self.events(Filter::default(), false);
        while let Some(event) = events.try_next().await? {
            let Envelope { stream, name, .. } = &event.envelope;
            // Most of the log is edits that meet no gate.
            if stream.category() != Category::Library || name.starts_with("CustomIdea") || name.starts_with("Image") {
                world.evolve(self.open(event).await?);
            }
            stepped(1);
        }
        Ok(world.outcome())
    }
}
