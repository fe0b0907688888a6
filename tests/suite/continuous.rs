//! The continuous backup.

use std::path::PathBuf;
use std::sync::atomic::Ordering;

use daybook_replay_tools::Tools;
use daybook_replay_tools::backup::Shipper;
use serde_json::{Value, json};

use crate::harness::*;

pub const SECRET: &str = "a master secret of thirty-two characters or more";

on_both_engines!(a_lost_disk_is_restored_to_any_moment_but_never_with_somebody_erased);

pub fn backed_up(site: Site) -> (Site, PathBuf) {
    let place = site.path("continuous");
    (site.with("DAYBOOK_SECRET", SECRET).with("DAYBOOK_BACKUP", place.to_str().unwrap()), place)
}

/// A new site with the same secret and the same backup, restored from that.
pub async fn restored(site: &Site, options: &[&str]) -> (Site, Value) {
    let shared = site.env.iter().filter(|(name, _)| !["DAYBOOK_DATA", "DAYBOOK_STORE"].contains(&name.as_str()));
    let target = shared.fold(site.sibling().await, |target, (name, value)| target.with(name, value));
    let report = target.run(&[&["restore", &site.env["DAYBOOK_BACKUP"]], options].concat()).await;
    (target, report)
}

pub async fn shipped(site: &Site) {
    let (node, _) = site.node_at(now_ms()).await;
    eventually("all is shipped", async || {
        let (head, store) = (node.store.log.head().await.unwrap(), &node.store);
        let is_level = store.reactors().await.unwrap().iter().any(|it| it.name == "backup" && it.position == head);
        (is_level && store.first_unshipped().await.unwrap().is_none()).then_some(())
    })
    .await;
    node.store.close().await;
}

fn without_backup(site: Site) -> Site {
    site.with("DAYBOOK_BACKUP", "")
}

async fn a_lost_disk_is_restored_to_any_moment_but_never_with_somebody_erased(site: Site) {
    let (site, place) = backed_up(site);
    let nodes = [site.serve().await, site.serve().await];
    let (me, leaver) = (nodes[0].sign_up("reader@example.com").await, nodes[1].sign_up("leaver@example.com").await);
    for person in [&me, &leaver] {
        person.push(&[change("books", json!({ "id": "b", "title": "Walden", "updated_at": 1 }))]).await;
        person.replace_image("page.png", 5).await;
    }
    let moment = site.lines(&["log"]).await.as_array().unwrap().last().unwrap().clone();
    me.replace_image("page.png", 7).await;
    me.push(&notes("later", 3)).await;
    nodes[0].sign_up("newcomer@example.com").await;
    shipped(&site).await;
    let count = |folder: &str| files_under(&place.join(folder)).len();
    assert_eq!([count("owners"), count("images")], [3, 3]);
    site.run(&["erase", leaver.id()]).await;
    site.run(&["keys", "--rotate", "service"]).await;
    shipped(&site).await;
    assert_eq!([count("owners"), count("images"), count("erased")], [2, 2, 1]);
    assert_eq!(nodes[0].health().await["backup"]["status"], "ok");
    let keys = site.run(&["keys"]).await;
    for node in nodes {
        node.kill().await;
    }
    for file in files_under(&place) {
        let shown = format!("{} {}", file.display(), String::from_utf8_lossy(&std::fs::read(&file).unwrap()));
        assert!(!["Walden", "example.com", "BookSaved", me.id()].iter().any(|it| shown.contains(it)), "{file:?}");
    }

    for at in [moment["position"].to_string(), text(&moment["at"]).into()] {
        let then = without_backup(restored(&site, &["--at", &at]).await.0);
        let server = then.serve().await;
        let me = server.sign_in("reader@example.com").await;
        assert_eq!((me.records().await.len(), me.image("page.png").await.text()), (1, "p".repeat(5)));
        assert_eq!((&server.keys, &then.run(&["show", leaver.id()]).await["erased"]), (&keys, &json!(true)));
        assert_eq!(then.events("AccountErased").await.len(), 1);
        server.sign_up("newcomer@example.com").await;
        then.run(&["verify"]).await;
    }

    // The restored installation goes on in the same backup.
    let (now, report) = restored(&site, &[]).await;
    assert_eq!(report["missing_images"], json!([]));
    let server = now.serve().await;
    server.sign_in("reader@example.com").await.push(&notes("last", 1)).await;
    server.stop().await;
    let again = without_backup(restored(&now, &[]).await.0);
    let server = again.serve().await;
    let me = server.sign_in("reader@example.com").await;
    assert_eq!((me.records().await.len(), me.image("page.png").await.text()), (5, "p".repeat(7)));

    // The lost one comes back to life.
    let old = site.serve().await;
    eventually("it is refused", async || old.log().contains("daybook take-over").then_some(())).await;
    assert_eq!(old.health().await["backup"]["status"], "failing");
    site.run(&["take-over"]).await;
    eventually("it ships", async || (old.health().await["backup"]["status"] == "ok").then_some(())).await;
}

