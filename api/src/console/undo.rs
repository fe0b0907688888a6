//! Taking back a stretch of an account's edits, after a preview.

use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Redirect, Response};
use daybook_domain::library::Table;
use daybook_domain::{AccountId, Actor};
use daybook_replay_tools::past::Moment;
use daybook_replay_tools::records::Named;
use daybook_replay_tools::undo::{Selection, Undone};
use maud::{Markup, html};
use serde::Deserialize;

use super::layout::{Page, card, hidden, number, query, reason_field};
use super::session::{Operator, Posted};
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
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
    /// The four choices as they were previewed.
    previewed: String,
    /// Set by the button that only looks.
    look: String,
    reason: String,
}

fn given(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

impl Range {
    fn choices(&self) -> String {
        query(&[("since", &self.since), ("until", &self.until), ("device", &self.device), ("table", &self.table)])
    }

    async fn selection(&self, app: &App, account: AccountId) -> Result<Selection> {
        let device = match given(&self.device) {
            Some(device) => Some(app.tools.find_device(account, device).await?),
            None => None,
        };
        Ok(Selection {
            since: self.since.parse()?,
            until: given(&self.until).map_or(Ok(Moment::Now), Moment::through)?,
            device,
            table: given(&self.table).map(str::parse).transpose()?,
        })
    }
}

fn particulars(account: AccountId, undone: &Undone) -> Markup {
    let list = |heading: &str, records: &[Named]| {
        html! { @if !records.is_empty() { p {
            (heading) @for record in records.iter().take(MAX_RECORDS_NAMED) { " " (super::records::link(account, record)) }
            @if records.len() > MAX_RECORDS_NAMED { " and more" }
        } } }
    };
    html! { @if undone.deleted > 0 { p { "Records that did not exist before these edits are deleted: " strong { (number(undone.deleted)) } "." } } (list("These go back:", &undone.reverted_records)) (list("These have later work, which stays:", &undone.kept_records)) (list("These name an image that is gone:", &undone.images_gone)) }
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
    let outcome = html! {
        p { "This would revert " strong { (records(undone.reverted)) } " and keep " (number(undone.kept)) "." }
        (particulars(account, &undone))
        @if undone.reverted > 0 { div.row { (reason_field()) button.danger { "Undo these edits" } } }
    };
    let form = html! {
        (hidden(&[("seen", seen), ("previewed", &range.choices())]))
        div.card.row {
            label.wide { "From (a time in UTC, or a position)" input name="since" value=(since) required; }
            label.wide { "Through (optional)" input name="until" value=(until); }
            label { "Device" select name="device" {
                option value="" { "any" } @for name in &devices { option selected[name == device] { (name) } }
            } }
            label { "Table" select name="table" {
                option value="" { "any" } @for it in Table::ALL { option selected[it.name() == table] { (it) } }
            } }
            button name="look" value="yes" { "Preview" }
        }
        (card("Preview", &outcome))
    };
    let content = html! {
        (super::account::tabs(account, "Undo")) (operator.form(&format!("/console/accounts/{account}/undo"), &form))
    };
    let whose = super::account::name_of(&app, account, &operator).await?;
    Ok(operator.page(
        "Accounts",
        "Undo",
        &format!("{whose} · Each record returns to what it was before these edits. An undo can be undone."),
        &content,
    ))
}

pub async fn run(
    State(app): Ctx,
    ticket: Ticket,
    Path(id): Path<String>,
    Posted(operator, range): Posted<Range>,
) -> Result<Response> {
    ticket.work(usize::MAX).await?;
    let account = app.tools.find_account(&id).await?;
    let back = format!("/console/accounts/{account}");
    // Only what was previewed is done. A changed choice is previewed first.
    if !range.look.is_empty() || range.previewed != range.choices() {
        return Ok(Redirect::to(&format!("{back}/undo{}", range.choices())).into_response());
    }
    let seen = range.seen.parse().map_err(|_| ApiError::invalid("preview the undo first"))?;
    let undo = app.tools.undo(account, range.selection(&app, account).await?, Some(Actor::Operator.into())).await?;
    let undone =
        app.tools.because(account, Some(&range.reason), in_turns(&app, &ticket, undo.only_through(seen))).await?;
    let what = html! {
        p { "Reverted " (records(undone.reverted)) " and kept " (number(undone.kept)) "." } (particulars(account, &undone))
    };
    Ok(operator.done(&what, &back).into_response())
}

fn records(count: u64) -> String {
    format!("{} record{}", number(count), if count == 1 { "" } else { "s" })
}
