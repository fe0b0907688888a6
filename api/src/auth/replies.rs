//! A user and a session, as Supabase's clients read them.

use daybook_commands::User;
use daybook_commands::sign_in::{ACCESS_TOKEN_SECONDS, SignedIn};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use uuid::Uuid;

#[derive(Serialize, ToSchema)]
pub struct UserReply {
    id: Uuid,
    aud: &'static str,
    role: &'static str,
    email: String,
    phone: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    email_confirmed_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    confirmed_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_sign_in_at: Option<String>,
    /// Only while it is suspended.
    #[serde(skip_serializing_if = "Option::is_none")]
    banned_until: Option<String>,
    /// Only in the reply that asks for a change of address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new_email: Option<String>,
    app_metadata: Value,
    user_metadata: Value,
    identities: Vec<Value>,
    created_at: String,
    updated_at: String,
    is_anonymous: bool,
}

impl From<User> for UserReply {
    fn from(user: User) -> Self {
        let User { id, ref profile, confirmed_at, last_sign_in_at, .. } = user;
        let updated_at = last_sign_in_at.unwrap_or(profile.created_at);
        let app_metadata = user.app_metadata();
        let identity = |provider: &Value| {
            json!({
                "identity_id": id,
                "id": id,
                "user_id": id,
                "provider": provider,
                "identity_data": { "sub": id, "email": profile.email, "email_verified": confirmed_at.is_some() },
                "email": profile.email,
                "last_sign_in_at": updated_at,
                "created_at": profile.created_at,
                "updated_at": updated_at,
            })
        };
        Self {
            id: id.0,
            aud: "authenticated",
            role: "authenticated",
            email: profile.email.to_string(),
            phone: "",
            email_confirmed_at: confirmed_at.map(|time| time.to_string()),
            confirmed_at: confirmed_at.map(|time| time.to_string()),
            last_sign_in_at: last_sign_in_at.map(|time| time.to_string()),
            identities: app_metadata["providers"].as_array().into_iter().flatten().map(identity).collect(),
            banned_until: user.suspended_until.map(|time| time.to_string()),
            new_email: None,
            app_metadata,
            user_metadata: profile.metadata.object().into(),

            created_at: profile.created_at.to_string(),
            updated_at: updated_at.to_string(),
            is_anonymous: false,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct SessionReply {
    access_token: String,
    token_type: &'static str,
    /// Seconds.
    expires_in: i64,
    /// Epoch seconds.
    expires_at: i64,
    refresh_token: String,
    user: UserReply,
}

impl From<SignedIn> for SessionReply {
    fn from(SignedIn { access_token, expires_at, refresh_token, user }: SignedIn) -> Self {
        let (expires_in, expires_at) = (ACCESS_TOKEN_SECONDS, expires_at.seconds());
        Self { access_token, token_type: "bearer", expires_in, expires_at, refresh_token, user: user.into() }
    }
}
