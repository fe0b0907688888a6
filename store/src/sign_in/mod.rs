//! The vault's tables for signing in, behind calls that are named for what they do. Addresses, codes and subjects
//! arrive here as keyed digests.

mod api_keys;
mod auth_codes;
mod logins;
mod mail_proofs;
mod sessions;

pub use api_keys::ApiKeys;
pub use auth_codes::{AuthCode, AuthCodes};
pub use logins::{Login, Logins};
pub use mail_proofs::{MailProofs, NewProof, Pacing, Spent};
pub use sessions::{Ended, Sessions, StoredSession};

use crate::Store;

impl Store {
    pub fn api_keys(&self) -> ApiKeys<'_> {
        ApiKeys(&self.vault)
    }

    pub fn auth_codes(&self) -> AuthCodes<'_> {
        AuthCodes(&self.vault)
    }

    pub fn logins(&self) -> Logins<'_> {
        Logins(&self.vault)
    }

    pub fn mail_proofs(&self) -> MailProofs<'_> {
        MailProofs(&self.vault)
    }

    pub fn sessions(&self) -> Sessions<'_> {
        Sessions(&self.vault)
    }
}
