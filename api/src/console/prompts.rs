//! The AI's prompts: their versions, a new one, and which is active.

use axum::extract::State;
use axum::response::Redirect;
use daybook_domain::ai::{Prompt, PromptName};
use maud::html;
use serde::Deserialize;

use super::layout::{Page, badge, card, hidden, table};
use super::session::{Operator, Posted};
use crate::Ctx;
use crate::error::{ApiError, Result};

const PATH: &str = "/console/prompts";

pub async fn page(State(app): Ctx, operator: Operator) -> Result<Page> {
    let prompts = app.commands.prompts().await?;
    let section = |name: PromptName| {
        let (active, Prompt { body, model, max_tokens, .. }) = prompts.active(name);
        let rows = prompts.versions(name).map(|(version, prompt)| {
            let activate = html! { (hidden(&[("name", name.name()), ("version", &version.to_string())])) button.quiet { "Activate" } };
            html! { tr {
                td { (version) } td { (prompt.model) }
                td.prose { details { summary { "Its text" } p.text { (prompt.body) } } }
                td.number { @if version == active { (badge("good", "active")) } @else { (operator.form(PATH, &activate)) } }
            } }
        });
        let publish = html! {
            (hidden(&[("name", name.name())]))
            textarea name="body" rows="10" aria-label={ "Text of " (name.name()) } { (body) }
            div.row {
                label.wide { "Model" input name="model" value=(model) required; }
                label { "Most tokens" input type="number" name="max_tokens" min="1" value=(max_tokens) required; }
                button { "Publish" }
            }
        };
        card(
            name.name(),
            &html! {
                (table(&["Version", "Model", "Prompt", "#State"], rows, ""))
                details { summary { "Write a new version" } (operator.form(PATH, &publish)) }
            },
        )
    };
    let content = html! { @for name in PromptName::ALL { (section(name)) } };
    Ok(operator.page(
        "Prompts",
        "Prompts",
        "Version 0 is built in. A new version is not used until it is activated.",
        &content,
    ))
}

#[derive(Deserialize)]
#[serde(untagged)]
pub enum Order {
    Activate { name: String, version: String },
    Publish { name: String, body: String, model: String, max_tokens: String },
}

pub async fn change(State(app): Ctx, Posted(_, order): Posted<Order>) -> Result<Redirect> {
    let whole = |text: &str| text.trim().parse::<u32>().map_err(|_| ApiError::invalid("that is not a whole number"));
    match order {
        Order::Activate { name, version } => app.commands.activate_prompt(name.parse()?, whole(&version)?).await?,
        Order::Publish { name, body, model, max_tokens } => {
            let prompt = Prompt {
                body: body.replace("\r\n", "\n"),
                model: model.trim().into(),
                max_tokens: whole(&max_tokens)?,
            };
            app.commands.publish_prompt(name.parse()?, &prompt).await?;
        }
    }
    Ok(Redirect::to(PATH))
}
