use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::limits::{MAX_CLOCK_LEAD_MS, MAX_LIBRARY_RECORDS, MAX_STAMP, MAX_WHOLE_RECORD_BYTES};
use crate::testing::{NOW, seeded};
use crate::{AccountId, Refusal};

/// A library beside the records that its events lead to.
#[derive(Default)]
struct Shelf {
    library: Library,
    records: BTreeMap<String, Fields>,
    events: usize,
}

fn book(record: Value) -> Identified {
    let record = serde_json::value::to_raw_value(&record).unwrap();
    let change = Change::of_record(AccountId::default(), Table::Books, &record).unwrap();
    change.identified(|identity| Digest(xxhash_rust::xxh3::xxh3_128(identity).to_le_bytes()))
}

impl Shelf {
    fn decide<T>(&mut self, command: impl FnOnce(&mut Draft<'_>) -> T) -> T {
        let mut draft = self.library.draft(NOW, ChangeSeq(0), None);
        let reply = command(&mut draft);
        for event in draft.finish(()).events {
            self.events += 1;
            self.library.evolve(&event, NOW);
            if let Some(edit) = event.edit().filter(|edit| edit.change_seq.is_some()) {
                let json = edit.onto(self.records.get(edit.key), AccountId::default());
                self.records.insert(edit.key.to_owned(), serde_json::from_str(&json).unwrap());
            }
        }
        reply
    }

    fn push(&mut self, record: Value) -> Result<Status, Refusal> {
        self.decide(|draft| draft.push(&book(record))).map(|outcome| outcome.status)
    }

    fn push_from(&mut self, base: i64, record: Value) -> Status {
        self.decide(|draft| draft.push_from(&book(record), Some(ChangeSeq(base)))).unwrap().status
    }

    fn amend(&mut self, record: Value, current: &Fields) -> Result<Status, Refusal> {
        self.decide(|draft| draft.amend(&book(record).change, Some(current), Cause::Restore)).map(|done| done.status)
    }

    fn column(&self, name: &str) -> Value {
        self.records["b"].read(name).unwrap()
    }
}

fn shelf_with(record: Value) -> Shelf {
    let mut shelf = Shelf::default();
    assert_eq!(shelf.push(record), Ok(Status::Applied));
    shelf
}

const NO_TITLE: Refusal = Refusal::MissingColumn { table: Table::Books, column: "title" };

#[test]
fn on_a_tie_the_later_arrival_wins_and_a_repeat_does_not_undo_it() {
    let first = json!({"id": "b", "title": "One", "updated_at": 5});
    let mut shelf = shelf_with(first.clone());
    assert_eq!(shelf.push(json!({"id": "b", "title": "Two", "updated_at": 5})), Ok(Status::Applied));
    assert_eq!(shelf.push(first), Ok(Status::Duplicate));
    assert_eq!([shelf.column("title"), shelf.column("updated_at")], [json!("Two"), json!(6)]);
}

#[test]
fn an_older_edit_loses_whole() {
    let mut shelf = shelf_with(json!({"id": "b", "title": "New", "updated_at": 5}));
    assert_eq!(shelf.push(json!({"id": "b", "author": "Old", "updated_at": 4})), Ok(Status::Superseded));
    assert_eq!([shelf.column("author"), shelf.column("change_seq")], [json!(null), json!(1)]);
}

#[test]
fn columns_not_sent_stay_and_null_clears() {
    let mut shelf = shelf_with(json!({"id": "b", "title": "T", "author": "A", "isbn": "I", "updated_at": 1}));
    shelf.push(json!({"id": "b", "author": null, "updated_at": 2})).unwrap();
    let columns = ["title", "author", "isbn", "created_at", "deleted"].map(|name| shelf.column(name));
    assert_eq!(columns, [json!("T"), json!(null), json!("I"), json!(1), json!(false)]);
}

#[test]
fn a_live_record_always_has_its_required_columns() {
    let mut shelf = Shelf::default();
    assert_eq!(shelf.push(json!({"id": "b", "updated_at": 1})), Err(NO_TITLE));
    assert_eq!(shelf.push(json!({"id": "b", "deleted": true, "updated_at": 2})), Ok(Status::Applied));
    assert_eq!(shelf.push(json!({"id": "b", "deleted": false, "updated_at": 3})), Err(NO_TITLE));
    assert_eq!(shelf.push(json!({"id": "b", "deleted": false, "title": "T", "updated_at": 4})), Ok(Status::Applied));
    assert_eq!(shelf.push(json!({"id": "b", "title": null, "updated_at": 5})), Err(NO_TITLE));
    assert_eq!(shelf.library.live_records(Table::Books), 1);
}

fn titled(title: &str, stamp: i64) -> Value {
    json!({"id": "b", "title": title, "updated_at": stamp})
}

#[test]
fn a_stamp_is_kept_but_is_the_records_time_only_within_the_allowed_lead() {
    let edge = NOW.0 + MAX_CLOCK_LEAD_MS;
    for (sent, time) in [(edge, edge), (edge + 1, NOW.0), (4_070_908_800_000, NOW.0)] {
        let mut shelf = shelf_with(titled("ahead", sent));
        assert_eq!(shelf.column("updated_at"), sent);
        assert_eq!(shelf.push(titled("ahead", sent)), Ok(Status::Duplicate));
        assert_eq!(shelf.push(titled("too early", time - 1)), Ok(Status::Superseded));
        assert_eq!(shelf.push(titled("in time", time)), Ok(Status::Applied));
        assert_eq!(shelf.column("updated_at"), sent + 1);
    }
}

#[test]
fn a_clock_that_runs_ever_further_ahead_does_not_lose_to_itself() {
    let mut shelf = shelf_with(titled("first", NOW.0 + 120_000));
    assert_eq!(shelf.push(titled("second", NOW.0 + 720_000)), Ok(Status::Applied));
}

#[test]
fn the_largest_stamps_still_rise_for_a_client_that_reads_them_as_floats() {
    for sent in [(1 << 53) - 1, 1 << 53, MAX_STAMP] {
        let (mut shelf, mut before) = (shelf_with(titled("T", sent)), sent as f64);
        for title in ["U", "V", "W"] {
            assert_eq!(shelf.push(titled(title, NOW.0)), Ok(Status::Applied));
            let stored = shelf.column("updated_at").as_f64().unwrap();
            assert!(stored > std::mem::replace(&mut before, stored));
        }
    }
    assert_eq!(Shelf::default().push(titled("T", MAX_STAMP + 1)).unwrap_err().code(), "wrong_type");
}

#[test]
fn an_edit_stored_without_a_time_has_its_stamp_as_its_time_and_keeps_its_spelling() {
    use crate::event::{EventSet, Raw};
    let data = br#"{"table":"notes","change_seq":1,"version":1,"deleted":false,"bytes":9,"cause":"sync"}"#;
    let meta = r#"{"z":123456789012345678901234567890,"a":1.50}"#;
    let sealed = format!(r#"{{"key":"n","updated_at":7,"fields":{{"source_meta":{meta}}},"digest":null}}"#);
    let raw = Raw { name: "NoteSaved", schema: 1, data, sealed: Some(sealed.as_bytes()) };
    let event = Event::decode(raw).unwrap().unwrap();
    assert_eq!((event.time(), event.edit().unwrap().fields.get("source_meta")), (Some(7), Some(meta)));
}

#[test]
fn an_edit_from_the_current_version_wins_whatever_its_stamp() {
    let mut shelf = shelf_with(titled("first", 100));
    assert_eq!(shelf.push_from(1, titled("slow clock", 5)), Status::Applied);
    assert_eq!([shelf.column("title"), shelf.column("updated_at")], [json!("slow clock"), json!(101)]);
    for base in [0, 1, 2] {
        assert_eq!(shelf.push_from(base, titled("slow clock", 5)), Status::Duplicate);
    }
    assert_eq!((shelf.push(titled("slow clock", 5)), shelf.events), (Ok(Status::Duplicate), 2));
}

#[test]
fn an_edit_from_another_version_is_a_conflict_and_is_kept_once() {
    let mut shelf = shelf_with(titled("theirs", 100));
    for base in [0, 0, 7] {
        assert_eq!(shelf.push_from(base, titled("mine", 200)), Status::Conflict);
    }
    assert_eq!(shelf.push(titled("mine", 200)), Ok(Status::Duplicate));
    assert_eq!((shelf.column("title"), shelf.events), (json!("theirs"), 2));
    // The merge may well come out as the device's own edit.
    assert_eq!(shelf.push_from(1, titled("mine", 200)), Status::Applied);
    assert_eq!(shelf.push_from(0, titled("mine", 200)), Status::Duplicate);
}

#[test]
fn a_record_that_the_server_has_never_seen_conflicts_with_nothing() {
    assert_eq!(Shelf::default().push_from(7, titled("T", 1)), Status::Applied);
}

#[test]
fn the_servers_edit_wins_unless_it_alters_nothing_or_rests_on_an_old_record() {
    let ahead = NOW.0 + 1000;
    let mut shelf = shelf_with(json!({"id": "b", "title": "T", "updated_at": ahead}));
    let first = shelf.records["b"].clone();
    assert_eq!(shelf.amend(json!({"id": "b", "title": "T"}), &first), Ok(Status::Duplicate));
    assert_eq!(shelf.amend(json!({"id": "b", "title": "U"}), &first), Ok(Status::Applied));
    assert_eq!(shelf.column("updated_at"), ahead + 1);
    assert_eq!(shelf.amend(json!({"id": "b", "title": "T"}), &first), Err(Refusal::RecordMoved));
}

/// A book whose key and values come to exactly `bytes`.
fn shelf_of_size(bytes: usize) -> Shelf {
    let (mut shelf, mut left) = (Shelf::default(), bytes - "b".len());
    for column in ["title", "author", "isbn", "cover_url", "cover_source"] {
        let size = left.min(250_000);
        shelf.push(json!({"id": "b", column: "x".repeat(size - 2), "updated_at": 1})).unwrap();
        left -= size;
    }
    shelf
}

#[test]
fn a_record_grows_to_its_limit_and_no_further() {
    let one_more = |shelf: &mut Shelf| shelf.push(json!({"id": "b", "cover_resolved_at": 1, "updated_at": 2}));
    assert_eq!(one_more(&mut shelf_of_size(MAX_WHOLE_RECORD_BYTES - 1)), Ok(Status::Applied));
    assert_eq!(one_more(&mut shelf_of_size(MAX_WHOLE_RECORD_BYTES)), Err(Refusal::RecordFull));
}

#[test]
fn a_record_that_is_already_too_large_can_shrink_or_be_deleted() {
    let mut shelf = shelf_of_size(MAX_WHOLE_RECORD_BYTES);
    let fields = book(json!({"id": "b", "merged_into": "x".repeat(1000)})).change.fields;
    let (table, key, change_seq, cause) = (Table::Books, "b".into(), ChangeSeq(6), Cause::Sync);
    let earlier = Event::EditApplied {
        table,
        change_seq,
        version: 6,
        deleted: false,
        bytes: 0,
        cause,
        key,
        updated_at: 1,
        fields,
        digest: None,
        time: None,
    };
    shelf.library.evolve(&earlier, NOW);
    let mut set = |column: &str, value: Value| shelf.push(json!({"id": "b", column: value, "updated_at": 2}));
    assert_eq!(set("merged_into", "x".repeat(1001).into()), Err(Refusal::RecordFull));
    assert_eq!(set("merged_into", "x".repeat(999).into()), Ok(Status::Applied));
    assert_eq!(set("deleted", true.into()), Ok(Status::Applied));
}

#[test]
fn a_full_library_takes_edits_but_no_new_record() {
    let mut shelf = shelf_with(json!({"id": "b", "title": "T", "updated_at": 1}));
    let others =
        (2..MAX_LIBRARY_RECORDS).map(|number| (RecordRef::of(Table::Notes, &number.to_string()), Head::default()));
    shelf.library.heads.extend(others);
    let mut save = |id: &str| shelf.push(json!({"id": id, "title": "U", "updated_at": 2}));
    assert_eq!(
        [save("last"), save("more"), save("b")],
        [Ok(Status::Applied), Err(Refusal::LibraryFull), Ok(Status::Applied)]
    );
}

#[test]
fn a_deletion_is_free_unless_it_carries_more_than_the_record_held() {
    let title = "x".repeat(5000);
    let charged = |record: Value| {
        shelf_with(json!({"id": "b", "title": title, "updated_at": 1})).decide(|draft| {
            draft.push(&book(record)).unwrap();
            draft.cost().charged_bytes
        })
    };
    assert_eq!(charged(json!({"id": "b", "title": title, "deleted": true, "updated_at": 2})), 0);
    assert!(charged(json!({"id": "b", "title": title, "author": title, "deleted": true, "updated_at": 2})) > 4000);
    assert!(charged(json!({"id": "never seen", "deleted": true, "updated_at": 2})) > 0);
    assert_eq!(charged(json!({"id": "b", "title": title, "updated_at": 1})), 0, "a repeat");
}

#[test]
fn a_small_edit_of_a_large_record_counts_as_its_rewrite_once_in_a_run() {
    let charged = |edits: i64| {
        shelf_of_size(1_010_001).decide(|draft| {
            (0..edits).for_each(|n| _ = draft.push(&book(json!({"id": "b", "updated_at": 2 + n}))).unwrap());
            draft.cost().charged_bytes as usize
        })
    };
    let rewrite = 1_010_000 - crate::limits::FREE_REWRITE_BYTES;
    assert_eq!([charged(1), charged(2)], [rewrite, rewrite + "b".len() + EVENT_OVERHEAD_BYTES]);
}

#[test]
fn the_state_keeps_none_of_a_notes_text_whatever_its_columns_hold() {
    let mut shelf = Shelf::default();
    let long = format!("data:{}", "x".repeat(100_000));
    let record = json!({"id": "n", "image_path": long, "ink_crop_path": long, "updated_at": 1});
    let change =
        Change::of_record(AccountId::default(), Table::Notes, &serde_json::value::to_raw_value(&record).unwrap());
    shelf.decide(|draft| draft.push(&change.unwrap().identified(|_| Digest([0; 16]))).unwrap());
    assert!(format!("{:?}", shelf.library).len() < 2000);
}

/// Whole records with distinct stamps, and the same again shuffled with repeats.
fn deliveries() -> impl Strategy<Value = (Vec<Value>, Vec<Value>)> {
    prop::collection::vec(("[a-c]", "\\PC{0,6}", any::<bool>(), 1..4usize), 1..20).prop_flat_map(|edits| {
        let whole = |(stamp, (id, title, deleted, _)): (usize, &(String, String, bool, usize))| {
            json!({"id": id, "title": title, "deleted": deleted, "created_at": 0, "updated_at": stamp})
        };
        let once: Vec<_> = edits.iter().enumerate().map(whole).collect();
        let repeated: Vec<_> = once.iter().zip(&edits).flat_map(|(record,
            edit)| vec![record.clone(); edit.3]).collect();
        (Just(once), Just(repeated).prop_shuffle())
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_order_repetition_and_batching_gives_the_same_records((once, shuffled) in deliveries(), batch in 1..8usize) {
        let mut shelf = Shelf::default();
        for records in shuffled.chunks(batch) {
            shelf.decide(|draft| records.iter().for_each(|record| _ = draft.push(&book(record.clone())).unwrap()));
        }
        prop_assert_eq!(shelf.events, once.len());
        let newest: BTreeMap<_, _> = once.iter().map(|record| (record["id"].as_str().unwrap(), record)).collect();
        prop_assert_eq!(shelf.records.len(), newest.len());
        for (id, record) in &newest {
            for (column, value) in record.as_object().unwrap() {
                prop_assert_eq!(&shelf.records[*id].read::<Value>(column).unwrap(), value);
            }
        }
        let live = newest.values().filter(|record| record["deleted"] == false).count();
        prop_assert_eq!(shelf.library.live_records(Table::Books), live as u64);
    }
}
