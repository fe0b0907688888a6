//! Which edits a record's values come from. With that, any version is a few events away, however many came before it.

use daybook_domain::Position;
use daybook_domain::library::{Edit, Table};

const ENTRY_BYTES: usize = size_of::<i64>() + size_of::<u16>();
const _: () = assert!(Table::MOST_COLUMNS <= u16::BITS as usize, "each column needs a bit");

/// The edits after the first that still show, oldest first, each with a bit for every column that it was the last to set.
#[derive(Debug, Default, Clone)]
pub(super) struct Sources(Vec<(Position, u16)>);

impl Sources {
    pub fn follow(&mut self, position: Position, edit: &Edit<'_>) {
        let set = edit.values().fold(0, |columns, (index, ..)| columns | 1 << index);
        self.0.iter_mut().for_each(|(_, columns)| *columns &= !set);
        self.0.push((position, set));
        self.0.retain(|(_, columns)| *columns != 0);
    }

    pub fn positions(&self) -> impl Iterator<Item = Position> {
        self.0.iter().map(|(position, _)| *position)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0
            .iter()
            .flat_map(|(position, columns)| position.0.to_be_bytes().into_iter().chain(columns.to_be_bytes()))
            .collect()
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        let entry = |&[position @ .., high, low]: &[u8; ENTRY_BYTES]| {
            (Position(i64::from_be_bytes(position)), u16::from_be_bytes([high, low]))
        };
        Self(bytes.as_chunks().0.iter().take(Table::MOST_COLUMNS).map(entry).collect())
    }
}
