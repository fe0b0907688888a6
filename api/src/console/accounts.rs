//! Finding an account.

use axum::extract::{Query, State};
use daybook_store::StoreError;
use maud::html;
use serde::Deserialize;

use super::layout::{Page, account_link, badge, card, query, table, tier_badge, time};
use super::session::{Operator, Posted};
use crate::Ctx;
use crate::error::Result;

const ACCOUNTS_PER_PAGE: usize = 25;
const MAX_EXAMINED: usize = 1000;

#[derive(Deserialize)]
pub struct Search {
    #[serde(default)]
    q: String,
    #[serde(default)]
    from: u32,
    #[serde(default)]
    tier: String,
}

pub async fn page(State(app): Ctx, operator: Operator, Query(Search { q, from, tier }): Query<Search>) -> Result<Page> {
    let (probed, from) = (operator.probed, from as usize);
    // A tier is not stored, so it is looked for in a bounded stretch.
    let most = if tier.is_empty() { ACCOUNTS_PER_PAGE } else { MAX_EXAMINED };
    let found = app.views.find_accounts(&q, from, most + 1, probed).await?;
    let (mut rows, mut examined) = (Vec::new(), 0);
    for id in found.iter().take(most) {
        if rows.len() == ACCOUNTS_PER_PAGE {
            break;
        }
        examined += 1;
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
        if !tier.is_empty() && entitlement.tier.name() != tier {
            continue;
        }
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
    let if_empty = if q.is_empty() && tier.is_empty() {
        "No accounts yet. The first appears when somebody signs in."
    } else {
        "Nobody matches. An erased account is not listed."
    };
    let page_from = |from: usize| query(&[("q", &q), ("tier", &tier), ("from", &from.to_string())]);
    let content = html! {
        form.row role="search" {
            label.wide { "Address, name or id" input type="search" name="q" value=(q) autofocus; }
            label { "Tier" select name="tier" {
                option value="" { "any" } @for name in ["free", "pro"] { option selected[name == tier] { (name) } }
            } }
            button { "Search" }
        }
        section.card {
            (table(&["Name", "Address", "Tier", "#Devices", "#AI calls", "Joined"], rows, if_empty))
            nav.pages aria-label="Pages" {
                @if from > 0 { a href=(page_from(from.saturating_sub(most))) { "Newer" } }
                @if found.len() > examined { a href=(page_from(from + examined)) { "Older" } }
            }
        }
        (card("Invite somebody", &operator.form("/console/accounts", &html! {
            div.row { label.wide { "Their address" input type="email" name="email" required; } button { "Invite" } }
        })))
    };
    Ok(operator.page("Accounts", "Accounts", "Newest first. AI calls are this month's.", &content))
}

#[derive(Deserialize)]
pub struct Invitation {
    email: String,
}

pub async fn invite(State(app): Ctx, Posted(operator, Invitation { email }): Posted<Invitation>) -> Result<Page> {
    let user = app.commands.sign_in().invite(email.parse()?, &app.settings.landing(&[])).await?;
    let is_sent = app.commands.gateways.mail.as_ref().is_some_and(|mail| mail.is_smtp());
    let how = if is_sent { "is on its way" } else { "is in the data folder, since no mail server is set" };
    Ok(operator.done(
        &html! { p { bdi { (user.profile.email) } " can sign in. The invitation " (how) "." } },
        "/console/accounts",
    ))
}
