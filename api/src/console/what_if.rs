//! Trying a policy on history.

use axum::extract::State;
use daybook_replay_tools::files::parse_policy;
use daybook_replay_tools::policy::changes;
use daybook_replay_tools::what_if::WhatIf;
use maud::{Markup, html};
use serde::Deserialize;

use super::layout::{Page, account_link, badge, card, hidden, number, prose, table};
use super::plot;
use super::session::{Operator, Posted};
use crate::Ctx;
use crate::edge::Ticket;
use crate::error::{ApiError, Result};

#[derive(Deserialize)]
pub struct Draft {
    policy: String,
    /// The changes that the operator was shown.
    #[serde(default)]
    shown: String,
}

pub async fn page(State(app): Ctx, operator: Operator) -> Result<Page> {
    let current = toml::to_string(&app.commands.policy(operator.probed).await?).map_err(ApiError::internal)?;
    let hint = html! { p.empty { "Change a limit, or switch a gate to \"enforce\", and replay." } };
    Ok(render(&operator, &current, &card("Outcome", &hint)))
}

pub async fn run(State(app): Ctx, ticket: Ticket, Posted(operator, draft): Posted<Draft>) -> Result<Page> {
    ticket.work(usize::MAX).await?;
    let outcome = match parse_policy(&draft.policy) {
        Ok(policy) => {
            let changes = changes(&*app.commands.policy(operator.probed).await?, &policy);
            let apply = html! {
                ul { @for change in &changes { li { code { (change) } } } }
                (hidden(&[("policy", &draft.policy), ("shown", &changes.join("; "))])) button.danger { "Apply this policy" }
            };
            html! {
                @if !changes.is_empty() { (card("What it changes", &operator.form("/console/policy", &apply))) }
                (outcome(&app.tools.what_if(&policy, &()).await?))
            }
        }
        Err(cause) => {
            card("Outcome", &html! { p.problem role="alert" { "The policy has an error in " (prose(&cause)) } })
        }
    };
    Ok(render(&operator, &draft.policy, &outcome))
}

pub async fn apply(State(app): Ctx, Posted(operator, draft): Posted<Draft>) -> Result<Page> {
    let policy = parse_policy(&draft.policy).map_err(ApiError::invalid)?;
    if changes(&*app.commands.policy(operator.probed).await?, &policy).join("; ") != draft.shown {
        return Err(ApiError::invalid("the policy in force has changed meanwhile; replay history again"));
    }
    app.commands.set_policy(&policy).await?;
    Ok(operator.done(&html! { p { "The new policy is in force." } }, "/console/what-if"))
}

fn render(operator: &Operator, policy: &str, outcome: &Markup) -> Page {
    let fields = html! {
        textarea name="policy" rows="26" spellcheck="false" aria-label="Policy" { (policy) }
        button { "Replay history" }
    };
    let content =
        html! { div.columns { (card("Policy", &operator.form("/console/what-if", &fields))) div { (outcome) } } };
    operator.page(
        "What-if",
        "What-if",
        "Who would another policy have blocked? Nothing changes until you apply it.",
        &content,
    )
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
