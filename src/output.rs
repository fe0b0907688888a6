//! What commands print: words for a person, or JSON for a program.

use std::io::{self, Write};

use daybook_replay_tools::Progress;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `value` as one line of JSON, or else the lines that `words` makes of it.
    pub fn print<T: Serialize, L: IntoIterator<Item = String>>(
        self,
        value: &T,
        words: impl FnOnce(&T) -> L,
    ) -> io::Result<()> {
        let mut stdout = io::stdout().lock();
        if self.json {
            return writeln!(stdout, "{}", printable(&serde_json::to_string(value)?));
        }
        words(value).into_iter().try_for_each(|line| writeln!(stdout, "{}", printable(&line)))
    }
}

/// Spells out what a terminal would obey instead of showing. The escapes are JSON's, so JSON stays valid.
pub fn printable(text: &str) -> String {
    let reorders_text = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().fold(String::with_capacity(text.len()), |mut out, c| {
        if c.is_control() || reorders_text(c) {
            out.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            out.push(c);
        }
        out
    })
}

/// Shows only where standard error is a terminal.
pub struct Bar(ProgressBar);

impl Default for Bar {
    fn default() -> Self {
        const TEMPLATE: &str = "{msg:14} {wide_bar} {human_pos}/{human_len}  {per_sec:0}  {eta} left";
        let style = ProgressStyle::with_template(TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
        Self(ProgressBar::new(0).with_style(style).with_finish(ProgressFinish::AndClear))
    }
}

impl Progress for Bar {
    fn report(&self, step: &str, done: u64, total: u64) {
        if self.0.message() != step {
            self.0.reset();
            self.0.set_message(step.to_owned());
        }
        self.0.set_length(total);
        self.0.set_position(done);
    }
}

/// The first few of `count` lines of a file, in words.
pub fn line_numbers(first: &[u64], count: u64) -> String {
    const MAX_SHOWN: usize = 10;
    let shown = Vec::from_iter(first.iter().take(MAX_SHOWN).map(u64::to_string));
    match count.saturating_sub(shown.len() as u64) {
        0 if count == 1 => format!("line {}", shown.concat()),
        0 => format!("lines {}", shown.join(", ")),
        more => format!("lines {} and {more} more", shown.join(", ")),
    }
}
