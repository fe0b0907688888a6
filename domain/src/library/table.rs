//! The synced tables, described once. A new table or column is a line here.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Refusal;
use crate::refusal::excerpt;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ColumnType {
    Text,
    Int,
    Real,
    Bool,
    Json,
}

#[derive(Debug, Clone, Copy)]
pub struct Column {
    pub name: &'static str,
    pub kind: ColumnType,
    /// A live record always has a value here.
    pub required: bool,
    /// JSON for a record that was never given a value.
    pub default: &'static str,
}

impl Column {
    pub const fn new(name: &'static str, kind: ColumnType) -> Self {
        Self { name, kind, required: false, default: "null" }
    }

    const fn required(self) -> Self {
        Self { required: true, ..self }
    }

    const fn or(self, default: &'static str) -> Self {
        Self { default, ..self }
    }
}

const fn text(name: &'static str) -> Column {
    Column::new(name, ColumnType::Text)
}

const fn int(name: &'static str) -> Column {
    Column::new(name, ColumnType::Int)
}

const fn real(name: &'static str) -> Column {
    Column::new(name, ColumnType::Real)
}

const fn flag(name: &'static str) -> Column {
    Column::new(name, ColumnType::Bool)
}

const fn json(name: &'static str) -> Column {
    Column::new(name, ColumnType::Json)
}

/// Defaults to the stamp of the record's first edit.
pub const CREATED_AT: Column = int("created_at");
pub const UPDATED_AT: Column = int("updated_at");
pub const DELETED: Column = flag("deleted").or("false");
pub const USER_ID: Column = text("user_id");
pub const CHANGE_SEQ: Column = int("change_seq");

macro_rules! tables {
    ($($table:ident $name:literal of $noun:literal by $key:literal [$($column:expr),+ $(,)?])+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
        pub enum Table {
            $(#[serde(rename = $name)] $table,)+
        }

        /// Two event names for each table: saved, then deleted.
        pub(super) const EDIT_EVENTS: &[&str] = &[$(concat!($noun, "Saved"), concat!($noun, "Deleted"),)+];

        impl Table {
            pub const ALL: &[Self] = &[$(Self::$table),+];

            pub fn name(self) -> &'static str {
                match self { $(Self::$table => $name,)+ }
            }

            pub fn key(self) -> Column {
                match self { $(Self::$table => text($key),)+ }
            }

            /// What an edit may set: all but the key, the stamp and the server's own columns.
            pub const fn columns(self) -> &'static [Column] {
                match self { $(Self::$table => const { &[$($column,)+ DELETED] },)+ }
            }
        }
    };
}

tables! {
    Books "books" of "Book" by "id" [
        text("title").required(), text("author"), text("isbn"), text("cover_url"), text("cover_source"),
        int("cover_resolved_at"), text("merged_into"), CREATED_AT,
    ]
    Notes "notes" of "Note" by "id" [
        text("book_id"), text("text").or(r#""""#), text("page"), text("chapter"), json("tags"), text("content_tag"),
        text("image_path"), text("ink_crop_path"), text("source"), text("source_id"), json("source_meta"), CREATED_AT,
    ]
    CustomIdeas "custom_ideas" of "CustomIdea" by "id" [text("name").required(), text("description"), CREATED_AT]
    NoteLinks "note_links" of "NoteLink" by "id" [
        text("from_note_id").required(), text("to_note_id").required(),
        text("relation_type").or(r#""handwritten_annotation""#), CREATED_AT,
    ]
    Lenses "lenses" of "Lens" by "id" [
        text("name").required(), json("leaf_ids"), text("combinator"), int("threshold"), CREATED_AT,
    ]
    Collections "collections" of "Collection" by "id" [text("name").required(), CREATED_AT]
    CollectionMemberships "collection_memberships" of "CollectionMembership" by "id" [
        text("collection_id").required(), text("note_id").required(), CREATED_AT,
    ]
    NoteSignals "note_signals" of "NoteSignal" by "note_id" [
        real("importance"), real("source_prior"), int("return_visits"), int("stitch_spawns"), flag("has_annotation"),
        int("engagement_recency_at"), int("exposure_recency_at"), CREATED_AT,
    ]
    Questions "questions" of "Question" by "id" [
        text("text").required(), text("status"), text("tone"), int("checkin_at"), text("checkin_response"),
        int("resolved_at"), CREATED_AT,
    ]
    QuestionNoteOverrides "question_note_overrides" of "QuestionNoteOverride" by "id" [
        text("question_id").required(), text("note_id").required(), text("kind").required(), CREATED_AT,
    ]
    UserSettings "user_settings" of "UserSetting" by "key" [text("value")]
}

impl Table {
    /// Of [`Table::columns`], in the widest table.
    pub const MOST_COLUMNS: usize = {
        let (mut most, mut index) = (0, 0);
        while index < Self::ALL.len() {
            let columns = Self::ALL[index].columns().len();
            (most, index) = (if columns > most { columns } else { most }, index + 1);
        }
        most
    };

    /// Every column of a record as it is served.
    pub fn served_columns(self) -> impl Iterator<Item = Column> {
        [self.key()].into_iter().chain(self.columns().iter().copied()).chain([UPDATED_AT, USER_ID, CHANGE_SEQ])
    }

    /// Whether a plan limits the number of its records.
    pub fn is_gated(self) -> bool {
        self == Self::CustomIdeas
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Table {
    type Err = Refusal;

    fn from_str(name: &str) -> Result<Self, Refusal> {
        let table = Self::ALL.iter().find(|table| table.name() == name);
        table.copied().ok_or_else(|| Refusal::UnknownTable(excerpt(name)))
    }
}
