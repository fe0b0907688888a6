//! An aggregate's state at a version, kept among the views: losing one only makes a load slower.

use daybook_domain::{Owner, Stream};

use crate::log::Link;
use crate::{Key, Result, Store, params};

pub struct Snapshot {
    /// The last event that the state holds.
    pub last: Link,
    pub state: Vec<u8>,
}

fn context(stream: Stream, shape: i64, last: Link) -> Vec<u8> {
    [format!("snapshot {stream} {shape} {}", last.version).as_bytes(), &last.hash].concat()
}

impl Store {
    /// The snapshot of that shape, if it is intact.
    pub async fn snapshot(&self, key: &Key, stream: Stream, shape: i64) -> Result<Option<Snapshot>> {
        const SQL: &str = "SELECT version, hash, sealed FROM snapshots WHERE stream = ? AND shape = ?";
        let Some(row) = self.views.first(SQL, params![stream.to_string(), shape]).await? else { return Ok(None) };
        let last = Link { version: row.get(0)?, hash: row.get(1)? };
        Ok(key.open(&context(stream, shape, last), row.get(2)?).map(|state| Snapshot { last, state }))
    }

    pub async fn delete_snapshots(&self, owner: Owner) -> Result<()> {
        self.views.write("DELETE FROM snapshots WHERE owner = ?", params![owner.to_string()]).await.map(drop)
    }

    pub async fn save_snapshot(&self, key: &Key, stream: Stream, shape: i64, snapshot: Snapshot) -> Result<()> {
        const SQL: &str =
            "INSERT INTO snapshots (stream, owner, shape, version, hash, sealed) VALUES (?, ?, ?, ?, ?, ?)
            ON CONFLICT (stream) DO UPDATE
            SET shape = excluded.shape, version = excluded.version, hash = excluded.hash, sealed = excluded.sealed";
        let Snapshot { last, state } = snapshot;
        let sealed = key.seal(&context(stream, shape, last), state)?;
        let row = params![stream.to_string(), stream.owner().to_string(), shape, last.version, &last.hash[..], sealed];
        self.views.write(SQL, row).await.map(drop)
    }
}
