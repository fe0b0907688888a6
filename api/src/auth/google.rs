//! Signing in through Google. No captcha: Google has its own.

use axum::extract::{Query, RawQuery, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use daybook_commands::sign_in::{CodeChallenge, Method, Proved};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::landing::{Onward, failed, redirect};
use crate::caller::Stranger;
use crate::error::{ApiError, Result};
use crate::options::unsupported;
use crate::{Ctx, Routes};

/// Ours to read. Any other parameter is one of the app's `queryParams`, and goes on to Google.
const OWN: [&str; 7] =
    ["provider", "scopes", "redirect_to", "code_challenge", "code_challenge_method", "apikey", "skip_http_redirect"];
/// These would undo what we ask of Google.
const RESERVED: [&str; 9] = [
    "client_id",
    "redirect_uri",
    "response_type",
    "response_mode",
    "scope",
    "state",
    "nonce",
    "request",
    "request_uri",
];

pub fn routes() -> Routes {
    Routes::new().routes(routes!(authorize)).routes(routes!(callback))
}

#[derive(Deserialize, IntoParams)]
struct Authorization {
    #[param(example = "google")]
    provider: String,
    scopes: Option<String>,
    code_challenge: Option<String>,
    code_challenge_method: Option<String>,
}

/// Begin a sign-in with Google
#[utoipa::path(get, path = "/auth/v1/authorize", tag = "auth", params(Authorization, Onward),
    responses((status = 302, description = "To Google")))]
async fn authorize(
    State(app): Ctx,
    _: Stranger,
    Query(asked): Query<Authorization>,
    Query(onward): Query<Onward>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response> {
    if asked.provider != "google" {
        return Err(ApiError::invalid("Unsupported provider: only google is enabled"));
    }
    let challenge = CodeChallenge::new(asked.code_challenge, asked.code_challenge_method.as_deref())?;
    let pairs = Vec::from_iter(url::form_urlencoded::parse(query.as_deref().unwrap_or_default().as_bytes()));
    let passed_on: Vec<_> =
        pairs.iter().map(|(name, value)| (&**name, &**value)).filter(|(name, _)| !OWN.contains(name)).collect();
    if let Some((name, _)) = passed_on.iter().find(|(name, _)| RESERVED.contains(name)) {
        return Err(unsupported(name));
    }
    let (callback, target) = (app.settings.public("/auth/v1/callback"), app.landing(&onward, &headers).target);
    let page = app
        .commands
        .sign_in()
        .leave_for_google(callback, target, challenge, &asked.scopes.unwrap_or_default(), &passed_on)
        .await?;
    Ok(redirect(StatusCode::FOUND, &page))
}

#[derive(Deserialize, IntoParams)]
struct Return {
    state: Option<String>,
    code: Option<String>,
}

/// Where Google sends the browser back
#[utoipa::path(get, path = "/auth/v1/callback", tag = "auth", params(Return),
    responses((status = 302, description = "To the app, with a session, a PKCE code or an error")))]
async fn callback(State(app): Ctx, _: Stranger, Query(returned): Query<Return>) -> Response {
    let refused = |code, message| ApiError::new(StatusCode::BAD_REQUEST, code, message);
    let Some(detour) = returned.state.and_then(|state| app.commands.sign_in().detour(&state)) else {
        let error = refused("bad_oauth_state", "this sign-in is too old, or did not begin here");
        return redirect(StatusCode::FOUND, &failed(app.settings.site_url.clone(), &error, true));
    };
    let landed = async {
        let code =
            returned.code.ok_or_else(|| refused("bad_oauth_callback", "the sign-in was not completed at Google"))?;
        let (account, token) = app.commands.sign_in().return_from_google(&detour, &code).await?;
        let proved = Proved { account, challenge: detour.challenge.clone() };
        app.land(detour.target.clone(), proved, Method::OAuth, token.map(|token| ("provider_token", token))).await
    };
    redirect(StatusCode::FOUND, &landed.await.unwrap_or_else(|error| failed(detour.target.clone(), &error, true)))
}
