//! PKCE codes that wait to be traded for a session.

use daybook_domain::{AccountId, Digest, Timestamp};

use crate::sql::{Db, Row};
use crate::{Result, params};

pub struct AuthCodes<'a>(pub(super) &'a Db);

pub struct AuthCode {
    pub account: AccountId,
    pub method: String,
    pub challenge: String,
    pub expires_at: Timestamp,
}

impl AuthCodes<'_> {
    pub async fn add(self, code: Digest, AuthCode { account, method, challenge, expires_at }: AuthCode) -> Result<()> {
        let row = params![code, account, method, challenge, expires_at];
        self.0.write("INSERT INTO auth_codes VALUES (?, ?, ?, ?, ?)", row).await.map(drop)
    }

    pub async fn find(self, code: Digest) -> Result<Option<AuthCode>> {
        const SQL: &str = "SELECT account, method, challenge, expires_at FROM auth_codes WHERE code = ?";
        let read = |row: Row| {
            Ok(AuthCode { account: row.get(0)?, method: row.get(1)?, challenge: row.get(2)?, expires_at: row.get(3)? })
        };
        self.0.first(SQL, params![code]).await?.map(read).transpose()
    }

    /// True for only one of several who try at once.
    pub async fn spend(self, code: Digest) -> Result<bool> {
        Ok(!self.0.write("DELETE FROM auth_codes WHERE code = ? RETURNING 1", params![code]).await?.is_empty())
    }

    pub async fn drop_all_of(self, account: AccountId) -> Result<()> {
        self.0.write("DELETE FROM auth_codes WHERE account = ?", params![account]).await.map(drop)
    }

    pub async fn drop_expired_before(self, time: Timestamp) -> Result<()> {
        self.0.write("DELETE FROM auth_codes WHERE expires_at < ?", params![time]).await.map(drop)
    }
}
