//! One key's abilities: AES-256-GCM to seal, HMAC-SHA-256 to digest.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{hkdf, hmac};
use daybook_domain::Digest;
use secrecy::{ExposeSecret, SecretString};
use uuid::Uuid;

use crate::{Result, StoreError};

const HALF_BYTES: usize = 32;
pub(crate) const MATERIAL_BYTES: usize = 2 * HALF_BYTES;

/// Bytes from a generator fit for secrets.
pub fn random<const N: usize>() -> [u8; N] {
    rand::random()
}

pub fn random_uuid() -> Uuid {
    uuid::Builder::from_random_bytes(random()).into_uuid()
}

/// Compares in a time that tells nothing of where the two differ.
pub fn same_secret(a: &[u8], b: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(a, b).is_ok()
}

pub struct Key {
    cipher: LessSafeKey,
    mac: hmac::Key,
}

impl Key {
    pub(crate) fn new(material: &[u8]) -> Result<Self> {
        let unusable = || StoreError::damaged("a key in the vault has the wrong length");
        let (cipher, mac) = material.split_at_checked(HALF_BYTES).ok_or_else(unusable)?;
        let cipher = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, cipher).map_err(|_| unusable())?);
        Ok(Self { cipher, mac: hmac::Key::new(hmac::HMAC_SHA256, mac) })
    }

    pub(crate) fn from_secret(secret: &SecretString) -> Result<Self> {
        let mut material = [0; MATERIAL_BYTES];
        hkdf::Salt::new(hkdf::HKDF_SHA512, b"daybook")
            .extract(secret.expose_secret().as_bytes())
            .expand(&[b"master"], hkdf::HKDF_SHA512)
            .and_then(|derived| derived.fill(&mut material))
            .map_err(|_| StoreError::unavailable("cannot derive a key from the master secret"))?;
        Self::new(&material)
    }

    /// Ciphertext, tag, then a random nonce. It opens only with the same `context`.
    pub fn seal(&self, context: &[u8], content: Vec<u8>) -> Result<Vec<u8>> {
        self.seal_with(random(), context, content)
    }

    /// Like [`Key::seal`], but the same input gives the same bytes, so that two replays of a view can be compared. The
    /// nonce is a keyed digest of the input, so no two different inputs share one.
    pub fn seal_repeatably(&self, context: &[u8], content: Vec<u8>) -> Result<Vec<u8>> {
        let nonce = self.keyed_hash(&[b"nonce\0", &(context.len() as u64).to_be_bytes(), context, &content]);
        self.seal_with(nonce, context, content)
    }

    fn seal_with(&self, nonce: [u8; NONCE_LEN], context: &[u8], mut content: Vec<u8>) -> Result<Vec<u8>> {
        content.reserve_exact(AES_256_GCM.tag_len() + NONCE_LEN);
        self.cipher
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(context), &mut content)
            .map_err(|_| StoreError::unavailable("the cipher failed"))?;
        content.extend(nonce);
        Ok(content)
    }

    /// `None` if this is the wrong key or context, or the bytes were altered.
    pub fn open(&self, context: &[u8], mut sealed: Vec<u8>) -> Option<Vec<u8>> {
        let (content, nonce) = sealed.split_last_chunk_mut::<NONCE_LEN>()?;
        let opened = self.cipher.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(context), content);
        let length = opened.ok()?.len();
        sealed.truncate(length);
        Some(sealed)
    }

    /// Like [`Key::open`], for a caller that opens many and keeps none: the content is put into `room`.
    pub fn open_into<'a>(&self, context: &[u8], sealed: &[u8], room: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        let (rest, nonce) = sealed.split_last_chunk::<NONCE_LEN>()?;
        let (content, tag) = rest.split_at(rest.len().checked_sub(AES_256_GCM.tag_len())?);
        room.resize(room.len().max(content.len()), 0);
        let (nonce, opened) = (Nonce::assume_unique_for_key(*nonce), &mut room[..content.len()]);
        self.cipher.open_separate_gather(nonce, Aad::from(context), content, tag, opened).ok()?;
        Some(opened)
    }

    /// `purpose` keeps the digests of different kinds of thing apart.
    pub fn digest(&self, purpose: &str, content: &[u8]) -> Digest {
        Digest(self.keyed_hash(&[purpose.as_bytes(), b"\0", content]))
    }

    fn keyed_hash<const N: usize>(&self, parts: &[&[u8]]) -> [u8; N] {
        let mut context = hmac::Context::with_key(&self.mac);
        parts.iter().for_each(|part| context.update(part));
        let mut hash = [0; N];
        hash.copy_from_slice(&context.sign().as_ref()[..N]);
        hash
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key() -> Key {
        Key::new(&random::<MATERIAL_BYTES>()).unwrap()
    }

    #[test]
    fn a_seal_opens_only_whole_and_with_its_own_key_and_context() {
        let (own, other) = (key(), key());
        let sealed = own.seal(b"here", b"a note".to_vec()).unwrap();
        assert_eq!(own.open(b"here", sealed.clone()).unwrap(), b"a note");
        assert_eq!((own.open(b"there", sealed.clone()), other.open(b"here", sealed.clone())), (None, None));
        for at in 0..sealed.len() {
            let mut altered = sealed.clone();
            altered[at] ^= 1;
            assert_eq!(own.open_into(b"here", &sealed[..at], &mut Vec::new()), None);
            assert_eq!(own.open(b"here", altered), None);
        }
    }

    #[test]
    fn a_repeatable_seal_shares_its_nonce_with_no_other_input() {
        let key = key();
        let nonce = |context: &[u8], content: &[u8]| {
            *key.seal_repeatably(context, content.to_vec()).unwrap().last_chunk::<NONCE_LEN>().unwrap()
        };
        assert_eq!(nonce(b"ab", b"c"), nonce(b"ab", b"c"));
        assert_ne!(nonce(b"ab", b"c"), nonce(b"a", b"bc"));
        assert_ne!(nonce(b"ab", b"c"), nonce(b"ab", b"d"));
    }
}
