//! Mailed codes and links. A slot holds one proof, and stands for an address and a kind of proof.

use daybook_domain::{Digest, Refusal, Timestamp};

use crate::sql::{Db, Value};
use crate::{Result, StoreError, params, random};

pub struct MailProofs<'a>(pub(super) &'a Db);

pub struct NewProof {
    pub slot: Digest,
    pub code: Digest,
    pub link: Digest,
    pub sealed: Vec<u8>,
    pub expires_at: Timestamp,
}

/// How many of a slot's mails are unanswered, and when it may have the next.
#[derive(Clone, Copy)]
pub struct Pacing {
    pub mails: i64,
    pub resend_at: Timestamp,
}

pub struct Spent {
    pub slot: Digest,
    pub sealed: Vec<u8>,
}

impl MailProofs<'_> {
    /// Replaces the slot's proof, unless `pace` refuses.
    pub async fn put(
        self,
        NewProof { slot, code, link, sealed, expires_at }: NewProof,
        pace: impl FnOnce(Pacing) -> Result<Pacing, Refusal> + Send,
    ) -> Result<Result<(), Refusal>> {
        const HOLD: &str = "INSERT INTO mail_proofs VALUES (?, ?, ?, ?, 0, 0, 0, 0)
            ON CONFLICT (email_digest) DO UPDATE SET mails = mail_proofs.mails RETURNING mails, resend_at";
        const SET: &str = "UPDATE mail_proofs SET code = ?, link = ?, sealed = ?, attempts = 0, expires_at = ?,
            mails = ?, resend_at = ? WHERE email_digest = ?";
        let mut tx = self.0.begin().await?;
        let held =
            tx.run(HOLD, params![slot, code, link, sealed.as_slice()]).await?.pop().ok_or(StoreError::Conflict)?;
        let Pacing { mails, resend_at } = match pace(Pacing { mails: held.get(0)?, resend_at: held.get(1)? }) {
            Ok(pacing) => pacing,
            Err(refusal) => return Ok(Err(refusal)),
        };
        tx.run(SET, params![code, link, sealed, expires_at, mails, resend_at, slot]).await?;
        tx.commit().await.map(Ok)
    }

    /// Moves a proof that lasts beyond `time` to an empty slot.
    pub async fn move_lasting(self, from: Digest, to: Digest, time: Timestamp) -> Result<()> {
        const SQL: &str = "UPDATE mail_proofs SET email_digest = ? WHERE email_digest = ? AND expires_at > ?
            AND NOT EXISTS (SELECT 1 FROM mail_proofs WHERE email_digest = ?)";
        self.0.write(SQL, params![to, from, time, to]).await.map(drop)
    }

    /// Counts an attempt against each slot that has had fewer than `most`. Gives those slots, each with its code.
    pub async fn attempt(self, slots: &[Digest], most: i64) -> Result<Vec<(Digest, Digest)>> {
        let marks = vec!["?"; slots.len()].join(", ");
        let sql = format!(
            "UPDATE mail_proofs SET attempts = attempts + 1 WHERE email_digest IN ({marks}) AND attempts < ?
             RETURNING email_digest, code"
        );
        let values = slots.iter().map(|slot| Value::from(*slot)).chain([most.into()]).collect();
        self.0.write(&sql, values).await?.iter().map(|row| Ok((row.get(0)?, row.get(1)?))).collect()
    }

    pub async fn spend_code(self, slot: Digest, code: Digest, now: Timestamp) -> Result<Option<Spent>> {
        self.spend("DELETE FROM mail_proofs WHERE email_digest = ? AND code = ?", params![slot, code, now]).await
    }

    pub async fn spend_link_and_code(self, link: Digest, now: Timestamp) -> Result<Option<Spent>> {
        self.spend("DELETE FROM mail_proofs WHERE link = ?", params![link, now]).await
    }

    pub async fn spend_link_alone(self, link: Digest, now: Timestamp) -> Result<Option<Spent>> {
        const SQL: &str = "UPDATE mail_proofs SET link = ?, mails = 0, resend_at = 0 WHERE link = ?";
        self.spend(SQL, params![Digest(random()), link, now]).await
    }

    async fn spend(self, change: &str, values: Vec<Value>) -> Result<Option<Spent>> {
        let spent =
            self.0.write(&format!("{change} AND expires_at > ? RETURNING email_digest, sealed"), values).await?;
        spent.first().map(|row| Ok(Spent { slot: row.get(0)?, sealed: row.get(1)? })).transpose()
    }

    /// For a mail that was not sent. It does not count, and the next may follow at once.
    pub async fn withdraw(self, link: Digest, now: Timestamp) -> Result<()> {
        const SQL: &str = "UPDATE mail_proofs SET expires_at = 0, resend_at = ?, mails = mails - 1 WHERE link = ?";
        self.0.write(SQL, params![now, link]).await.map(drop)
    }

    pub async fn delete(self, slot: Digest) -> Result<()> {
        self.0.write("DELETE FROM mail_proofs WHERE email_digest = ?", params![slot]).await.map(drop)
    }

    /// Drops those that have expired, and whose slot has been free to send since `idle_since`.
    pub async fn sweep(self, now: Timestamp, idle_since: Timestamp) -> Result<()> {
        const SQL: &str = "DELETE FROM mail_proofs WHERE expires_at < ? AND resend_at < ?";
        self.0.write(SQL, params![now, idle_since]).await.map(drop)
    }
}
