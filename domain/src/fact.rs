//! Any event of any stream, as readers of the whole log meet it.

use std::str::FromStr;
use std::sync::LazyLock;

use serde::Serialize;

use crate::event::{DecodeError, EventSet, Kind, Raw, events};
use crate::{
    Category, DeviceId, Position, Stream, Timestamp, account, ai, billing, keyring, library, operations, policy, usage,
};

events! {
    pub enum Ending {
        /// The stream's last event: its owner is being erased, and nothing can be appended after it.
        StreamClosed {},
        /// The account was erased. Whoever holds data about it should forget that data too.
        AccountErased {},
    }
}

macro_rules! facts {
    ($($category:ident($event:ty)),+ $(,)?) => {
        #[derive(Debug, Clone, PartialEq)]
        pub enum Fact {
            $($category($event),)+
            /// Any [`Ending`].
            Closed,
            /// An event that needs its sealed part, whose key is destroyed.
            Erased,
        }

        impl Fact {
            pub fn decode(category: Category, raw: Raw<'_>) -> Result<Self, DecodeError> {
                let fact = match category {
                    $(Category::$category => <$event>::decode(raw).map(|event| event.map(Self::$category)),)+
                };
                match fact {
                    Ok(fact) => Ok(fact.unwrap_or(Self::Erased)),
                    Err(DecodeError::Unknown) => Ending::decode(raw).map(|_| Self::Closed),
                    Err(error) => Err(error),
                }
            }

            fn all_kinds() -> Vec<Kind> {
                let mut kinds = Vec::new();
                for kind in [$(<$event>::kinds(),)+ Ending::kinds()].into_iter().flatten() {
                    if !kinds.iter().any(|known: &Kind| (known.name, &known.open_schema) == (kind.name,
                        &kind.open_schema)) {
                        kinds.push(kind);
                    }
                }
                kinds
            }
        }

        $(impl TryFrom<Fact> for $event {
            type Error = ();

            fn try_from(fact: Fact) -> Result<Self, ()> {
                if let Fact::$category(event) = fact { Ok(event) } else { Err(()) }
            }
        })+
    };
}

facts! {
    Account(account::Event),
    Library(library::Event),
    Keyring(keyring::Event),
    Billing(billing::links::Event),
    Usage(usage::Event),
    Stripe(billing::customer::Event),
    Policy(policy::Event),
    Prompts(ai::prompts::Event),
    Operations(operations::Event),
}

static CATALOGUE: LazyLock<Vec<Kind>> = LazyLock::new(Fact::all_kinds);

impl Fact {
    /// Every type of event that this release writes.
    pub fn catalogue() -> &'static [Kind] {
        &CATALOGUE
    }

    pub fn kind(name: &str) -> Option<&'static Kind> {
        CATALOGUE.iter().find(|kind| kind.name == name)
    }
}

/// An event with its envelope.
#[derive(Debug, Clone)]
pub struct Recorded {
    pub position: Position,
    pub stream: Stream,
    pub version: i64,
    pub at: Timestamp,
    pub origin: Origin,
    pub fact: Fact,
}

/// Who caused an event. The device is sealed, since a client may name it anything.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    pub actor: Actor,
    pub device: Option<DeviceId>,
}

impl From<Actor> for Origin {
    fn from(actor: Actor) -> Self {
        Self { actor, device: None }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Actor {
    /// The account's own person.
    User,
    /// A caller with the service key.
    Service,
    /// The command line or the console.
    Operator,
    Stripe,
    /// Daybook itself.
    System,
}

impl Actor {
    pub fn name(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Service => "service",
            Self::Operator => "operator",
            Self::Stripe => "stripe",
            Self::System => "system",
        }
    }
}

impl FromStr for Actor {
    type Err = DecodeError;

    fn from_str(name: &str) -> Result<Self, DecodeError> {
        let all = [Self::User, Self::Service, Self::Operator, Self::Stripe, Self::System];
        all.into_iter().find(|actor| actor.name() == name).ok_or(DecodeError::Unknown)
    }
}
