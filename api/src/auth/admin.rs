//! What the service key can do to accounts.

use axum::Json;
use axum::extract::{Path, Query, State};
use daybook_commands::{CommandError, NewAccount, User};
use daybook_domain::account::{Metadata, Via};
use daybook_domain::{AccountId, Actor, Refusal};
use daybook_store::Probed;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::landing::Onward;
use super::replies::UserReply;
use super::token::required;
use crate::body::{Body, Input, MAX_SMALL_BODY_BYTES};
use crate::caller::Service;
use crate::error::{ApiError, Result};
use crate::options::Options;
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(create_user)).routes(routes!(read_user, delete_user)).routes(routes!(generate_link))
}

#[derive(Deserialize, ToSchema)]
struct NewUser {
    /// By default a random one.
    id: Option<Uuid>,
    #[schema(value_type = String, example = "reader@example.com")]
    email: Option<String>,
    password: Option<String>,
    /// Without it, the password works only after a sign-in by mail.
    email_confirm: Option<bool>,
    /// `full_name` names the account.
    #[schema(value_type = Option<Object>)]
    user_metadata: Option<Map<String, Value>>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: Options,
}

/// Create an account
#[utoipa::path(post, path = "/auth/v1/admin/users", tag = "auth", security(("service_key" = [])),
    request_body = NewUser, responses((status = 200, description = "The new user", body = UserReply)))]
async fn create_user(State(app): Ctx, _: Service, Input(new): Input<NewUser>) -> Result<Json<UserReply>> {
    let others = new.others.but_for("role", "authenticated").but_for("aud", "authenticated");
    others.but_for("ban_duration", "none").refuse_all()?;
    if new.id.is_some_and(|id| id.is_nil()) {
        return Err(ApiError::invalid("`id` cannot be the nil UUID"));
    }
    let new = NewAccount {
        id: new.id.map(AccountId),
        password: new.password.filter(|password| !password.is_empty()),
        confirmed: new.email_confirm.unwrap_or(false),
        metadata: Metadata::new(new.user_metadata.unwrap_or_default())?,
        ..NewAccount::of(required(new.email, "email")?.parse()?, Via::Admin)
    };
    match app.commands.sign_in().create_account(new, &Actor::Service.into()).await {
        Err(CommandError::Refused(Refusal::Erased)) => Err(ApiError::invalid("`id` belongs to an erased account")),
        created => Ok(Json(created?.into())),
    }
}

async fn user_named(app: &App, id: &str, probed: Probed) -> Result<User> {
    match app.commands.sign_in().user(id.parse().map_err(|_| Refusal::NoSuchAccount)?, probed).await {
        Err(CommandError::Refused(Refusal::Erased)) => Err(Refusal::NoSuchAccount.into()),
        user => Ok(user?),
    }
}

/// Read an account
#[utoipa::path(get, path = "/auth/v1/admin/users/{id}", tag = "auth", security(("service_key" = [])),
    params(("id" = Uuid, Path)), responses((status = 200, description = "The user", body = UserReply)))]
async fn read_user(State(app): Ctx, Service(probed): Service, Path(id): Path<String>) -> Result<Json<UserReply>> {
    Ok(Json(user_named(&app, &id, probed).await?.into()))
}

/// Erase an account
///
/// There is no soft delete.
#[utoipa::path(delete, path = "/auth/v1/admin/users/{id}", tag = "auth", security(("service_key" = [])),
    params(("id" = Uuid, Path)), responses((status = 200, description = "It is erased", body = Object)))]
async fn delete_user(
    State(app): Ctx,
    Service(probed): Service,
    Path(id): Path<String>,
    body: Body<MAX_SMALL_BODY_BYTES>,
) -> Result<Json<Value>> {
    if !body.bytes.is_empty() && body.json::<Value>()?["should_soft_delete"] == true {
        return Err(ApiError::invalid("there is no soft delete: deleting an account erases it"));
    }
    app.commands.erase(user_named(&app, &id, probed).await?.id, Actor::Service).await?;
    Ok(Json(json!({})))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum LinkType {
    Magiclink,
    Signup,
    Invite,
}

#[derive(Deserialize, ToSchema)]
struct NewLink {
    #[serde(rename = "type")]
    kind: LinkType,
    email: String,
    /// For a new account.
    password: Option<String>,
    /// A new account's metadata.
    #[schema(value_type = Option<Object>)]
    data: Option<Map<String, Value>>,
    #[serde(alias = "redirectTo")]
    redirect_to: Option<String>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: Options,
}

#[derive(Serialize, ToSchema)]
struct LinkReply {
    #[serde(flatten)]
    user: UserReply,
    action_link: String,
    email_otp: String,
    hashed_token: String,
    redirect_to: String,
    verification_type: &'static str,
}

/// Make a sign-in link without mailing it
///
/// An unknown address gets an account.
#[utoipa::path(post, path = "/auth/v1/admin/generate_link", tag = "auth", security(("service_key" = [])),
    params(Onward),
    request_body = NewLink, responses((status = 200, description = "The user, the link and its code",
        body = LinkReply)))]
async fn generate_link(
    State(app): Ctx,
    _: Service,
    Query(onward): Query<Onward>,
    Input(link): Input<NewLink>,
) -> Result<Json<LinkReply>> {
    link.others.refuse_all()?;
    let (email, password) = (link.email.parse()?, link.password.filter(|password| !password.is_empty()));
    if let Some(password) = password.clone()
        && app.commands.sign_in().user_by_email(&email).await?.is_some()
        && let Err(CommandError::Refused(Refusal::InvalidCredentials)) =
            app.commands.sign_in().check_password(&email, password).await
    {
        return Err(ApiError::invalid("`password` is only for a new account, and this address has one; leave it out"));
    }
    let via = if matches!(link.kind, LinkType::Invite) { Via::Invitation } else { Via::Admin };
    let metadata = Metadata::new(link.data.unwrap_or_default())?;
    let new = NewAccount { confirmed: false, password, metadata, ..NewAccount::of(email, via) };
    let landing = app.settings.landing(&[onward.redirect_to.as_deref(), link.redirect_to.as_deref()]);
    let (user, proof) = app.commands.sign_in().generate_link(new, &landing).await?;
    Ok(Json(LinkReply {
        user: user.into(),
        action_link: proof.link.into(),
        email_otp: proof.code,
        hashed_token: proof.token,
        redirect_to: landing.target.into(),
        verification_type: proof.kind,
    }))
}
