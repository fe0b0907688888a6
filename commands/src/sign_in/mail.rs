//! Signing in by a mailed code or link. The account is made when the address is proved, not when it is typed.

use daybook_domain::account::{Access, Email, Metadata, Via};
use daybook_domain::{AccountId, Actor, Digest, Refusal, Timestamp};
use daybook_gateways::mail::{Letter, Mailer, forget_local_mail};
use daybook_store::sign_in::{NewProof, Pacing, Spent};
use daybook_store::{StoreError, random, random_uuid, same_secret};
use serde::{Deserialize, Serialize};
use url::Url;

use super::CodeChallenge;
use super::SignIn;
use crate::{CommandError, NewAccount, Result, User};

pub(super) const MAX_ATTEMPTS: i64 = 5;
const RESEND_GAP_SECONDS: i64 = 60;
/// After this many unanswered mails, an address gets one an hour. That also bounds guessing at its codes.
const MAX_QUICK_MAILS: i64 = 5;
const HOUR_SECONDS: i64 = 3600;
const SIGN_IN_LIFE: (i64, &str) = (15 * 60, "15 minutes");
const INVITATION_LIFE: (i64, &str) = (7 * 24 * HOUR_SECONDS, "7 days");

/// An address holds the latest proof of each kind, so that a stranger's request voids no invitation.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ProofKind {
    /// By anybody, so it is paced.
    Requested,
    Generated,
    Invitation,
}

impl ProofKind {
    const ALL: [Self; 3] = [Self::Requested, Self::Generated, Self::Invitation];

    fn life(self) -> (i64, &'static str) {
        if self == Self::Invitation { INVITATION_LIFE } else { SIGN_IN_LIFE }
    }
}

pub(super) fn one_more(Pacing { mails, resend_at }: Pacing, now: Timestamp) -> Result<Pacing, Refusal> {
    if now < resend_at {
        return Err(Refusal::MailTooSoon(resend_at.seconds() - now.seconds()));
    }
    let gap = if mails + 1 < MAX_QUICK_MAILS { RESEND_GAP_SECONDS } else { HOUR_SECONDS };
    Ok(Pacing { mails: mails + 1, resend_at: now.plus_seconds(gap) })
}

pub(super) fn new_code() -> String {
    format!("{:06}", u64::from_le_bytes(random()) % 1_000_000)
}

/// Sealed in the vault until it is proved.
#[derive(Serialize, Deserialize)]
pub struct MailRequest {
    pub email: Email,
    pub metadata: Metadata,
    pub challenge: Option<CodeChallenge>,
}

/// Where a link leads: first to this server, then on to the app.
pub struct Landing {
    pub verify_url: Url,
    pub target: Url,
}

pub struct MailProof {
    pub code: String,
    pub token: String,
    pub kind: &'static str,
    pub link: Url,
}

pub struct Proved {
    pub account: AccountId,
    pub challenge: Option<CodeChallenge>,
}

impl<'a> SignIn<'a> {
    pub async fn mail_sign_in(self, request: MailRequest, may_create: bool, landing: &Landing) -> Result<()> {
        self.mailer()?;
        let user = self.user_by_email(&request.email).await?;
        match &user {
            None if may_create => self.check_signups_open().await?,
            None => return Err(Refusal::UnknownAddress.into()),
            Some(_) => {}
        }
        let proof = self.new_proof(&request, user.as_ref(), ProofKind::Requested, landing).await?;
        self.send(&request.email, &proof, ProofKind::Requested).await
    }

    /// Makes the account even while sign-ups are closed.
    pub async fn invite(self, email: Email, landing: &Landing) -> Result<User> {
        self.mailer()?;
        let new = NewAccount { confirmed: false, ..NewAccount::of(email, Via::Invitation) };
        let (user, proof) = self.proof_for(new, Actor::Operator, ProofKind::Invitation, landing).await?;
        self.send(&user.profile.email, &proof, ProofKind::Invitation).await.map(|()| user)
    }

    /// A code and link that the caller delivers itself.
    pub async fn generate_link(self, new: NewAccount, landing: &Landing) -> Result<(User, MailProof)> {
        let kind = if new.via == Via::Invitation { ProofKind::Invitation } else { ProofKind::Generated };
        let (user, proof) = self.proof_for(new, Actor::Service, kind, landing).await?;
        self.note_access(user.id, Access::MadeLink, Actor::Service).await.map(|()| (user, proof))
    }

    pub async fn prove_code(self, email: &Email, code: &str) -> Result<Proved> {
        // Release 0.1.0 bound a code to the address as it was typed.
        let codes = [&email.in_ascii(), email].map(|spelling| self.code_digest(spelling, code.trim()));
        let address = self.address_of(email).await?;
        let slots = ProofKind::ALL.map(|kind| self.slot(address, kind));
        for (slot, held) in self.store.mail_proofs().attempt(&slots, MAX_ATTEMPTS).await? {
            if let Some(code) = codes.into_iter().find(|code| same_secret(&held.0, &code.0)) {
                let spent = self.store.mail_proofs().spend_code(slot, code, self.store.clock.now()).await?;
                return self.accept(spent, Refusal::BadCode).await;
            }
        }
        Err(Refusal::BadCode.into())
    }

    /// For an app that sends the link's token itself. The code is spent with it.
    pub async fn prove_link(self, token: &str) -> Result<Proved> {
        let spent = self.store.mail_proofs().spend_link_and_code(self.link_digest(token), self.store.clock.now());
        self.accept(spent.await?, Refusal::BadLink).await
    }

