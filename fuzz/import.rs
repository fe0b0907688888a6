//! An export's file of notes must read the same however it is encoded.

#[path = "../replay-tools/src/import/csv.rs"]
mod csv;
#[path = "../replay-tools/src/import/records.rs"]
mod records;
#[path = "../replay-tools/src/import/sheet.rs"]
mod sheet;

use daybook_domain::AccountId;
use daybook_domain::library::Table;

pub fn check(extension: &str, bytes: &[u8]) {
    let rows = read(extension, bytes);
    // Without a mark, a NUL at the start means UTF-16.
    if let Ok(text) = str::from_utf8(bytes)
        && !text.starts_with('\u{feff}')
        && !bytes.iter().take(2).any(|byte| *byte == 0)
    {
        let units = "\u{feff}".encode_utf16().chain(text.encode_utf16());
        assert_eq!(read(extension, &Vec::from_iter(units.flat_map(u16::to_le_bytes))), rows);
    }
}

/// Each row's line and what becomes of it, or `None` if the file is refused.
fn read(extension: &str, bytes: &[u8]) -> Option<Vec<(u64, String)>> {
    let file = tempfile::Builder::new().suffix(extension).tempfile().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut sheet = sheet::Sheet::open(file.path(), &["id"], |column| column.ends_with("_at")).ok()?;
    let mut rows = Vec::new();
    while let Some((line, row)) = sheet.next().ok()? {
        let taken = row.and_then(|mut row| {
            let others = (row.time("created_at"), row.object("source_meta"));
            records::change_of(AccountId::default(), Table::Notes, &mut row).map(|change| (change, others))
        });
        rows.push((line, format!("{taken:?}")));
    }
    assert!(rows.is_sorted_by_key(|(line, _)| *line));
    Some(rows)
}
