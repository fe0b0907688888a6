//! `daybook revenue`

use anyhow::Result;
use daybook_domain::billing::revenue::{Figures, in_major_units};
use daybook_projections::Views;
use daybook_replay_tools::Tools;
use serde_json::json;

use crate::output::Output;

const HEADINGS: [&str; 10] = [
    "Subscribers",
    "MRR",
    "New",
    "Expansion",
    "Reactivation",
    "Contraction",
    "Churn",
    "Collected",
    "Refunded",
    "Disputed",
];

pub async fn run(tools: &Tools, out: Output) -> Result<()> {
    let (views, probed) = (Views::start(tools.store.clone()).await?, tools.store.watch.probe().await?);
    views.caught_up("revenue", probed).await?;
    let months = views.revenue(&*tools.commands.offer().await?, probed).await?;
    Ok(out.print(&json!({ "months": months }), |_| match months.is_empty() {
        true => vec!["Stripe has told of no subscription with a price yet. `daybook stripe reconcile` asks it.".into()],
        false => [row("Month", HEADINGS.map(String::from))].into_iter().chain(months.iter().map(line)).collect(),
    })?)
}

fn line(it: &Figures) -> String {
    let amounts = [
        it.mrr,
        it.new,
        it.expansion,
        it.reactivation,
        it.contraction,
        it.churn,
        it.collected,
        it.refunded,
        it.disputed,
    ];
    let amounts = amounts.map(|amount| in_major_units(amount, &it.currency));
    row(
        &format!("{} {}", it.month, it.currency.to_uppercase()),
        [it.subscribers.to_string()].into_iter().chain(amounts),
    )
}

fn row(label: &str, cells: impl IntoIterator<Item = String>) -> String {
    let cells = cells.into_iter().zip(HEADINGS).map(|(cell, heading)| format!(" {cell:>0$}", heading.len().max(9)));
    format!("{label:11}{}", String::from_iter(cells))
}