    /// For a link that was opened. That may have been a mail scanner, so the code stays good.
    pub async fn follow_link(self, token: &str) -> Result<Proved> {
        let spent = self.store.mail_proofs().spend_link_alone(self.link_digest(token), self.store.clock.now());
        self.accept(spent.await?, Refusal::BadLink).await
    }

    pub(crate) async fn forget_mail(self, address: Digest) -> Result<()> {
        for slot in ProofKind::ALL.map(|kind| self.slot(address, kind)).into_iter().chain([self.change_slot(address)]) {
            self.store.mail_proofs().delete(slot).await?;
        }
        Ok(forget_local_mail(self.store.folder.path(), address).map_err(StoreError::unavailable)?)
    }

    async fn accept(self, spent: Option<Spent>, refusal: Refusal) -> Result<Proved> {
        let Spent { slot, sealed } = spent.ok_or(refusal.clone())?;
        let MailRequest { email, metadata, challenge } = self.unseal("mail proof", sealed).ok_or(refusal)?;
        let was_requested = slot == self.slot(self.address_of(&email).await?, ProofKind::Requested);
        let account = self.admit(NewAccount { metadata, ..NewAccount::of(email, Via::Mail) }).await?;
        if !was_requested {
            self.check_not_suspended(account).await?;
            self.note_access(account, Access::SignedInByLink, Actor::User).await?;
        }
        Ok(Proved { account, challenge })
    }

    async fn note_access(self, id: AccountId, access: Access, actor: Actor) -> Result<()> {
        self.decide(id, &actor.into(), |account, now| Ok(account.note_access(access, now))).await
    }

    async fn proof_for(
        self,
        new: NewAccount,
        actor: Actor,
        kind: ProofKind,
        landing: &Landing,
    ) -> Result<(User, MailProof)> {
        let request = MailRequest { email: new.email.clone(), metadata: Metadata::default(), challenge: None };
        let user = self.ensure_account(new, actor).await?;
        let proof = self.new_proof(&request, Some(&user), kind, landing).await?;
        Ok((user, proof))
    }

    /// It replaces the address's earlier one of that kind.
    async fn new_proof(
        self,
        request: &MailRequest,
        user: Option<&User>,
        kind: ProofKind,
        landing: &Landing,
    ) -> Result<MailProof> {
        let (now, address) = (self.store.clock.now(), self.address_of(&request.email).await?);
        let (slot, invitation) = (self.slot(address, kind), self.slot(address, ProofKind::Invitation));
        let (life_seconds, paced) = (kind.life().0, kind == ProofKind::Requested);
        let code = new_code();
        let token =
            format!("{}{}", if request.challenge.is_some() { "pkce_" } else { "" }, hex::encode(random::<28>()));
        let proof = NewProof {
            slot,
            code: self.code_digest(&request.email.in_ascii(), &code),
            link: self.link_digest(&token),
            sealed: self.seal("mail proof", request)?,
            expires_at: now.plus_seconds(life_seconds),
        };
        self.store.mail_proofs().sweep(now, now.plus_seconds(-HOUR_SECONDS)).await?;
        // Release 0.1.0 kept an invitation in the one place that an address had.
        self.store.mail_proofs().move_lasting(address, invitation, now.plus_seconds(HOUR_SECONDS)).await?;
        self.store.mail_proofs().put(proof, |pacing| if paced { one_more(pacing, now) } else { Ok(pacing) }).await??;

        let kind = if user.is_some_and(|user| user.confirmed_at.is_some()) { "magiclink" } else { "signup" };
        let mut link = landing.verify_url.clone();
        link.query_pairs_mut().extend_pairs([
            ("token", token.as_str()),
            ("type", kind),
            ("redirect_to", landing.target.as_str()),
        ]);
        Ok(MailProof { code, token, kind, link })
    }

    /// Sent on the request's own time, so that no code is ever stored and the person hears of a failure.
    async fn send(self, email: &Email, proof: &MailProof, kind: ProofKind) -> Result<()> {
        // Mail servers differ in how they would turn the domain into ASCII, and only this mailbox proves the address.
        let (mailbox, lifetime, invitation) = (email.in_ascii(), kind.life().1, kind == ProofKind::Invitation);
        let letter =
            Letter { email: mailbox.as_str(), link: proof.link.as_str(), code: &proof.code, lifetime, invitation };
        let sent = self.mailer()?.send(&letter, random_uuid(), self.address_of(email).await?).await;
        if sent.is_err() {
            self.store.mail_proofs().withdraw(self.link_digest(&proof.token), self.store.clock.now()).await?;
        }
        Ok(sent?)
    }

    pub(super) fn mailer(self) -> Result<&'a Mailer> {
        self.mail.ok_or(CommandError::NotConfigured("mail_not_configured", "DAYBOOK_SMTP_URL or RESEND_API_KEY"))
    }

    fn slot(self, address: Digest, kind: ProofKind) -> Digest {
        match kind {
            ProofKind::Requested => address,
            ProofKind::Generated => self.store.keys.installation().digest("generated proof", &address.0),
            ProofKind::Invitation => self.store.keys.installation().digest("invitation", &address.0),
        }
    }

    fn code_digest(self, email: &Email, code: &str) -> Digest {
        self.store.keys.installation().digest("mail code", format!("{email} {code}").as_bytes())
    }

    fn link_digest(self, token: &str) -> Digest {
        self.store.keys.installation().digest("mail link", token.as_bytes())
    }
}
