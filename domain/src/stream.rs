//! The names of streams, and whose key seals each.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{AccountId, Digest, Month, Refusal};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Stream {
    Account(AccountId),
    /// Records and images.
    Library(AccountId),
    Keyring(AccountId),
    Billing(AccountId),
    Usage(AccountId, Month),
    /// A Stripe customer, by the keyed digest of its id.
    Stripe(Digest),
    Policy,
    Prompts,
    /// What operators did to the installation as a whole.
    Operations,
}

/// The streams that share one set of events.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Category {
    Account,
    Library,
    Keyring,
    Billing,
    Usage,
    Stripe,
    Policy,
    Prompts,
    Operations,
}

/// The holder of a key. Destroying that key erases everything personal in the holder's streams.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Owner {
    Account(AccountId),
    Customer(Digest),
    Installation,
}

impl Stream {
    pub fn category(self) -> Category {
        match self {
            Self::Account(_) => Category::Account,
            Self::Library(_) => Category::Library,
            Self::Keyring(_) => Category::Keyring,
            Self::Billing(_) => Category::Billing,
            Self::Usage(..) => Category::Usage,
            Self::Stripe(_) => Category::Stripe,
            Self::Policy => Category::Policy,
            Self::Prompts => Category::Prompts,
            Self::Operations => Category::Operations,
        }
    }

    pub fn owner(self) -> Owner {
        match self {
            Self::Account(id) | Self::Library(id) | Self::Keyring(id) | Self::Billing(id) | Self::Usage(id, _) => {
                Owner::Account(id)
            }
            Self::Stripe(customer) => Owner::Customer(customer),
            Self::Policy | Self::Prompts | Self::Operations => Owner::Installation,
        }
    }

    pub fn account(self) -> Option<AccountId> {
        match self.owner() {
            Owner::Account(id) => Some(id),
            _ => None,
        }
    }
}

impl Category {
    pub const ALL: &[Self] = &[
        Self::Account,
        Self::Library,
        Self::Keyring,
        Self::Billing,
        Self::Usage,
        Self::Stripe,
        Self::Policy,
        Self::Prompts,
        Self::Operations,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Account => "account",
            Self::Library => "library",
            Self::Keyring => "keyring",
            Self::Billing => "billing",
            Self::Usage => "usage",
            Self::Stripe => "stripe",
            Self::Policy => "policy",
            Self::Prompts => "prompts",
            Self::Operations => "operations",
        }
    }
}

impl fmt::Display for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.category().name())?;
        match self {
            Self::Account(id) | Self::Library(id) | Self::Keyring(id) | Self::Billing(id) => write!(f, "-{id}"),
            Self::Usage(id, month) => write!(f, "-{id}-{month}"),
            Self::Stripe(customer) => write!(f, "-{customer}"),
            Self::Policy | Self::Prompts | Self::Operations => Ok(()),
        }
    }
}

impl FromStr for Stream {
    type Err = Refusal;

    fn from_str(name: &str) -> Result<Self, Refusal> {
        let stream = match name.split_once('-') {
            Some(("account", id)) => id.parse().ok().map(Self::Account),
            Some(("library", id)) => id.parse().ok().map(Self::Library),
            Some(("keyring", id)) => id.parse().ok().map(Self::Keyring),
            Some(("billing", id)) => id.parse().ok().map(Self::Billing),
            Some(("usage", rest)) => rest
                .split_at_checked(uuid::fmt::Hyphenated::LENGTH)
                .and_then(|(id, month)| Some(Self::Usage(id.parse().ok()?, month.strip_prefix('-')?.parse().ok()?))),
            Some(("stripe", customer)) => customer.parse().ok().map(Self::Stripe),
            None => [Self::Policy, Self::Prompts, Self::Operations]
                .into_iter()
                .find(|stream| stream.category().name() == name),
            _ => None,
        };
        stream.ok_or_else(|| Refusal::invalid(format!("{name:?} is not a stream's name, such as library-<account id>")))
    }
}

impl Serialize for Stream {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Stream {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Account(id) => write!(f, "account-{id}"),
            Self::Customer(digest) => write!(f, "stripe-{digest}"),
            Self::Installation => f.write_str("installation"),
        }
    }
}
