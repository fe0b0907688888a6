//! What the audit needs to know and no other event tells.

use daybook_domain::account::{Access, Account, Event};
use daybook_domain::operations::Operations;
use daybook_domain::{AccountId, Actor, Refusal, Stream};

use crate::{CommandError, Commands, Result};

impl Commands {
    /// Call it before the service key reads one account's content, or with `None` everybody's.
    pub async fn note_service_read(&self, account: Option<AccountId>) -> Result<()> {
        let (service, now) = (Actor::Service.into(), self.store.clock.now());
        let Some(stream) = account.map(Stream::Account) else {
            if !self.operations.glance(Stream::Operations, |it| it.note_read_of_all(now)).await?.is_empty() {
                self.operations
                    .execute(Stream::Operations, &service, |it: &Operations, now| Ok(it.note_read_of_all(now)))
                    .await?;
            }
            return Ok(());
        };
        let note = |account: &Account, now| account.note_access(Access::ReadContent, now);
        match self.accounts.glance(stream, |account| note(account, now).is_empty()).await {
            Ok(true) | Err(CommandError::Refused(Refusal::NoSuchAccount | Refusal::Erased)) => Ok(()),
            Ok(false) => self.accounts.execute(stream, &service, |account, now| Ok(note(account, now))).await.map(drop),
            Err(error) => Err(error),
        }
    }

    pub async fn give_reason(&self, id: AccountId, reason: &str) -> Result<()> {
        let given = || Ok([Event::ReasonGiven { reason: reason.into() }]);
        self.accounts.execute(Stream::Account(id), &Actor::Operator.into(), |_, _| given()).await.map(drop)
    }
}
