//! Sessions, and how often each was refreshed.

use daybook_domain::{AccountId, SessionId, Timestamp};

use crate::sql::{Db, Row};
use crate::{Result, params};

const SELECT: &str = "SELECT id, account, method, created_at, device, bound_at, refreshes, refreshed_at FROM sessions";

pub struct Sessions<'a>(pub(super) &'a Db);

pub struct StoredSession {
    pub id: SessionId,
    pub account: AccountId,
    pub method: String,
    pub created_at: Timestamp,
    /// Its device's sealed id, and since when.
    pub binding: Option<(Vec<u8>, Timestamp)>,
    /// The number of its live refresh token.
    pub refreshes: i64,
    pub refreshed_at: Timestamp,
}

/// Which sessions to end.
pub enum Ended {
    One(SessionId),
    AllOf(AccountId),
    AllBut(AccountId, SessionId),
}

fn read(row: &Row) -> Result<StoredSession> {
    Ok(StoredSession {
        id: row.get(0)?,
        account: row.get(1)?,
        method: row.get(2)?,
        created_at: row.get(3)?,
        binding: row.get::<Option<Vec<u8>>>(4)?.zip(row.get(5)?),
        refreshes: row.get(6)?,
        refreshed_at: row.get(7)?,
    })
}

impl Sessions<'_> {
    /// Past `most`, it ends the account's session that was idle longest. False if the account has no login.
    pub async fn start(
        self,
        id: SessionId,
        account: AccountId,
        method: &str,
        now: Timestamp,
        most: usize,
    ) -> Result<bool> {
        const NOTE: &str = "UPDATE logins SET last_sign_in_at = ? WHERE account = ? RETURNING 1";
        const START: &str = "INSERT INTO sessions (id, account, method, created_at, refreshes, refreshed_at)
            VALUES (?, ?, ?, ?, 0, ?)";
        const TRIM: &str = "DELETE FROM sessions WHERE account = ? AND refreshed_at <
            (SELECT refreshed_at FROM sessions WHERE account = ? ORDER BY refreshed_at DESC LIMIT 1 OFFSET ?)";
        let mut tx = self.0.begin().await?;
        if tx.run(NOTE, params![now, account]).await?.is_empty() {
            return Ok(false);
        }
        tx.run(START, params![id, account, method, now, now]).await?;
        tx.run(TRIM, params![account, account, most - 1]).await?;
        tx.commit().await.map(|()| true)
    }

    pub async fn find(self, id: SessionId) -> Result<Option<StoredSession>> {
        self.0.first(&format!("{SELECT} WHERE id = ?"), params![id]).await?.as_ref().map(read).transpose()
    }

    pub async fn of_account(self, account: AccountId) -> Result<Vec<StoredSession>> {
        self.0.all(&format!("{SELECT} WHERE account = ?"), params![account]).await?.iter().map(read).collect()
    }

    /// The first device stands.
    pub async fn bind(self, id: SessionId, sealed_device: Vec<u8>, now: Timestamp) -> Result<()> {
        const SQL: &str = "UPDATE sessions SET device = ?, bound_at = ? WHERE id = ? AND device IS NULL";
        self.0.write(SQL, params![sealed_device, now, id]).await.map(drop)
    }

    /// Makes the token after that number the live one, unless a later one is.
    pub async fn spend_token(self, id: SessionId, number: i64, now: Timestamp) -> Result<()> {
        const SQL: &str = "UPDATE sessions SET refreshes = ?, refreshed_at = ? WHERE id = ? AND refreshes <= ?";
        self.0.write(SQL, params![number + 1, now, id, number]).await.map(drop)
    }

    /// False if there was none.
    pub async fn end(self, which: Ended) -> Result<bool> {
        let (which, values) = match which {
            Ended::One(id) => ("id = ?", params![id]),
            Ended::AllOf(account) => ("account = ?", params![account]),
            Ended::AllBut(account, id) => ("account = ? AND id <> ?", params![account, id]),
        };
        Ok(!self.0.write(&format!("DELETE FROM sessions WHERE {which} RETURNING 1"), values).await?.is_empty())
    }
}
