//! Moving in from Supabase. Everything is read once without writing, so a file that is broken stops it before it starts.

mod csv;
mod folder;
mod people;
mod records;
mod sheet;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Display;
use std::io;
use std::path::Path;

use daybook_commands::CommandError;
use daybook_domain::library::{Change, ColumnType, ImagePath, Table, USER_ID};
use daybook_domain::limits::MAX_IMAGE_BYTES;
use daybook_domain::{AccountId, ChangeSeq, Owner, Refusal};
use daybook_store::{KeyState, StoreError};
use folder::{Export, ImageFiles, media_type};
use futures_util::future::try_join_all;
use people::{A_UUID, Item};
use records::change_of;
use serde::Serialize;
use sheet::{Row, Sheet};

use crate::{Progress, Result, Tools, counting};

/// In the order of their import, each with a column that it must have.
const PEOPLE: [(&str, &str); 5] = [
    ("users", "email"),
    ("user_profiles", "user_id"),
    ("wrapped_key_blobs", "user_id"),
    ("ai_usage_daily", "user_id"),
    ("app_config", "key"),
];
const MAX_HELD_ROWS: usize = 4000;
const MAX_HELD_BYTES: usize = 8 << 20;
const MAX_LISTED_PROBLEMS: usize = 1000;

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    /// Good rows, by table.
    pub rows: BTreeMap<String, u64>,
    /// What the log grew by.
    pub events: u64,
    /// Rows of accounts that were erased here, and are not brought back.
    pub erased_rows: u64,
    pub bad_rows: u64,
    /// The first 1,000 bad rows, each with its file and line.
    pub problems: Vec<String>,
    /// Files and columns that Daybook has no place for.
    pub left_out: BTreeSet<String>,
}

/// One reading of the whole export.
struct Pass<'a> {
    tools: &'a Tools,
    export: &'a Export,
    writes: bool,
    stepped: Box<dyn FnMut(u64) + Send + 'a>,
    /// False for an erased one.
    accounts: HashMap<AccountId, bool>,
    highest_change_seq: ChangeSeq,
    report: Imported,
}

/// By account: each row's line, change and number.
type Held = BTreeMap<AccountId, (Vec<u64>, Vec<(Change, Option<ChangeSeq>)>)>;

impl Tools {
    pub async fn import_supabase(&self, folder: &Path, dry_run: bool, progress: &dyn Progress) -> Result<Imported> {
        let export = Export::read(folder, |name| {
            name.parse::<Table>().is_ok() || PEOPLE.iter().any(|(table, _)| *table == name)
        })?;
        let pass = |writes, stepped| Pass {
            tools: self,
            export: &export,
            writes,
            stepped,
            accounts: HashMap::new(),
            highest_change_seq: ChangeSeq(0),
            report: Imported::default(),
        };
        let mut read = 0;
        let trial = pass(
            false,
            Box::new(move |more| {
                read += more;
                progress.report("checking", read, read);
            }),
        )
        .run()
        .await?;
        if dry_run {
            return Ok(trial.report);
        }
        let (events_before, rows) =
            (self.store.log.count().await?, trial.report.rows.values().sum::<u64>() + trial.report.bad_rows);
        self.commands.lift_change_seq(trial.highest_change_seq).await?;
        let report = pass(true, Box::new(counting(progress, "importing", rows))).run().await?.report;
        Ok(Imported { events: self.store.log.count().await? - events_before, ..report })
    }
}

fn is_typed(column: &str) -> bool {
    let synced = Table::ALL
        .iter()
        .flat_map(|table| table.served_columns())
        .any(|it| it.name == column && it.kind != ColumnType::Text);
    synced
        || column.ends_with("_at")
        || matches!(column, "allocation_override" | "month_limit" | "subscription_current_period_end")
}

