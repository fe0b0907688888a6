//! Which account has which address, password and Google identity. This is what makes an address unique.

use daybook_domain::{AccountId, Digest, Timestamp};

use crate::sql::{Db, Row, Value};
use crate::{Result, params};

pub struct Logins<'a>(pub(super) &'a Db);

pub struct Login {
    pub account: AccountId,
    pub address: Digest,
    pub password_hash: Option<String>,
    pub confirmed_at: Option<Timestamp>,
    pub last_sign_in_at: Option<Timestamp>,
    pub has_identity: bool,
}

impl Logins<'_> {
    pub async fn of_account(self, account: AccountId) -> Result<Option<Login>> {
        self.find("account", account.into()).await
    }

    pub async fn of_address(self, address: Digest) -> Result<Option<Login>> {
        self.find("email_digest", address.into()).await
    }

    async fn find(self, column: &str, value: Value) -> Result<Option<Login>> {
        const SELECT: &str = "SELECT account, email_digest, password_hash, confirmed_at, last_sign_in_at,
            (SELECT count(*) FROM identities i WHERE i.account = l.account) FROM logins l";
        let read = |row: Row| {
            Ok(Login {
                account: row.get(0)?,
                address: row.get(1)?,
                password_hash: row.get(2)?,
                confirmed_at: row.get(3)?,
                last_sign_in_at: row.get(4)?,
                has_identity: row.get(5)?,
            })
        };
        self.0.first(&format!("{SELECT} WHERE {column} = ?"), vec![value]).await?.map(read).transpose()
    }

    /// It does nothing if the account or the address is taken.
    pub async fn claim(self, account: AccountId, address: Digest) -> Result<()> {
        const SQL: &str = "INSERT INTO logins (account, email_digest) VALUES (?, ?) ON CONFLICT DO NOTHING";
        self.0.write(SQL, params![account, address]).await.map(drop)
    }

    pub async fn fill(
        self,
        account: AccountId,
        password_hash: Option<String>,
        confirmed_at: Option<Timestamp>,
    ) -> Result<()> {
        const SQL: &str = "UPDATE logins SET password_hash = ?, confirmed_at = ? WHERE account = ?";
        self.0.write(SQL, params![password_hash, confirmed_at, account]).await.map(drop)
    }

    pub async fn set_password(self, account: AccountId, hash: String) -> Result<()> {
        self.0.write("UPDATE logins SET password_hash = ? WHERE account = ?", params![hash, account]).await.map(drop)
    }

    /// False if another account has it.
    pub async fn set_address(self, account: AccountId, address: Digest) -> Result<bool> {
        const SQL: &str = "UPDATE logins SET email_digest = ? WHERE account = ?
            AND NOT EXISTS (SELECT 1 FROM logins WHERE email_digest = ? AND account <> ?) RETURNING 1";
        Ok(!self.0.write(SQL, params![address, account, address, account]).await?.is_empty())
    }

    /// The first confirmation stands.
    pub async fn confirm(self, account: AccountId, now: Timestamp) -> Result<()> {
        const SQL: &str = "UPDATE logins SET confirmed_at = ? WHERE account = ? AND confirmed_at IS NULL";
        self.0.write(SQL, params![now, account]).await.map(drop)
    }

    pub async fn account_of_identity(self, subject: Digest) -> Result<Option<AccountId>> {
        self.0.value("SELECT account FROM identities WHERE subject = ?", params![subject]).await
    }

    /// It does nothing if the identity has an account.
    pub async fn link_identity(self, subject: Digest, account: AccountId) -> Result<()> {
        self.0
            .write("INSERT INTO identities VALUES (?, ?) ON CONFLICT DO NOTHING", params![subject, account])
            .await
            .map(drop)
    }

    /// With its sessions, identities and codes.
    pub async fn delete(self, account: AccountId) -> Result<()> {
        let mut tx = self.0.begin().await?;
        // The login goes first: a sign-in that is under way holds its row.
        for table in ["logins", "sessions", "identities", "auth_codes"] {
            tx.run(&format!("DELETE FROM {table} WHERE account = ?"), params![account]).await?;
        }
        tx.commit().await
    }
}