#[tokio::test]
async fn nothing_is_sent_while_idle_small_objects_are_merged_and_old_images_go() {
    let (site, place) = backed_up(Site::sqlite());
    let serving =
        without_backup(Site::sqlite().with("DAYBOOK_DATA", &site.env["DAYBOOK_DATA"]).with("DAYBOOK_SECRET", SECRET));
    let server = serving.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let (node, now) = site.node_at(now_ms()).await;
    let mut shipper = Shipper::new(Tools::new(node.clone()), place.to_str().unwrap()).await.unwrap();
    for number in 0..100 {
        me.push(&[note(&number.to_string(), "", 1)]).await;
        shipper.ship().await.unwrap();
    }
    assert!(files_under(&place.join("log")).len() < 25);
    let written =
        || Vec::from_iter(files_under(&place).into_iter().map(|it| (it.metadata().unwrap().modified().unwrap(), it)));
    let before = written();
    shipper.ship().await.unwrap();
    assert_eq!(written(), before);

    for bytes in [1, 2] {
        me.replace_image("page.png", bytes).await;
    }
    let counts = || [site.data().join("blobs").join(me.id()), place.join("images")].map(|it| files_under(&it).len());
    assert_eq!(counts(), [2, 0], "a replaced image waits for the backup");
    shipper.ship().await.unwrap();
    for (days, expected) in [(1, [1, 2]), (29, [1, 2]), (2, [1, 1])] {
        now.fetch_add(days * DAY_MS, Ordering::SeqCst);
        while node.run_next_job().await.unwrap() {}
        shipper.ship().await.unwrap();
        assert_eq!(counts(), expected);
    }
    assert_eq!(restored(&site, &[]).await.0.events("NoteSaved").await.len(), 100);
}

#[tokio::test]
async fn a_target_that_is_down_stops_no_write_and_is_caught_up_with() {
    let (site, place) = backed_up(Site::sqlite());
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    shipped(&site).await;
    std::fs::rename(&place, site.path("unmounted")).unwrap();
    me.push(&notes("meanwhile", 3)).await;
    eventually("/health tells", async || {
        let backup = server.nobody().get("/health").await.ok()["backup"].take();
        (backup["status"] == "failing" && backup["lag"] == 3).then_some(())
    })
    .await;
    assert!(server.metric("daybook_backup_lag_seconds").await > 0.0);
    assert!(site.fails(&["doctor"]).await.contains("Backup"));
    std::fs::rename(site.path("unmounted"), &place).unwrap();
    shipped(&site).await;
    assert_eq!(site.run(&["doctor"]).await["ok"], true);
    assert_eq!(restored(&site, &[]).await.0.events("NoteSaved").await.len(), 3);
}

