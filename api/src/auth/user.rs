//! A person's own account.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use daybook_commands::sign_in::CodeChallenge;
use daybook_domain::account::Email;
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::UserReply;
use super::landing::Onward;
use super::mail::unsent;
use crate::body::Input;
use crate::caller::Reader;
use crate::edge::Ticket;
use crate::error::Result;
use crate::options::Options;
use crate::{Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(user, update))
}

/// The signed-in user
#[utoipa::path(get, path = "/auth/v1/user", tag = "auth", security(("user" = [])),
    responses((status = 200, description = "The user", body = UserReply)))]
async fn user(State(app): Ctx, reader: Reader) -> Result<Json<UserReply>> {
    Ok(Json(app.commands.sign_in().user(reader.account, reader.probed).await?.into()))
}

#[derive(Deserialize, ToSchema)]
struct OwnChanges {
    /// It changes once the old mailbox and the new one have both answered `/auth/v1/verify` as `email_change`.
    email: Option<String>,
    /// It ends all other sessions.
    password: Option<String>,
    /// Its members replace their like in the metadata, and a null removes one.
    #[schema(value_type = Option<Object>)]
    data: Option<Map<String, Value>>,
    code_challenge: Option<String>,
    code_challenge_method: Option<String>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: Options,
}

/// Change the signed-in user
#[utoipa::path(put, path = "/auth/v1/user", tag = "auth", security(("user" = [])), params(Onward),
    request_body = OwnChanges, responses((status = 200, description = "The user", body = UserReply)))]
async fn update(
    State(app): Ctx,
    Reader { account, session, .. }: Reader,
    ticket: Ticket,
    Query(onward): Query<Onward>,
    headers: HeaderMap,
    Input(changes): Input<OwnChanges>,
) -> Result<Json<UserReply>> {
    changes.others.refuse_all()?;
    let email: Option<Email> = changes.email.filter(|text| !text.is_empty()).map(|text| text.parse()).transpose()?;
    let challenge = CodeChallenge::new(changes.code_challenge, changes.code_challenge_method.as_deref())?;
    let sign_in = app.commands.sign_in();
    sign_in.check_changes(account, email.as_ref(), changes.password.as_deref(), changes.data.as_ref()).await?;
    // Neither a mail server nor the queue for hashing may hold a turn.
    ticket.rest();
    if let Some(email) = email.clone() {
        sign_in
            .ask_to_change_email(account, email, challenge, &app.landing(&onward, &headers))
            .await
            .map_err(unsent)?;
    }
    if let Some(metadata) = changes.data {
        sign_in.change_metadata(account, &metadata, &session.origin()).await?;
    }
    if let Some(password) = changes.password {
        sign_in.change_password(account, password, Some(&session)).await?;
    }
    let user = sign_in.user(account, app.probe().await?).await?;
    let new_email = email.filter(|email| *email != user.profile.email).map(|email| email.to_string());
    let mut reply = UserReply::from(user);
    reply.new_email = new_email;
    Ok(Json(reply))
}
