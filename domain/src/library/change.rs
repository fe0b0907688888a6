//! A change as a client sent it, checked against its table.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::fields::{Fields, canonical, checked, whole_number};
use super::table::{CHANGE_SEQ, Table, UPDATED_AT, USER_ID};
use crate::limits::{MAX_KEY_BYTES, MAX_RECORD_BYTES};
use crate::refusal::excerpt;
use crate::{AccountId, ChangeSeq, Digest, Refusal};

#[derive(Debug, Clone)]
pub struct Change {
    pub table: Table,
    pub key: String,
    /// The client's clock, in epoch milliseconds.
    pub updated_at: Option<i64>,
    pub fields: Fields,
}

/// A change together with the keyed digest of its [`Change::identity`].
#[derive(Debug, Clone)]
pub struct Identified {
    pub change: Change,
    pub digest: Digest,
}

/// A change, and the `change_seq` that its edit began from, if its device says so. That is no part of its identity.
#[derive(Debug, Clone)]
pub struct Based<C = Change> {
    pub change: C,
    pub base: Option<ChangeSeq>,
}

impl From<Change> for Based {
    fn from(change: Change) -> Self {
        Self { change, base: None }
    }
}

impl Based {
    /// Reads `{table, record, base}`.
    pub fn parse(account: AccountId, json: &RawValue) -> Result<Self, Refusal> {
        #[derive(Deserialize)]
        struct Sent<'a> {
            table: String,
            #[serde(borrow)]
            record: &'a RawValue,
            base: Option<&'a RawValue>,
        }
        let sent: Sent<'_> = serde_json::from_str(json.get())
            .map_err(|_| Refusal::invalid("a change is an object with a `table` and a `record`"))?;
        let base = sent.base.map(|json| {
            let number = whole_number(json.get()).filter(|number| *number >= 0).map(ChangeSeq);
            number.ok_or_else(|| Refusal::invalid("`base` is the record's change_seq, or 0 for a new record"))
        });
        Ok(Self { change: Change::of_record(account, sent.table.parse()?, sent.record)?, base: base.transpose()? })
    }
}

impl Change {
    /// Reads `{table, record}`.
    pub fn parse(account: AccountId, json: &RawValue) -> Result<Self, Refusal> {
        Based::parse(account, json).map(|based| based.change)
    }

    pub fn of_record(account: AccountId, table: Table, record: &RawValue) -> Result<Self, Refusal> {
        if record.get().len() > MAX_RECORD_BYTES {
            return Err(Refusal::RecordTooLarge);
        }
        Self::of_values(
            account,
            table,
            serde_json::from_str(record.get()).map_err(|_| Refusal::invalid("a record is a JSON object"))?,
        )
    }

    pub(super) fn of_values(
        account: AccountId,
        table: Table,
        mut sent: BTreeMap<String, &RawValue>,
    ) -> Result<Self, Refusal> {
        let mut take = |column: &str| sent.remove(column).map(RawValue::get).filter(|json| *json != "null");

        take(CHANGE_SEQ.name);
        if take(USER_ID.name).is_some_and(|json| serde_json::from_str(json).ok() != Some(account)) {
            return Err(Refusal::ForeignUser);
        }
        let key = take(table.key().name).ok_or(Refusal::MissingColumn { table, column: table.key().name })?;
        let key = serde_json::from_str::<String>(key).ok().filter(|key| (1..=MAX_KEY_BYTES).contains(&key.len()));
        let key = key.ok_or(Refusal::BadKey)?;
        let not_a_stamp = Refusal::WrongType { table, column: UPDATED_AT.name, expected: "epoch milliseconds" };
        let updated_at = take(UPDATED_AT.name).map(|json| whole_number(json).filter(|ms| *ms >= 0).ok_or(not_a_stamp));

        let fields =
            sent.into_iter().map(|(name, value)| match table.columns().iter().find(|column| column.name == name) {
                Some(column) => Ok((name, checked(table, *column, value)?)),
                None => Err(Refusal::UnknownColumn { table, column: excerpt(&name) }),
            });
        Ok(Self { table, key, updated_at: updated_at.transpose()?, fields: fields.collect::<Result<_, _>>()? })
    }

