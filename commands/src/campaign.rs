//! Which campaign brought an account.

use daybook_domain::campaign::Campaign;
use daybook_domain::{AccountId, Origin, Stream};

use crate::{Commands, Result};

impl Commands {
    /// False if the account is not new, or has its campaign already.
    pub async fn record_campaign(&self, id: AccountId, origin: &Origin, campaign: &Campaign) -> Result<bool> {
        let recorded =
            self.accounts.execute(Stream::Account(id), origin, |account, now| account.record_campaign(campaign, now));
        Ok(!recorded.await?.is_empty())
    }
}
