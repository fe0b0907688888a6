//! Comparing two copies of a table, row by row.

use daybook_domain::AccountId;
use daybook_store::Result;
use daybook_store::sql::{Row, Value};
use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;

use crate::projection::TableDef;

type Rows<'a> = BoxStream<'a, Result<Row>>;

/// Each row begins with the columns that it is ordered by.
pub(crate) fn select_in_order(table: &TableDef, name: &str) -> String {
    let numbers: Vec<String> = (1..=table.indexes[0].split(',').count()).map(|number| number.to_string()).collect();
    format!("SELECT {}, t.* FROM {name} t ORDER BY {}", table.indexes[0], numbers.join(", "))
}

pub(crate) async fn first_difference(
    table: &TableDef,
    mut held: Rows<'_>,
    mut replayed: Rows<'_>,
) -> Result<Option<String>> {
    let values = |row: Option<Row>| row.as_ref().map(Row::values).transpose();
    loop {
        let (held, replayed) = (values(held.try_next().await?)?, values(replayed.try_next().await?)?);
        if held != replayed {
            let what = match [held, replayed].map(|row| row.map_or("no more rows".into(), |row| describe(table, &row)))
            {
                [held, replayed] if held == replayed => format!("{held} differs from a fresh replay"),
                [held, replayed] => format!("it has {held} where a fresh replay has {replayed}"),
            };
            return Ok(Some(format!("the view table {}: {what}", table.name)));
        }
        if held.is_none() {
            return Ok(None);
        }
    }
}

fn describe(table: &TableDef, row: &[Value]) -> String {
    let named = table.indexes[0].split(", ").zip(row).map(|(column, value)| match value {
        Value::Int(number) => format!("{column} {}", number.unwrap_or_default()),
        Value::Text(text) => format!("{column} {}", text.as_deref().unwrap_or_default()),
        Value::Bytes(bytes) => {
            let hex = hex::encode(bytes.as_deref().unwrap_or_default());
            format!(
                "{column} {}",
                hex.parse()
                    .ok()
                    .filter(|_| column != "key" && column != "name")
                    .map_or(hex.clone(), |id: AccountId| id.to_string())
            )
        }
    });
    format!("the row ({})", named.collect::<Vec<_>>().join(", "))
}
