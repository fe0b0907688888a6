//! One account, at any moment of its history.

use std::collections::VecDeque;

use axum::extract::{Path, Query, State};
use daybook_commands::CommandError;
use daybook_domain::account::NEVER;
use daybook_domain::entitlement::{Summary, Tier};
use daybook_domain::{AccountId, Timestamp};
use daybook_replay_tools::Reveal;
use daybook_replay_tools::audit::Entry;
use daybook_replay_tools::explain::{Explanation, Reason};
use daybook_replay_tools::past::{Moment, Shown};
use futures_util::TryStreamExt;
use maud::{Markup, html};
use serde::Deserialize;

use super::layout::{Page, badge, card, figures, number, prose, query, size, table, time};
use super::session::{Operator, Posted};
use crate::error::Result;
use crate::{App, Ctx};

const MAX_ENTRIES_SHOWN: usize = 100;

#[derive(Deserialize)]
pub struct When {
    #[serde(default)]
    at: String,
}

pub async fn page(
    State(app): Ctx,
    operator: Operator,
    Path(id): Path<String>,
    Query(when): Query<When>,
) -> Result<Page> {
    render(&app, &operator, app.tools.find_account(&id).await?, &when, None).await
}

pub async fn reveal(State(app): Ctx, Path(id): Path<String>, Posted(operator, when): Posted<When>) -> Result<Page> {
    let account = app.tools.find_account(&id).await?;
    render(&app, &operator, account, &when, Some(app.tools.reveal(Some(account)).await?)).await
}

async fn render(
    app: &App,
    operator: &Operator,
    account: AccountId,
    when: &When,
    reveal: Option<Reveal>,
) -> Result<Page> {
    let moment = if when.at.is_empty() { Moment::Now } else { when.at.parse()? };
    let past = app.tools.past(account, moment).await?;
    let (explanation, shown) = (past.explain(), past.show(reveal));
    let mut entries = VecDeque::new();
    let mut timeline = app.tools.audit(account, moment, reveal);
    while let Some(entry) = timeline.try_next().await? {
        entries.push_front(entry);
        entries.truncate(MAX_ENTRIES_SHOWN + 1);
    }
    // From the log, so that the page opens for an account that is set aside.
    let user = match app.commands.sign_in().user(account, operator.probed).await {
        Err(CommandError::Refused(_)) => None,
        user => Some(user?),
    };
    let path = format!("/console/accounts/{account}");
    let content = html! {
        @if let Some(user) = &user {
            (tabs(account, "Account"))
            @if let Some(until) = user.suspended_until {
                p.problem { "This account is suspended" @if until < NEVER { " until " (time(until)) } "." }
            }
            (time_control(&path, user.profile.created_at, shown.at, app.node().now()))
        }
        div #moment {
            (state(&shown))
            div.columns {
                (card("Why", &why(&explanation)))
                (card("Devices and records", &holdings(&shown)))
            }
            @if let Some(user) = user.as_ref().filter(|_| moment == Moment::Now) { (super::actions::forms(operator, user)) }
            section #timeline .card {
                div.heading {
                    h2 { "Timeline" }
                    @if reveal.is_some() {
                        (badge("warn", "Content is revealed, and that is on record"))
                    } @else if !shown.erased {
                        (operator.form(&path, &html! {
                            input type="hidden" name="at" value=(when.at); button.quiet { "Reveal content" }
                        }))
                    }
                }
                (table(&["When", "What", "Who", "Undo", "#Position"], entries.iter().take(MAX_ENTRIES_SHOWN).map(|entry| entry_row(&path, entry)),
                    "Nothing had happened yet."))
                @if let Some(older) = entries.get(MAX_ENTRIES_SHOWN) {
                    nav.pages aria-label="Pages" { a href={ "?at=" (older.position) } { "Older" } }
                }
            }
        }
    };
    let (title, lead) = user
        .map(|user| user.profile)
        .map_or(("Erased account".into(), account.to_string()), |it| (it.name, format!("{} · {account}", it.email)));
    Ok(operator.page("Accounts", &title, &lead, &content))
}

