//! The operator's console: pages rendered here, with one style sheet and one small script, all in the binary.

mod account;
mod accounts;
mod actions;
mod events;
mod layout;
mod maintenance;
mod overview;
mod plot;
mod prompts;
mod records;
mod revenue;
mod session;
mod spend;
mod undo;
mod what_if;

use std::sync::Arc;

use axum::Router;
use axum::http::header;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use parking_lot::Mutex;

use crate::edge::take_error;
use crate::{App, Settings};

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self'; \
                      form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
const ASSETS: [(&str, &str, &str); 3] = [
    ("/console/console.css", "text/css", include_str!("assets/console.css")),
    ("/console/console.js", "text/javascript", include_str!("assets/console.js")),
    ("/console/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];

pub struct Console {
    ticket: Mutex<Option<String>>,
    job: maintenance::Job,
}

impl Console {
    pub fn new(settings: &Settings) -> Self {
        Self { ticket: Mutex::new(settings.console_ticket.clone()), job: maintenance::Job::default() }
    }
}

pub fn routes() -> Router<Arc<App>> {
    let pages = Router::new()
        .route("/console", get(overview::page))
        .route("/console/", get(async || Redirect::to("/console")))
        .route("/console/accounts", get(accounts::page).post(accounts::invite))
        .route("/console/accounts/{id}", get(account::page).post(account::reveal))
        .route("/console/accounts/{id}/act", post(actions::act))
        .route("/console/accounts/{id}/records", get(records::list))
        .route("/console/accounts/{id}/records/{table}/{tag}", get(records::versions).post(records::restore))
        .route("/console/accounts/{id}/undo", get(undo::preview).post(undo::run))
        .route("/console/events", get(events::page))
        .route("/console/events/{position}", get(events::one))
        .route("/console/policy", post(what_if::apply))
        .route("/console/prompts", get(prompts::page).post(prompts::change))
        .route("/console/revenue", get(revenue::page))
        .route("/console/spend", get(spend::page).post(spend::set_price))
        .route("/console/what-if", get(what_if::page).post(what_if::run))
        .route("/console/maintenance", get(maintenance::page).post(maintenance::start))
        .route("/console/enter", get(session::enter_by_ticket).post(session::enter_by_key))
        .route("/console/leave", post(session::leave));
    let all = ASSETS.into_iter().fold(pages, |router, (path, kind, text)| {
        router.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    });
    all.layer(axum::middleware::map_response(finish))
}

/// Errors become pages too.
async fn finish(mut response: Response) -> impl IntoResponse {
    if let Some(error) = take_error(&mut response).await {
        if let Some(cause) = &error.cause {
            tracing::warn!(cause, "a console page failed");
        }
        response = (error.status, layout::failure(&error)).into_response();
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, response)
}
