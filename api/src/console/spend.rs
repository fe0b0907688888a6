//! What managed AI costs.

use std::collections::{BTreeMap, BTreeSet};

use axum::extract::{Query, State};
use axum::response::Redirect;
use daybook_domain::policy::Policy;
use daybook_projections::spend::{Dimension, Spend};
use maud::{Markup, html};
use serde::Deserialize;
use serde_json::json;

use super::layout::{Page, account_link, card, figures, number};
use super::plot;
use super::session::{Operator, Posted};
use crate::Ctx;
use crate::error::{ApiError, Result};

const PERIODS: [u16; 4] = [7, 30, 90, 365];
const MAX_BARS: usize = 10;

#[derive(Deserialize)]
pub struct Period {
    days: Option<u16>,
}

fn money(amount: f64) -> String {
    format!("{amount:.2}")
}

pub async fn page(State(app): Ctx, operator: Operator, Query(period): Query<Period>) -> Result<Page> {
    let days = period.days.filter(|days| PERIODS.contains(days)).unwrap_or(90);
    let first = plot::first_day(app.node().now().day(), days);
    let policy = app.commands.policy(operator.probed).await?;
    let by = async |dimension| app.views.spend(dimension, first, &policy, operator.probed).await;
    let (daily, models) = (by(Dimension::Day).await?, by(Dimension::Model).await?);

    // Until a model has a price, tokens stand in for money.
    let priced = models.keys().any(|model| policy.prices.contains_key(model));
    let amount = |spend: &Spend| if priced { spend.cost } else { (spend.input_tokens + spend.output_tokens) as f64 };
    let (unit, spell): (_, fn(f64) -> String) = if priced { ("Cost", money) } else { ("Tokens", number) };
    let nothing = "No AI calls in this period.";
    let bars = |groups: &BTreeMap<String, Spend>| {
        let label = |name: &str| name.parse().map_or_else(|_| html! { (name) }, account_link);
        let mut rows: Vec<_> = groups.iter().map(|(name, spend)| (name, amount(spend))).collect();
        rows.sort_by(|(_, one), (_, other)| other.total_cmp(one));
        plot::bars(
            &Vec::from_iter(rows.into_iter().take(MAX_BARS).map(|(name, amount)| (label(name), amount, spell(amount)))),
            nothing,
        )
    };
    let total = |part: fn(&Spend) -> i64| number(models.values().map(part).sum::<i64>());
    let series = [(unit, daily.iter().map(|(day, spend)| (day.clone(), amount(spend))).collect())];
    let content = html! {
        nav.tabs aria-label="Period" {
            @for choice in PERIODS {
                a href={ "?days=" (choice) } aria-current=[(choice == days).then_some("true")] { (choice) " days" }
            }
        }
        (figures(&[
            ("Cost", money(models.values().fold(0.0, |sum, spend| sum + spend.cost)), "at the prices below".into()),
            ("Calls", total(|spend| spend.charged_calls), "charged to a quota".into()),
            ("Input tokens", total(|spend| spend.input_tokens), "blocked calls included".into()),
            ("Output tokens", total(|spend| spend.output_tokens), "cut-off calls included".into()),
        ]))
        (card(&format!("{unit} by day"), &plot::by_day(first, days, &series, spell, nothing)))
        div.columns {
            div { (card("By model", &bars(&models))) (card("By prompt version", &bars(&by(Dimension::Prompt).await?))) }
            (card("Top accounts", &bars(&by(Dimension::Account).await?)))
        }
        (card("Prices for a million tokens", &prices(&operator, &policy, models.keys())))
    };
    Ok(operator.page("AI spend", "AI spend", "From the usage ledger, in the currency of your prices.", &content))
}

fn prices<'a>(operator: &Operator, policy: &'a Policy, used: impl Iterator<Item = &'a String>) -> Markup {
    let models = BTreeSet::from_iter(used.chain(policy.prices.keys()));
    html! {
        @if models.is_empty() { p.empty { "A model appears here after its first call." } }
        @for model in models {
            @let price = policy.prices.get(model);
            (operator.form("/console/spend", &html! { div.row {
                label.wide { "Model" input name="model" value=(model) readonly; }
                label {
                    "Input" input type="number" name="input" min="0" step="any"
                    required value=[price.map(|price| price.input)];
                }
                label {
                    "Output" input type="number" name="output" min="0" step="any"
                    required value=[price.map(|price| price.output)];
                }
                button.quiet { "Save" }
            } }))
        }
        p.note { "Prices are part of the policy." }
    }
}

#[derive(Deserialize)]
pub struct NewPrice {
    model: String,
    input: String,
    output: String,
}

pub async fn set_price(State(app): Ctx, Posted(operator, new): Posted<NewPrice>) -> Result<Redirect> {
    let price = json!({ "input": new.input.parse::<f64>().ok(), "output": new.output.parse::<f64>().ok() });
    let price = serde_json::from_value(price).map_err(|_| ApiError::invalid("a price is a number, 0 or more"))?;
    let mut policy = Policy::clone(&*app.commands.policy(operator.probed).await?);
    policy.prices.insert(new.model, price);
    app.commands.set_policy(&policy).await?;
    Ok(Redirect::to("/console/spend"))
}
