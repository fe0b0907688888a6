//! Taking back a stretch of an account's edits, after a preview.

use axum::extract::{Path, Query, State};
use daybook_domain::library::Table;
use daybook_domain::{AccountId, Actor};
use daybook_replay_tools::past::Moment;
use daybook_replay_tools::records::Named;
use daybook_replay_tools::undo::{Selection, Undone};
use maud::{Markup, html};
use serde::Deserialize;

use super::layout::{Page, card, hidden, number, reason_field};
use super::session::{Operator, Posted};
use crate::edge::Ticket;
use crate::error::Result;
use crate::library::undo::in_turns;
use crate::{App, Ctx};

const MAX_RECORDS_NAMED: usize = 50;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Range {
    since: String,
    until: String,
    device: String,
    table: String,
    /// The log's head at the preview. What came later was not shown, and so is kept.
    seen: String,
    reason: String,
}

fn given(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

impl Range {
    async fn selection(&self, app: &App, account: AccountId) -> Result<Selection> {
        let device = match given(&self.device) {
            Some(device) => Some(app.tools.find_device(account, device).await?),
            None => None,
        };
        Ok(Selection {
            since: self.since.parse()?,
            until: given(&self.until).or(given(&self.seen)).map_or(Ok(Moment::Now), str::parse)?,
            device,
            table: given(&self.table).map(str::parse).transpose()?,
        })
    }
}

fn exceptions(account: AccountId, undone: &Undone) -> Markup {
    let list = |heading: &str, records: &[Named]| {
        html! { @if !records.is_empty() { p {
            (heading) @for record in records.iter().take(MAX_RECORDS_NAMED) { " " (super::records::link(account, record)) }
            @if records.len() > MAX_RECORDS_NAMED { " and more" }
        } } }
    };
    html! { (list("These have later work, which stays:", &undone.kept_records)) (list("These name an image that is gone:", &undone.images_gone)) }
}

pub async fn preview(
    State(app): Ctx,
    operator: Operator,
    ticket: Ticket,
    Path(id): Path<String>,
    Query(mut range): Query<Range>,
) -> Result<Page> {
    ticket.work(usize::MAX).await?;
    let account = app.tools.find_account(&id).await?;
    let devices = app.tools.past(account, Moment::Now).await?.device_names();
    if given(&range.since).is_none() {
        range.since = app.node().now().plus_seconds(-3600).utc().format("%FT%TZ").to_string();
    }
    range.seen = operator.probed.head().to_string();
    let undone =
        in_turns(&app, &ticket, app.tools.undo(account, range.selection(&app, account).await?, None).await?).await?;
    let Range { since, until, device, table, seen, .. } = &range;
    let order = html! {
        (hidden(&[("since", since), ("until", until), ("device", device), ("table", table), ("seen", seen)]))
        div.row { (reason_field()) button.danger { "Undo these edits" } }
    };
    let outcome = html! {
        p { "This would revert " strong { (number(undone.reverted)) " records" } " and keep " (number(undone.kept)) "." }
        (exceptions(account, &undone))
        @if undone.reverted > 0 { (operator.form(&format!("/console/accounts/{account}/undo"), &order)) }
    };
    let content = html! {
        (super::account::tabs(account, "Undo"))
        form.card.row {
            label.wide { "From (a time in UTC, or a position)" input name="since" value=(since) required; }
            label.wide { "Through (optional)" input name="until" value=(until); }
            label { "Device" select name="device" {
                option value="" { "any" } @for name in &devices { option selected[name == device] { (name) } }
            } }
            label { "Table" select name="table" {
                option value="" { "any" } @for it in Table::ALL { option selected[it.name() == table] { (it) } }
            } }
            button { "Preview" }
        }
        (card("Preview", &outcome))
    };
    Ok(operator.page(
        "Accounts",
        "Undo",
        "Each record returns to what it was before these edits. An undo can be undone.",
        &content,
    ))
}

pub async fn run(
    State(app): Ctx,
    ticket: Ticket,
    Path(id): Path<String>,
    Posted(operator, range): Posted<Range>,
) -> Result<Page> {
    ticket.work(usize::MAX).await?;
    let account = app.tools.find_account(&id).await?;
    let undo = app.tools.undo(account, range.selection(&app, account).await?, Some(Actor::Operator.into())).await?;
    let undone = app.tools.because(account, Some(&range.reason), in_turns(&app, &ticket, undo)).await?;
    let what = html! {
        p { "Reverted " (number(undone.reverted)) " records and kept " (number(undone.kept)) "." } (exceptions(account, &undone))
    };
    Ok(operator.done(&what, &format!("/console/accounts/{account}")))
}
