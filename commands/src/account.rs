//! Making and finding accounts. The vault's `logins` table is what makes an address unique.

use daybook_domain::account::{Email, Metadata, Profile, Via};
use daybook_domain::{AccountId, Digest, Origin, Owner, Refusal, Stream, Timestamp};
use daybook_store::{KeyState, Probed, params, random_uuid};

use crate::{Commands, Result};

pub struct NewAccount {
    /// For an account that comes from elsewhere. Otherwise it gets a random one.
    pub id: Option<AccountId>,
    pub since: Option<Timestamp>,
    pub email: Email,
    pub password: Option<String>,
    pub confirmed: bool,
    pub metadata: Metadata,
    pub via: Via,
}

impl NewAccount {
    /// A confirmed address, and nothing else.
    pub fn of(email: Email, via: Via) -> Self {
        Self { id: None, since: None, email, password: None, confirmed: true, metadata: Metadata::default(), via }
    }
}

/// An account as sign-in shows it.
#[derive(Debug, Clone)]
pub struct User {
    pub id: AccountId,
    pub profile: Profile,
    pub confirmed_at: Option<Timestamp>,
    pub last_sign_in_at: Option<Timestamp>,
}

impl Commands {
    /// Claims the address, makes the key, then appends the event. After a crash in between, the next attempt finds
    /// the claim and finishes; of two attempts at once, the stream's version lets one through.
    pub async fn create_account(&self, new: NewAccount, origin: &Origin) -> Result<User> {
        const CLAIM: &str = "INSERT INTO logins (account, email_digest) VALUES (?, ?) ON CONFLICT DO NOTHING";
        const FILL: &str = "UPDATE logins SET password_hash = ?, confirmed_at = ? WHERE account = ?";
        let password_hash = match new.password {
            Some(password) => Some(self.sign_in.passwords.hash(password).await?),
            None => None,
        };
        let wanted = new.id.unwrap_or_else(|| AccountId(random_uuid()));
        if new.id.is_some() && matches!(self.store.keys.state(Owner::Account(wanted)).await?, KeyState::Destroyed) {
            return Err(Refusal::Erased.into());
        }
        self.store.vault.write(CLAIM, params![wanted, self.email_digest(&new.email)]).await?;
        let id = match (self.account_by_email(&new.email).await?, new.id) {
            (Some(id), None) => id,
            (Some(id), Some(_)) if id == wanted => id,
            (Some(_), Some(_)) => return Err(Refusal::EmailExists.into()),
            (None, _) => return Err(Refusal::invalid("this id belongs to an account with another address").into()),
        };
        self.store.keys.create(Owner::Account(id)).await?;
        let stream = Stream::Account(id);
        self.accounts
            .execute(stream, origin, |account, _| account.register(&new.email, &new.metadata, new.via, new.since))
            .await?;
        self.store.vault.write(FILL, params![password_hash, new.confirmed.then(|| self.store.clock.now()), id]).await?;
        self.user(id, self.store.watch.probe().await?).await
    }

    pub async fn user(&self, id: AccountId, probed: Probed) -> Result<User> {
        const SQL: &str = "SELECT confirmed_at, last_sign_in_at FROM logins WHERE account = ?";
        let profile = self.accounts.read(Stream::Account(id), probed, |account| account.profile.clone()).await?;
        let (Some(profile), Some(login)) = (profile, self.store.vault.first(SQL, params![id]).await?) else {
            return Err(Refusal::NoSuchAccount.into());
        };
        Ok(User { id, profile, confirmed_at: login.get(0)?, last_sign_in_at: login.get(1)? })
    }

    pub async fn account_by_email(&self, email: &Email) -> Result<Option<AccountId>> {
        const SQL: &str = "SELECT account FROM logins WHERE email_digest = ?";
        Ok(self.store.vault.value(SQL, params![self.email_digest(email)]).await?)
    }

    pub(crate) fn email_digest(&self, email: &Email) -> Digest {
        self.store.keys.installation().digest("email", email.as_str().as_bytes())
    }
}
