//! Acting on one account.

use axum::extract::{Path, State};
use daybook_commands::User;
use daybook_domain::Actor;
use daybook_replay_tools::actions::{Action, AiCalls, end_of};
use maud::{Markup, html};
use serde::Deserialize;

use super::layout::{Page, card, hidden, reason_field};
use super::session::{Operator, Posted};
use crate::Ctx;
use crate::error::{ApiError, Result};

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Order {
    action: String,
    value: String,
    until: String,
    reason: String,
    confirmed: String,
}

pub fn forms(operator: &Operator, user: &User) -> Markup {
    let path = format!("/console/accounts/{}/act", user.id);
    let form = |action: &str, fields: Markup, button: &str| {
        operator.form(&path, &html! { (hidden(&[("action", action)])) div.row { (fields) button.quiet { (button) } } })
    };
    let until = |label: &str| html! { label.wide { (label) input type="date" name="until"; } };
    let plan = html! {
        (form("calls", html! { label.wide { "AI calls: +N more this month, or a limit" input name="value" value="+100" required; } }, "Give calls"))
        (form("pro", until("Pro through (optional)"), "Grant Pro"))
        (form("link", html! { label.wide { "Stripe customer" input name="value" placeholder="cus_…" required; } }, "Link customer"))
        (form("clear", html! {}, "Take back all grants"))
    };
    let access = html! {
        (form("email", html! { label.wide { "New address" input type="email" name="value" required; } }, "Change address"))
        @if user.suspended_until.is_some() { (form("lift", html! {}, "Lift the suspension")) } @else {
            (form("suspend", until("Suspend through (optional)"), "Suspend"))
        }
        (form("sign-out", html! {}, "End all sessions"))
        (operator.form(&path, &html! { (hidden(&[("action", "erase")])) div.row { button.danger { "Erase" } } }))
    };
    html! { div.columns { (card("Plan", &plan)) (card("Access", &access)) } }
}

pub async fn act(State(app): Ctx, Path(id): Path<String>, Posted(operator, order): Posted<Order>) -> Result<Page> {
    let account = app.tools.find_account(&id).await?;
    let email = super::account::name_of(&app, account, &operator).await?;
    let until = Some(order.until.as_str()).filter(|until| !until.is_empty()).map(end_of).transpose()?;
    let through = until.map_or("until that is lifted".into(), |_| format!("through {}", order.until));
    let grant = |ai_calls, pro, clear| Some(Action::Grant { ai_calls, pro, until, clear });
    let (action, question) = match order.action.as_str() {
        "calls" => {
            let calls = order.value.parse()?;
            let lasting = format!("Its limit becomes {} calls a month, for good. To add calls, write +N.", order.value);
            (grant(Some(calls), false, false), matches!(calls, AiCalls::Limit(_)).then_some(lasting))
        }
        "pro" => (grant(None, true, false), None),
        "lift" => (Some(Action::Lift), None),
        "clear" => (grant(None, false, true), Some("Its limits go back to those of its plan.".into())),
        "link" => (Some(Action::LinkCustomer(order.value.clone())), Some(format!("{} will pay for it.", order.value))),
        "email" => (
            Some(Action::ChangeEmail(order.value.parse()?)),
            Some(format!("Whoever reads {} can then sign in to it. No mail is sent.", order.value)),
        ),
        "suspend" => (
            Some(Action::Suspend { until }),
            Some(format!("It is signed out, and cannot sign in {through}. Its data and any subscription stay.")),
        ),
        "sign-out" => (Some(Action::SignOut), Some("Each of its devices has to sign in again.".into())),
        "erase" => (
            None,
            Some("All of its notes and images are destroyed, and its subscriptions end. This cannot be undone.".into()),
        ),
        _ => return Err(ApiError::invalid("there is no such action")),
    };
    let back = format!("/console/accounts/{account}");
    if let Some::<String>(detail) = question.filter(|_| order.confirmed.is_empty()) {
        let fields = html! {
            (hidden(&[("action", &order.action), ("value", &order.value), ("until", &order.until)]))
            p { strong { bdi { (email) } } ": " bdi { (detail) } }
            @if action.is_some() { div.row { (reason_field()) } }
        };
        let (title, button) = if action.is_some() {
            ("Are you sure?", "Yes, do it")
        } else {
            ("Erase this account?", "Erase it for ever")
        };
        return Ok(operator.ask(title, &format!("{back}/act"), &fields, button, &back));
    }
    let text = match action {
        Some(action) => app.tools.because(account, Some(&order.reason), app.tools.act(account, action)).await?.text,
        None => app.commands.erase(account, Actor::Operator).await.map(|()| format!("{account} is erased."))?,
    };
    Ok(operator.done(&html! { p.prose { bdi { (text.replace(&account.to_string(), &email)) } } }, &back))
}
