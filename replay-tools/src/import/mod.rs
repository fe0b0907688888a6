//! Moving in from Supabase. Everything is read once without writing, so a file that is broken stops it before it starts.

mod csv;
mod folder;
mod layout;
mod people;
mod records;
mod report;
mod sheet;

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::io;
use std::path::Path;

use daybook_commands::CommandError;
use daybook_domain::account::Email;
use daybook_domain::library::{Change, ColumnType, ImagePath, Status, Table, USER_ID};
use daybook_domain::limits::MAX_IMAGE_BYTES;
use daybook_domain::{AccountId, ChangeSeq, Owner, Refusal};
use daybook_store::{KeyState, StoreError};
use folder::{Export, ImageFiles, media_type};
use futures_util::future::try_join_all;
use layout::{Kind, LAYOUTS, Layout, PROFILES};
use people::{A_UUID, Item};
use records::change_of;
use sheet::{Row, Sheet};

use crate::{Progress, Result, Tools, counting};

pub use report::{Imported, Remark};

const MAX_HELD_ROWS: usize = 4000;
const MAX_HELD_BYTES: usize = 8 << 20;

/// One reading of the whole export.
struct Pass<'a> {
    tools: &'a Tools,
    export: &'a Export,
    writes: bool,
    stepped: Box<dyn FnMut(u64) + Send + 'a>,
    /// False for an erased one.
    accounts: HashMap<AccountId, bool>,
    /// Whose each address and each Google id is, which a dry run could not ask the store.
    addresses: HashMap<Email, AccountId>,
    subjects: HashMap<String, AccountId>,
    highest_change_seq: ChangeSeq,
    report: Imported,
}

/// By account: each row's line, change and number.
type Held = BTreeMap<AccountId, (Vec<u64>, Vec<(Change, Option<ChangeSeq>)>)>;