#[tokio::test]
async fn a_foreign_or_damaged_backup_is_refused_by_name_and_left_alone() {
    let (site, place) = backed_up(Site::sqlite());
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    for prefix in ["a", "b", "c"] {
        me.push(&notes(prefix, 1)).await;
        shipped(&site).await;
    }
    server.stop().await;
    let contents = || Vec::from_iter(files_under(&place).into_iter().map(|it| (std::fs::read(&it).unwrap(), it)));
    let (whole, name) = (contents(), place.to_str().unwrap());
    let other = Site::sqlite().with("DAYBOOK_BACKUP", name);
    assert!(other.fails(&["serve"]).await.contains("daybook restore") && !other.data().exists());
    assert!(other.fails(&["restore", name, "--secret", &"x".repeat(32)]).await.contains("does not open"));
    other.run(&["keys"]).await;
    for command in [&["serve", "--listen", "127.0.0.1:0"][..], &["take-over"]] {
        assert!(other.fails(command).await.contains("another installation"));
    }
    assert_eq!(contents(), whole);

    let segments = files_under(&place.join("log"));
    let (middle, key) = (&segments[segments.len() - 2], &files_under(&place.join("owners"))[0]);
    for (file, damage) in [
        (middle, Some("cut")),
        (key, Some("")),
        (key, None),
        (&place.join("shared"), None),
        (&place.join("daybook-backup.json"), Some("{")),
        (middle, None),
    ] {
        whole.iter().for_each(|(content, path)| std::fs::write(path, content).unwrap());
        damage.map_or_else(|| std::fs::remove_file(file), |text| std::fs::write(file, text)).unwrap();
        let refusal = Site::sqlite().with("DAYBOOK_SECRET", SECRET).fails(&["restore", name]).await;
        assert!(refusal.contains("is damaged") && refusal.contains(name), "{refusal}");
        assert!(site.fails(&["doctor"]).await.contains("Backup"));
    }
    let (damaged, server) = (contents(), site.serve().await);
    me.at(&server).push(&notes("d", 1)).await;
    eventually("it is refused", async || server.log().contains("is damaged").then_some(())).await;
    assert_eq!(contents(), damaged);
}

#[tokio::test]
async fn a_store_that_went_back_keeps_the_lost_history_in_the_backup_and_repeats_an_erasure() {
    let (site, _) = backed_up(Site::sqlite());
    let server = site.serve().await;
    let (me, leaver) = (server.sign_up("reader@example.com").await, server.sign_up("leaver@example.com").await);
    server.stop().await;
    copy_folder(&site.data(), &site.path("snapshot"));
    let server = site.serve().await;
    me.at(&server).push(&notes("lost", 3)).await;
    site.run(&["erase", leaver.id()]).await;
    let newcomer = server.sign_up("newcomer@example.com").await;
    server.stop().await;
    std::fs::remove_dir_all(site.data()).unwrap();
    copy_folder(&site.path("snapshot"), &site.data());

    let server = site.serve().await;
    let went_back = eventually("it is noticed", async || site.events("LogWentBack").await.pop()).await;
    me.at(&server).push(&notes("new", 1)).await;
    shipped(&site).await;
    assert_eq!(site.run(&["show", leaver.id()]).await["erased"], true);
    assert_eq!(site.run(&["erase", "newcomer@example.com"]).await["erased"], newcomer.id());
    assert!(site.fails(&["erase", "nobody@example.com"]).await.contains("no account"));
    assert_eq!(restored(&site, &[]).await.0.events("NoteSaved").await.len(), 1);
    let (lost, _) = restored(&site, &["--at", &went_back["data"]["lost_through"].to_string()]).await;
    assert_eq!(lost.events("NoteSaved").await.len(), 3);
    assert_eq!(lost.run(&["show", newcomer.id()]).await["erased"], true);
}

#[tokio::test]
async fn a_later_moment_can_be_restored_after_an_earlier_one_was_served() {
    let (site, place) = backed_up(Site::sqlite().with("DAYBOOK_SECRET", SECRET));
    let server =
        without_backup(Site::sqlite().with("DAYBOOK_DATA", &site.env["DAYBOOK_DATA"])).with("DAYBOOK_SECRET", SECRET);
    let server = server.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let mut times = Vec::new();
    for prefix in ["a", "b", "c"] {
        me.push(&notes(prefix, 1)).await;
        times.push(text(&site.events("NoteSaved").await.pop().unwrap()["at"]).to_owned());
    }
    server.stop().await;
    site.serve().await.stop().await;
    assert_eq!(files_under(&place.join("log")).len(), 1, "one segment, which the restore cuts");

    let (early, _) = restored(&site, &["--at", &times[0]]).await;
    early.serve().await.stop().await;
    for (saved, time) in (1..).zip(&times) {
        assert_eq!(restored(&site, &["--at", time]).await.0.events("NoteSaved").await.len(), saved);
    }
    assert_eq!(restored(&site, &[]).await.0.events("NoteSaved").await.len(), 1);
}

