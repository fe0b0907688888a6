//! An account's devices, each with the library's key wrapped for it, and the offer that hands that key to a new one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::allowance::{Allowance, DailyBytes};
use crate::entitlement::{Entitlement, Tier, records_overruns};
use crate::event::events;
use crate::limits::{EVENT_OVERHEAD_BYTES, MAX_DEVICES, MAX_KEY_BYTES, MAX_WRAPPED_KEY_BYTES};
use crate::policy::{Gate, Policy};
use crate::{Aggregate, Decision, DeviceId, Refusal, Timestamp};

/// Their sessions are deleted too; remembering a removal covers a crash before that, and requests under way.
const MAX_REMEMBERED_REMOVALS: usize = 256;

events! {
    pub enum Event {
        /// A device was added.
        DeviceEnrolled {
            /// How many the account has now.
            devices: u64,
        } sealed { device: DeviceId, label: String, wrapped_key: WrappedKey },
        /// A device's label or wrapped key was replaced.
        DeviceUpdated {} sealed { device: DeviceId, label: String, wrapped_key: WrappedKey },
        /// A device was removed, which ends its sessions.
        DeviceRemoved {
            /// How many the account has now.
            devices: u64,
        } sealed { device: DeviceId },
        /// A wrapped key was put out for a new device, in place of any earlier offer.
        TransferOffered { expires_at: Timestamp } sealed { id: String, wrapped_key: WrappedKey },
        /// The key that was put out for a new device was taken or withdrawn.
        TransferRedeemed {},
        /// The key was wrapped under a recovery code, in place of any earlier one.
        RecoveryKeySet {} sealed { wrapped_key: WrappedKey },
        /// An action went past a limit whose gate only observes. In enforce mode it would have been refused.
        WouldHaveBlocked { gate: Gate, tier: Tier, limit: u64, wanted: u64 },
    }
}

records_overruns!(Event);

impl Event {
    /// What it counts towards the day's allowance. Removals are free.
    fn charged_bytes(&self) -> u64 {
        let bytes = match self {
            Self::DeviceEnrolled { device, label, wrapped_key, .. }
            | Self::DeviceUpdated { device, label, wrapped_key } => {
                device.as_str().len() + label.len() + wrapped_key.0.len()
            }
            Self::TransferOffered { id, wrapped_key, .. } => id.len() + wrapped_key.0.len(),
            Self::RecoveryKeySet { wrapped_key } => wrapped_key.0.len(),
            Self::DeviceRemoved { .. } | Self::TransferRedeemed {} | Self::WouldHaveBlocked { .. } => return 0,
        };
        (bytes + EVENT_OVERHEAD_BYTES) as u64
    }
}

const KEY_COLUMNS: [&str; 5] = ["wrapped_key", "iv", "salt", "credential_id", "rp_id"];

/// The text of some JSON that only the account's devices understand.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct WrappedKey(String);

impl WrappedKey {
    pub fn new(json: &serde_json::Value) -> Result<Self, Refusal> {
        let text = Some(json.to_string()).filter(|text| !json.is_null() && text.len() <= MAX_WRAPPED_KEY_BYTES);
        text.map(Self)
            .ok_or_else(|| Refusal::invalid(format!("wrapped_key is JSON of at most {MAX_WRAPPED_KEY_BYTES} bytes")))
    }

    /// From a row of `wrapped_key_blobs`.
    pub fn of_row(row: &serde_json::Map<String, serde_json::Value>) -> Result<Self, Refusal> {
        row.get("wrapped_key")
            .filter(|key| !key.is_null())
            .ok_or_else(|| Refusal::invalid("wrapped_key is required"))?;
        let material = row.iter().filter(|(column, _)| KEY_COLUMNS.contains(&column.as_str()));
        Self::new(&material.map(|(column, value)| (column.clone(), value.clone())).collect())
    }

    /// As the columns of such a row. A key of any other shape goes whole into `wrapped_key`.
    pub fn columns(&self) -> serde_json::Map<String, serde_json::Value> {
        let json = self.json();
        let json = if json.get("wrapped_key").is_some() { json } else { serde_json::json!({ "wrapped_key": json }) };
        KEY_COLUMNS.into_iter().map(|column| (column.to_owned(), json[column].clone())).collect()
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.0).unwrap_or_default()
    }

    /// The same as text. Parsed, a key can take a hundred times the memory.
    pub fn raw_json(&self) -> &RawValue {
        serde_json::from_str(&self.0).unwrap_or(RawValue::NULL)
    }
}

#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct Keyring {
    pub devices: BTreeMap<DeviceId, Device>,
    removals: Vec<(DeviceId, Timestamp)>,
    offer: Option<Offer>,
    recovery: Option<Recovery>,
    written: DailyBytes,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Device {
    pub label: String,
    pub wrapped_key: WrappedKey,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Offer {
    pub id: String,
    pub wrapped_key: WrappedKey,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

/// The key, wrapped under a code that the person has written down. It counts as no device.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Recovery {
    pub wrapped_key: WrappedKey,
    pub created_at: Timestamp,
}

/// The device that a session belongs to, and since when.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Binding {
    pub device: DeviceId,
    pub since: Timestamp,
}