impl Pass<'_> {
    async fn run(mut self) -> Result<Self> {
        let export = self.export;
        self.report.left_out.extend(export.skipped.iter().cloned());
        for (table, needed) in PEOPLE {
            if let Some(path) = export.files.get(table) {
                self.people(table, path, Sheet::open(path, needed, is_typed)?).await?;
            }
        }
        for table in Table::ALL {
            if let Some(path) = export.files.get(table.name()) {
                self.records(*table, path, Sheet::open(path, USER_ID.name, is_typed)?).await?;
            }
        }
        for root in &export.images {
            let mut files = ImageFiles::under(root);
            while let Some((file, path)) = files.next()? {
                let outcome = self.image(&file, &path).await;
                self.count("images", &file.display(), outcome)?;
            }
        }
        Ok(self)
    }

    async fn people(&mut self, table: &str, path: &Path, mut sheet: Sheet) -> Result<()> {
        let Tools { store, commands } = self.tools;
        let (policy, now) = (commands.policy(store.watch.probe().await?).await?, store.clock.now());
        let written = path.metadata().and_then(|file| file.modified()).ok().and_then(|time| time.elapsed().ok());
        let exported_at = now.plus_seconds(-(written.unwrap_or_default().as_secs() as i64));
        let mut names = if table == "users" { self.profile_names()? } else { HashMap::new() };
        let mut addresses = HashMap::new();
        while let Some((line, row)) = sheet.next()? {
            let stored = async {
                let row = row?;
                let item = match table {
                    "users" => people::user(&row, |id| names.remove(&id))?,
                    "user_profiles" => people::profile(self.owner(&row).await?, &row, &policy, exported_at)?,
                    "wrapped_key_blobs" => people::wrapped_key(self.owner(&row).await?, &row)?,
                    "ai_usage_daily" => people::usage(self.owner(&row).await?, &row, now)?,
                    _ => people::config(&row)?,
                };
                let user = if let Item::User(new) = &item { new.id.map(|id| (id, new.email.clone())) } else { None };
                if let Some((id, email)) = &user {
                    if self.is_live(*id).await? == Some(false) {
                        return Err(Refusal::Erased.into());
                    }
                    let holder = commands.account_by_email(email).await?.unwrap_or(*id);
                    if *addresses.entry(email.clone()).or_insert(holder) != *id {
                        return Err(Refusal::EmailExists.into());
                    }
                }
                if self.writes {
                    item.store(commands).await?;
                }
                self.accounts.extend(user.map(|(id, _)| (id, true)));
                Ok(())
            };
            let outcome = stored.await;
            self.count(table, &format_args!("{}, line {line}", path.display()), outcome)?;
        }
        Ok(())
    }

    /// An account is named when it is made, and its name stands in its profile.
    fn profile_names(&self) -> Result<HashMap<AccountId, String>> {
        let mut names = HashMap::new();
        let Some(path) = self.export.files.get("user_profiles") else { return Ok(names) };
        let mut sheet = Sheet::open(path, USER_ID.name, is_typed)?;
        while let Some((_, row)) = sheet.next()? {
            names.extend(row.ok().and_then(|row| row.required(USER_ID.name, A_UUID).ok().zip(row.text("name"))));
        }
        Ok(names)
    }

    async fn records(&mut self, table: Table, path: &Path, mut sheet: Sheet) -> Result<()> {
        let (mut held, mut rows, mut bytes) = (Held::new(), 0, 0);
        while let Some((line, row)) = sheet.next()? {
            let read = async {
                let mut row = row?;
                let account = self.owner(&row).await?;
                let numbered = change_of(account, table, &mut row)?;
                self.report.left_out.extend(
                    row.0.keys().filter(|column| row.text(column).is_some()).map(|column| format!("{table}.{column}")),
                );
                Ok((account, numbered))
            };
            match read.await {
                Ok((account, (change, change_seq))) => {
                    self.highest_change_seq = self.highest_change_seq.max(change_seq.unwrap_or_default());
                    (rows, bytes) = (rows + 1, bytes + change.fields.bytes());
                    let (lines, changes) = held.entry(account).or_default();
                    lines.push(line);
                    changes.push((change, change_seq));
                }
                Err(error) => self.count(table.name(), &format_args!("{}, line {line}", path.display()), Err(error))?,
            }
            if rows >= MAX_HELD_ROWS || bytes >= MAX_HELD_BYTES {
                self.adopt(table, path, std::mem::take(&mut held)).await?;
                (rows, bytes) = (0, 0);
            }
        }
        self.adopt(table, path, held).await
    }

    /// All accounts at once, so that they share their commits.
    async fn adopt(&mut self, table: Table, path: &Path, held: Held) -> Result<()> {
        let (commands, writes) = (&self.tools.commands, self.writes);
        let adopted = try_join_all(held.into_iter().map(async |(account, (lines, changes))| {
            let outcomes = if writes { commands.adopt_rows(account, changes).await? } else { vec![] };
            Ok::<_, CommandError>((lines, outcomes))
        }));
        for (lines, outcomes) in adopted.await? {
            for (index, line) in lines.into_iter().enumerate() {
                let outcome = outcomes.get(index).cloned().transpose().map(drop).map_err(Into::into);
                self.count(table.name(), &format_args!("{}, line {line}", path.display()), outcome)?;
            }
        }
        Ok(())
    }

    async fn image(&mut self, file: &Path, path: &str) -> Result<(), CommandError> {
        let path: ImagePath = path
            .parse()
            .map_err(|_| Refusal::invalid("an image must lie in a folder that is named by its account's id"))?;
        self.check_live(path.account).await?;
        let unreadable = |error: io::Error| Refusal::invalid(error.to_string());
        if file.metadata().map_err(unreadable)?.len() > MAX_IMAGE_BYTES as u64 {
            return Err(Refusal::TooLarge { what: "an image", most: MAX_IMAGE_BYTES, unit: "bytes" }.into());
        }
        if self.writes {
            self.tools.commands.import_image(path, media_type(file), std::fs::read(file).map_err(unreadable)?).await?;
        }
        Ok(())
    }

    async fn owner(&mut self, row: &Row) -> Result<AccountId, CommandError> {
        let account = row.required(USER_ID.name, A_UUID)?;
        self.check_live(account).await.map(|()| account)
    }

    async fn check_live(&mut self, account: AccountId) -> Result<(), CommandError> {
        match self.is_live(account).await? {
            Some(true) => Ok(()),
            Some(false) => Err(Refusal::Erased.into()),
            None => Err(Refusal::invalid(format!("the user {account} is neither in `users` nor here already")).into()),
        }
    }

    async fn is_live(&mut self, account: AccountId) -> Result<Option<bool>, StoreError> {
        if !self.accounts.contains_key(&account) {
            match self.tools.store.keys.state(Owner::Account(account)).await? {
                KeyState::Unknown => {}
                state => _ = self.accounts.insert(account, matches!(state, KeyState::Live(_))),
            }
        }
        Ok(self.accounts.get(&account).copied())
    }

    /// A refusal is that row's problem. Any other error ends the import.
    fn count(&mut self, table: &str, place: &dyn Display, outcome: Result<(), CommandError>) -> Result<()> {
        (self.stepped)(1);
        match outcome {
            Ok(()) => *self.report.rows.entry(table.to_owned()).or_default() += 1,
            Err(CommandError::Refused(Refusal::Erased)) => self.report.erased_rows += 1,
            Err(CommandError::Refused(why)) => {
                self.report.bad_rows += 1;
                self.report
                    .problems
                    .extend((self.report.problems.len() < MAX_LISTED_PROBLEMS).then(|| format!("{place}: {why}")));
            }
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}
