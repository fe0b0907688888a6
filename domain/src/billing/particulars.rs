//! What a subscription is for and what it costs, beside the state that it is in.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Timestamp;

/// An invoice tells only the first three.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Particulars {
    /// False in Stripe's test mode.
    pub live: Option<bool>,
    pub prices: Vec<String>,
    /// It has `metadata.user_id`.
    pub names_account: bool,
    pub ended_at: Option<Timestamp>,
    /// It was ended by a chargeback.
    pub disputed: bool,
    pub collection_paused: bool,
    pub rate: Option<Rate>,
    pub discounts: Vec<Discount>,
    /// Stripe, asked with a live key, does not know it. That stands only until Stripe says anything else of it.
    pub disowned: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rate {
    pub currency: String,
    pub items: Vec<Item>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Item {
    /// In minor units.
    pub unit_amount: i64,
    pub quantity: i64,
    pub interval: Interval,
    pub interval_count: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Interval {
    Day,
    Week,
    Month,
    Year,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discount {
    pub id: String,
    /// `None` where an event gave only the id, so that Stripe has to be asked.
    pub cut: Option<Cut>,
}

/// What a discount takes off every invoice for good. One that runs out takes nothing.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cut {
    pub hundredths_of_percent: i64,
    pub amount: i64,
}

impl Item {
    /// An amount that is due once in each of its periods.
    fn monthly(self, amount: f64) -> f64 {
        let in_a_year = match self.interval {
            Interval::Day => 365.0,
            Interval::Week => 52.0,
            Interval::Month => 12.0,
            Interval::Year => 1.0,
        };
        amount * in_a_year / (12.0 * self.interval_count.max(1) as f64)
    }
}

impl Rate {
    /// Brought to one month, and to a whole minor unit.
    pub fn monthly(&self, cuts: &[Cut]) -> i64 {
        let full: f64 =
            self.items.iter().map(|item| item.monthly(item.unit_amount as f64 * item.quantity as f64)).sum();
        let net = cuts.iter().fold(full, |left, cut| {
            let off = self.items.first().map_or(0.0, |item| item.monthly(cut.amount as f64));
            (left * (10_000.0 - cut.hundredths_of_percent as f64) / 10_000.0 - off).max(0.0)
        });
        net.round() as i64
    }
}

impl Particulars {
    /// Takes over what a later snapshot says, and keeps what that leaves unsaid.
    pub(super) fn follow(&mut self, later: &Self) {
        let earlier = std::mem::replace(self, later.clone());
        self.live = later.live.or(earlier.live);
        self.ended_at = later.ended_at.or(earlier.ended_at);
        self.disputed |= earlier.disputed;
        self.rate = self.rate.take().or(earlier.rate);
        if self.prices.is_empty() {
            self.prices = earlier.prices;
        }
    }
}
