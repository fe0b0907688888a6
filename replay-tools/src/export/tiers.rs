//! Each account's tier over time, as the server would have given it. A tier changes by the mere passing of time, and
//! an erased account has to go, so this file is written anew each time.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;

use daybook_domain::billing::{Rule, Status, Subscription, links};
use daybook_domain::entitlement::{Basis, Entitlement, Tier};
use daybook_domain::{AccountId, Fact, Recorded, Stream, Timestamp};
use futures_util::TryStreamExt;
use serde_json::json;

use super::columns::{Kind, ParquetFile};
use super::{Format, Sink, draft_of};
use crate::files::unusable;
use crate::past::Past;
use crate::{Result, Tools};

const ACCOUNTS_PER_READ: usize = 1000;
const COLUMNS: [(&str, Kind); 5] = [
    ("account", Kind::Text),
    ("since", Kind::Time),
    ("until", Kind::Time),
    ("tier", Kind::Text),
    ("reason", Kind::Text),
];

/// From that moment on.
type Span = (Timestamp, Tier, &'static str);

impl Tools {
    pub(super) async fn export_tiers(&self, format: Format, folder: &Path) -> Result<()> {
        let (path, failed) =
            (folder.join(format!("tiers.{}", format.extension())), |error: io::Error| unusable(folder, error));
        let file = File::create(draft_of(&path)).map_err(failed)?;
        let mut sink = match format {
            Format::Ndjson => Sink::Lines(BufWriter::new(file)),
            Format::Parquet => {
                Sink::Columns(ParquetFile::with_columns(file, &COLUMNS).map_err(|error| failed(error.into()))?.into())
            }
        };
        let (policies, mut after) = (self.opened(vec![Stream::Policy]).await?, None);
        while let accounts = self.store.keys.accounts_after(after, ACCOUNTS_PER_READ).await?
            && !accounts.is_empty()
        {
            for account in &accounts {
                let spans = self.tiers_of(*account, &policies).await?;
                for (index, (since, tier, reason)) in spans.iter().enumerate() {
                    let until = spans.get(index + 1).map(|next| next.0);
                    let row =
                        json!({ "account": account, "since": since, "until": until, "tier": tier, "reason": reason });
                    sink.add(&row).map_err(failed)?;
                }
            }
            after = accounts.last().copied();
        }
        sink.finish_as(&path).map_err(failed)
    }

    async fn opened(&self, streams: Vec<Stream>) -> Result<Vec<Recorded>> {
        self.merged(streams).and_then(|event| self.open(event)).try_collect().await
    }

    async fn tiers_of(&self, account: AccountId, policies: &[Recorded]) -> Result<Vec<Span>> {
        let now = self.store.clock.now();
        let mut events = self.opened(vec![Stream::Account(account), Stream::Billing(account)]).await?;
        let customers = Vec::from_iter(events.iter().filter_map(|event| match &event.fact {
            Fact::Billing(links::Event::CustomerLinked { digest, .. }) => Some(Stream::Stripe(*digest)),
            _ => None,
        }));
        events.extend(self.opened(customers).await?.into_iter().chain(policies.iter().cloned()));
        events.sort_by_key(|event| event.position);
        events.dedup_by_key(|event| event.position);

        let (mut past, mut spans) =
            (Past::empty(account, now, false, self.commands.offer().await?), Vec::<Span>::new());
        for (index, event) in events.iter().enumerate() {
            past.evolve(event);
            let Some(standing) = past.standing() else { continue };
            let next_event_at = events.get(index + 1).map_or(now, |next| next.at);
            let subscriptions = standing.customers.iter().flat_map(|customer| customer.subscriptions.values());
            let ends = subscriptions.flat_map(|it| [it.paid_through().1, it.lapses_at(past.policy.grace_days)]);
            let ends = ends.chain([standing.state.account.grants.pro(event.at).flatten()]).flatten();
            let mut moments =
                Vec::from_iter(ends.filter(|end| event.at < *end && *end < next_event_at).chain([event.at]));
            moments.sort();
            for at in moments {
                let entitlement = past.resolve(&standing, at);
                // Events of one moment are one change, and a node's clock may have been behind.
                while spans.pop_if(|last| last.0 >= at).is_some() {}
                let span = (at, entitlement.tier, reason(&entitlement));
                spans.extend(Some(span).filter(|_| spans.last().is_none_or(|last| last.2 != span.2)));
            }
        }
        Ok(spans)
    }
}

fn reason(entitlement: &Entitlement) -> &'static str {
    let subscription = entitlement.subscription.as_ref();
    match (entitlement.basis, subscription.map(Subscription::paid_through).map(|(rule, _)| rule)) {
        (Basis::Subscription, _) if subscription.is_some_and(|it| it.status == Status::Trialing) => "trial",
        (Basis::Subscription, _) => "subscription",
        (Basis::Grace, _) => "grace",
        (Basis::Grant { .. }, _) => "grant",
        (Basis::Nothing, None | Some(Rule::NeverActive)) => "no_subscription",
        (Basis::Nothing, Some(Rule::NoNews)) => "no_news",
        (Basis::Nothing, Some(Rule::CollectionPaused | Rule::TrialPaused)) => "paused",
        (Basis::Nothing, Some(Rule::PaymentFailed)) => "payment_failed",
        (Basis::Nothing, Some(Rule::Disputed)) => "disputed",
        (Basis::Nothing, Some(Rule::Ended | Rule::EndedEarly)) => "canceled",
    }
}
