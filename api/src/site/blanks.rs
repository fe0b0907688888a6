//! What only the server knows, filled into a few of the site's files, so that they are right without scripts or a rebuild.

use std::sync::Arc;

use axum::body::{Body, to_bytes};
use axum::http::header;
use axum::response::Response;
use daybook_domain::billing::revenue::in_major_units;
use daybook_domain::policy::{Limit, Plan};
use daybook_replay_tools::explain::size;
use maud::{Markup, html};

use super::prices::{self, Price};
use crate::App;
use crate::error::{ApiError, Result};

pub const FILES_WITH_BLANKS: [&str; 5] = ["/", "/index.html", "/robots.txt", "/sitemap.xml", "/articles/feed.xml"];
const MAX_FILE_BYTES: usize = 4 << 20;
const ORIGIN: &str = "https://daybook.invalid";
const PLANS: &str = "<!--plans-->";

pub async fn fill(app: &Arc<App>, response: Response) -> Result<Response> {
    let (mut head, body) = response.into_parts();
    let bytes = to_bytes(body, MAX_FILE_BYTES).await.map_err(ApiError::internal)?;
    let mut text =
        String::from_utf8_lossy(&bytes).replace(ORIGIN, &app.settings.public_url.origin().ascii_serialization());
    if text.contains(PLANS) {
        text = text.replace(PLANS, &plans(app).await?.into_string());
    }
    for stale in [header::CONTENT_LENGTH, header::LAST_MODIFIED, header::ETAG, header::ACCEPT_RANGES] {
        head.headers.remove(stale);
    }
    Ok(Response::from_parts(head, Body::from(text)))
}

async fn plans(app: &Arc<App>) -> Result<Markup> {
    let (policy, prices) = (app.commands.policy(app.probe().await?).await?, prices::current(app).await);
    let money = |Price { amount, currency }: &Price| {
        format!("{} {}", in_major_units(*amount, currency), currency.to_uppercase())
    };
    let offers = [("monthly", "month", &prices.monthly), ("annual", "year", &prices.annual)];
    let offers = Vec::from_iter(
        offers.into_iter().filter_map(|(interval, span, price)| Some((interval, span, money(price.as_ref()?)))),
    );
    Ok(html! {
        div.card {
            h3 { "Free" } p.price { "No charge" } (benefits(policy.plans.free))
            a.button href="/app/" data-cta="free" { "Start for free" }
        }
        @if prices::is_pro_sold(app) { div.card {
            h3 { "Pro" }
            p.price { @match offers.first() { Some((_, span, price)) => { (price) " a " (span) } None => "The price is shown at checkout" } }
            (benefits(policy.plans.pro))
            a.button.primary href={ "/app/upgrade?interval=" (offers.first().map_or("monthly", |offer| offer.0)) } data-cta="pro" { "Get Pro" }
            @if let Some((interval, span, price)) = offers.get(1) {
                a href={ "/app/upgrade?interval=" (interval) } data-cta="pro-annual" { "Or pay " (price) " a " (span) }
            }
        } }
    })
}

fn benefits(plan: Plan) -> Markup {
    let amount = |limit: Limit| limit.0.map_or("Unlimited".into(), |most| most.to_string());
    html! { ul.bullets {
        li { "Notes, search, import and export" }
        li { (amount(plan.max_devices)) " devices" }
        li { (amount(plan.ai_calls_per_month)) " AI calls a month" }
        li { (amount(plan.custom_ideas)) " ideas of your own" }
        li { (plan.image_storage_bytes.0.map_or("Unlimited room".into(), size)) " for photos" }
        @if plan.re_discover { li { "Discover a note's ideas again" } }
    } }
}
