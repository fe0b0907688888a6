//! The day's allowance for a write. It is exact for the stream that is written. The policy and the account's other
//! stream are taken as of the last probe, which spares every push a probe of its own.

use daybook_domain::allowance::Allowance;
use daybook_domain::keyring::Keyring;
use daybook_domain::library::Library;
use daybook_domain::{AccountId, Actor, Origin, Stream};

use crate::{Commands, Result};

impl Commands {
    pub(crate) async fn library_allowance(&self, account: AccountId, origin: &Origin) -> Result<Allowance> {
        if origin.actor != Actor::User {
            return Ok(Allowance::UNLIMITED);
        }
        let other_stream = self.keyrings.glance(Stream::Keyring(account), Keyring::written).await?;
        Ok(Allowance { limit: self.latest_policy().await?.write_bytes_per_day, other_stream })
    }

    pub(crate) async fn keyring_allowance(&self, account: AccountId, origin: &Origin) -> Result<Allowance> {
        if origin.actor != Actor::User {
            return Ok(Allowance::UNLIMITED);
        }
        let other_stream = self.libraries.glance(Stream::Library(account), Library::written).await?;
        Ok(Allowance { limit: self.latest_policy().await?.write_bytes_per_day, other_stream })
    }
}