    pub fn identified(self, keyed_digest: impl FnOnce(&[u8]) -> Digest) -> Identified {
        Identified { digest: keyed_digest(self.identity().as_bytes()), change: self }
    }

    /// The content as sent, before any default, in one spelling. Its digests are stored, so this text must
    /// stay the same in every release.
    fn identity(&self) -> String {
        let stamp = self.updated_at.unwrap_or(-1);
        let mut text = String::with_capacity(self.fields.bytes() + 512);
        text.push_str(&format!("{}\n{}:{}\n{stamp}", self.table, self.key.len(), self.key));
        for (name, value) in self.fields.iter() {
            if let Some(column) = self.table.columns().iter().find(|column| column.name == name) {
                text.extend(["\n", name, "=", &canonical(column.kind, value.get())]);
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::MAX_JSON_DEPTH;

    fn note(record: &str) -> Result<Change, Refusal> {
        Change::of_record(AccountId::default(), Table::Notes, serde_json::from_str(record).unwrap())
    }

    #[track_caller]
    fn code(record: &str) -> &'static str {
        note(record).map_or_else(|refusal| refusal.code(), |_| "ok")
    }

    #[test]
    fn every_spelling_has_one_identity_and_it_is_pinned() {
        let own = AccountId::default();
        for record in [
            r#"{"id":"é","updated_at":1000,"text":"a/b","source_meta":{"a":[1,0.5],"b":"x y"}}"#.to_owned(),
            r#"{ "source_meta": { "b": "x\u0020y", "a": [1.0, 5e-1] },
                 "text": "\u0061\/b", "updated_at": 1e3, "id": "\u00e9" }"#
                .to_owned(),
            format!(
                r#"{{"id":"é","updated_at":1000.0,"text":"a/b","source_meta":{{"a":[1,0.50],"b":"x y"}},
                    "change_seq":9,"user_id":"{own}"}}"#
            ),
        ] {
            let pinned = "notes\n2:é\n1000\nsource_meta={\"a\":[1,0.5],\"b\":\"x y\"}\ntext=\"a/b\"";
            assert_eq!(note(&record).unwrap().identity(), pinned);
        }
    }

    #[test]
    fn a_json_column_keeps_its_order_and_its_long_numbers() {
        let change = note(r#"{"id":"n","source_meta":{ "z": 123456789012345678901234567890, "a": "\" ]" }}"#).unwrap();
        assert_eq!(change.fields.get("source_meta"), Some(r#"{"z":123456789012345678901234567890,"a":"\" ]"}"#));
    }

    #[test]
    fn each_fault_is_named() {
        assert_eq!(code("[]"), "invalid_request");
        assert_eq!(code(r#"{"text":"x"}"#), "missing_column");
        assert_eq!(code(r#"{"id":7}"#), "bad_key");
        assert_eq!(code(r#"{"id":""}"#), "bad_key");
        assert_eq!(code(r#"{"id":"n","colour":"red"}"#), "unknown_column");
        assert_eq!(code(r#"{"id":"n","user_id":"someone"}"#), "foreign_user");
        for bad in [r#""text":7"#, r#""text":"\ud83d""#, r#""deleted":"yes""#, r#""updated_at":1.5"#, r#""tags":1e999"#]
        {
            assert_eq!(code(&format!(r#"{{"id":"n",{bad}}}"#)), "wrong_type", "{bad}");
        }
    }

    #[test]
    fn limits_hold_at_their_edge() {
        let keyed = |bytes| format!(r#"{{"id":"{}"}}"#, "k".repeat(bytes));
        assert_eq!([code(&keyed(MAX_KEY_BYTES)), code(&keyed(MAX_KEY_BYTES + 1))], ["ok", "bad_key"]);

        let nested = |depth| format!(r#"{{"id":"n","tags":{}{}}}"#, "[".repeat(depth), "]".repeat(depth));
        assert_eq!([code(&nested(MAX_JSON_DEPTH)), code(&nested(MAX_JSON_DEPTH + 1))], ["ok", "too_deep"]);

        let sized = |bytes| format!(r#"{{"id":"n","text":"{}"}}"#, "x".repeat(bytes - r#"{"id":"n","text":""}"#.len()));
        assert_eq!([code(&sized(MAX_RECORD_BYTES)), code(&sized(MAX_RECORD_BYTES + 1))], ["ok", "record_too_large"]);
    }
}