impl Aggregate for Keyring {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 3;

    fn evolve(&mut self, event: &Event, at: Timestamp) {
        match event.clone() {
            Event::DeviceEnrolled { device, label, wrapped_key, .. }
            | Event::DeviceUpdated { device, label, wrapped_key } => {
                let created_at = self.devices.get(&device).map_or(at, |known| known.created_at);
                self.devices.insert(device, Device { label, wrapped_key, created_at });
            }
            Event::DeviceRemoved { device, .. } => {
                self.devices.remove(&device);
                self.removals.insert(0, (device, at));
                self.removals.truncate(MAX_REMEMBERED_REMOVALS);
            }
            Event::TransferOffered { expires_at, id, wrapped_key } => {
                self.offer = Some(Offer { id, wrapped_key, created_at: at, expires_at });
            }
            Event::TransferRedeemed {} => self.offer = None,
            Event::RecoveryKeySet { wrapped_key } => self.recovery = Some(Recovery { wrapped_key, created_at: at }),
            Event::WouldHaveBlocked { .. } => {}
        }
    }

    fn charge(&mut self, event: &Event, at: Timestamp) {
        self.written.add(event.charged_bytes(), at);
    }

    fn weight_bytes(&self) -> usize {
        const ENTRY_BYTES: usize = 128;
        let devices = self.devices.iter().map(|(id, it)| id.as_str().len() + it.label.len() + it.wrapped_key.0.len());
        let removals = self.removals.iter().map(|(id, _)| id.as_str().len());
        let offer = self.offer.iter().map(|offer| offer.id.len() + offer.wrapped_key.0.len());
        let recovery = self.recovery.iter().map(|recovery| recovery.wrapped_key.0.len());
        1024 + devices.chain(removals).chain(offer).chain(recovery).map(|bytes| ENTRY_BYTES + bytes).sum::<usize>()
    }
}

impl Keyring {
    pub fn written(&self) -> DailyBytes {
        self.written
    }

    /// The events, if the day's allowance has room for them.
    pub fn within(&self, allowance: Allowance, events: Vec<Event>, now: Timestamp) -> Decision<Event> {
        allowance.admit(self.written, events.iter().map(Event::charged_bytes).sum(), now).map(|()| events)
    }

    /// `entitlement` is `None` for devices that a person already has elsewhere, which no limit may block.
    pub fn enrol(
        &self,
        id: &DeviceId,
        label: &str,
        key: &WrappedKey,
        entitlement: Option<&Entitlement>,
    ) -> Decision<Event> {
        if label.len() > MAX_KEY_BYTES {
            return Err(Refusal::invalid(format!("a label is at most {MAX_KEY_BYTES} bytes")));
        }
        let (device, label, wrapped_key) = (id.clone(), label.to_owned(), key.clone());
        let devices = self.devices.len() as u64 + 1;
        match self.devices.get(id) {
            Some(known) if known.label == label && known.wrapped_key == wrapped_key => Ok(vec![]),
            Some(_) => Ok(vec![Event::DeviceUpdated { device, label, wrapped_key }]),
            None if devices > MAX_DEVICES => Err(Refusal::LimitReached { gate: Gate::MaxDevices, limit: MAX_DEVICES }),
            None => {
                let overrun =
                    entitlement.map_or(Ok(None), |entitlement| entitlement.admit(Gate::MaxDevices, devices))?;
                Ok(overrun
                    .map(Event::from)
                    .into_iter()
                    .chain([Event::DeviceEnrolled { devices, device, label, wrapped_key }])
                    .collect())
            }
        }
    }

    /// Removing the last wrapped key would lock the account out of its own notes.
    pub fn remove(&self, device: &DeviceId, caller: Option<&Binding>) -> Decision<Event> {
        if !self.devices.contains_key(device) {
            return Ok(vec![]);
        }
        if caller.is_some_and(|caller| caller.device == *device) {
            return Err(Refusal::CurrentDevice);
        }
        if self.devices.len() == 1 {
            return Err(Refusal::LastDevice);
        }
        if caller.is_some_and(|caller| self.has_ended(caller)) {
            return Err(Refusal::SessionEnded);
        }
        Ok(vec![Event::DeviceRemoved { devices: self.devices.len() as u64 - 1, device: device.clone() }])
    }

    pub fn offer(&self, id: &str, wrapped_key: &WrappedKey, policy: &Policy, now: Timestamp) -> Decision<Event> {
        if self.fresh_offer(policy, now).is_some_and(|offer| offer.wrapped_key == *wrapped_key) {
            return Ok(vec![]);
        }
        let expires_at = now.plus_seconds(policy.transfer_ttl_seconds.into());
        Ok(vec![Event::TransferOffered { expires_at, id: id.to_owned(), wrapped_key: wrapped_key.clone() }])
    }

    pub fn redeem(&self) -> Decision<Event> {
        Ok(Vec::from_iter(self.offer.as_ref().map(|_| Event::TransferRedeemed {})))
    }

