//! CSV as `psql \copy` and Supabase's dashboard write it. In both, whether a cell was quoted tells null from text.

use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use crate::Result;
use crate::files::{bad_line, open_text, unusable};

const MAX_ROW_BYTES: usize = 16 << 20;
const DELIMITERS: [u8; 4] = *b",;\t|";

pub(super) struct Cell {
    pub text: Vec<u8>,
    pub quoted: bool,
}

pub(super) struct Csv {
    path: PathBuf,
    text: Box<dyn BufRead + Send>,
    parser: Reader,
    line: u64,
}

impl Csv {
    pub fn open(path: &Path) -> Result<Self> {
        let (text, first_line) = (open_text(path)?, first_line(path)?);
        let delimiter = DELIMITERS
            .into_iter()
            .rev()
            .max_by_key(|delimiter| first_line.bytes().filter(|byte| byte == delimiter).count());
        let parser = ReaderBuilder::new().delimiter(delimiter.unwrap_or(b',')).build();
        let mut csv = Self { path: path.to_owned(), text: Box::new(text), parser, line: 1 };
        // Excel's hint of the delimiter.
        if first_line.starts_with("sep=") {
            csv.next()?;
        }
        Ok(csv)
    }

    /// The next row that is not blank, and the line that it begins on.
    pub fn next(&mut self) -> Result<Option<(u64, Vec<Cell>)>> {
        while let Some((line, cells)) = self.record()? {
            if cells.iter().any(|cell| !matches!(cell.text.trim_ascii(), [] | [0x1a])) {
                return Ok(Some((line, cells)));
            }
        }
        Ok(None)
    }

    fn record(&mut self) -> Result<Option<(u64, Vec<Cell>)>> {
        let (mut cells, mut text, mut opening, mut began, mut bytes, mut quotes) =
            (Vec::new(), Vec::new(), None, None, 0, 0);
        let mut out = [0; 4096];
        loop {
            let input = self.text.fill_buf().map_err(|error| bad_line(&self.path, self.line, error))?;
            let (outcome, read, written) = self.parser.read_field(input, &mut out);
            let at_end = input.is_empty();
            for byte in &input[..read] {
                if !b"\r\n".contains(byte) {
                    opening.get_or_insert(*byte);
                    began.get_or_insert(self.line);
                }
                quotes += usize::from(*byte == b'"' && opening == Some(b'"'));
                self.line += u64::from(*byte == b'\n');
            }
            self.text.consume(read);
            text.extend(&out[..written]);
            bytes += read;
            let line = began.unwrap_or(self.line);
            if bytes > MAX_ROW_BYTES || (at_end && quotes % 2 == 1) {
                return Err(bad_line(&self.path, line, "a quote opens here and never closes; export the file again"));
            }
            match outcome {
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
                ReadFieldResult::End => return Ok(None),
                ReadFieldResult::Field { record_end } => {
                    cells.push(Cell { text: std::mem::take(&mut text), quoted: opening.take() == Some(b'"') });
                    if record_end {
                        return Ok(Some((line, cells)));
                    }
                }
            }
        }
    }
}

/// The first that is not blank. A file without one is an error.
pub(super) fn first_line(path: &Path) -> Result<String> {
    const MAX_BYTES: u64 = 64 << 10;
    let mut start = Vec::new();
    open_text(path)?.take(MAX_BYTES).read_to_end(&mut start).map_err(|error| unusable(path, error))?;
    let line = String::from_utf8_lossy(&start).split(['\r', '\n']).find(|line| !line.trim().is_empty()).map(Into::into);
    line.ok_or_else(|| unusable(path, "it is empty, as a failed export leaves it; export it again, or remove it"))
}
