//! Making and finding accounts.

use daybook_domain::account::{Account, Earlier, Email, Metadata, Profile, Via};
use daybook_domain::policy::Signups;
use daybook_domain::{AccountId, Actor, Digest, Origin, Owner, Refusal, Stream, Timestamp};
use daybook_store::sign_in::Login;
use daybook_store::{KeyState, Probed, StoreError, random_uuid};

use super::SignIn;
use crate::{CommandError, Result};

pub struct NewAccount {
    /// For an account that comes from elsewhere. Otherwise it gets a random one.
    pub id: Option<AccountId>,
    pub earlier: Earlier,
    pub email: Email,
    pub password: Option<String>,
    pub confirmed: bool,
    pub metadata: Metadata,
    pub via: Via,
}

impl NewAccount {
    /// A confirmed address, and nothing else.
    pub fn of(email: Email, via: Via) -> Self {
        Self {
            id: None,
            earlier: Earlier::default(),
            email,
            password: None,
            confirmed: true,
            metadata: Metadata::default(),
            via,
        }
    }
}

/// An account as sign-in shows it.
#[derive(Debug, Clone)]
pub struct User {
    pub id: AccountId,
    pub profile: Profile,
    pub confirmed_at: Option<Timestamp>,
    pub last_sign_in_at: Option<Timestamp>,
    pub has_google: bool,
    /// Only while it is suspended.
    pub suspended_until: Option<Timestamp>,
}

impl SignIn<'_> {
    /// Claims the address, makes the key, then appends the event. After a crash in between, the next attempt finds
    /// the claim and finishes; of two attempts at once, the stream's version lets one through.
    pub async fn create_account(self, new: NewAccount, origin: &Origin) -> Result<User> {
        let password_hash = match new.password {
            Some(password) => Some(self.state.passwords.hash(password).await?),
            None => None,
        };
        let wanted = new.id.unwrap_or_else(|| AccountId(random_uuid()));
        if new.id.is_some() && matches!(self.store.keys.state(Owner::Account(wanted)).await?, KeyState::Destroyed) {
            return Err(Refusal::Erased.into());
        }
        self.store.logins().claim(wanted, self.address_of(&new.email).await?).await?;
        let id = match (self.account_by_email(&new.email).await?, new.id) {
            (Some(id), None) => id,
            (Some(id), Some(_)) if id == wanted => id,
            (Some(_), Some(_)) => return Err(Refusal::EmailExists.into()),
            (None, _) => return Err(Refusal::invalid("this id belongs to an account with another address").into()),
        };
        self.store.keys.create(Owner::Account(id)).await?;
        let stream = Stream::Account(id);
        self.accounts
            .execute(stream, origin, |account, _| account.register(&new.email, &new.metadata, new.via, &new.earlier))
            .await?;
        self.store.logins().fill(id, password_hash, new.confirmed.then(|| self.store.clock.now())).await?;
        self.user(id, self.store.watch.probe().await?).await
    }

    pub async fn user(self, id: AccountId, probed: Probed) -> Result<User> {
        let look = |account: &Account| (account.profile.clone(), account.suspended_until(self.store.clock.now()));
        let (profile, suspended_until) = self.accounts.read(Stream::Account(id), probed, look).await?;
        let (Some(profile), Some(login)) = (profile, self.store.logins().of_account(id).await?) else {
            return Err(Refusal::NoSuchAccount.into());
        };
        Ok(User {
            id,
            profile,
            confirmed_at: login.confirmed_at,
            last_sign_in_at: login.last_sign_in_at,
            has_google: login.has_identity,
            suspended_until,
        })
    }

    /// So that people who only read count as active. It appends once in a UTC day.
    pub async fn note_activity(self, id: AccountId) -> Result<()> {
        let (stream, now) = (Stream::Account(id), self.store.clock.now());
        if self.accounts.glance(stream, |account| !account.note_activity(now).is_empty()).await? {
            self.accounts.execute(stream, &Actor::User.into(), |account, now| Ok(account.note_activity(now))).await?;
        }
        Ok(())
    }

    /// `None` also for an address whose sign-up was cut short.
    pub async fn user_by_email(self, email: &Email) -> Result<Option<User>> {
        let Some(id) = self.account_by_email(email).await? else { return Ok(None) };
        match self.user(id, self.store.watch.probe().await?).await {
            Err(CommandError::Refused(Refusal::NoSuchAccount | Refusal::Erased)) => Ok(None),
            user => user.map(Some),
        }
    }

    /// The account with that address, which is made if there is none.
    pub async fn ensure_account(self, new: NewAccount, actor: Actor) -> Result<User> {
        let email = new.email.clone();
        if let Some(user) = self.user_by_email(&email).await? {
            return Ok(user);
        }
        if actor == Actor::User {
            self.check_signups_open().await?;
        }
        match self.create_account(new, &actor.into()).await {
            Err(CommandError::Refused(Refusal::EmailExists)) => {
                Ok(self.user_by_email(&email).await?.ok_or(StoreError::Conflict)?)
            }
            created => created,
        }
    }

    /// For somebody who has just proved that the address is theirs.
    pub(crate) async fn admit(self, new: NewAccount) -> Result<AccountId> {
        let user = self.ensure_account(new, Actor::User).await?;
        if user.confirmed_at.is_none() {
            self.store.logins().confirm(user.id, self.store.clock.now()).await?;
        }
        Ok(user.id)
    }

    pub(crate) async fn check_signups_open(self) -> Result<()> {
        match self.policies.read(Stream::Policy, self.store.watch.probe().await?, |policy| policy.signups).await? {
            Signups::Open => Ok(()),
            Signups::InviteOnly => Err(Refusal::SignupsClosed.into()),
        }
    }

    /// Ends its sessions and frees its address.
    pub(crate) async fn forget_login(self, account: AccountId) -> Result<()> {
        if let Some(login) = self.store.logins().of_account(account).await? {
            self.forget_mail(login.address).await?;
        }
        Ok(self.store.logins().delete(account).await?)
    }

    pub async fn account_by_email(self, email: &Email) -> Result<Option<AccountId>> {
        Ok(self.login_of(email).await?.map(|login| login.account))
    }

    /// What the vault files this mailbox under, or would.
    pub(crate) async fn address_of(self, email: &Email) -> Result<Digest> {
        let login = if email.spellings().len() > 1 { self.login_of(email).await? } else { None };
        Ok(login.map_or_else(|| self.email_digest(&email.in_ascii()), |login| login.address))
    }

    /// Release 0.1.0 filed an address as it was typed, so one mailbox may have an account under each spelling.
    pub(crate) async fn login_of(self, email: &Email) -> Result<Option<Login>> {
        for spelling in email.spellings() {
            if let Some(login) = self.store.logins().of_address(self.email_digest(&spelling)).await? {
                return Ok(Some(login));
            }
        }
        Ok(None)
    }

    pub fn email_digest(self, email: &Email) -> Digest {
        self.store.keys.installation().digest("email", email.as_str().as_bytes())
    }
}