impl Tools {
    pub async fn import_supabase(&self, folder: &Path, dry_run: bool, progress: &dyn Progress) -> Result<Imported> {
        let export = Export::read(folder, |name| {
            name.parse::<Table>().is_ok() || LAYOUTS.iter().any(|layout| layout.table == name)
        })?;
        let pass = |writes, stepped| Pass {
            tools: self,
            export: &export,
            writes,
            stepped,
            accounts: HashMap::new(),
            addresses: HashMap::new(),
            subjects: HashMap::new(),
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
        || matches!(column, "banned_until" | "allocation_override" | "month_limit" | "subscription_current_period_end")
}

/// In JSON, each row has its own columns.
fn has_column(layout: &Layout, path: &Path, column: &str) -> Result<bool> {
    let mut sheet = Sheet::open(path, layout.needed(), is_typed)?;
    while let Some((_, row)) = sheet.next()? {
        if row.is_ok_and(|row| layout.properly_named(row).0.contains_key(column)) {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Pass<'_> {
    async fn run(mut self) -> Result<Self> {
        let export = self.export;
        self.report.left_out.extend(export.skipped.iter().cloned());
        for layout in &LAYOUTS {
            if let Some(path) = export.files.get(layout.table) {
                self.people(layout, path, Sheet::open(path, layout.needed(), is_typed)?).await?;
            }
        }
        for table in Table::ALL {
            if let Some(path) = export.files.get(table.name()) {
                self.records(*table, path, Sheet::open(path, &[USER_ID.name], is_typed)?).await?;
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

    async fn people(&mut self, layout: &Layout, path: &Path, mut sheet: Sheet) -> Result<()> {
        let Tools { store, commands } = self.tools;
        let (policy, now) = (commands.policy(store.watch.probe().await?).await?, store.clock.now());
        let written = path.metadata().and_then(|file| file.modified()).ok().and_then(|time| time.elapsed().ok());
        let exported_at = now.plus_seconds(-(written.unwrap_or_default().as_secs() as i64));
        let mut names = if layout.kind == Kind::Users { self.profile_names()? } else { HashMap::new() };
        let tells_confirmed = layout.kind == Kind::Users && has_column(layout, path, people::CONFIRMED_AT)?;
        while let Some((line, row)) = sheet.next()? {
            let stored = async {
                let row = layout.properly_named(row?);
                self.report.leave_out(layout.table, row.filled().filter(|column| !layout.takes(column)));
                let items = match layout.kind {
                    Kind::Users => people::user(&row, now, tells_confirmed, |id| names.remove(&id))?,
                    Kind::Identities => people::identity(self.owner(&row).await?, &row)?,
                    Kind::Profiles => people::profile(self.owner(&row).await?, &row, &policy, exported_at)?,
                    Kind::WrappedKeys => vec![people::wrapped_key(self.owner(&row).await?, &row)?],
                    Kind::Usage => vec![people::usage(self.owner(&row).await?, &row, now)?],
                    Kind::Config => vec![people::config(&row)?],
                };
                for item in items {
                    self.take(item, path, line).await?;
                }
                Ok(())
            };
            let outcome = stored.await;
            self.count_line(layout.table, path, line, outcome)?;
        }
        Ok(())
    }

    async fn take(&mut self, item: Item, path: &Path, line: u64) -> Result<(), CommandError> {
        let (commands, mut made) = (&self.tools.commands, None);
        match &item {
            Item::User(new) => {
                let id = *made.insert(new.id.unwrap_or_default());
                if self.is_live(id).await? == Some(false) {
                    return Err(Refusal::Erased.into());
                }
                let holder = commands.sign_in().account_by_email(&new.email).await?.unwrap_or(id);
                if *self.addresses.entry(new.email.in_ascii()).or_insert(holder) != id {
                    return Err(Refusal::EmailExists.into());
                }
            }
            Item::Identity(account, sub) => {
                let holder = commands.sign_in().account_by_google(sub).await?.unwrap_or(*account);
                if self.subjects.entry(sub.clone()).or_insert(holder) != account {
                    return Err(
                        Refusal::invalid(format!("this Google identity belongs to {}", self.subjects[sub])).into()
                    );
                }
            }
            Item::Name(account, name) => {
                match commands.sign_in().user(*account, self.tools.store.watch.probe().await?).await {
                    Ok(user) if user.profile.name != *name => {
                        self.report.remark(path, line, "the name is not taken, since the account has one already");
                    }
                    Ok(_) | Err(CommandError::Refused(Refusal::NoSuchAccount)) => {}
                    Err(error) => return Err(error),
                }
            }
            Item::Remark(what) => self.report.remark(path, line, what),
            _ => {}
        }
        if self.writes {
            item.store(commands).await?;
        }
        self.accounts.extend(made.map(|id| (id, true)));
        Ok(())
    }

    /// An account is named when it is made, and its name stands in its profile.
    fn profile_names(&self) -> Result<HashMap<AccountId, String>> {
        let mut names = HashMap::new();
        let Some(path) = self.export.files.get(PROFILES.table) else { return Ok(names) };
        let mut sheet = Sheet::open(path, PROFILES.needed(), is_typed)?;
        while let Some((_, row)) = sheet.next()? {
            let row = row.ok().map(|row| PROFILES.properly_named(row));
            names.extend(row.and_then(|row| row.required(USER_ID.name, A_UUID).ok().zip(row.text("name"))));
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
                self.report.leave_out(table.name(), row.filled());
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
                Err(error) => self.count_line(table.name(), path, line, Err(error))?,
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
                let outcome = outcomes.get(index).cloned().transpose();
                if matches!(outcome, Ok(Some(done)) if done.status == Status::Superseded) {
                    self.report.remark(path, line, "kept only in history, since the record has a later edit");
                }
                self.count_line(table.name(), path, line, outcome.map(drop).map_err(Into::into))?;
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

    fn count_line(&mut self, table: &str, path: &Path, line: u64, outcome: Result<(), CommandError>) -> Result<()> {
        if matches!(outcome, Err(CommandError::Refused(Refusal::Erased))) {
            self.report.remark(path, line, "left out, since the account was erased here");
        }
        self.count(table, &format_args!("{}, line {line}", path.display()), outcome)
    }

    /// A refusal is that row's problem. Any other error ends the import.
    fn count(&mut self, table: &str, place: &dyn Display, outcome: Result<(), CommandError>) -> Result<()> {
        (self.stepped)(1);
        match outcome {
            Ok(()) => *self.report.rows.entry(table.to_owned()).or_default() += 1,
            Err(CommandError::Refused(Refusal::Erased)) => self.report.erased_rows += 1,
            Err(CommandError::Refused(why)) => self.report.problem(place, &why),
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}
