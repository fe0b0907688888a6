//! The installation's API keys and its token-signing key. Each is random, and rotates alone.

use std::collections::HashMap;
use std::sync::Arc;

use daybook_domain::Stream;
use daybook_domain::operations::KeyName;
use daybook_store::{StoreError, random, same_secret};

use super::SignIn;
use super::tokens::Signer;
use crate::Result;

pub struct InstallationKeys {
    texts: HashMap<KeyName, String>,
    pub(super) signer: Signer,
}

impl InstallationKeys {
    pub fn text(&self, name: KeyName) -> &str {
        self.texts.get(&name).map_or("", String::as_str)
    }

    /// Which API key a caller has shown, if any.
    pub fn recognise(&self, shown: &str) -> Option<KeyName> {
        let is_shown = |name: &KeyName| same_secret(self.text(*name).as_bytes(), shown.as_bytes());
        KeyName::ALL.into_iter().filter(|name| *name != KeyName::Signing).find(is_shown)
    }
}

impl SignIn<'_> {
    /// As of the last probe.
    pub async fn installation_keys(self) -> Result<Arc<InstallationKeys>> {
        self.state.keys.get((), |_| [Stream::Operations], || self.load_keys()).await
    }

    /// The event that makes every node drop the old one is the caller's to record.
    pub(crate) async fn replace_key(self, key: KeyName) -> Result<()> {
        Ok(self.store.api_keys().replace(key.name(), self.new_sealed_key(key)?).await?)
    }

    async fn load_keys(self) -> Result<Arc<InstallationKeys>> {
        let (mut texts, mut stored) = (HashMap::new(), self.store.api_keys().all().await?);
        for name in KeyName::ALL {
            let sealed = match stored.remove(name.name()) {
                Some(sealed) => sealed,
                None => self.store.api_keys().add(name.name(), self.new_sealed_key(name)?).await?,
            };
            let text = self.store.keys.installation().open(name.name().as_bytes(), sealed);
            let text = text.and_then(|text| String::from_utf8(text).ok());
            texts.insert(name, text.ok_or_else(|| StoreError::damaged("a key in the vault does not open"))?);
        }
        let signer = Signer::new(texts[&KeyName::Signing].as_bytes())?;
        Ok(Arc::new(InstallationKeys { texts, signer }))
    }

    fn new_sealed_key(self, name: KeyName) -> Result<Vec<u8>> {
        let text = format!("daybook_{}_{}", name.name(), hex::encode(random::<24>()));
        Ok(self.store.keys.installation().seal(name.name().as_bytes(), text.into_bytes())?)
    }
}
