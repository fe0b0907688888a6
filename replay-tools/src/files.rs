//! Reading files as people save them: with or without a byte-order mark, in UTF-8 or UTF-16, with any line ends.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use daybook_domain::policy::Policy;
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{Result, ToolError};

const MAX_TEXT_BYTES: u64 = 1 << 20;
const MAX_ITEM_BYTES: u64 = 64 << 20;
pub(crate) const NOT_UNICODE: &str = "this is not UTF-8 or UTF-16; save the file as UTF-8";

pub(crate) fn unusable(path: &Path, cause: impl Display) -> ToolError {
    ToolError::Request(format!("cannot use {}: {cause}", path.display()))
}

pub(crate) fn bad_line(path: &Path, line: u64, cause: impl Display) -> ToolError {
    ToolError::Request(format!("{}, line {line}: {cause}", path.display()))
}

/// The file as UTF-8. Bytes of a legacy code page are passed on for the parser to refuse, never guessed at.
pub(crate) fn open_text(path: &Path) -> Result<impl BufRead + Send + use<>> {
    let mut file = BufReader::new(File::open(path).map_err(|error| unusable(path, error))?);
    let unmarked = match file.fill_buf().map_err(|error| unusable(path, error))? {
        [1..=255, 0, ..] => Some(encoding_rs::UTF_16LE),
        [0, 1..=255, ..] => Some(encoding_rs::UTF_16BE),
        _ => None,
    };
    Ok(BufReader::new(
        DecodeReaderBytesBuilder::new().encoding(unmarked).utf8_passthru(true).strip_bom(true).build(file),
    ))
}

/// A small file, whole, with `\n` for its line ends.
pub fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    open_text(path)?.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes).map_err(|error| unusable(path, error))?;
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(unusable(path, format!("it is larger than {MAX_TEXT_BYTES} bytes")));
    }
    let text =
        str::from_utf8(&bytes).map_err(|error| bad_line(path, line_at(&bytes, error.valid_up_to()), NOT_UNICODE))?;
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// One name to a line, perhaps after a bullet, or a JSON list. A line that begins with `#` is a comment.
pub fn read_names(path: &Path) -> Result<Vec<String>> {
    const MIN_SEPARATORS_OF_A_LIST: usize = 2;
    let text = read_text(path)?;
    if text.trim_start().starts_with(['[', '{']) {
        return serde_json::from_str(&text)
            .map_err(|error| unusable(path, format!("it is no JSON list of names: {error}")));
    }
    let lines = text.lines().map(str::trim).filter(|line| !line.starts_with('#'));
    let names =
        lines.map(|line| ["- ", "* ", "• "].iter().find_map(|bullet| line.strip_prefix(bullet)).unwrap_or(line));
    // A spreadsheet leaves separators after the name, and quotes around one that has a comma.
    let names = names.map(|name| name.trim_end_matches([',', ';', '\t']).trim());
    let names = names.map(|name| name.strip_prefix('"').and_then(|name| name.strip_suffix('"')).unwrap_or(name));
    match Vec::from_iter(names.filter(|name| !name.is_empty()).map(String::from)) {
        names if matches!(&names[..], [only] if only.matches([',', ';', '\t']).count() >= MIN_SEPARATORS_OF_A_LIST) => {
            Err(unusable(path, "it has all its names on one line; put one name on each"))
        }
        names => Ok(names),
    }
}

fn line_at(text: &[u8], offset: usize) -> u64 {
    1 + text.iter().take(offset).filter(|byte| **byte == b'\n').count() as u64
}

pub fn read_policy(path: &Path) -> Result<Policy> {
    parse_policy(&read_text(path)?).map_err(|cause| ToolError::Request(format!("{}, {cause}", path.display())))
}

/// The error names the line.
pub fn parse_policy(text: &str) -> Result<Policy, String> {
    toml::from_str(text).map_err(|error: toml::de::Error| {
        format!(
            "line {}: {}",
            line_at(text.as_bytes(), error.span().map_or(0, |span| span.start)),
            error.message().trim()
        )
    })
}

/// The objects of a JSON file, one at a time and each with its line: from an array, from lines, or from several arrays.
pub(crate) struct JsonObjects {
    path: PathBuf,
    text: LineCounter,
    in_array: bool,
}

struct LineCounter {
    reader: Box<dyn BufRead + Send>,
    line: u64,
}

impl Read for LineCounter {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.line += line_at(buffer, count) - 1;
        Ok(count)
    }
}

impl JsonObjects {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            path: path.to_owned(),
            text: LineCounter { reader: Box::new(open_text(path)?), line: 1 },
            in_array: false,
        })
    }

    pub fn next(&mut self) -> Result<Option<(u64, Box<RawValue>)>> {
        loop {
            let line = self.text.line;
            let bad = |cause: &dyn Display| bad_line(&self.path, line, cause);
            match (self.text.reader.fill_buf().map_err(|error| bad(&error))?.first(), self.in_array) {
                (None, false) => return Ok(None),
                (None, true) => return Err(bad(&"the file ends inside its array; export it again")),
                (Some(b'{'), _) => {
                    let mut parser = serde_json::Deserializer::from_reader((&mut self.text).take(MAX_ITEM_BYTES));
                    return Deserialize::deserialize(&mut parser).map(|object| Some((line, object))).map_err(|error| {
                        let cause = error.to_string();
                        let cause = cause.split(" at line").next().unwrap_or_default();
                        bad(&if cause.contains("unicode") {
                            NOT_UNICODE.to_owned()
                        } else {
                            format!("the object that begins here is not JSON: {cause}")
                        })
                    });
                }
                (Some(b'['), false) | (Some(b']'), true) => self.in_array = !self.in_array,
                (Some(b'\n'), _) => self.text.line += 1,
                (Some(b' ' | b'\t' | b'\r' | b',' | 0x1a), _) => {}
                _ => return Err(bad(&"expected a JSON object; the file must be an array of them, or one to a line")),
            }
            self.text.reader.consume(1);
        }
    }
}
