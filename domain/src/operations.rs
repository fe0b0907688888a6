//! What operators did to the installation as a whole.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::events;
use crate::limits::MAX_KEY_BYTES;
use crate::{AccountId, Aggregate, ChangeSeq, Decision, Refusal, Timestamp};

events! {
    pub enum Event {
        /// One of the installation's keys was replaced. The old one no longer works.
        KeyRotated { key: KeyName },

        /// An operator looked at sealed content: one account's, or where `account` is null, anyone's.
        ContentRevealed { account: Option<AccountId> },
        /// The installation was restored from a backup. Events that came after that backup are gone.
        BackupRestored {
            /// How many the backup held.
            events: u64,
        },
        /// Every account's next `change_seq` lies above this, since devices may hold cursors up to it.
        ChangeSeqLifted { floor: ChangeSeq },
        /// An entry of the app's global configuration was set or removed.
        AppConfigChanged { removed: bool } sealed { key: String, value: Option<String> },
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum KeyName {
    Anon,
    Service,
    Feed,
    Metrics,
    Signing,
}

impl KeyName {
    pub const ALL: [Self; 5] = [Self::Anon, Self::Service, Self::Feed, Self::Metrics, Self::Signing];

    pub fn name(self) -> &'static str {
        match self {
            Self::Anon => "anon",
            Self::Service => "service",
            Self::Feed => "feed",
            Self::Metrics => "metrics",
            Self::Signing => "signing",
        }
    }
}

const MAX_APP_CONFIG_ENTRIES: usize = 256;
const MAX_APP_CONFIG_BYTES: usize = 64 << 10;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Operations {
    pub change_seq_floor: ChangeSeq,
    /// Each value is the text of some JSON.
    pub app_config: BTreeMap<String, String>,
}

impl Aggregate for Operations {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 1;

    fn evolve(&mut self, event: &Event, _: Timestamp) {
        match event.clone() {
            Event::ChangeSeqLifted { floor } => self.change_seq_floor = floor,
            Event::AppConfigChanged { key, value: Some(value), .. } => _ = self.app_config.insert(key, value),
            Event::AppConfigChanged { key, value: None, .. } => _ = self.app_config.remove(&key),
            Event::KeyRotated { .. } | Event::ContentRevealed { .. } | Event::BackupRestored { .. } => {}
        }
    }
}

impl Operations {
    pub fn lift_change_seq(&self, floor: ChangeSeq) -> Vec<Event> {
        Vec::from_iter((floor > self.change_seq_floor).then_some(Event::ChangeSeqLifted { floor }))
    }

    /// `None` removes an entry.
    pub fn configure(&self, entries: &BTreeMap<String, Option<String>>) -> Decision<Event> {
        let added = entries.iter().filter(|(key, value)| value.is_some() && !self.app_config.contains_key(*key));
        if self.app_config.len() + added.count() > MAX_APP_CONFIG_ENTRIES {
            return Err(Refusal::TooLarge { what: "app_config", most: MAX_APP_CONFIG_ENTRIES, unit: "entries" });
        }
        let changed = entries.iter().filter(|(key, value)| self.app_config.get(*key) != value.as_ref());
        changed
            .map(|(key, value)| match value {
                _ if !(1..=MAX_KEY_BYTES).contains(&key.len()) => Err(Refusal::BadKey),
                Some(json) if json.len() > MAX_APP_CONFIG_BYTES => {
                    Err(Refusal::TooLarge { what: "a value in app_config", most: MAX_APP_CONFIG_BYTES, unit: "bytes" })
                }
                _ => Ok(Event::AppConfigChanged { removed: value.is_none(), key: key.clone(), value: value.clone() }),
            })
            .collect()
    }
}
