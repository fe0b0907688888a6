//! The installation's API keys and its signing key, sealed.

use std::collections::HashMap;

use crate::sql::Db;
use crate::{Result, StoreError, params};

pub struct ApiKeys<'a>(pub(super) &'a Db);

impl ApiKeys<'_> {
    pub async fn all(self) -> Result<HashMap<String, Vec<u8>>> {
        let rows = self.0.all("SELECT name, sealed FROM installation_keys", vec![]).await?;
        rows.iter().map(|row| Ok((row.get(0)?, row.get(1)?))).collect()
    }

    /// Gives the one that is stored, which is another node's if that was quicker.
    pub async fn add(self, name: &str, sealed: Vec<u8>) -> Result<Vec<u8>> {
        const SQL: &str = "INSERT INTO installation_keys (name, sealed) VALUES (?, ?)
            ON CONFLICT (name) DO UPDATE SET name = excluded.name RETURNING sealed";
        self.0.write(SQL, params![name, sealed]).await?.pop().ok_or(StoreError::Conflict)?.get(0)
    }

    pub async fn replace(self, name: &str, sealed: Vec<u8>) -> Result<()> {
        const SQL: &str = "INSERT INTO installation_keys (name, sealed) VALUES (?, ?)
            ON CONFLICT (name) DO UPDATE SET sealed = excluded.sealed";
        self.0.write(SQL, params![name, sealed]).await.map(drop)
    }
}
