//! Finding a query's rows. The index answers what it can; the rest is filtered and sorted here, in bounded memory.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use daybook_domain::library::{CHANGE_SEQ, Table};
use daybook_domain::limits::DEFAULT_PAGE_ROWS;
use daybook_domain::{AccountId, ChangeSeq};
use daybook_projections::library::Scan;
use daybook_store::{Probed, cpu};

use super::query::{Cell, Condition, Query, Row, Test};
use super::relation::Relation;
use super::request::{Request, narrowed};
use super::{app_config, key_blobs, profiles};
use crate::App;
use crate::edge::{LIGHT_BYTES, Meter};
use crate::error::{ApiError, Result};

const INSTEAD: &str = "ask for fewer rows or columns, or page by change_seq";
const ACCOUNTS_PER_READ: usize = 500;

pub struct Gathered {
    pub rows: Vec<String>,
    /// Of all that match, if they were counted.
    pub total: Option<usize>,
    /// Their memory, which the request is charged for.
    pub bytes: usize,
}

struct Sieve<'a> {
    app: &'a App,
    query: &'a Query,
    /// Those that the source has not applied.
    conditions: Vec<&'a Condition>,
    /// How many times a row's size it takes to test it.
    passes: usize,
    /// False where the source gives the rows in the order wanted.
    sorts: bool,
    counts: bool,
    offset: usize,
    limit: usize,
    matched: usize,
    held: Vec<(Vec<Cell>, String)>,
    /// The columns to keep, or `None` for all.
    select: Option<&'a [&'static str]>,
    meter: Meter<'a>,
    failure: Option<ApiError>,
}

/// Which of the rows that match, and how much of each.
#[derive(Clone, Copy)]
pub struct Cut<'a> {
    pub offset: usize,
    pub limit: usize,
    pub select: Option<&'a [&'static str]>,
}

pub async fn gather(app: &App, request: &Request, probed: Probed, cut: Cut<'_>) -> Result<Gathered> {
    let (query, Cut { offset, limit, select }) = (&request.query, cut);
    let account = request.holder.as_ref().and_then(|holder| holder.account().or_else(|| only_account(query)));
    if let (Some(holder), Relation::Synced(_)) = (&request.holder, request.relation) {
        holder.note_read(app, account).await?;
    }
    loop {
        let mut sieve = Sieve {
            app,
            query,
            conditions: Vec::from_iter(&query.conditions),
            passes: query.conditions.iter().map(Condition::passes).sum::<usize>().max(1),
            sorts: !query.order.is_empty(),
            counts: request.prefer.count,
            offset,
            limit,
            matched: 0,
            held: Vec::new(),
            select,
            meter: request.ticket.meter(),
            failure: None,
        };
        match request.relation {
            Relation::AppConfig => _ = sieve.take_all(app_config::rows(app, probed).await?),
            _ if request.holder.is_none() => {}
            Relation::Synced(table) => {
                let scan = sieve.push_down(table, account);
                app.views.scan(&scan, probed, |row| sieve.take(row)).await?;
            }
            relation => sieve.take_accounts(relation, account, probed).await?,
        }
        if !sieve.meter.ran_out() {
            return sieve.finish();
        }
        drop(sieve.held);
        sieve.meter.refill(INSTEAD).await?;
    }
}

fn row_bytes((sort_key, row): &(Vec<Cell>, String)) -> usize {
    size_of::<(Vec<Cell>, String)>() + sort_key.iter().map(Cell::bytes).sum::<usize>() + row.len()
}

fn only_account(query: &Query) -> Option<AccountId> {
    query.conditions.iter().find_map(|condition| {
        let Condition::Filter(filter) = condition else { return None };
        let (Test::OneOf(ids), "user_id", false) = (&filter.test, filter.column, filter.negated) else { return None };
        if let [Cell::Text(id)] = &ids[..] { id.parse().ok() } else { None }
    })
}

