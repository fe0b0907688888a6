//! The operator's policy: what each plan allows, and which gates enforce it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

use crate::event::{Step, events};
use crate::{Aggregate, Decision, Timestamp};

events! {
    pub enum Event {
        /// An operator replaced the whole policy.
        PolicySet upcast(Step::Rewrite(with_write_limit)) { policy: Box<Policy> },
    }
}

const DEFAULT_WRITE_BYTES_PER_DAY: u64 = 1 << 30;

fn with_write_limit(data: &mut Value, _: &mut Value) {
    if let Some(policy) = data.get_mut("policy").and_then(Value::as_object_mut) {
        policy.insert("write_bytes_per_day".into(), DEFAULT_WRITE_BYTES_PER_DAY.into());
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    pub signups: Signups,
    pub grace_days: u16,
    pub transfer_ttl_seconds: u32,
    /// What one account may append in a UTC day.
    pub write_bytes_per_day: Limit,
    pub gates: Gates,
    pub plans: Plans,
    /// By model. Only the spend view uses them.
    pub prices: BTreeMap<String, Price>,
}

impl Default for Policy {
    fn default() -> Self {
        let (gates, plans, prices) = Default::default();
        Self {
            signups: Signups::Open,
            grace_days: 30,
            transfer_ttl_seconds: 300,
            write_bytes_per_day: Limit::of(DEFAULT_WRITE_BYTES_PER_DAY),
            gates,
            plans,
            prices,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Signups {
    Open,
    InviteOnly,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Gate {
    ReDiscover,
    CustomIdeas,
    MaxDevices,
    ImageStorage,
}

impl Gate {
    pub const ALL: [Self; 4] = [Self::ReDiscover, Self::CustomIdeas, Self::MaxDevices, Self::ImageStorage];

    pub fn name(self) -> &'static str {
        match self {
            Self::ReDiscover => "re_discover",
            Self::CustomIdeas => "custom_ideas",
            Self::MaxDevices => "max_devices",
            Self::ImageStorage => "image_storage",
        }
    }
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    #[default]
    Observe,
    Enforce,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Gates {
    pub re_discover: Mode,
    pub custom_ideas: Mode,
    pub max_devices: Mode,
    pub image_storage: Mode,
}

impl Gates {
    pub fn mode(&self, gate: Gate) -> Mode {
        match gate {
            Gate::ReDiscover => self.re_discover,
            Gate::CustomIdeas => self.custom_ideas,
            Gate::MaxDevices => self.max_devices,
            Gate::ImageStorage => self.image_storage,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Plan {
    pub ai_calls_per_month: Limit,
    pub max_devices: Limit,
    pub custom_ideas: Limit,
    pub image_storage_bytes: Limit,
    pub re_discover: bool,
}

impl Plan {
    pub fn limit(&self, gate: Gate) -> Limit {
        match gate {
            Gate::ReDiscover if self.re_discover => Limit::UNLIMITED,
            Gate::ReDiscover => Limit::of(0),
            Gate::CustomIdeas => self.custom_ideas,
            Gate::MaxDevices => self.max_devices,
            Gate::ImageStorage => self.image_storage_bytes,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Plans {
    #[serde(deserialize_with = "over_free")]
    pub free: Plan,
    #[serde(deserialize_with = "over_pro")]
    pub pro: Plan,
}

impl Default for Plans {
    fn default() -> Self {
        Self {
            free: Plan {
                ai_calls_per_month: Limit::of(50),
                max_devices: Limit::of(2),
                custom_ideas: Limit::of(10),
                image_storage_bytes: Limit::of(250 << 20),
                re_discover: false,
            },
            pro: Plan {
                ai_calls_per_month: Limit::UNLIMITED,
                max_devices: Limit::UNLIMITED,
                custom_ideas: Limit::UNLIMITED,
                image_storage_bytes: Limit::of(5 << 30),
                re_discover: true,
            },
        }
    }
}

fn over_free<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Plan, D::Error> {
    over(Plans::default().free, deserializer)
}

fn over_pro<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Plan, D::Error> {
    over(Plans::default().pro, deserializer)
}

/// What a file leaves out of a plan takes that plan's default.
fn over<'de, D: Deserializer<'de>>(default: Plan, deserializer: D) -> Result<Plan, D::Error> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Given {
        ai_calls_per_month: Option<Limit>,
        max_devices: Option<Limit>,
        custom_ideas: Option<Limit>,
        image_storage_bytes: Option<Limit>,
        re_discover: Option<bool>,
    }
    if !deserializer.is_human_readable() {
        return Plan::deserialize(deserializer);
    }
    let given = Given::deserialize(deserializer)?;
    Ok(Plan {
        ai_calls_per_month: given.ai_calls_per_month.unwrap_or(default.ai_calls_per_month),
        max_devices: given.max_devices.unwrap_or(default.max_devices),
        custom_ideas: given.custom_ideas.unwrap_or(default.custom_ideas),
        image_storage_bytes: given.image_storage_bytes.unwrap_or(default.image_storage_bytes),
        re_discover: given.re_discover.unwrap_or(default.re_discover),
    })
}

/// For a million tokens, in the operator's currency.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Price {
    #[serde(deserialize_with = "amount")]
    pub input: f64,
    #[serde(deserialize_with = "amount")]
    pub output: f64,
}

fn amount<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    let amount = Some(f64::deserialize(deserializer)?).filter(|amount| amount.is_finite() && *amount >= 0.0);
    amount.ok_or_else(|| de::Error::custom("a price is a number, 0 or more"))
}

impl Price {
    pub fn of(self, input_tokens: i64, output_tokens: i64) -> f64 {
        (self.input * input_tokens as f64 + self.output * output_tokens as f64) / 1e6
    }
}

/// Written as a number, or as `"unlimited"`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limit(pub Option<u64>);

impl Limit {
    pub const UNLIMITED: Self = Self(None);

    pub const fn of(most: u64) -> Self {
        Self(Some(most))
    }

    /// The limit, if `wanted` is past it.
    pub fn exceeded_by(self, wanted: u64) -> Option<u64> {
        self.0.filter(|most| wanted > *most)
    }
}

const A_LIMIT: &str = "a whole number, 0 or more, or \"unlimited\"";

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.map_or("unlimited".to_owned(), |most| most.to_string()).fmt(f)
    }
}

impl FromStr for Limit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "unlimited" => Ok(Self::UNLIMITED),
            _ => text.parse().map(Self::of).map_err(|_| format!("a limit is {A_LIMIT}")),
        }
    }
}

impl Serialize for Limit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            _ if !serializer.is_human_readable() => self.0.serialize(serializer),
            Some(most) => serializer.serialize_u64(most),
            None => serializer.serialize_str("unlimited"),
        }
    }
}

impl<'de> Deserialize<'de> for Limit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Option::deserialize(deserializer).map(Self);
        }
        match Value::deserialize(deserializer)? {
            Value::String(text) => text.parse(),
            other => other.to_string().parse(),
        }
        .map_err(de::Error::custom)
    }
}

impl JsonSchema for Limit {
    fn schema_name() -> Cow<'static, str> {
        "Limit".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "oneOf": [{ "type": "integer", "minimum": 0 }, { "const": "unlimited" }] })
    }
}

impl Aggregate for Policy {
    type Event = Event;
    const SNAPSHOT_VERSION: i64 = 2;

    fn evolve(&mut self, Event::PolicySet { policy }: &Event, _: Timestamp) {
        self.clone_from(policy);
    }
}

impl Policy {
    pub fn replace(&self, policy: &Self) -> Decision<Event> {
        Ok(Vec::from_iter((policy != self).then(|| Event::PolicySet { policy: policy.clone().into() })))
    }
}
