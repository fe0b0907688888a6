//! The `Stripe-Signature` header.

use aws_lc_rs::{constant_time, hmac};
use daybook_domain::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use crate::Result;

const TOLERANCE_SECONDS: u64 = 300;

pub struct Webhook {
    /// More than one while a secret is being rolled.
    pub secrets: Vec<SecretString>,
}

impl Webhook {
    /// Checks the raw bytes. The error says what is wrong, for whoever is setting the endpoint up.
    pub fn verify(&self, header: &str, body: &[u8], now: Timestamp) -> Result<(), &'static str> {
        let values = |name: &'static str| header.split(',').filter_map(move |pair| pair.trim().strip_prefix(name));
        let time = values("t=").next().ok_or("the Stripe-Signature header is missing or has no time")?;
        let is_signed_with = |secret: &SecretString| {
            let mut mac =
                hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, secret.expose_secret().as_bytes()));
            [time.as_bytes(), b".", body].into_iter().for_each(|part| mac.update(part));
            let expected = hex::encode(mac.sign());
            values("v1=")
                .any(|shown| constant_time::verify_slices_are_equal(shown.as_bytes(), expected.as_bytes()).is_ok())
        };
        if !self.secrets.iter().any(is_signed_with) {
            return Err("no signature matches the body and STRIPE_WEBHOOK_SECRET");
        }
        let is_recent = time.parse::<i64>().is_ok_and(|time| time.abs_diff(now.seconds()) <= TOLERANCE_SECONDS);
        is_recent.then_some(()).ok_or("the signature's time is more than five minutes from the server's")
    }
}
