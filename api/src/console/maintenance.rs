//! Rebuild and verify, one at a time on this node, with their progress.

use std::time::Instant;

use axum::extract::State;
use axum::response::Redirect;
use daybook_projections::Views;
use daybook_replay_tools::verify::Verified;
use daybook_replay_tools::{Progress, ToolError};
use maud::{Markup, html};
use parking_lot::Mutex;
use serde::Deserialize;

use super::layout::{Page, badge, card, number, prose};
use super::session::{Operator, Posted};
use crate::error::Result;
use crate::{App, Ctx};

#[derive(Default)]
pub struct Job(Mutex<Option<Stage>>);

#[derive(Clone)]
enum Stage {
    Running { step: String, done: u64, total: u64, since: Instant },
    Finished(Result<String, Vec<String>>),
}

impl Progress for Job {
    fn report(&self, step: &str, done: u64, total: u64) {
        match &mut *self.0.lock() {
            Some(Stage::Running { step: same, done: so_far, .. }) if same == step => *so_far = done,
            stage => *stage = Some(Stage::Running { step: step.into(), done, total, since: Instant::now() }),
        }
    }
}

#[derive(Deserialize)]
#[serde(tag = "job", rename_all = "snake_case")]
pub enum Order {
    Rebuild { view: String },
    Verify { anchor: String },
}

pub async fn start(State(app): Ctx, Posted(_, order): Posted<Order>) -> Result<Redirect> {
    let mut stage = app.console.job.0.lock();
    if !matches!(*stage, Some(Stage::Running { .. })) {
        *stage = Some(Stage::Running { step: "waiting".into(), done: 0, total: 0, since: Instant::now() });
        let worker = app.clone();
        app.node().spawn(async move {
            let outcome = carry_out(&worker, order).await.unwrap_or_else(|error| Err(vec![error.to_string()]));
            *worker.console.job.0.lock() = Some(Stage::Finished(outcome));
        });
    }
    Ok(Redirect::to("/console/maintenance"))
}

/// What to say if it went well, or the faults that it found.
async fn carry_out(app: &App, order: Order) -> Result<Result<String, Vec<String>>, ToolError> {
    Ok(match order {
        Order::Rebuild { view } => {
            let done = app.tools.rebuild(Some(view.as_str()).filter(|view| !view.is_empty()), &app.console.job).await?;
            Ok(format!(
                "Rebuilt {} from {} events in {:.1} s.",
                done.views.join(", "),
                number(done.events),
                done.seconds
            ))
        }
        Order::Verify { anchor } => {
            let anchor = Some(anchor.trim()).filter(|anchor| !anchor.is_empty()).map(str::parse).transpose();
            let anchor = anchor.map_err(|cause: &str| ToolError::Request(cause.into()))?;
            let Verified { events, anchor, faults } = app.tools.verify(anchor, &app.console.job).await?;
            if faults.is_empty() {
                Ok(format!("All {} events and every view are sound. Anchor: {anchor}", number(events)))
            } else {
                Err(faults)
            }
        }
    })
}

pub async fn page(State(app): Ctx, operator: Operator) -> Page {
    let stage = app.console.job.0.lock().clone();
    let verify = html! {
        p { "Checks every hash chain, then compares each view with a fresh replay." }
        div.row {
            label.wide { "An earlier anchor (optional)" input name="anchor"; } button name="job"
            value="verify" { "Verify" }
        }
    };
    let rebuild = html! {
        p { "Replays the log beside the live view and swaps it in. Reads and writes go on." }
        div.row {
            label.wide {
                "View" select name="view" {
                    option value="" { "all" } @for name in Views::names() { option { (name) } }
                }
            }
            button name="job" value="rebuild" { "Rebuild" }
        }
    };
    let content = html! {
        div.columns {
            (card("Verify", &operator.form("/console/maintenance", &verify)))
            (card("Rebuild", &operator.form("/console/maintenance", &rebuild)))
        }
        section #job .card role="status"
        data-refresh[matches!(stage, Some(Stage::Running { .. }))] { h2 { "Latest run" } (report(stage)) }
    };
    operator.page("Maintenance", "Maintenance", "Both are safe on a live server.", &content)
}

fn report(stage: Option<Stage>) -> Markup {
    html! {
        @match stage {
            None => p.empty { "Nothing has been run here since this node started." },
            Some(Stage::Running { step, done, total, since }) => {
                @let rate = done as f64 / since.elapsed().as_secs_f64().max(0.1);
                progress max=(total.max(1)) value=(done) aria-label=(step) {}
                p.note {
                    (step) ": " (number(done)) " of " (number(total)) " events"
                    @if done > 0 {
                        ", " (number(rate.round())) " a second, " ((total.saturating_sub(done) as f64 / rate).ceil())
                        " s left"
                    }
                }
            }
            Some(Stage::Finished(Ok(words))) => p.prose { (badge("good", "done")) " " (words) },
            Some(Stage::Finished(Err(faults))) => @for fault in faults { p.problem { (prose(&fault)) } },
        }
    }
}
