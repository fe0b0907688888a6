//! The names under which sign-in was released. Each forwards to [`SignIn`](super::SignIn).

use std::sync::Arc;

use daybook_domain::account::{Email, Metadata, SignOut};
use daybook_domain::{AccountId, Actor, DeviceId, Origin, SessionId, Timestamp};
use daybook_gateways::google::Presented;
use daybook_store::Probed;
use url::Url;

use super::{
    CodeChallenge, Detour, InstallationKeys, Landing, MailProof, MailRequest, Method, Proved, Session, SignedIn,
};
use crate::{Commands, NewAccount, Result, User};

impl Commands {
    pub async fn create_account(&self, new: NewAccount, origin: &Origin) -> Result<User> {
        self.sign_in().create_account(new, origin).await
    }

    pub async fn user(&self, id: AccountId, probed: Probed) -> Result<User> {
        self.sign_in().user(id, probed).await
    }

    pub async fn note_activity(&self, id: AccountId) -> Result<()> {
        self.sign_in().note_activity(id).await
    }

    pub async fn user_by_email(&self, email: &Email) -> Result<Option<User>> {
        self.sign_in().user_by_email(email).await
    }

    pub async fn ensure_account(&self, new: NewAccount, actor: Actor) -> Result<User> {
        self.sign_in().ensure_account(new, actor).await
    }

    pub async fn account_by_email(&self, email: &Email) -> Result<Option<AccountId>> {
        self.sign_in().account_by_email(email).await
    }

    pub async fn leave_for_google(
        &self,
        callback: String,
        target: Url,
        challenge: Option<CodeChallenge>,
        scopes: &str,
        passed_on: &[(&str, &str)],
    ) -> Result<Url> {
        self.sign_in().leave_for_google(callback, target, challenge, scopes, passed_on).await
    }

    pub fn detour(&self, state: &str) -> Option<Detour> {
        self.sign_in().detour(state)
    }

    pub async fn return_from_google(&self, detour: &Detour, code: &str) -> Result<(AccountId, Option<String>)> {
        self.sign_in().return_from_google(detour, code).await
    }

    pub async fn prove_id_token(&self, presented: Presented<'_>, metadata: Metadata) -> Result<AccountId> {
        self.sign_in().prove_id_token(presented, metadata).await
    }

    pub async fn account_by_google(&self, sub: &str) -> Result<Option<AccountId>> {
        self.sign_in().account_by_google(sub).await
    }

    pub async fn link_google(&self, sub: &str, account: AccountId) -> Result<()> {
        self.sign_in().link_google(sub, account).await
    }

    pub async fn installation_keys(&self) -> Result<Arc<InstallationKeys>> {
        self.sign_in().installation_keys().await
    }

    pub async fn mail_sign_in(&self, request: MailRequest, may_create: bool, landing: &Landing) -> Result<()> {
        self.sign_in().mail_sign_in(request, may_create, landing).await
    }

    pub async fn invite(&self, email: Email, landing: &Landing) -> Result<User> {
        self.sign_in().invite(email, landing).await
    }

    pub async fn generate_link(&self, new: NewAccount, landing: &Landing) -> Result<(User, MailProof)> {
        self.sign_in().generate_link(new, landing).await
    }

    pub async fn prove_code(&self, email: &Email, code: &str) -> Result<Proved> {
        self.sign_in().prove_code(email, code).await
    }

    pub async fn prove_link(&self, token: &str) -> Result<Proved> {
        self.sign_in().prove_link(token).await
    }

    pub async fn follow_link(&self, token: &str) -> Result<Proved> {
        self.sign_in().follow_link(token).await
    }

    pub async fn check_password(&self, email: &Email, password: String) -> Result<AccountId> {
        self.sign_in().check_password(email, password).await
    }

    pub async fn issue_auth_code(
        &self,
        account: AccountId,
        method: Method,
        challenge: CodeChallenge,
    ) -> Result<String> {
        self.sign_in().issue_auth_code(account, method, challenge).await
    }

    pub async fn spend_auth_code(&self, code: &str, verifier: &str) -> Result<(AccountId, Method)> {
        self.sign_in().spend_auth_code(code, verifier).await
    }

    pub async fn account_refreshed_by(&self, token: &str) -> Result<AccountId> {
        self.sign_in().account_refreshed_by(token).await
    }

    pub async fn refresh(&self, token: &str, issuer: &str) -> Result<SignedIn> {
        self.sign_in().refresh(token, issuer).await
    }

    pub async fn sign_out(&self, session: &Session, reason: SignOut) -> Result<()> {
        self.sign_in().sign_out(session, reason).await
    }

    pub async fn start_session(&self, account: AccountId, method: Method, issuer: &str) -> Result<SignedIn> {
        self.sign_in().start_session(account, method, issuer).await
    }

    pub async fn authenticate(&self, token: &str) -> Result<(Session, Timestamp)> {
        self.sign_in().authenticate(token).await
    }

    pub async fn live_session(&self, account: AccountId, id: SessionId) -> Result<Session> {
        self.sign_in().live_session(account, id).await
    }

    pub async fn bind_session(&self, session: Session, device: &DeviceId) -> Result<Session> {
        self.sign_in().bind_session(session, device).await
    }
}
