//! What was done to the installation as a whole, and money that belongs to no account.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::billing::{Movement, MovementKind, Offer, records_money};
use crate::event::events;
use crate::limits::MAX_KEY_BYTES;
use crate::{AccountId, Aggregate, ChangeSeq, Decision, Digest, Position, Refusal, Timestamp};

events! {
    pub enum Event {
        /// One of the installation's keys was replaced. The old one no longer works.
        KeyRotated { key: KeyName },

        /// An operator looked at sealed content.
        ContentRevealed {
            /// Whose content it was. Null if it could be anyone's.
            account: Option<AccountId>,
        },
        /// The service key read records across all accounts. Further reads within the hour are not recorded.
        AllAccountsRead {},
        /// The installation was restored from a backup. Events that came after that backup are gone.
        BackupRestored {
            /// How many the backup held.
            events: u64,
        },
        /// Numbering skipped ahead, past the cursors that devices may hold.
        ChangeSeqLifted {
            /// Every account's next `change_seq` lies above this.
            floor: ChangeSeq,
        },
        /// An entry of the app's global configuration was set or removed.
        AppConfigChanged { removed: bool } sealed { key: String, value: Option<String> },
        /// A node found that the log had lost its end, as after a fail-over to a standby that was behind. Positions go
        /// on from above those that were lost.
        LogWentBack {
            /// The furthest position that it had seen.
            lost_through: Position,
        },
        /// A server started with other Stripe settings than the one before it. They say which subscriptions count.
        StripeConfigured {
            /// The ids of the prices of Pro, separated by commas.
            price: String,
            /// The key is a live one.
            live: bool,
        },
        /// The subscription of an erased account ended, so it brings in nothing from then on.
        SubscriptionEnded {
            /// A pseudonym.
            subscription: Digest,
            effective_at: Timestamp,
        },
        /// Money came in for an invoice, or went back. Stripe can tell of one movement twice, so count each `kind`
        /// and `payment` once.
        MoneyMoved {
            kind: MovementKind,
            /// A pseudonym of the invoice, of the refunded charge, or of the dispute.
            payment: Digest,
            /// In minor units. For a refund, all that has gone back of that charge so far.
            amount: i64,
            /// When it happened, by Stripe's clock.
            created: Timestamp,
            /// A pseudonym. Stripe names it only for an invoice.
            subscription: Option<Digest>,
            currency: String,
            /// False in Stripe's test mode.
            live: Option<bool>,
        },
    }
}

records_money!(Event);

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
    pub offer: Offer,
    lost_through: Position,
    ended: BTreeSet<Digest>,
    movements: BTreeSet<Movement>,
    last_read_of_all: Option<Timestamp>,
}

impl Aggregate for Operations {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 4;

    fn evolve(&mut self, event: &Event, at: Timestamp) {
        match event.clone() {
            Event::ChangeSeqLifted { floor } => self.change_seq_floor = floor,
            Event::AppConfigChanged { key, value: Some(value), .. } => _ = self.app_config.insert(key, value),
            Event::AppConfigChanged { key, value: None, .. } => _ = self.app_config.remove(&key),
            Event::StripeConfigured { price, live } => {
                self.offer = Offer { prices: price.split_terminator(',').map(Into::into).collect(), live };
            }
            Event::LogWentBack { lost_through } => self.lost_through = lost_through,
            Event::SubscriptionEnded { subscription, .. } => _ = self.ended.insert(subscription),
            Event::MoneyMoved { .. } => self.movements.extend(event.movement()),
            Event::AllAccountsRead {} => self.last_read_of_all = Some(at),
            Event::KeyRotated { .. } | Event::ContentRevealed { .. } | Event::BackupRestored { .. } => {}
        }
    }
}

impl Operations {
    pub fn note_read_of_all(&self, now: Timestamp) -> Vec<Event> {
        let is_news =
            self.last_read_of_all.is_none_or(|last| now >= last.plus_seconds(crate::account::FOLD_READS_SECONDS));
        Vec::from_iter(is_news.then_some(Event::AllAccountsRead {}))
    }

    pub fn lift_change_seq(&self, floor: ChangeSeq) -> Vec<Event> {
        Vec::from_iter((floor > self.change_seq_floor).then_some(Event::ChangeSeqLifted { floor }))
    }

    /// Of several nodes that notice one loss, only one that had seen further says so again.
    pub fn note_loss(&self, lost_through: Position) -> Vec<Event> {
        Vec::from_iter((lost_through > self.lost_through).then_some(Event::LogWentBack { lost_through }))
    }

    pub fn sell(&self, offer: &Offer) -> Vec<Event> {
        let (price, live) = (offer.prices.join(","), offer.live);
        Vec::from_iter((self.offer != *offer).then_some(Event::StripeConfigured { price, live }))
    }

    pub fn end_subscription(&self, subscription: Digest, effective_at: Timestamp) -> Vec<Event> {
        Vec::from_iter(
            (!self.ended.contains(&subscription)).then_some(Event::SubscriptionEnded { subscription, effective_at }),
        )
    }

    pub fn record(&self, movement: &Movement) -> Vec<Event> {
        Vec::from_iter((!self.movements.contains(movement)).then(|| movement.clone().into()))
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
