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

#[cfg(test)]
mod tests {
    use super::*;

    /// From `printf '1000.{}' | openssl dgst -sha256 -hmac whsec_new`.
    const SIGNED: &str = "t=1000,v1=00,v1=42b84397897e4cfca9c62faee7d69479fcc2e924e0f1b9c3ade8f68865c820a7";

    fn verify(secrets: &[&str], body: &str, now: i64) -> Result<(), &'static str> {
        let webhook = Webhook { secrets: secrets.iter().map(|secret| (*secret).into()).collect() };
        webhook.verify(SIGNED, body.as_bytes(), Timestamp::from_seconds(now))
    }

    #[test]
    fn any_of_the_secrets_may_have_signed_but_only_that_body() {
        assert_eq!(verify(&["whsec_old", "whsec_new"], "{}", 1000), Ok(()));
        assert!(verify(&["whsec_old"], "{}", 1000).is_err());
        assert!(verify(&["whsec_new"], "{ }", 1000).is_err());
    }

    #[test]
    fn a_signature_holds_for_five_minutes_either_way() {
        let holds = [699, 700, 1300, 1301].map(|now| verify(&["whsec_new"], "{}", now).is_ok());
        assert_eq!(holds, [false, true, true, false]);
    }
}
