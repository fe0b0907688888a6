//! A list of erased accounts that an operator has kept.

use std::collections::BTreeSet;
use std::io::BufRead;
use std::path::Path;

use daybook_domain::AccountId;

use crate::Result;
use crate::files::{bad_line, open_text};

/// Account ids, one to a line, or the `AccountErased` lines of `daybook log --json` or of the feed.
#[derive(Default)]
pub struct Erasures {
    pub accounts: Vec<AccountId>,
    /// Lines that are events of another type, and the first 1,000 of them.
    pub skipped: u64,
    pub skipped_lines: Vec<u64>,
}

impl Erasures {
    pub fn read(path: &Path) -> Result<Self> {
        const MAX_LISTED_LINES: usize = 1000;
        let (mut erasures, mut accounts) = (Self::default(), BTreeSet::new());
        for (number, line) in (1..).zip(open_text(path)?.lines()) {
            let line = line.map_err(|error| bad_line(path, number, error))?;
            let id = match serde_json::from_str::<serde_json::Value>(&line) {
                _ if line.trim().trim_end_matches('\u{1a}').is_empty() => continue,
                Ok(event) if event.is_object() && event["type"] != "AccountErased" => {
                    erasures.skipped += 1;
                    erasures.skipped_lines.extend((erasures.skipped_lines.len() < MAX_LISTED_LINES).then_some(number));
                    continue;
                }
                Ok(json) => json["account"]
                    .as_str()
                    .or(json["subject"].as_str())
                    .or(json.as_str())
                    .and_then(|id| id.parse().ok()),
                Err(_) => line.trim().parse().ok(),
            };
            accounts.insert(
                id.ok_or_else(|| bad_line(path, number, "expected an account's id, or an AccountErased event"))?,
            );
        }
        Ok(Self { accounts: Vec::from_iter(accounts), ..erasures })
    }
}

/// [`Erasures::accounts`]
pub fn read_erasures(path: &Path) -> Result<Vec<AccountId>> {
    Erasures::read(path).map(|erasures| erasures.accounts)
}
