//! `daybook import` and `daybook export`

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::{Args, Subcommand, ValueEnum};
use daybook_replay_tools::Tools;
use daybook_replay_tools::export::Format;
use daybook_replay_tools::import::{Imported, Remark};

use crate::output::{Bar, Output, line_numbers};

#[derive(Subcommand)]
pub enum ImportCommand {
    /// One CSV or JSON file for each table, `users`, and a folder `images`. A second run appends nothing
    Supabase {
        dir: PathBuf,
        /// Only check the files
        #[arg(long)]
        dry_run: bool,
    },
}

impl ImportCommand {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let Self::Supabase { dir, dry_run } = self;
        let imported = tools.import_supabase(&dir, dry_run, &Bar::default()).await?;
        out.print(&imported, |Imported { rows, events, erased_rows, problems, left_out, remarks, .. }| {
            let mut lines = problems.clone();
            lines.extend(rows.iter().map(|(table, rows)| format!("{table:24} {rows:>9}")));
            lines.extend(left_out.iter().map(|name| format!("Left out, since Daybook has no place for it: {name}")));
            lines.extend(
                remarks.iter().map(|Remark { file, what, rows, lines }| {
                    format!("{file}, {}: {what}.", line_numbers(lines, *rows))
                }),
            );
            lines.extend(
                (*erased_rows > 0).then(|| format!("Left out {erased_rows} rows of accounts that were erased here.")),
            );
            lines.push(if dry_run { "Nothing was written.".into() } else { format!("Appended {events} events.") });
            lines
        })?;
        match imported.problems.first() {
            Some(first) => bail!("{first} (bad rows: {}); correct them and run this again", imported.bad_rows),
            None => Ok(()),
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    Ndjson,
    Parquet,
}

#[derive(Args)]
pub struct ExportCommand {
    #[arg(long, default_value = "ndjson")]
    format: FormatName,
    /// The folder. A second run adds only what is new
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

impl ExportCommand {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let format = match self.format {
            FormatName::Ndjson => Format::Ndjson,
            FormatName::Parquet => Format::Parquet,
        };
        let exported = tools.export(format, &self.out, &Bar::default()).await?;
        Ok(out.print(&exported, |done| {
            [format!("Wrote {} events into {} files, up to position {}.", done.events, done.files, done.position)]
        })?)
    }
}
