//! Sending a browser back to the app, with a session, a code or a failure.

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_commands::sign_in::{ACCESS_TOKEN_SECONDS, Landing, Method, Proved, SignedIn};
use serde::Deserialize;
use url::Url;
use utoipa::IntoParams;

use crate::App;
use crate::caller::header_text;
use crate::error::{ApiError, Result};

#[derive(Deserialize, IntoParams)]
pub struct Onward {
    /// Where to land afterwards. Unless it is an allowed target, the app itself.
    pub redirect_to: Option<String>,
}

impl App {
    pub(super) fn landing(&self, onward: &Onward, headers: &HeaderMap) -> Landing {
        self.settings.landing(&[onward.redirect_to.as_deref(), header_text(headers, "referer")])
    }

    /// `extra` goes along with a session.
    pub(super) async fn land(
        &self,
        mut target: Url,
        proved: Proved,
        method: Method,
        extra: Option<(&str, String)>,
    ) -> Result<Url> {
        if let Some(challenge) = proved.challenge {
            let code = self.commands.sign_in().issue_auth_code(proved.account, method, challenge).await?;
            target.query_pairs_mut().append_pair("code", &code);
            return Ok(target);
        }
        let SignedIn { access_token, expires_at, refresh_token, .. } =
            self.start_session(proved.account, method).await?;
        let session = [
            ("access_token", access_token),
            ("refresh_token", refresh_token),
            ("expires_in", ACCESS_TOKEN_SECONDS.to_string()),
            ("expires_at", expires_at.seconds().to_string()),
            ("token_type", "bearer".into()),
            ("sb", String::new()),
        ];
        target.set_fragment(Some(
            &url::form_urlencoded::Serializer::new(String::new()).extend_pairs(session).extend_pairs(extra).finish(),
        ));
        Ok(target)
    }
}

/// The implicit flow looks for a failure in the fragment, the others also in the query.
pub fn failed(mut target: Url, error: &ApiError, in_query: bool) -> Url {
    if let Some(cause) = &error.cause {
        tracing::warn!(cause, "a sign-in failed");
    }
    let kind = if error.status.is_client_error() { "access_denied" } else { "server_error" };
    let pairs = [("error", kind), ("error_code", error.code), ("error_description", &error.message)];
    target.set_fragment(Some(&url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()));
    if in_query {
        target.query_pairs_mut().extend_pairs(pairs);
    }
    target
}

pub fn redirect(status: StatusCode, to: &Url) -> Response {
    (status, [(header::LOCATION, to.as_str()), (header::CACHE_CONTROL, "no-store")]).into_response()
}
