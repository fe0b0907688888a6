//! The feed as files: `date=2026-03-01/part-<first position>.parquet`. A second run adds only what is new.

mod columns;
mod tiers;

use std::fs::File;
use std::io;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use chrono::NaiveDate;
use columns::ParquetFile;
use daybook_domain::Position;
use daybook_store::{open_private, write_private};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::feed::OpenEvent;
use crate::files::{read_text, unusable};
use crate::{Progress, Result, Tools, counting};

/// A dot keeps query engines from taking it for data.
const STATE: &str = ".daybook-export";
const EVENTS_PER_READ: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Ndjson,
    Parquet,
}

impl Format {
    fn extension(self) -> &'static str {
        match self {
            Self::Ndjson => "ndjson",
            Self::Parquet => "parquet",
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Exported {
    /// In this run.
    pub events: u64,
    pub files: u64,
    pub position: Position,
}

/// The last event that the folder holds.
#[derive(Default, Serialize, Deserialize)]
struct Reached {
    position: Position,
    id: String,
    events: u64,
}

/// One file. It gets its name when it is whole, and a run that was cut short writes that same name again.
struct Part {
    day: NaiveDate,
    path: PathBuf,
    sink: Sink,
}

enum Sink {
    Lines(BufWriter<File>),
    Columns(Box<ParquetFile>),
}

impl Sink {
    fn add(&mut self, row: &Value) -> io::Result<()> {
        match self {
            Self::Lines(file) => writeln!(file, "{row}"),
            Self::Columns(file) => Ok(file.add(row)?),
        }
    }

    /// It has been written to the draft of that path.
    fn finish_as(self, path: &Path) -> io::Result<()> {
        let file = match self {
            Self::Lines(file) => file.into_inner()?,
            Self::Columns(file) => file.finish()?,
        };
        file.sync_all()?;
        std::fs::rename(draft_of(path), path)
    }
}

impl Part {
    fn begin(folder: &Path, format: Format, first: &OpenEvent) -> io::Result<Self> {
        let day = first.at.day();
        let path = folder.join(format!("date={day}/part-{:020}.{}", first.position.0, format.extension()));
        std::fs::create_dir_all(folder.join(format!("date={day}")))?;
        let file = File::create(draft_of(&path))?;
        let sink = match format {
            Format::Ndjson => Sink::Lines(BufWriter::new(file)),
            Format::Parquet => Sink::Columns(Box::new(ParquetFile::for_events(file)?)),
        };
        Ok(Self { day, path, sink })
    }

    fn add(&mut self, event: &OpenEvent) -> io::Result<()> {
        let mut row = json!(event);
        // `at` is a reserved word in DuckDB.
        row["recorded_at"] = json!(event.at);
        self.sink.add(&row)
    }

    fn finish(self, state: &Path, reached: &Reached) -> io::Result<()> {
        self.sink.finish_as(&self.path)?;
        write_private(state, &serde_json::to_vec(reached)?)
    }
}

fn draft_of(path: &Path) -> PathBuf {
    path.with_file_name(".unfinished")
}

impl Tools {
    pub async fn export(&self, format: Format, folder: &Path, progress: &dyn Progress) -> Result<Exported> {
        let failed = |error: io::Error| unusable(folder, error);
        std::fs::create_dir_all(folder).map_err(failed)?;
        let turn = open_private(&folder.join(format!("{STATE}.lock"))).map_err(failed)?;
        turn.try_lock().map_err(|_| unusable(folder, "another export is writing there"))?;
        let state = folder.join(format!("{STATE}-{}", format.extension()));
        let mut reached = self.resume(&state).await?;

        let (head, mut after) = (self.store.log.head().await?, reached.position);
        let mut stepped = counting(progress, "exporting", self.store.log.count().await?.saturating_sub(reached.events));
        let (mut exported, mut open) = (Exported::default(), None::<Part>);
        while after < head {
            let events;
            (events, after) = self.open_events(after, head, EVENTS_PER_READ).await?;
            stepped(events.len() as u64);
            for event in events {
                if let Some(done) = open.take_if(|part| part.day != event.at.day()) {
                    done.finish(&state, &reached).map_err(failed)?;
                }
                exported.files += u64::from(open.is_none());
                let part = open.take().map_or_else(|| Part::begin(folder, format, &event), Ok).map_err(failed)?;
                open.insert(part).add(&event).map_err(failed)?;
                exported.events += 1;
                reached = Reached { position: event.position, id: event.id, events: reached.events + 1 };
            }
        }
        open.map_or(Ok(()), |part| part.finish(&state, &reached)).map_err(failed)?;
        self.export_tiers(format, folder).await?;
        Ok(Exported { position: reached.position, ..exported })
    }

    async fn resume(&self, state: &Path) -> Result<Reached> {
        if !state.exists() {
            return Ok(Reached::default());
        }
        let reached: Reached = serde_json::from_str(&read_text(state)?).map_err(|error| unusable(state, error))?;
        match self.store.log.read_back(reached.position, 1).await?.pop().map(OpenEvent::of).transpose()? {
            Some(last) if (last.position, &last.id) == (reached.position, &reached.id) => Ok(reached),
            _ => Err(unusable(
                state,
                "that export is of another log, or from before a restore; export into a new folder",
            )),
        }
    }
}