impl Sieve<'_> {
    /// Hands the index the filters that it can answer. Paging by `change_seq` then parses no row at all.
    fn push_down(&mut self, table: Table, account: Option<AccountId>) -> Scan {
        let mut scan = Scan { table, account, after: ChangeSeq(0), deleted: None, keys: None, limit: usize::MAX };
        self.conditions.retain(|condition| {
            let Condition::Filter(filter) = condition else { return true };
            match (&filter.test, filter.column, filter.negated) {
                (
                    Test::Beyond { side: Ordering::Greater, or_equal, bound: Cell::Whole(bound) },
                    "change_seq",
                    false,
                ) => {
                    scan.after = scan.after.max(ChangeSeq(bound.saturating_sub((*or_equal).into())));
                }
                (_, "user_id", _) if account.is_some_and(|own| filter.admits(&Cell::Text(own.to_string()))) => {}
                (_, "deleted", _)
                    if scan.deleted.is_none() && filter.admits(&Cell::Whole(0)) != filter.admits(&Cell::Whole(1)) =>
                {
                    scan.deleted = Some(filter.admits(&Cell::Whole(1)));
                }
                (Test::OneOf(keys), column, false) if column == table.key().name => {
                    scan.keys = Some(
                        keys.iter()
                            .filter_map(|key| if let Cell::Text(key) = key { Some(key.clone()) } else { None })
                            .collect(),
                    );
                    return true;
                }
                _ => return true,
            }
            false
        });
        let first = self.query.order.first();
        self.sorts &=
            !(account.is_some() && first.is_some_and(|order| order.column == CHANGE_SEQ.name && !order.descending));
        if self.conditions.is_empty() && !self.sorts && !self.counts {
            scan.limit = self.offset + self.limit;
        }
        scan
    }

    /// For the tables that are made account by account.
    async fn take_accounts(&mut self, relation: Relation, only: Option<AccountId>, probed: Probed) -> Result<()> {
        let app = self.app;
        let probed = match only.filter(|_| relation == Relation::UserProfiles) {
            Some(account) => app.after_checkout(account, probed).await?,
            None => probed,
        };
        for from in (0..).step_by(ACCOUNTS_PER_READ) {
            let accounts = match only {
                Some(account) => vec![account],
                None => app.views.find_accounts("", from, ACCOUNTS_PER_READ, probed).await?,
            };
            for account in &accounts {
                let Some(standing) = app.views.standing(*account, probed).await? else { continue };
                let rows = match relation {
                    Relation::UserProfiles => vec![profiles::profile(app, &standing, probed).await?.to_string()],
                    Relation::AiUsageDaily => profiles::usage(app, *account, probed).await?,
                    _ if !self.meter.look(app.commands.keyring_bytes(*account, probed).await?) => return Ok(()),
                    _ => key_blobs::rows(app, *account, probed).await?,
                };
                if self.take_all(rows).is_break() {
                    return Ok(());
                }
            }
            if accounts.len() < ACCOUNTS_PER_READ {
                break;
            }
        }
        Ok(())
    }

    fn take_all(&mut self, rows: Vec<String>) -> ControlFlow<()> {
        rows.into_iter().try_for_each(|row| self.take(&row))
    }

    fn take(&mut self, row: &str) -> ControlFlow<()> {
        if self.meter.look(row.len() * self.passes) {
            self.failure = cpu::run(row.len() * self.passes, || self.try_take(row)).err();
        }
        let has_enough = !self.sorts && !self.counts && self.matched >= self.offset + self.limit;
        if has_enough || self.failure.is_some() || self.meter.ran_out() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    fn try_take(&mut self, row: &str) -> Result<()> {
        let mut sort_key = Vec::new();
        if self.sorts || !self.conditions.is_empty() {
            let mut row = Row::parse(row).map_err(ApiError::internal)?;
            if !self.conditions.iter().all(|condition| condition.holds_for(&mut row) == Some(true)) {
                return Ok(());
            }
            sort_key.extend(self.query.order.iter().map(|order| order.kind.stored(row.json(order.column))));
        }
        let wanted = self.offset..self.offset + self.limit;
        if self.sorts || wanted.contains(&self.matched) {
            let kept = (sort_key, self.select.map_or_else(|| Ok(row.to_owned()), |columns| narrowed(row, columns))?);
            self.meter.keep(row_bytes(&kept));
            self.held.push(kept);
        }
        self.matched += 1;
        let slack = if self.meter.held_bytes() > LIGHT_BYTES { 1 } else { DEFAULT_PAGE_ROWS };
        if self.sorts && self.held.len() > wanted.end + wanted.end / 4 + slack {
            self.keep_best();
        }
        Ok(())
    }

    fn keep_best(&mut self) {
        let order = |(one, _): &(Vec<Cell>, String), (other, _): &(Vec<Cell>, String)| {
            let mut orderings = self
                .query
                .order
                .iter()
                .zip(one.iter().zip(other))
                .map(|(order, (one, other))| order.compare(one, other));
            orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
        };
        cpu::run(self.meter.held_bytes() / 8, || self.held.sort_by(order));
        let freed = self.held.drain(self.held.len().min(self.offset + self.limit)..).map(|row| row_bytes(&row)).sum();
        self.meter.let_go(freed);
    }

    fn finish(mut self) -> Result<Gathered> {
        if self.sorts {
            self.keep_best();
        }
        let rows = self.held.into_iter().skip(if self.sorts { self.offset } else { 0 }).map(|(_, row)| row).collect();
        let (total, bytes) = (self.counts.then_some(self.matched), self.meter.held_bytes());
        self.failure.map_or(Ok(Gathered { rows, total, bytes }), Err)
    }
}
