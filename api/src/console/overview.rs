//! How the installation is doing.

use axum::extract::State;
use chrono::NaiveDate;
use daybook_domain::billing::Customer;
use daybook_projections::SetAside;
use daybook_projections::spend::{Dimension, Spend};
use daybook_store::{Condition, ImageStore};
use maud::{Markup, html};

use super::layout::{Page, account_link, badge, card, figures, number, prose, table, time};
use super::plot;
use super::session::Operator;
use crate::error::Result;
use crate::health::BackupHealth;
use crate::{App, Ctx};

const PLOTTED_DAYS: u16 = 90;
const RECENT_DAYS: u16 = 30;
const MAX_PARKED_SHOWN: usize = 10;

pub async fn page(State(app): Ctx, operator: Operator) -> Result<Page> {
    let (node, probed) = (app.node(), operator.probed);
    let today = node.now().day();
    let policy = app.commands.policy(probed).await?;
    // This page has to open while a view is stopped, since it is the one that says so.
    let healthy = !app.view_health().iter().any(|view| view.stopped);
    let (mut accounts, mut parked_events, mut parked, mut recent) = Default::default();
    if healthy {
        accounts = app.views.account_count(probed).await?;
        parked_events = app.views.parked_event_count(probed).await?;
        parked = app.views.parked_customers(0, MAX_PARKED_SHOWN, probed).await?;
        recent = app.views.spend(Dimension::Model, plot::first_day(today, RECENT_DAYS), &policy, probed).await?;
    }
    let total = |part: fn(&Spend) -> i64| number(recent.values().map(part).sum::<i64>());
    let figures = figures(&[
        ("Events", number(node.event_count().await?), format!("head at position {}", probed.head())),
        ("Accounts", number(accounts), "not counting erased ones".into()),
        ("AI calls", total(|spend| spend.charged_calls), format!("charged in {RECENT_DAYS} days")),
        ("Guardrail fail-opens", total(|spend| spend.fail_opens), format!("in {RECENT_DAYS} days")),
        ("Parked Stripe events", number(parked_events), "match no account".into()),
    ]);
    let set_aside = app.set_aside().await;
    let content = html! {
        @if !set_aside.is_empty() { (card("Set aside", &set_aside_table(&set_aside))) }
        (figures)
        (card("Events by day", &activity(&app, today).await?))
        div.columns {
            (card("Readers of the log", &readers(&app).await?))
            (card("Integrations", &integrations(&app)))
        }
        (card("Backup and images", &safekeeping(&app)))
        (card("Parked Stripe events", &parked_table(&parked)))
    };
    Ok(operator.page("Overview", "Overview", "All times are UTC.", &content))
}

async fn activity(app: &App, today: NaiveDate) -> Result<Markup> {
    let first = plot::first_day(today, PLOTTED_DAYS);
    let series = app.views.activity(first).await?.into_iter();
    let series: Vec<_> = series
        .map(|(view, days)| (view, days.into_iter().map(|(day, events)| (day, events as f64)).collect()))
        .collect();
    Ok(plot::by_day(
        first,
        PLOTTED_DAYS,
        &series,
        number,
        "No events lately. Sync a note, or run `daybook demo` for a look around.",
    ))
}

async fn readers(app: &App) -> Result<Markup> {
    let row = |name: &str, kind: &str, lag: i64, stopped: bool| {
        html! {
            tr { td { (name) } td.note { (kind) } td.number { (number(lag)) } td.number {
                @if stopped { (badge("bad", "stopped")) } @else if lag == 0 { (badge("good",
                    "current")) } @else { (badge("plain", "behind")) }
            } }
        }
    };
    let mut rows: Vec<_> =
        app.view_health().iter().map(|view| row(&view.name, "view", view.lag, view.stopped)).collect();
    let node = app.node();
    for (kind, cursors) in [("reactor", node.reactors().await?), ("feed consumer", node.consumers().await?)] {
        rows.extend(cursors.iter().map(|cursor| row(&cursor.name, kind, cursor.lag, false)));
    }
    let failing = node.failing_jobs().await?;
    Ok(html! {
        (table(&["Name", "Kind", "#Lag", "#State"], rows, ""))
        @if failing > 0 { p.problem { "Jobs that keep failing: " (failing) ". The server's log says why." } }
    })
}

fn safekeeping(app: &App) -> Markup {
    let Condition { images, backup } = app.node().condition();
    let backup = match backup {
        None => (badge("warn", "not set"), "Set DAYBOOK_BACKUP to back up continuously.".into()),
        Some(shipping) => {
            let (status, lag) =
                (BackupHealth::from(&shipping).status, format!("{:.0} s behind.", shipping.lag_seconds));
            (
                badge(if status == "ok" { "good" } else { "bad" }, status),
                format!("{lag} {}", shipping.fault.unwrap_or_default()),
            )
        }
    };
    let images = match images {
        ImageStore::Ours => (badge("good", "ok"), String::new()),
        ImageStore::AnotherInstallations => (
            badge("warn", "not owned"),
            "Nothing is deleted there. If this installation replaces its owner, run daybook take-over.".into(),
        ),
        ImageStore::Failing(error) => (badge("bad", "unavailable"), error.to_string()),
    };
    let row = |(name, (state, words)): (&str, (Markup, String))| html! { tr { td { (name) } td.prose { (prose(&words)) } td.number { (state) } } };
    table(&["Part", "Details", "#State"], [("Continuous backup", backup), ("Image store", images)].map(row), "")
}

fn integrations(app: &App) -> Markup {
    let rows = app.commands.gateways.configured().into_iter().map(|(name, setting, is_on)| {
        html! {
            tr { td { (name) } td.number {
                @if is_on { (badge("good", "on")) } @else { code.note { (setting) } " " (badge("warn", "not set")) }
            } }
        }
    });
    table(&["Service", "#State"], rows, "")
}

fn set_aside_table(streams: &[SetAside]) -> Markup {
    let rows = streams.iter().map(|aside| {
        html! { tr {
            td { @if let Some(account) = aside.stream.account() { (account_link(account)) } @else { "A Stripe customer" } }
            td { (aside.view) }
            td.prose { (prose(&aside.cause)) }
            td.prose { code { (aside.remedy()) } }
        } }
    });
    html! {
        p.problem { "These accounts cannot read from a view until it is repaired. Their writes are kept, and everybody else goes on." }
        (table(&["Account", "View", "Cause", "To repair it"], rows, ""))
    }
}

fn parked_table(customers: &[Customer]) -> Markup {
    let rows = customers.iter().map(|customer| {
        html! {
            tr {
                td.mono { (customer.id) }
                td {
                    @for subscription in customer.subscriptions.values() {
                        (badge("plain", subscription.status.name())) " "
                    }
                }
                td { @if let Some((_, at)) = customer.notices.last() { (time(*at)) } }
                td.number { (customer.notices.len()) }
            }
        }
    });
    html! {
        (table(&["Customer", "Subscriptions", "Last heard", "#Events"], rows,
            "None. Every event that Stripe sent has found its account."))
        @if !customers.is_empty() {
            p.note { "Find the person in Stripe, then link the customer on their " a href="/console/accounts" { "account's page" } "." }
        }
    }
}