    /// A shorter policy shortens an offer that is out; a longer one never revives it.
    pub fn fresh_offer(&self, policy: &Policy, now: Timestamp) -> Option<Offer> {
        let offer = self.offer.clone()?;
        let expires_at = offer.expires_at.min(offer.created_at.plus_seconds(policy.transfer_ttl_seconds.into()));
        (now < expires_at).then_some(Offer { expires_at, ..offer })
    }

    pub fn recovery(&self) -> Option<Recovery> {
        self.recovery.clone()
    }

    /// `is_first` claims an empty keyring, so that two devices which begin at once cannot each make a key.
    pub fn set_recovery(&self, wrapped_key: &WrappedKey, is_first: bool) -> Decision<Event> {
        match &self.recovery {
            Some(known) if known.wrapped_key == *wrapped_key => Ok(vec![]),
            known if is_first && (known.is_some() || !self.devices.is_empty()) => Err(Refusal::KeyExists),
            _ => Ok(vec![Event::RecoveryKeySet { wrapped_key: wrapped_key.clone() }]),
        }
    }

    /// A device that the account had before it was imported. What happened to it here since then stands.
    pub fn import(&self, id: &DeviceId, label: &str, key: &WrappedKey) -> Decision<Event> {
        let is_known = self.devices.contains_key(id) || self.removals.iter().any(|(device, _)| device == id);
        if is_known { Ok(vec![]) } else { self.enrol(id, label, key, None) }
    }

    /// Whether a session's device was removed under it.
    pub fn has_ended(&self, binding: &Binding) -> bool {
        self.removals.iter().any(|(device, at)| *device == binding.device && *at >= binding.since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{NOW, enforced, given, observed, state};

    fn id(name: &str) -> DeviceId {
        name.parse().unwrap()
    }

    fn key() -> WrappedKey {
        WrappedKey("{}".into())
    }

    fn enrolled(names: &[&str]) -> Vec<Event> {
        let event = |(devices, name): (u64, &&str)| Event::DeviceEnrolled {
            devices,
            device: id(name),
            label: String::new(),
            wrapped_key: key(),
        };
        (1..).zip(names).map(event).collect()
    }

    fn remove(device: &str, caller: &str) -> impl FnOnce(&Keyring) -> Decision<Event> {
        move |keyring| keyring.remove(&id(device), Some(&Binding { device: id(caller), since: NOW }))
    }

    #[test]
    fn the_calling_device_stays() {
        given(enrolled(&["phone", "laptop"])).when(remove("phone", "phone")).then_refused(Refusal::CurrentDevice);
    }

    #[test]
    fn the_last_device_stays() {
        given(enrolled(&["phone"])).when(remove("phone", "browser")).then_refused(Refusal::LastDevice);
    }

    #[test]
    fn a_removed_device_removes_no_other() {
        let history = [enrolled(&["a", "b", "c"]), vec![Event::DeviceRemoved { devices: 2, device: id("b") }]].concat();
        given(history).when(remove("a", "b")).then_refused(Refusal::SessionEnded);
    }

    #[test]
    fn a_third_device_is_observed_or_refused_but_a_known_one_is_neither() {
        let two = || given::<Keyring>(enrolled(&["a", "b"]));
        let overrun = Event::WouldHaveBlocked { gate: Gate::MaxDevices, tier: Tier::Free, limit: 2, wanted: 3 };
        two()
            .when(|it| it.enrol(&id("c"), "", &key(), Some(&observed())))
            .then([overrun, enrolled(&["a", "b", "c"]).remove(2)]);
        two()
            .when(|it| it.enrol(&id("c"), "", &key(), Some(&enforced())))
            .then_refused(Refusal::LimitReached { gate: Gate::MaxDevices, limit: 2 });
        two().when(|it| it.enrol(&id("b"), "", &key(), Some(&enforced()))).then([]);
    }

    #[test]
    fn only_an_empty_keyring_takes_a_first_key() {
        let (other, set) = (WrappedKey("1".into()), || [Event::RecoveryKeySet { wrapped_key: key() }]);
        given::<Keyring>([]).when(|it| it.set_recovery(&key(), true)).then(set());
        given::<Keyring>(set()).when(|it| it.set_recovery(&key(), true)).then([]);
        given::<Keyring>(set()).when(|it| it.set_recovery(&other, true)).then_refused(Refusal::KeyExists);
        given::<Keyring>(enrolled(&["a"])).when(|it| it.set_recovery(&key(), true)).then_refused(Refusal::KeyExists);
        given::<Keyring>(enrolled(&["a"])).when(|it| it.set_recovery(&key(), false)).then(set());
    }

    #[test]
    fn an_offer_is_fresh_by_the_shorter_of_the_policies_then_and_now() {
        let keyring: Keyring = state(Keyring::default().offer("o", &key(), &Policy::default(), NOW).unwrap());
        let fresh = |ttl, age| {
            keyring
                .fresh_offer(&Policy { transfer_ttl_seconds: ttl, ..Policy::default() }, NOW.plus_seconds(age))
                .is_some()
        };
        assert_eq!([fresh(300, 299), fresh(300, 300), fresh(900, 300), fresh(10, 10)], [true, false, false, false]);
    }
}
