//! What an import tells its operator.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::path::Path;

use daybook_domain::excerpt;
use serde::Serialize;

/// Of problems, of columns that were left out, and of one remark's lines.
const MAX_LISTED: usize = 1000;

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
    /// Good rows that were not taken, or not whole.
    pub remarks: Vec<Remark>,
}

#[derive(Debug, Serialize)]
pub struct Remark {
    pub file: String,
    pub what: &'static str,
    pub rows: u64,
    /// The first 1,000.
    pub lines: Vec<u64>,
}

impl Imported {
    pub(super) fn problem(&mut self, place: &dyn Display, why: &dyn Display) {
        self.bad_rows += 1;
        self.problems.extend((self.problems.len() < MAX_LISTED).then(|| format!("{place}: {why}")));
    }

    pub(super) fn leave_out<'a>(&mut self, table: &str, columns: impl Iterator<Item = &'a str>) {
        for column in columns {
            let is_full = self.left_out.len() >= MAX_LISTED;
            self.left_out.insert(format!("{table}.{}", if is_full { "(and more)".into() } else { excerpt(column) }));
        }
    }

    pub(super) fn remark(&mut self, path: &Path, line: u64, what: &'static str) {
        let file = path.display().to_string();
        match self.remarks.iter_mut().find(|remark| remark.what == what && remark.file == file) {
            Some(remark) => {
                remark.rows += 1;
                remark.lines.extend((remark.lines.len() < MAX_LISTED).then_some(line));
            }
            None => self.remarks.push(Remark { file, what, rows: 1, lines: vec![line] }),
        }
    }
}
