//! Checking the columns by which the SQL engines find a stream's events. No hash covers them.

use daybook_domain::Position;

use crate::sql::Db;
use crate::{Result, params};

/// Something that is not as it was written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fault {
    pub stream: String,
    pub position: Position,
    pub what: String,
}

const CHECKS: [(&str, &str); 4] = [
    (
        "the stream's last event is missing or was moved",
        "SELECT s.name, s.position FROM streams s
         LEFT JOIN events e ON e.position = s.position AND e.stream = s.id AND e.version = s.version
         WHERE e.position IS NULL",
    ),
    (
        "the event before this one in its stream is missing or was moved",
        "SELECT s.name, e.position FROM events e CROSS JOIN streams s
         LEFT JOIN events p ON p.position = e.previous AND p.stream = e.stream AND p.version = e.version - 1
         WHERE s.id = e.stream AND (e.version > s.version OR (e.version > 1 AND p.position IS NULL))",
    ),
    (
        "the stream is filed under another category",
        "SELECT name, position FROM streams WHERE name NOT LIKE category || '%'",
    ),
    (
        "the event is hidden from the readers of its category",
        "SELECT s.name, e.position FROM events e CROSS JOIN streams s
         WHERE s.id = e.stream AND e.sparse <> 1 AND s.category <> 'library'",
    ),
];

pub(super) async fn index_faults(db: &Db, limit: usize) -> Result<Vec<Fault>> {
    let mut faults = Vec::new();
    for (what, sql) in CHECKS {
        for row in db.all(&format!("{sql} LIMIT ?"), params![limit - faults.len()]).await? {
            faults.push(Fault { stream: row.get(0)?, position: row.get(1)?, what: what.into() });
        }
    }
    Ok(faults)
}
