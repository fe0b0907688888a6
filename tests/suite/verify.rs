//! History cannot be altered unnoticed.

use std::cell::Cell;

use daybook_store::Part;

use crate::harness::*;

on_both_engines!(
    each_kind_of_damage_to_the_log_is_named,
    a_view_row_that_differs_is_found,
    verify_passes_while_others_write
);

/// Positions 1 and 2 are the account's own, and 3 to 7 are its notes.
async fn five_notes(site: &Site) -> String {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("n", 5)).await;
    server.stop().await;
    me.id().into()
}

async fn each_kind_of_damage_to_the_log_is_named(original: Site) {
    let swap = [
        "UPDATE events SET position = -position WHERE position IN (4, 5)",
        "UPDATE events SET position = 9 + position WHERE position < 0",
    ];
    let cut =
        ["DELETE FROM events WHERE position = 7", "UPDATE streams SET version = 4, position = 6 WHERE position = 7"];
    let harms: [(&[&str], &str); 8] = [
        (
            &["UPDATE events SET actor = 'service' WHERE position = 4"],
            "at position 4: version 2 does not match its hash",
        ),
        (&["UPDATE events SET sealed = hash WHERE position = 7"], "at position 7: version 5 does not match its hash"),
        (&["DELETE FROM events WHERE position = 4"], "at position 5: version 3 follows version 1"),
        (&swap, "at position 4: version 3 follows version 1"),
        (&cut[..1], "at position 7: the stream's last event is missing"),
        (&["UPDATE events SET previous = 3 WHERE position = 6"], "at position 6: the event before this one"),
        (
            &["UPDATE streams SET category = 'usage' WHERE position = 7"],
            "at position 7: the stream is filed under another",
        ),
        (&cut, "the log is cut off"),
    ];
    for (statements, finding) in harms {
        let site = original.sibling().await;
        let account = five_notes(&site).await;
        let anchor = site.run(&["verify"]).await["anchor"].take();
        for sql in statements {
            site.tamper(Part::Log, sql).await;
        }
        let said = site.fails(&["verify", "--anchor", text(&anchor)]).await;
        assert!(
            said.contains(finding) && (said.contains(&format!("library-{account}")) || statements == cut),
            "{statements:?}: {said}"
        );
    }

    // A chain that was made anew is sound in itself, and only the anchor tells.
    let forged = original.sibling().await;
    tokio::join!(five_notes(&original), five_notes(&forged));
    let anchor = original.run(&["verify"]).await["anchor"].take();
    assert!(forged.fails(&["verify", "--anchor", text(&anchor)]).await.contains("history was rewritten"));
    original.run(&["keys", "--rotate", "feed"]).await;
    assert_eq!(original.run(&["verify", "--anchor", text(&anchor)]).await["events"], 8);
}

async fn a_view_row_that_differs_is_found(site: Site) {
    let account = five_notes(&site).await;
    site.run(&["verify"]).await;
    for harm in [
        "UPDATE records SET body = key WHERE first_edit = 4",
        "DELETE FROM records WHERE first_edit = 7",
        "UPDATE accounts SET search = ''",
    ] {
        site.tamper(Part::Views, harm).await;
        let said = site.fails(&["verify"]).await;
        assert!(said.contains(&account) && said.contains("daybook rebuild"), "{harm}: {said}");
        site.run(&["rebuild"]).await;
    }
    site.run(&["verify"]).await;
}

async fn verify_passes_while_others_write(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let done = Cell::new(false);
    let writing = async {
        for stamp in (1..).take_while(|_| !done.get()) {
            me.push(&[note(&format!("n{}", stamp % 7), "edited", stamp)]).await;
            me.records().await;
        }
    };
    tokio::join!(writing, async {
        for _ in 0..3 {
            site.run(&["verify"]).await;
        }
        done.set(true);
    });
}
