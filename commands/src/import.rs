//! What an account brings along from the system before. No limit applies to it.

use daybook_domain::billing::{Change, Notice, NoticeKind, Snapshot};
use daybook_domain::keyring::WrappedKey;
use daybook_domain::library::ImagePath;
use daybook_domain::usage::Tally;
use daybook_domain::{AccountId, Actor, DeviceId, Month, Refusal, Stream, Timestamp};

use crate::{CommandError, Commands, Result, Upload};

impl Commands {
    pub async fn import_device(
        &self,
        account: AccountId,
        device: &DeviceId,
        label: &str,
        key: &WrappedKey,
    ) -> Result<()> {
        self.keyrings
            .execute(Stream::Keyring(account), &Actor::Operator.into(), |keyring, _| keyring.import(device, label, key))
            .await
            .map(drop)
    }

    pub async fn import_usage(&self, account: AccountId, tally: Tally) -> Result<()> {
        let stream = Stream::Usage(account, Month::of(Timestamp::start_of(tally.day)));
        self.usages.execute(stream, &Actor::Operator.into(), |usage, _| Ok(usage.import(tally))).await.map(drop)
    }

    /// An image that is there already stays.
    pub async fn import_image(&self, path: ImagePath, media_type: String, bytes: Vec<u8>) -> Result<()> {
        match self.store_image(&Actor::Operator.into(), Upload { path, media_type, bytes, replace: false }, None).await
        {
            Err(CommandError::Refused(Refusal::ImageExists)) => Ok(()),
            stored => stored.map(drop),
        }
    }

    /// What the subscription was at `as_of`. Anything that Stripe says of a later time outranks it.
    pub async fn import_subscription(
        &self,
        customer: &str,
        subscription: String,
        snapshot: Snapshot,
        as_of: Timestamp,
    ) -> Result<()> {
        let (id, kind) = (format!("imported-{subscription}"), NoticeKind::SubscriptionFetched);
        let notice =
            Notice { id, kind, created: as_of, subscription, change: Change::Snapshot(snapshot), particulars: None };
        self.payments()
            .take(customer, None, &Actor::Operator.into(), |known| known.receive(customer, &notice))
            .await
            .map(drop)
    }
}
