//! Trying a policy on history.

use axum::extract::State;
use daybook_replay_tools::files::parse_policy;
use daybook_replay_tools::what_if::WhatIf;
use maud::{Markup, html};
use serde::Deserialize;

use super::layout::{Page, account_link, badge, card, number, table};
use super::plot;
use super::session::{Operator, Posted};
use crate::Ctx;
use crate::edge::Ticket;
use crate::error::{ApiError, Result};

#[derive(Deserialize)]
pub struct Draft {
    policy: String,
}

pub async fn page(State(app): Ctx, operator: Operator) -> Result<Page> {
    let current = toml::to_string(&app.commands.policy(operator.probed).await?).map_err(ApiError::internal)?;
    let hint = html! { p.empty { "Change a limit, or switch a gate to \"enforce\", and replay." } };
    Ok(render(&operator, &current, &card("Outcome", &hint)))
}

pub async fn run(State(app): Ctx, ticket: Ticket, Posted(operator, draft): Posted<Draft>) -> Result<Page> {
    ticket.work(usize::MAX).await?;
    let outcome = match parse_policy(&draft.policy) {
        Ok(policy) => outcome(&app.tools.what_if(&policy, &()).await?),
        Err(cause) => card("Outcome", &html! { p.problem role="alert" { "The policy has an error in " (cause) } }),
    };
    Ok(render(&operator, &draft.policy, &outcome))
}

fn render(operator: &Operator, policy: &str, outcome: &Markup) -> Page {
    let fields = html! {
        textarea name="policy" rows="26" spellcheck="false" aria-label="Policy" { (policy) }
        button { "Replay history" }
    };
    let content =
        html! { div.columns { (card("Policy", &operator.form("/console/what-if", &fields))) div { (outcome) } } };
    operator.page("What-if", "What-if", "Who would another policy have blocked? Nothing is changed.", &content)
}

fn outcome(outcome: &WhatIf) -> Markup {
    let blocked = outcome.blocked.iter().map(|(name, count)| {
        (html! { (name) }, *count as f64, format!("{} (accounts: {})", number(count), outcome.accounts_blocked[name]))
    });
    let observed = outcome.observed.iter().map(|(name, count)| (html! { (name) }, *count as f64, number(count)));
    let hardest = outcome.hardest_hit.iter().map(|hit| {
        html! {
            tr {
                td { (account_link(hit.account)) } td.prose {
                    @for (name, count) in &hit.blocked { (badge("plain", &format!("{name} {count}"))) " " }
                }
            }
        }
    });
    html! {
        (card("Actions blocked", &html! {
            p {
                strong {
                    (outcome.accounts) " of " (outcome.accounts_replayed) " accounts"
                } " would have met a refusal."
            }
            (plot::bars(&Vec::from_iter(blocked), "This policy blocks nothing that anybody did."))
        }))
        (card("Past a gate that only observes",
            &plot::bars(&Vec::from_iter(observed.filter(|row| row.1 > 0.0)), "None.")))
        (card("Hit hardest", &table(&["Account", "Blocked"], hardest, "Nobody.")))
    }
}
