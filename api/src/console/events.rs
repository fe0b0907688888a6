//! The log, newest first. Only open parts are read.

use std::collections::{BTreeMap, BTreeSet};

use axum::extract::{Path, Query, State};
use daybook_domain::{Fact, Position};
use daybook_replay_tools::log::{Filter, Line};
use maud::{Markup, html};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::layout::{Page, account_link, query, table, time};
use super::session::Operator;
use crate::Ctx;
use crate::error::Result;

const EVENTS_PER_PAGE: usize = 50;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Choice {
    account: String,
    #[serde(rename = "type")]
    name: String,
    stream: String,
    until: Option<Position>,
    /// A time, in place of `until`.
    by: String,
}

pub async fn page(State(app): Ctx, operator: Operator, Query(mut choice): Query<Choice>) -> Result<Page> {
    let given = |text: &String| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
    let account = match given(&choice.account) {
        Some(account) => Some(app.tools.find_account(&account).await?),
        None => None,
    };
    if let Some(time) = given(&choice.by) {
        choice.until = Some(app.tools.position_at(time.parse()?).await?);
    }
    let stream = given(&choice.stream).map(|name| name.parse()).transpose()?;
    let filter = Filter { stream, types: Vec::from_iter(given(&choice.name)), ..app.tools.filter_for(account).await? };
    let (lines, older) =
        app.tools.latest(&filter, choice.until.unwrap_or(operator.probed.head()), EVENTS_PER_PAGE).await?;

    let chosen = query(&[("account", &choice.account), ("type", &choice.name), ("stream", &choice.stream)]);
    let if_empty = if older.is_some() { "No match in this stretch of the log." } else { "No events match." };
    let content = html! {
        form.row {
            label.wide { "Account" input name="account" value=(choice.account) placeholder="id or address"; }
            label { "Type" select name="type" {
                option value="" { "any" }
                @for name in BTreeSet::from_iter(Fact::catalogue().iter().map(|kind| kind.name)) {
                    option selected[name == choice.name] { (name) }
                }
            } }
            label.wide { "Stream" input name="stream" value=(choice.stream) placeholder="policy, library-…"; }
            label { "Up to (UTC)" input type="datetime-local" name="by" value=(choice.by); }
            button { "Filter" }
            @if choice.until.is_none() { label.check { input #live type="checkbox" checked; "Live" } }
        }
        section #tail .card data-refresh[choice.until.is_none()] {
            (table(&["#Position", "When", "Type", "Account", "Actor", "Open part"], lines.iter().map(row), if_empty))
            nav.pages aria-label="Pages" {
                @if choice.until.is_some() { a href=(chosen) { "Newest" } }
                @if let Some(until) = older { a href={ (chosen) "&until=" (until) } { "Older" } }
            }
        }
    };
    Ok(operator.page("Events", "Events", "The log, newest first. Sealed content is never shown here.", &content))
}

pub async fn one(State(app): Ctx, operator: Operator, Path(position): Path<Position>) -> Result<Page> {
    let line = app.tools.line_at(position).await?;
    let data: BTreeMap<&str, &RawValue> = serde_json::from_str(line.data.get()).unwrap_or_default();
    let envelope = [
        ("When", html! { (line.at) }),
        (
            "Stream",
            html! { a href={ "/console/events" (query(&[("stream", &line.stream.to_string())])) } { (line.stream) } },
        ),
        ("Version", html! { (line.version) }),
        ("Actor", html! { (line.actor) }),
    ];
    let account = line.account.map(|account| ("Account", account_link(account)));
    let open = data.iter().map(|(name, value)| (*name, html! { code { (value.get().trim_matches('"')) } }));
    let rows = envelope.into_iter().chain(account).chain(open);
    let content = html! { section.card {
        (table(&["Field", "Value"], rows.map(|(name, value)| html! { tr { td { (name) } td.prose { (value) } } }), ""))
        nav.pages aria-label="Pages" { a href={ "/console/events?until=" (position) } { "The events up to this one" } }
    } };
    Ok(operator.page(
        "Events",
        &format!("{} at {position}", line.name),
        "Sealed content is never shown here.",
        &content,
    ))
}

fn row(line: &Line) -> Markup {
    let data: BTreeMap<&str, &RawValue> = serde_json::from_str(line.data.get()).unwrap_or_default();
    html! { tr {
        td.number { a href={ "/console/events/" (line.position) } { (line.position) } }
        td { (time(line.at)) }
        td title={ (line.stream) "@" (line.version) } { (line.name) }
        td {
            @if let Some(account) = line.account { (account_link(account)) } @else {
                span.note { (line.stream.category().name()) }
            }
        }
        td.note { (line.actor) }
        td.data { @for (name, value) in &data { span { (name) " " code { (value.get().trim_matches('"')) } } " " } }
    } }
}