/// Whose account a page acts on.
pub async fn name_of(app: &App, account: AccountId, operator: &Operator) -> Result<String> {
    Ok(app.commands.sign_in().user(account, operator.probed).await?.profile.email.to_string())
}

pub fn tabs(account: AccountId, current: &str) -> Markup {
    html! { nav.tabs aria-label="This account" {
        @for (name, below) in [("Account", ""), ("Records", "/records"), ("Undo", "/undo")] {
            a href={ "/console/accounts/" (account) (below) } aria-current=[(name == current).then_some("page")] { (name) }
        }
    } }
}

fn time_control(path: &str, first: Timestamp, at: Timestamp, now: Timestamp) -> Markup {
    let minute = |time: Timestamp| time.seconds() / 60;
    html! {
        form #travel .card.row action=(path) {
            label.wide {
                "Move through time" input type="range" min=(minute(first)) max=(minute(now) + 1) value=(minute(at) + 1);
            }
            label { "As of (UTC)" input type="datetime-local" name="at" value=(at.utc().format("%FT%R")); }
            button { "Go" }
            a.button.quiet href=(path) { "Now" }
        }
    }
}

fn state(shown: &Shown) -> Markup {
    let Some(Summary { tier, capabilities, usage, subscription }) = &shown.entitlements else { return html! {} };
    let of = |limit: Option<u64>| format!("of {}", limit.map_or("unlimited".into(), number));
    let subscription =
        subscription.as_ref().map_or("no subscription".into(), |it| format!("subscription {}", it.status));
    figures(&[
        ("Tier", if *tier == Tier::Pro { "Pro" } else { "Free" }.into(), subscription),
        ("AI calls this month", number(usage.ai_calls), of(capabilities.ai_calls_per_month)),
        ("Devices", number(usage.devices), of(capabilities.max_devices)),
        ("Custom ideas", number(usage.custom_ideas), of(capabilities.custom_ideas)),
        (
            "Images",
            size(usage.image_storage_bytes),
            format!("of {}", capabilities.image_storage_bytes.map_or("unlimited".into(), size)),
        ),
    ])
}

fn why(explanation: &Explanation) -> Markup {
    html! {
        ul.reasons { @for Reason { text, events } in &explanation.reasons {
            li {
                (prose(text)) @for position in events {
                    " " a.cite href={ "/console/events/" (position) }
                    aria-label={ "Event " (position) } { (position) }
                }
            }
        } }
    }
}

fn holdings(shown: &Shown) -> Markup {
    let devices = shown.devices.iter().map(|device| {
        html! {
            tr {
                td {
                    (device.name) " " bdi.note { (device.label.as_deref().unwrap_or_default()) }
                } td.number { (time(device.enrolled_at)) }
            }
        }
    });
    let records = shown.records.iter().filter(|(_, count)| **count > 0);
    html! {
        (table(&["Device", "#Enrolled"], devices, "No devices."))
        (table(&["Table", "#Live records"], records.map(|(name, count)| html! {
            tr { td { (name) } td.number { (number(count)) } }
        }), "No records."))
    }
}

fn entry_row(path: &str, Entry { position, at, actor, device, text, since, name, .. }: &Entry) -> Markup {
    let is_edit = name.ends_with("Saved") || name.ends_with("Deleted");
    let undo = |until: &str| {
        format!(
            "{path}/undo{}",
            query(&[
                ("since", &since.to_string()),
                ("until", until),
                ("device", device.as_deref().unwrap_or_default())
            ])
        )
    };
    html! { tr {
        td { (time(*at)) }
        td.prose { bdi { (text) } }
        td.note { (actor.name()) @if let Some(device) = device { ", " bdi { (device) } } }
        td { @if is_edit { a href=(undo(&position.to_string())) { "Undo this" } " · " a href=(undo("")) { "from here" } } }
        td.number { a href={ "?at=" (position) } title="Show the account at this point" { (position) } }
    } }
}
