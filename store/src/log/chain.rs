//! The hash chain. Its encoding is a storage format.

use std::fmt;
use std::str::FromStr;

use aws_lc_rs::digest::{Context, SHA256};
use daybook_domain::{Digest, Position};

use super::{Envelope, StoredEvent};

pub type Hash = [u8; 32];

/// The end of a stream's chain. The default is an empty stream.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Link {
    pub version: i64,
    pub hash: Hash,
}

impl Envelope {
    pub fn link(&self) -> Link {
        Link { version: self.version, hash: self.hash }
    }

    /// Everything but the sealed part, the hash and the position, each field after its length. The sealed part is
    /// bound to these bytes, so it opens nowhere else.
    pub fn header(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(160 + self.data.len());
        for field in [
            self.stream.to_string().as_bytes(),
            &self.version.to_be_bytes(),
            self.name.as_bytes(),
            &self.schema.to_be_bytes(),
            &self.at.0.to_be_bytes(),
            self.actor.as_bytes(),
            self.data.as_bytes(),
        ] {
            bytes.extend((field.len() as u32).to_be_bytes());
            bytes.extend(field);
        }
        bytes
    }

    /// Covers the ciphertext, not the content, so it still verifies once the key is destroyed. It leaves out the
    /// position, which is not known until the commit.
    pub fn hash_after(&self, previous: &Hash) -> Hash {
        hash_of(&[previous, &self.header(), self.sealed.as_deref().unwrap_or_default()])
    }
}

/// SHA-256 of the parts, one after another.
pub fn hash_of(parts: &[&[u8]]) -> Hash {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    let mut hash = Hash::default();
    hash.copy_from_slice(context.finish().as_ref());
    hash
}

/// Names an event, and with it all of the log before it. The default is the empty log.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tip {
    pub position: Position,
    /// The first half of its hash.
    id: [u8; 16],
}

impl Tip {
    pub fn new(position: Position, hash: &Hash) -> Self {
        Self { position, id: std::array::from_fn(|index| hash[index]) }
    }
}

impl StoredEvent {
    pub fn tip(&self) -> Tip {
        Tip::new(self.position, &self.envelope.hash)
    }
}

/// Clients and backups keep this spelling.
impl fmt::Display for Tip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.position, Digest(self.id))
    }
}

impl FromStr for Tip {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let tip = text
            .split_once('-')
            .and_then(|(at, id)| Some(Self { position: at.parse().ok()?, id: id.parse::<Digest>().ok()?.0 }));
        tip.ok_or("`mark` must be one that this server gave, unchanged")
    }
}
