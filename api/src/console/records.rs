//! An account's records and their versions, by their tags. No content is shown.

use std::collections::BTreeSet;

use axum::extract::{Path, Query, State};
use daybook_domain::library::{Edit, Table};
use daybook_domain::{AccountId, Position};
use daybook_replay_tools::records::{Named, Version};
use maud::{Markup, html};
use serde::Deserialize;

use super::layout::{Page, badge, hidden, query, size, table, time};
use super::session::{Operator, Posted};
use crate::Ctx;
use crate::edge::Ticket;
use crate::error::Result;

const EDITS_PER_PAGE: usize = 100;
const MAX_VERSIONS_SHOWN: usize = 500;

pub fn link(account: AccountId, record: &Named) -> Markup {
    html! { a href=(path_of(account, record)) { (record) } }
}

fn path_of(account: AccountId, Named { table, tag, .. }: &Named) -> String {
    format!("/console/accounts/{account}/records/{table}/{}", tag.trim_start_matches('#'))
}

fn cells(version: &Version) -> Markup {
    html! {
        td { (badge(if version.deleted { "bad" } else { "plain" }, version.what())) }
        td { (time(version.at)) }
        td.note { (version.actor.name()) @if let Some(device) = &version.device { ", " (device) } }
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Choice {
    table: String,
    only: String,
    before: Option<Position>,
}

pub async fn list(
    State(app): Ctx,
    operator: Operator,
    ticket: Ticket,
    Path(id): Path<String>,
    Query(choice): Query<Choice>,
) -> Result<Page> {
    ticket.work(usize::MAX).await?;
    let account = app.tools.find_account(&id).await?;
    let wanted: Option<Table> =
        Some(&choice.table).filter(|name| !name.is_empty()).map(|name| name.parse()).transpose()?;
    let is_wanted = |edit: &Edit<'_>, position: Position| {
        choice.before.is_none_or(|before| position < before)
            && wanted.is_none_or(|table| table == edit.table)
            && (choice.only.is_empty() || edit.deleted)
    };
    let (edits, mut seen) = (app.tools.last_edits(account, EDITS_PER_PAGE, is_wanted).await?, BTreeSet::new());
    let rows = edits.iter().rev().filter(|edit| seen.insert(&edit.record)).map(|edit| {
        html! { tr { td { (link(account, &edit.record)) } (cells(edit)) td.number { (edit.version) } } }
    });
    let content = html! {
        (super::account::tabs(account, "Records"))
        form.row {
            label { "Table" select name="table" {
                option value="" { "any" } @for table in Table::ALL { option selected[wanted == Some(*table)] { (table) } }
            } }
            label.check { input type="checkbox" name="only" value="deleted" checked[!choice.only.is_empty()]; "Only deletions" }
            button { "Filter" }
        }
        section #records .card {
            (table(&["Record", "Was", "When", "Who", "#Version"], rows, "No records match."))
            @if let Some(oldest) = edits.first().filter(|_| edits.len() == EDITS_PER_PAGE) {
                nav.pages aria-label="Pages" {
                    a href={ (query(&[("table", &choice.table), ("only", &choice.only)])) "&before=" (oldest.position) } { "Older" }
                }
            }
        }
    };
    let whose = super::account::name_of(&app, account, &operator).await?;
    let lead = format!("{whose} · The last to change come first. A tag stands for each key.");
    Ok(operator.page("Accounts", "Records", &lead, &content))
}

type RecordPath = Path<(String, String, String)>;

pub async fn versions(
    State(app): Ctx,
    operator: Operator,
    ticket: Ticket,
    Path((id, name, tag)): RecordPath,
) -> Result<Page> {
    ticket.work(usize::MAX).await?;
    let account = app.tools.find_account(&id).await?;
    let record = app.tools.find_record(account, Some(name.parse()?), &format!("#{tag}")).await?;
    let versions = app.tools.versions(account, &record).await?;
    let current = versions.iter().rfind(|it| it.status == "applied").map(|it| it.version);
    let rows = versions.iter().rev().take(MAX_VERSIONS_SHOWN).map(|it| {
        let restore = html! { (hidden(&[("version", &it.version.to_string())])) button.quiet { "Restore this version" } };
        html! { tr {
            td { (it.version) }
            td { @if current == Some(it.version) { (badge("good", "current")) } @else { (operator.form(&path_of(account, &record), &restore)) } }
            (cells(it)) td.number { (size(it.bytes as u64)) }
        } }
    });
    let content = html! {
        (super::account::tabs(account, "Records"))
        section #records .card { (table(&["Version", "State", "Was", "When", "Who", "#Sent"], rows, "")) }
    };
    let whose = super::account::name_of(&app, account, &operator).await?;
    Ok(operator.page(
        "Accounts",
        &format!("Versions of {record}"),
        &format!("{whose} · Restoring one adds a version, so nothing is lost by it."),
        &content,
    ))
}

#[derive(Deserialize)]
pub struct Restore {
    version: String,
}

pub async fn restore(
    State(app): Ctx,
    ticket: Ticket,
    Path((id, name, tag)): RecordPath,
    Posted(operator, Restore { version }): Posted<Restore>,
) -> Result<Page> {
    ticket.work(usize::MAX).await?;
    let account = app.tools.find_account(&id).await?;
    let record = app.tools.find_record(account, Some(name.parse()?), &format!("#{tag}")).await?;
    let changed = app.tools.revert(account, &record, version.parse().unwrap_or(0)).await?;
    let what = html! { p {
        "Version " (version) " of " (record) @if changed { " is back. Devices get it at their next pull." } @else { " is how it reads already." }
    } };
    Ok(operator.done(&what, &path_of(account, &record)))
}
