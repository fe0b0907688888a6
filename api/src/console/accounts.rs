//! Finding an account.

use axum::extract::{Query, State};
use daybook_store::StoreError;
use maud::html;
use serde::Deserialize;

use super::layout::{Page, account_link, badge, query, table, tier_badge, time};
use super::session::Operator;
use crate::Ctx;
use crate::error::Result;

const ACCOUNTS_PER_PAGE: usize = 25;

#[derive(Deserialize)]
pub struct Search {
    #[serde(default)]
    q: String,
    #[serde(default)]
    from: u32,
}

pub async fn page(State(app): Ctx, operator: Operator, Query(Search { q, from }): Query<Search>) -> Result<Page> {
    let (probed, from) = (operator.probed, from as usize);
    let found = app.views.find_accounts(&q, from, ACCOUNTS_PER_PAGE + 1, probed).await?;
    let mut rows = Vec::new();
    for id in found.iter().take(ACCOUNTS_PER_PAGE) {
        let standing = match app.views.standing(*id, probed).await {
            Err(StoreError::SetAside(_)) => {
                rows.push(html! { tr { td { (account_link(*id)) } td colspan="5" { (badge("bad", "set aside")) } } });
                continue;
            }
            standing => standing?,
        };
        let Some(standing) = standing else { continue };
        let Some(profile) = &standing.state.account.profile else { continue };
        let entitlement = app.resolve(&standing, probed).await?;
        rows.push(html! { tr {
            td { a href={ "/console/accounts/" (id) } { bdi { (profile.name) } } }
            td { bdi { (profile.email) } }
            td {
                (tier_badge(entitlement.tier)) " " span.note {
                    (entitlement.subscription.map_or("", |it| it.status.name()))
                }
            }
            td.number { (standing.holdings.devices) }
            td.number { (standing.holdings.ai_calls) }
            td { (time(profile.created_at)) }
        } });
    }
    let if_empty = if q.is_empty() {
        "No accounts yet. The first appears when somebody signs in."
    } else {
        "Nobody matches. An erased account is not listed."
    };
    let page_from = |from: usize| query(&[("q", &q), ("from", &from.to_string())]);
    let content = html! {
        form.row role="search" {
            label.wide { "Address, name or id" input type="search" name="q" value=(q) autofocus; }
            button { "Search" }
        }
        section.card {
            (table(&["Name", "Address", "Tier", "#Devices", "#AI calls", "Joined"], rows, if_empty))
            nav.pages aria-label="Pages" {
                @if from > 0 { a href=(page_from(from.saturating_sub(ACCOUNTS_PER_PAGE))) { "Newer" } }
                @if found.len() > ACCOUNTS_PER_PAGE { a href=(page_from(from + ACCOUNTS_PER_PAGE)) { "Older" } }
            }
        }
    };
    Ok(operator.page("Accounts", "Accounts", "Newest first. AI calls are this month's.", &content))
}
