//! What the service key can do to accounts.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Response};
use daybook_commands::{CommandError, NewAccount, User};
use daybook_domain::account::{Metadata, Via};
use daybook_domain::limits::MAX_USER_METADATA_BYTES;
use daybook_domain::{AccountId, Actor, Refusal, Timestamp};
use daybook_store::Probed;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use super::landing::Onward;
use super::replies::UserReply;
use super::token::required;
use crate::body::{Body, Input, MAX_SMALL_BODY_BYTES};
use crate::caller::Service;
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::options::Options;
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_user, list_users))
        .routes(routes!(read_user, update_user, delete_user))
        .routes(routes!(generate_link))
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

#[derive(Deserialize, IntoParams)]
struct Listing {
    /// Counted from 1.
    page: Option<String>,
    /// By default 50, and at most 1,000.
    per_page: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Users {
    users: Vec<UserReply>,
    aud: &'static str,
}

/// List accounts
///
/// Newest first. `X-Total-Count` has their number, and `Link` the next page and the last.
#[utoipa::path(get, path = "/auth/v1/admin/users", tag = "auth", security(("service_key" = [])), params(Listing),
    responses((status = 200, description = "One page", body = Users)))]
async fn list_users(
    State(app): Ctx,
    Service(probed): Service,
    ticket: Ticket,
    Query(listing): Query<Listing>,
) -> Result<Response> {
    const BYTES_PER_USER: usize = 4 * MAX_USER_METADATA_BYTES;
    // Clients send an empty value for the default.
    let number = |given: Option<String>, default: u32| match given.filter(|text| !text.is_empty()) {
        Some(text) => text
            .parse()
            .ok()
            .filter(|number| *number > 0)
            .ok_or_else(|| ApiError::invalid("`page` and `per_page` are whole numbers from 1")),
        None => Ok(default),
    };
    let (page, size) = (number(listing.page, 1)? as usize, number(listing.per_page, 50)?.min(1000) as usize);
    ticket.work_holding(size * BYTES_PER_USER, size * BYTES_PER_USER).await?;
    let mut users = Vec::new();
    for id in app.views.find_accounts("", (page - 1) * size, size, probed).await? {
        match app.commands.sign_in().user(id, probed).await {
            // It is being erased.
            Err(CommandError::Refused(_)) => {}
            user => users.push(user?.into()),
        }
    }
    let total = app.views.account_count(probed).await? as usize;
    let last = total.div_ceil(size).max(1);
    let links = (page < last).then_some((page + 1, "next")).into_iter().chain([(last, "last")]);
    let links =
        Vec::from_iter(links.map(|(page, name)| format!("</admin/users?page={page}&per_page={size}>; rel=\"{name}\"")));
    let headers = [("x-total-count", total.to_string()), ("link", links.join(", "))];
    Ok((headers, Json(Users { users, aud: "authenticated" })).into_response())
}

#[derive(Deserialize, ToSchema)]
struct UserChanges {
    /// It is changed at once, with no mail.
    email: Option<String>,
    /// It ends all sessions.
    password: Option<String>,
    email_confirm: Option<bool>,
    /// Its members replace their like, and a null removes one.
    #[schema(value_type = Option<Object>)]
    user_metadata: Option<Map<String, Value>>,
    /// Such as `24h` or `1h30m`. `none` lifts a suspension.
    ban_duration: Option<String>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: Options,
}

/// As Go writes one: numbers, each with a unit. In milliseconds.
fn duration(mut text: &str) -> Option<i64> {
    const UNITS: [(&str, f64); 7] =
        [("ns", 1e-6), ("us", 1e-3), ("µs", 1e-3), ("ms", 1.0), ("s", 1e3), ("m", 6e4), ("h", 36e5)];
    let mut sum = 0.0;
    while !text.is_empty() {
        let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let (unit, length) = UNITS.into_iter().find(|(unit, _)| rest.starts_with(unit))?;
        (sum, text) = (sum + number.parse::<f64>().ok()? * length, &rest[unit.len()..]);
    }
    Some(sum as i64)
}

/// Change or suspend an account
#[utoipa::path(put, path = "/auth/v1/admin/users/{id}", tag = "auth", security(("service_key" = [])),
    params(("id" = Uuid, Path)), request_body = UserChanges, responses((status = 200, description = "The user", body = UserReply)))]
async fn update_user(
    State(app): Ctx,
    Service(probed): Service,
    Path(id): Path<String>,
    Input(changes): Input<UserChanges>,
) -> Result<Json<UserReply>> {
    changes.others.but_for("role", "authenticated").but_for("aud", "authenticated").refuse_all()?;
    let (id, sign_in, service) =
        (user_named(&app, &id, probed).await?.id, app.commands.sign_in(), Actor::Service.into());
    let given = |text: Option<String>| text.filter(|text| !text.is_empty());
    let (email, password) = (given(changes.email).map(|text| text.parse()).transpose()?, given(changes.password));
    let ban = given(changes.ban_duration).map(|text| match text.as_str() {
        "none" | "0" => Ok(0),
        _ => duration(&text).ok_or_else(|| ApiError::invalid("`ban_duration` is `none`, or such as `24h` or `1h30m`")),
    });
    let ban = ban.transpose()?;
    // What can be refused is, before anything is changed.
    sign_in.check_changes(id, email.as_ref(), password.as_deref(), changes.user_metadata.as_ref()).await?;

    if let Some(email) = email {
        sign_in.change_email(id, &email, &service).await?;
    }
    if changes.email_confirm == Some(true) {
        sign_in.confirm_email(id).await?;
    }
    if let Some(metadata) = changes.user_metadata {
        sign_in.change_metadata(id, &metadata, &service).await?;
    }
    if let Some(password) = password {
        sign_in.change_password(id, password, None).await?;
    }
    match ban {
        Some(0) => sign_in.lift_suspension(id, &service).await?,
        Some(ms) => sign_in.suspend(id, Some(Timestamp(app.node().now().0.saturating_add(ms))), &service).await?,
        None => {}
    }
    Ok(Json(sign_in.user(id, app.probe().await?).await?.into()))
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
