//! What the service key can do to accounts.

use axum::Json;
use axum::extract::State;
use daybook_commands::NewAccount;
use daybook_domain::Actor;
use daybook_domain::account::{Metadata, Via};
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::replies::UserReply;
use crate::body::Input;
use crate::caller::Service;
use crate::error::Result;
use crate::{Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(create_user))
}

#[derive(Deserialize, ToSchema)]
struct NewUser {
    #[schema(example = "reader@example.com")]
    email: String,
    password: Option<String>,
    /// Without it, the password works only after a sign-in by mail.
    email_confirm: Option<bool>,
    /// `full_name` names the account.
    #[schema(value_type = Option<Object>)]
    user_metadata: Option<Map<String, Value>>,
}

/// Create an account
#[utoipa::path(post, path = "/auth/v1/admin/users", tag = "auth", security(("service_key" = [])),
    request_body = NewUser, responses((status = 200, description = "The new user", body = UserReply)))]
async fn create_user(State(app): Ctx, _: Service, Input(new): Input<NewUser>) -> Result<Json<UserReply>> {
    let new = NewAccount {
        password: new.password.filter(|password| !password.is_empty()),
        confirmed: new.email_confirm.unwrap_or(false),
        metadata: Metadata::new(new.user_metadata.unwrap_or_default())?,
        ..NewAccount::of(new.email.parse()?, Via::Admin)
    };
    Ok(Json(app.commands.create_account(new, &Actor::Service.into()).await?.into()))
}
