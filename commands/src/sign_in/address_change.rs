//! A person's own change of address. A code and a link go to the old mailbox and to the new one, and both must answer.

use daybook_domain::account::Email;
use daybook_domain::{AccountId, Actor, Digest, Refusal};
use daybook_gateways::mail::Letter;
use daybook_store::sign_in::{NewProof, Spent};
use daybook_store::{random, random_uuid, same_secret};
use serde::{Deserialize, Serialize};

use super::mail::{MAX_ATTEMPTS, new_code, one_more};
use super::{CodeChallenge, Landing, Proved, SignIn};
use crate::Result;

const LIFE: (i64, &str) = (3600, "an hour");
const PURPOSE: &str = "address change";

#[derive(Clone, Serialize, Deserialize)]
struct Wish {
    /// So that answers to two different wishes never add up.
    id: Digest,
    account: AccountId,
    from: Email,
    to: Email,
    challenge: Option<CodeChallenge>,
}

impl SignIn<'_> {
    pub async fn ask_to_change_email(
        self,
        account: AccountId,
        to: Email,
        challenge: Option<CodeChallenge>,
        landing: &Landing,
    ) -> Result<()> {
        let (mailer, now) = (self.mailer()?, self.store.clock.now());
        let from = self.user(account, self.store.watch.probe().await?).await?.profile.email;
        match self.account_by_email(&to).await? {
            Some(holder) if holder == account => return Ok(()),
            Some(_) => return Err(Refusal::EmailExists.into()),
            None => {}
        }
        let wish = Wish { id: Digest(random()), account, from, to, challenge };
        // The old mailbox comes first, so that its pacing bounds what one account can send to strangers.
        for (is_new, email) in [(false, &wish.from), (true, &wish.to)] {
            let (address, code, token) = (self.address_of(email).await?, new_code(), hex::encode(random::<28>()));
            let proof = NewProof {
                slot: self.change_slot(address),
                code: self.change_digest(&format!("code {} {code}", email.in_ascii())),
                link: self.change_digest(&format!("link {token}")),
                sealed: self.seal(PURPOSE, &(&wish, is_new))?,
                expires_at: now.plus_seconds(LIFE.0),
            };
            self.store.mail_proofs().put(proof, |pacing| one_more(pacing, now)).await??;
            let (mut link, mailbox) = (landing.verify_url.clone(), email.in_ascii());
            link.query_pairs_mut().extend_pairs([
                ("token", token.as_str()),
                ("type", "email_change"),
                ("redirect_to", landing.target.as_str()),
            ]);
            let letter = Letter {
                email: mailbox.as_str(),
                link: link.as_str(),
                code: &code,
                lifetime: LIFE.1,
                invitation: false,
            };
            mailer.send_address_change(&letter, wish.to.as_str(), random_uuid(), address).await?;
        }
        Ok(())
    }

    /// `None` while the other mailbox has yet to answer.
    pub async fn confirm_change_by_code(self, email: &Email, code: &str) -> Result<Option<Proved>> {
        let slot = self.change_slot(self.address_of(email).await?);
        let code = self.change_digest(&format!("code {} {}", email.in_ascii(), code.trim()));
        let held = self.store.mail_proofs().attempt(&[slot], MAX_ATTEMPTS).await?;
        if !held.iter().any(|(_, held)| same_secret(&held.0, &code.0)) {
            return Err(Refusal::BadCode.into());
        }
        self.count_answer(
            self.store.mail_proofs().spend_code(slot, code, self.store.clock.now()).await?,
            Refusal::BadCode,
        )
        .await
    }

    /// `None` while the other mailbox has yet to answer.
    pub async fn confirm_change_by_link(self, token: &str) -> Result<Option<Proved>> {
        let (link, now) = (self.change_digest(&format!("link {token}")), self.store.clock.now());
        self.count_answer(self.store.mail_proofs().spend_link_and_code(link, now).await?, Refusal::BadLink).await
    }

    async fn count_answer(self, spent: Option<Spent>, refusal: Refusal) -> Result<Option<Proved>> {
        let answered = spent.and_then(|spent| self.unseal::<(Wish, bool)>(PURPOSE, spent.sealed));
        let (Wish { id, account, from, to, challenge }, is_new) = answered.ok_or(refusal.clone())?;
        // An answer is kept as a proof that only the other answer can spend.
        let [own, other] = [is_new, !is_new].map(|is_new| self.change_digest(&format!("answer {id} {is_new}")));
        let now = self.store.clock.now();
        let answer =
            NewProof { slot: own, code: own, link: own, sealed: vec![0], expires_at: now.plus_seconds(LIFE.0) };
        self.store.mail_proofs().put(answer, Ok).await??;
        if self.store.mail_proofs().spend_code(other, other, now).await?.is_none() {
            return Ok(None);
        }
        let current = self.user(account, self.store.watch.probe().await?).await?.profile.email;
        if current != from && current != to {
            return Err(refusal.into());
        }
        self.check_not_suspended(account).await?;
        self.change_email(account, &to, &Actor::User.into()).await?;
        Ok(Some(Proved { account, challenge }))
    }

    pub(super) fn change_slot(self, address: Digest) -> Digest {
        self.change_digest(&format!("slot {address}"))
    }

    fn change_digest(self, text: &str) -> Digest {
        self.store.keys.installation().digest(PURPOSE, text.as_bytes())
    }
}
