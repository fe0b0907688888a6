//! What operators did to the installation as a whole.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::events;
use crate::{AccountId, Aggregate, Timestamp};

events! {
    pub enum Event {
        /// One of the installation's keys was replaced. The old one no longer works.
        KeyRotated { key: KeyName },

        /// An operator looked at sealed content: one account's, or where `account` is null, anyone's.
        ContentRevealed { account: Option<AccountId> },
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

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Operations {}

impl Aggregate for Operations {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 1;

    fn evolve(&mut self, event: &Event, _: Timestamp) {
        match event {
            Event::KeyRotated { .. } | Event::ContentRevealed { .. } => {}
        }
    }
}
