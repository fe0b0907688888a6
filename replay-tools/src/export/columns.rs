//! Parquet, with a typed column for each field of the envelope and for each open field of any event.

use std::collections::BTreeMap;
use std::fs::File;

use daybook_domain::{Fact, Timestamp};
use parquet::basic::Compression;
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, Int32Type, Int64Type};
use parquet::errors::Result;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use serde_json::Value;

const ROWS_PER_GROUP: usize = 32_768;
const ENVELOPE: [(&str, Kind); 9] = [
    ("position", Kind::Whole),
    ("id", Kind::Text),
    ("stream", Kind::Text),
    ("version", Kind::Whole),
    ("type", Kind::Text),
    ("at", Kind::Time),
    ("account", Kind::Text),
    ("actor", Kind::Text),
    ("recorded_at", Kind::Time),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Whole,
    Flag,
    Time,
    Day,
    /// Also the JSON of whatever has no single type.
    Text,
}

impl Kind {
    fn of(schema: &Value) -> Self {
        match (schema["type"].as_str().or(schema["type"][0].as_str()), schema["format"].as_str()) {
            (_, Some("date-time")) => Self::Time,
            (_, Some("date")) => Self::Day,
            (Some("integer"), _) => Self::Whole,
            (Some("boolean"), _) => Self::Flag,
            _ => Self::Text,
        }
    }

    fn declare(self, name: &str) -> String {
        match self {
            Self::Whole => format!("OPTIONAL INT64 {name};"),
            Self::Flag => format!("OPTIONAL BOOLEAN {name};"),
            Self::Time => format!("OPTIONAL INT64 {name} (TIMESTAMP(MILLIS,true));"),
            Self::Day => format!("OPTIONAL INT32 {name} (DATE);"),
            Self::Text => format!("OPTIONAL BINARY {name} (STRING);"),
        }
    }
}

struct Column {
    name: String,
    /// The open field that it holds, unless it is the envelope's.
    field: Option<&'static str>,
    kind: Kind,
    /// For each row, 1 if it has a value here.
    present: Vec<i16>,
    numbers: Vec<i64>,
    texts: Vec<ByteArray>,
}

impl Column {
    fn new(name: String, field: Option<&'static str>, kind: Kind) -> Self {
        Self { name, field, kind, present: Vec::new(), numbers: Vec::new(), texts: Vec::new() }
    }

    fn add(&mut self, value: &Value) {
        let time = || value.as_str()?.parse::<Timestamp>().ok();
        let before = self.numbers.len() + self.texts.len();
        match self.kind {
            _ if value.is_null() => {}
            Kind::Whole => self.numbers.extend(value.as_i64()),
            Kind::Flag => self.numbers.extend(value.as_bool().map(i64::from)),
            Kind::Time => self.numbers.extend(time().map(|time| time.0)),
            Kind::Day => self.numbers.extend(time().map(|time| time.seconds() / 86_400)),
            Kind::Text => {
                self.texts.push(value.as_str().map_or_else(|| value.to_string(), Into::into).into_bytes().into())
            }
        }
        self.present.push((self.numbers.len() + self.texts.len() > before).into());
    }
}

pub(super) struct ParquetFile {
    writer: SerializedFileWriter<File>,
    columns: Vec<Column>,
}

impl ParquetFile {
    pub fn for_events(file: File) -> Result<Self> {
        let mut fields = BTreeMap::new();
        for (field, schema) in Fact::catalogue().iter().flat_map(|kind| kind.open_fields()) {
            let kind = Kind::of(schema);
            fields
                .entry(field.as_str())
                .and_modify(|known| *known = if *known == kind { kind } else { Kind::Text })
                .or_insert(kind);
        }
        let own = fields.into_iter().map(|(field, kind)| {
            let is_taken = ENVELOPE.iter().any(|(name, _)| *name == field);
            Column::new(if is_taken { format!("data_{field}") } else { field.into() }, Some(field), kind)
        });
        Self::new(file, &ENVELOPE, own.collect())
    }

    pub fn with_columns(file: File, columns: &[(&str, Kind)]) -> Result<Self> {
        Self::new(file, columns, vec![])
    }

    fn new(file: File, members: &[(&str, Kind)], fields: Vec<Column>) -> Result<Self> {
        let columns =
            Vec::from_iter(members.iter().map(|(name, kind)| Column::new((*name).into(), None, *kind)).chain(fields));
        let declared: String = columns.iter().map(|column| column.kind.declare(&column.name)).collect();
        let schema = parse_message_type(&format!("message event {{ {declared} }}"))?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        Ok(Self { writer: SerializedFileWriter::new(file, schema.into(), properties.into())?, columns })
    }

    pub fn add(&mut self, row: &Value) -> Result<()> {
        for column in &mut self.columns {
            column.add(column.field.map_or_else(|| &row[&column.name], |field| &row["data"][field]));
        }
        if self.rows() == ROWS_PER_GROUP { self.write_group() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<File> {
        if self.rows() > 0 {
            self.write_group()?;
        }
        self.writer.into_inner()
    }

    fn rows(&self) -> usize {
        self.columns.first().map_or(0, |column| column.present.len())
    }

    fn write_group(&mut self) -> Result<()> {
        let mut group = self.writer.next_row_group()?;
        for column in &mut self.columns {
            let Some(mut out) = group.next_column()? else { break };
            let (present, numbers) = (std::mem::take(&mut column.present), std::mem::take(&mut column.numbers));
            let present = Some(&present[..]);
            match column.kind {
                Kind::Whole | Kind::Time => out.typed::<Int64Type>().write_batch(&numbers, present, None),
                Kind::Day => out.typed::<Int32Type>().write_batch(
                    &Vec::from_iter(numbers.iter().map(|day| *day as i32)),
                    present,
                    None,
                ),
                Kind::Flag => out.typed::<BoolType>().write_batch(
                    &Vec::from_iter(numbers.iter().map(|flag| *flag == 1)),
                    present,
                    None,
                ),
                Kind::Text => {
                    out.typed::<ByteArrayType>().write_batch(&std::mem::take(&mut column.texts), present, None)
                }
            }?;
            out.close()?;
        }
        group.close().map(drop)
    }
}
