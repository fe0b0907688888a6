//! How the business is doing.

use std::collections::BTreeSet;

use axum::extract::{Query, State};
use daybook_domain::billing::revenue::{Figures, in_major_units};
use maud::{Markup, html};
use serde::Deserialize;

use super::layout::{Page, card, figures, number, table};
use super::plot::{self, Series};
use super::session::Operator;
use crate::Ctx;
use crate::error::Result;

const MONTHS_SHOWN: usize = 36;

#[derive(Deserialize)]
pub struct Choice {
    currency: Option<String>,
}

pub async fn page(State(app): Ctx, operator: Operator, Query(choice): Query<Choice>) -> Result<Page> {
    let all = app.views.revenue(&*app.commands.offer().await?, operator.probed).await?;
    let currencies = BTreeSet::from_iter(all.iter().map(|it| it.currency.as_str()));
    let largest = all.iter().max_by_key(|it| (&it.month, it.subscribers)).map(|it| it.currency.as_str());
    let currency =
        choice.currency.as_deref().filter(|chosen| currencies.contains(chosen)).or(largest).unwrap_or_default();
    let months = Vec::from_iter(all.iter().filter(|it| it.currency == currency));
    let content = html! {
        @if currencies.len() > 1 {
            nav.tabs aria-label="Currency" { @for choice in &currencies {
                a href={ "?currency=" (choice) } aria-current=[(*choice == currency).then_some("true")] { (choice.to_uppercase()) }
            } }
        }
        @if let Some(last) = months.last() { (report(last, &months[months.len().saturating_sub(MONTHS_SHOWN)..])) } @else {
            p.empty { "Figures appear once Stripe has told of a subscription and its price. `daybook stripe reconcile` asks it." }
        }
    };
    Ok(operator.page(
        "Revenue",
        "Revenue",
        "Monthly recurring revenue (MRR), as of the end of each UTC month.",
        &content,
    ))
}

fn report(last: &Figures, months: &[&Figures]) -> Markup {
    let (code, labels) = (last.currency.to_uppercase(), Vec::from_iter(months.iter().map(|it| it.month.clone())));
    let money = |amount| in_major_units(amount, &last.currency);
    let series = |name, part: fn(&Figures) -> i64| -> Series<'_> {
        (name, months.iter().map(|it| (it.month.clone(), money(part(it)).parse().unwrap_or(0.0))).collect())
    };
    let plot = |series: &[Series<'_>]| {
        plot::columns(&labels, "month", series, |value| number(value.round()), "None in these months.")
    };
    let gained = [
        series("New", |it| it.new),
        series("Expansion", |it| it.expansion),
        series("Reactivation", |it| it.reactivation),
    ];
    let lost = [series("Churn", |it| it.churn), series("Contraction", |it| it.contraction)];
    let subscribers = [("Subscribers", months.iter().map(|it| (it.month.clone(), it.subscribers as f64)).collect())];
    let rows = months.iter().rev().map(|it| {
        let amounts = [it.mrr, it.new, it.expansion, it.reactivation, it.contraction, it.churn, it.collected, it.refunded, it.disputed];
        html! { tr { td { (it.month) } td.number { (it.subscribers) } @for amount in amounts { td.number { (money(amount)) } } } }
    });
    let headings = [
        "Month",
        "#Subscribers",
        "#MRR",
        "#New",
        "#Expansion",
        "#Reactivation",
        "#Contraction",
        "#Churn",
        "#Collected",
        "#Refunded",
        "#Disputed",
    ];
    html! {
        (figures(&[
            ("MRR", money(last.mrr), code.clone()),
            ("Subscribers", number(last.subscribers), "paying, without trials".into()),
            ("Churn", money(last.churn), "of MRR, this month".into()),
            ("Collected", money(last.collected), "this month".into()),
        ]))
        div.columns {
            (card(&format!("MRR in {code}"), &plot(&[series("MRR", |it| it.mrr)])))
            (card("Subscribers", &plot(&subscribers)))
        }
        div.columns { (card("MRR gained", &plot(&gained))) (card("MRR lost", &plot(&lost))) }
        (card("By month", &table(&headings, rows, "")))
    }
}
