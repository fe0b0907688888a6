//! Devices, the transfer offer and the recovery key.

use daybook_domain::keyring::{Device, Keyring, Offer, Recovery, WrappedKey};
use daybook_domain::{AccountId, Aggregate, DeviceId, Origin, Refusal, Stream};
use daybook_store::Probed;

use crate::sign_in::Session;
use crate::{Commands, Result};

impl Commands {
    pub async fn keyring(&self, account: AccountId, probed: Probed) -> Result<Keyring> {
        self.keyrings.read(Stream::Keyring(account), probed, Keyring::clone).await
    }

    pub async fn device(&self, account: AccountId, id: &DeviceId, probed: Probed) -> Result<Option<Device>> {
        self.keyrings.read(Stream::Keyring(account), probed, |keyring| keyring.devices.get(id).cloned()).await
    }

    /// The memory that [`Commands::keyring`] would take.
    pub async fn keyring_bytes(&self, account: AccountId, probed: Probed) -> Result<usize> {
        self.keyrings.read(Stream::Keyring(account), probed, Keyring::weight_bytes).await
    }

    pub async fn enrol_device(
        &self,
        account: AccountId,
        origin: &Origin,
        device: &DeviceId,
        label: &str,
        key: &WrappedKey,
    ) -> Result<()> {
        let entitlement = self.entitlement(account).await?;
        let allowance = self.keyring_allowance(account, origin).await?;
        let enrolled = self.keyrings.execute(Stream::Keyring(account), origin, |keyring, now| {
            keyring.within(allowance, keyring.enrol(device, label, key, Some(&entitlement))?, now)
        });
        enrolled.await.map(drop)
    }

    /// A session that has no device yet becomes this one's.
    pub async fn enrol_own_device(
        &self,
        session: &Session,
        device: &DeviceId,
        label: &str,
        key: &WrappedKey,
    ) -> Result<()> {
        let mut origin = session.origin();
        origin.device.get_or_insert_with(|| device.clone());
        self.enrol_device(session.account, &origin, device, label, key).await?;
        self.bind_session(session.clone(), device).await.map(drop)
    }

    /// `caller` is `None` for the service key.
    pub async fn remove_device(
        &self,
        account: AccountId,
        caller: Option<&Session>,
        origin: &Origin,
        device: &DeviceId,
    ) -> Result<()> {
        // Another node may have bound the session a moment ago, so the cached one will not do.
        let binding = match caller {
            Some(caller) => self.sign_in().stored_session(caller.id).await?.ok_or(Refusal::SessionEnded)?.binding,
            None => None,
        };
        let removed = self
            .keyrings
            .execute(Stream::Keyring(account), origin, |keyring, _| keyring.remove(device, binding.as_ref()));
        if !removed.await?.is_empty() {
            self.sign_in().delete_sessions_of(account, device).await?;
            self.store.watch.probe().await?;
        }
        Ok(())
    }

    pub async fn offer_transfer(&self, account: AccountId, origin: &Origin, id: &str, key: &WrappedKey) -> Result<()> {
        let policy = self.policy(self.store.watch.probe().await?).await?;
        let allowance = self.keyring_allowance(account, origin).await?;
        let offered = self.keyrings.execute(Stream::Keyring(account), origin, |keyring, now| {
            keyring.within(allowance, keyring.offer(id, key, &policy, now)?, now)
        });
        offered.await.map(drop)
    }

    pub async fn fresh_transfer(&self, account: AccountId, probed: Probed) -> Result<Option<Offer>> {
        let policy = self.policy(probed).await?;
        self.keyrings
            .read(Stream::Keyring(account), probed, |keyring| keyring.fresh_offer(&policy, self.store.clock.now()))
            .await
    }

    pub async fn recovery_key(&self, account: AccountId, probed: Probed) -> Result<Option<Recovery>> {
        self.keyrings.read(Stream::Keyring(account), probed, Keyring::recovery).await
    }

    pub async fn set_recovery_key(
        &self,
        account: AccountId,
        origin: &Origin,
        key: &WrappedKey,
        is_first: bool,
    ) -> Result<()> {
        let allowance = self.keyring_allowance(account, origin).await?;
        let set = self.keyrings.execute(Stream::Keyring(account), origin, |keyring, now| {
            keyring.within(allowance, keyring.set_recovery(key, is_first)?, now)
        });
        set.await.map(drop)
    }

    pub async fn redeem_transfer(&self, account: AccountId, origin: &Origin) -> Result<()> {
        self.keyrings.execute(Stream::Keyring(account), origin, |keyring, _| keyring.redeem()).await.map(drop)
    }
}