#[tokio::test]
async fn a_backup_that_went_back_is_made_whole_again() {
    let (site, place) = backed_up(Site::sqlite());
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    shipped(&site).await;
    copy_folder(&place, &site.path("snapshot"));
    server.sign_up("newcomer@example.com").await.push(&notes("a", 1)).await;
    shipped(&site).await;
    std::fs::remove_dir_all(&place).unwrap();
    copy_folder(&site.path("snapshot"), &place);
    me.push(&notes("b", 1)).await;
    shipped(&site).await;
    assert_eq!(restored(&site, &[]).await.0.events("NoteSaved").await.len(), 2);
}

#[tokio::test]
async fn a_folder_that_was_copied_by_hand_is_noticed_as_a_second_writer() {
    let (site, place) = backed_up(Site::sqlite());
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    server.stop().await;
    let copy = Site::sqlite().with("DAYBOOK_SECRET", SECRET).with("DAYBOOK_BACKUP", place.to_str().unwrap());
    copy_folder(&site.data(), &copy.data());
    let live = site.serve().await;
    me.at(&live).push(&notes("first", 1)).await;
    shipped(&site).await;
    let other = copy.serve().await;
    me.at(&other).push(&notes("stray", 1)).await;
    shipped(&copy).await;
    me.at(&live).push(&notes("second", 1)).await;
    eventually("it is noticed", async || live.log().contains("stop one of the two").then_some(())).await;
    assert_eq!(live.health().await["backup"]["status"], "failing");
    assert!(site.fails(&["doctor"]).await.contains("Backup"));
}

#[tokio::test]
async fn a_node_with_no_way_to_the_backup_leaves_it_to_another() {
    let (site, _) = backed_up(Site::sqlite());
    let cut_off = Site::sqlite().with("DAYBOOK_DATA", &site.env["DAYBOOK_DATA"]).with("DAYBOOK_SECRET", SECRET);
    let cut_off = cut_off.with("DAYBOOK_BACKUP", &format!("{}/backup", site.file("no-folder", "")));
    let first = cut_off.serve().await;
    eventually("it fails", async || (first.health().await["backup"]["status"] == "failing").then_some(())).await;
    let _second = site.serve().await;
    first.sign_up("reader@example.com").await.push(&notes("n", 1)).await;
    shipped(&site).await;
    assert_eq!(restored(&site, &[]).await.0.events("NoteSaved").await.len(), 1);
}

#[tokio::test]
async fn the_doctor_finds_a_backup_that_is_stale_or_lacks_an_image() {
    let (site, place) = backed_up(Site::sqlite());
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.replace_image("page.png", 2).await;
    server.stop().await;
    site.run(&["doctor"]).await;
    site.run(&["keys", "--rotate", "feed"]).await;
    let later = Tools::new(site.node_at(now_ms() + 60_000).await.0);
    let verdict = async || later.check_backup(place.to_str().unwrap()).await.unwrap_err().to_string();
    assert!(verdict().await.contains("lacks the events since"));
    std::fs::remove_dir_all(place.join("images")).unwrap();
    assert!(verdict().await.contains("lacks 1 images"));
}

#[tokio::test]
async fn a_take_over_names_whom_the_old_installation_erased_after_the_restore() {
    let (site, _) = backed_up(Site::sqlite());
    let server = site.serve().await;
    let leaver = server.sign_up("leaver@example.com").await;
    server.sign_up("reader@example.com").await;
    shipped(&site).await;
    let (heir, _) = restored(&site, &[]).await;
    site.run(&["erase", leaver.id()]).await;
    server.stop().await;

    let remedy = format!("`daybook erase {}`", leaver.id());
    assert!(heir.words(&["take-over"]).await.contains(&remedy));
    assert_eq!(heir.run(&["take-over"]).await["erased_only_in_backup"], json!([leaver.id()]));
    let server = heir.serve().await;
    eventually("the server says so too", async || server.log().contains(&remedy).then_some(())).await;
    heir.run(&["erase", leaver.id()]).await;
    assert_eq!(heir.run(&["take-over"]).await["erased_only_in_backup"], json!([]));
}
