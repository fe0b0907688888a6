//! The names of streams, and whose key seals each.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::{AccountId, Refusal};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Stream {
    Account(AccountId),
    Library(AccountId),
    /// What operators did to the installation as a whole.
    Operations,
}

/// The streams that share one set of events.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Category {
    Account,
    Library,
    Operations,
}

/// The holder of a key. Destroying that key erases everything personal in the holder's streams.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Owner {
    Account(AccountId),
    Installation,
}

impl Stream {
    pub fn category(self) -> Category {
        match self {
            Self::Account(_) => Category::Account,
            Self::Library(_) => Category::Library,
            Self::Operations => Category::Operations,
        }
    }

    pub fn owner(self) -> Owner {
        match self {
            Self::Account(id) | Self::Library(id) => Owner::Account(id),
            Self::Operations => Owner::Installation,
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
    pub const ALL: &[Self] = &[Self::Account, Self::Library, Self::Operations];

    pub fn name(self) -> &'static str {
        match self {
            Self::Account => "account",
            Self::Library => "library",
            Self::Operations => "operations",
        }
    }
}

impl fmt::Display for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.category().name())?;
        match self {
            Self::Account(id) | Self::Library(id) => write!(f, "-{id}"),
            Self::Operations => Ok(()),
        }
    }
}

impl FromStr for Stream {
    type Err = Refusal;

    fn from_str(name: &str) -> Result<Self, Refusal> {
        let stream = match name.split_once('-') {
            Some(("account", id)) => id.parse().ok().map(Self::Account),
            Some(("library", id)) => id.parse().ok().map(Self::Library),
            None if name == "operations" => Some(Self::Operations),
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

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Account(id) => write!(f, "account-{id}"),
            Self::Installation => f.write_str("installation"),
        }
    }
}
