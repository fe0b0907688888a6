//! How events are declared, and how they become bytes and back.
//!
//! An event has an open part, which analytics may see, and a sealed part for anything that a person wrote or that
//! names them. Both are JSON. Names and fields are a storage format: to change one, add a [`Step`].

mod declare;

use std::borrow::Cow;

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema};
use serde_json::Value;

pub(crate) use declare::events;

/// The events of one kind of stream. Declared with `events!`.
pub trait EventSet: Sized + Send + Sync + 'static {
    fn kinds() -> Vec<Kind>;

    fn encode(&self) -> serde_json::Result<Encoded>;

    /// `None` where the event has a sealed part and its key is destroyed.
    fn decode(raw: Raw<'_>) -> Result<Option<Self>, DecodeError>;
}

/// Rewrites an event's parts from one schema version into the next.
pub type Upcaster = fn(data: &mut Value, sealed: &mut Value);

/// What leads from one schema version to the next.
#[derive(Clone, Copy)]
pub enum Step {
    Rewrite(Upcaster),
    /// Fields were added, which read as `None` in older events. Those are then read as they are: a rewrite would
    /// take time, and would respell the JSON that people stored.
    AddOptional,
}

impl Step {
    pub const fn upcaster(self) -> Upcaster {
        match self {
            Self::Rewrite(upcaster) => upcaster,
            Self::AddOptional => |_, _| {},
        }
    }
}

/// One type of event, as the catalogue describes it.
pub struct Kind {
    pub name: &'static str,
    pub schema: i64,
    pub meaning: &'static str,
    pub open_schema: Schema,
    pub sealed_fields: &'static [&'static str],
    pub upcasters: &'static [Upcaster],
}

impl Kind {
    /// The JSON Schema of its open part, as consumers get it.
    pub fn published_schema(&self) -> Value {
        let mut schema = self.open_schema.clone();
        schema.insert("title".into(), self.name.into());
        schema.insert("description".into(), self.meaning.into());
        schema.to_value()
    }

    /// Each open field with its schema.
    pub fn open_fields(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.open_schema.get("properties").and_then(Value::as_object).into_iter().flatten()
    }
}

/// A schema of what is written, with no references, so that it can be read alone.
pub(crate) fn schema_of<T: JsonSchema>() -> Schema {
    let settings = SchemaSettings::draft2020_12().for_serialize().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<T>()
}

pub struct Encoded {
    pub name: &'static str,
    pub schema: i64,
    pub data: String,
    pub sealed: Option<Vec<u8>>,
}

/// An event as it was stored, with its sealed part opened if that can still be done.
#[derive(Clone, Copy)]
pub struct Raw<'a> {
    pub name: &'a str,
    pub schema: i64,
    pub data: &'a [u8],
    pub sealed: Option<&'a [u8]>,
}

pub struct Parts<'a> {
    pub data: Cow<'a, [u8]>,
    pub sealed: Option<Cow<'a, [u8]>>,
}

#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    #[error("its type or schema version is unknown to this release; upgrade Daybook")]
    Unknown,
    /// Holds no message from the parser, which could quote sealed content.
    #[error("its JSON does not fit its type, at byte {0}")]
    Malformed(usize),
}

impl From<serde_json::Error> for DecodeError {
    fn from(error: serde_json::Error) -> Self {
        Self::Malformed(error.column())
    }
}

impl<'a> Raw<'a> {
    /// The parts in today's shape. `upcasters[0]` leads from version 1 to version 2.
    pub fn upcast(self, upcasters: &[Upcaster]) -> Result<Parts<'a>, DecodeError> {
        self.after(&Vec::from_iter(upcasters.iter().copied().map(Step::Rewrite)))
    }

    /// The parts in today's shape. `steps[0]` leads from version 1 to version 2.
    pub fn after(self, steps: &[Step]) -> Result<Parts<'a>, DecodeError> {
        let done = usize::try_from(self.schema.saturating_sub(1)).ok();
        let steps = done.and_then(|done| steps.get(done..)).ok_or(DecodeError::Unknown)?;
        if steps.iter().all(|step| matches!(step, Step::AddOptional)) {
            return Ok(Parts { data: self.data.into(), sealed: self.sealed.map(Cow::from) });
        }
        let mut data: Value = serde_json::from_slice(self.data)?;
        let mut sealed: Value = serde_json::from_slice(self.sealed.unwrap_or(b"{}"))?;
        for step in steps {
            step.upcaster()(&mut data, &mut sealed);
        }
        let sealed = self.sealed.map(|_| sealed.to_string().into_bytes().into());
        Ok(Parts { data: data.to_string().into_bytes().into(), sealed })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pages_replace_page(data: &mut Value, _: &mut Value) {
        data["pages"] = vec![data["page"].take()].into();
    }

    fn remarks_are_sealed(_: &mut Value, sealed: &mut Value) {
        sealed["remark"] = sealed["note"].take();
    }

    events! {
        pub enum Event {
            /// Pages were read.
            Read upcast(Step::Rewrite(pages_replace_page), Step::Rewrite(remarks_are_sealed), Step::AddOptional)
            { pages: Vec<u32> } sealed { remark: String, mood: Option<u8> },
        }
    }

    fn decode(schema: i64, data: &str, sealed: Option<&str>) -> Result<Option<Event>, DecodeError> {
        Event::decode(Raw { name: "Read", schema, data: data.as_bytes(), sealed: sealed.map(str::as_bytes) })
    }

    #[test]
    fn every_older_shape_reads_as_todays() {
        let today = Event::Read { pages: vec![7], remark: "slow".into(), mood: None };
        assert_eq!(today.encode().unwrap().schema, 4);
        assert_eq!(Event::kinds()[0].schema, 4);
        for (schema, data, sealed) in [
            (1, r#"{"page":7}"#, r#"{"note":"slow"}"#),
            (2, r#"{"pages":[7]}"#, r#"{"note":"slow"}"#),
            (3, r#"{"pages":[7]}"#, r#"{"remark":"slow"}"#),
        ] {
            assert_eq!(decode(schema, data, Some(sealed)).unwrap(), Some(today.clone()));
        }
    }

    #[test]
    fn a_shape_from_a_later_release_is_an_error() {
        assert!(matches!(decode(5, "{}", Some("{}")), Err(DecodeError::Unknown)));
    }

    #[test]
    fn an_event_whose_key_is_destroyed_reads_as_nothing() {
        assert_eq!(decode(1, r#"{"page":7}"#, None).unwrap(), None);
    }
}
