//! `daybook stripe`

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use daybook_projections::Views;
use daybook_replay_tools::Tools;
use daybook_replay_tools::actions::Action;
use daybook_replay_tools::stripe::Tally;
use serde_json::json;

use super::actions::Target;
use crate::output::Output;

const CUSTOMERS_PER_PAGE: usize = 100;

#[derive(Subcommand)]
pub enum StripeCommand {
    /// Feed exported events to the webhook's handler: JSON lines, an array, or Stripe's lists
    Replay { file: PathBuf },
    /// Ask Stripe for every subscription, and record what we missed
    Reconcile {
        /// Only count
        #[arg(long)]
        dry_run: bool,
    },
    /// List the events whose customer is linked to no account
    Parked,
    /// Link a customer to an account, which applies its parked events
    Link {
        /// Stripe's id, cus_…
        customer: String,
        #[command(flatten)]
        target: Target,
    },
}

impl StripeCommand {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let tally = match self {
            Self::Replay { file } => tools.replay_stripe(&file).await?,
            Self::Reconcile { dry_run } => tools.reconcile_stripe(dry_run).await?,
            Self::Parked => return parked(tools, out).await,
            Self::Link { customer, target } => return target.act(Action::LinkCustomer(customer), tools, out).await,
        };
        Ok(out.print(&tally, |Tally { new, duplicate, parked, ignored }| {
            [format!("{new} new, {duplicate} duplicate, {parked} parked, {ignored} ignored.")]
        })?)
    }
}

async fn parked(tools: &Tools, out: Output) -> Result<()> {
    let views = Views::start(tools.store.clone()).await?;
    let probed = tools.store.watch.probe().await?;
    for offset in (0..).step_by(CUSTOMERS_PER_PAGE) {
        let customers = views.parked_customers(offset, CUSTOMERS_PER_PAGE, probed).await?;
        if customers.is_empty() {
            break;
        }
        for customer in customers {
            for (notice, received_at) in &customer.notices {
                let line = json!({ "event": notice.id, "kind": notice.kind, "customer": customer.id,
                    "subscription": notice.subscription, "created": notice.created, "received_at": received_at });
                out.print(&line, |_| {
                    [format!("{received_at} {} {} {} {:?}", notice.id, customer.id, notice.subscription, notice.kind)]
                })?;
            }
        }
    }
    Ok(())
}
