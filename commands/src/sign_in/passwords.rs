//! Argon2id, off the async threads.

use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use daybook_domain::account::Email;
use daybook_domain::limits::{MAX_PASSWORD_BYTES, MIN_PASSWORD_BYTES};
use daybook_domain::{AccountId, Refusal};
use daybook_store::StoreError;
use tokio::sync::Semaphore;

use super::SignIn;
use crate::Result;

/// Each takes 19 MiB and a core.
const MAX_PARALLEL_HASHES: usize = 2;

pub(super) fn check_length(password: &str) -> Result<(), Refusal> {
    if (MIN_PASSWORD_BYTES..=MAX_PASSWORD_BYTES).contains(&password.len()) {
        Ok(())
    } else {
        Err(Refusal::WeakPassword)
    }
}

pub(crate) struct Passwords(Arc<Semaphore>);

impl Default for Passwords {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_PARALLEL_HASHES)))
    }
}

impl Passwords {
    pub async fn hash(&self, password: String) -> Result<String> {
        check_length(&password)?;
        let hash = self.run(move || Argon2::default().hash_password(password.as_bytes())).await?;
        Ok(hash.map_err(StoreError::unavailable)?.to_string())
    }

    /// Takes as long without a hash as with one, so that its speed does not tell which addresses have accounts.
    async fn matches(&self, password: String, hash: Option<String>) -> Result<bool> {
        self.run(move || match hash.as_deref().map(PasswordHash::new) {
            Some(Ok(hash)) => Argon2::default().verify_password(password.as_bytes(), &hash).is_ok(),
            _ => {
                let _ = std::hint::black_box(Argon2::default().hash_password(password.as_bytes()));
                false
            }
        })
        .await
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let turn = self.0.clone().acquire_owned().await.map_err(StoreError::unavailable)?;
        Ok(tokio::task::spawn_blocking(move || (work(), turn).0).await.map_err(StoreError::unavailable)?)
    }
}

impl SignIn<'_> {
    pub async fn check_password(self, email: &Email, password: String) -> Result<AccountId> {
        if password.len() > MAX_PASSWORD_BYTES {
            return Err(Refusal::InvalidCredentials.into());
        }
        let login = self.login_of(email).await?;
        let hash = login.as_ref().and_then(|login| login.password_hash.clone());
        let matches = self.state.passwords.matches(password, hash).await?;
        let login = login.filter(|_| matches).ok_or(Refusal::InvalidCredentials)?;
        login.confirmed_at.ok_or(Refusal::EmailNotConfirmed)?;
        Ok(login.account)
    }
}
