//! Images, and the count of their bytes.

use std::sync::atomic::Ordering;

use daybook_domain::limits::MAX_IMAGE_BYTES;
use reqwest::Method;
use serde_json::json;

use crate::harness::*;

on_both_engines!(the_count_of_bytes_stays_exact, images_of_deleted_notes_and_stray_blobs_are_swept);

fn object(me: &Client, name: &str) -> String {
    format!("/storage/v1/object/note-images/{}/{name}", me.id())
}

async fn the_count_of_bytes_stays_exact(site: Site) {
    let server = site.serve().await;
    let (me, other) = (server.sign_up("reader@example.com").await, server.sign_up("other@example.com").await);
    for (name, bytes) in [("a.png", 500), ("a.png", 500), ("a.png", 200), ("pages/b.png", MAX_IMAGE_BYTES)] {
        assert_eq!(me.upload(name, bytes).await.ok()["bytes"], bytes);
    }
    me.upload("c.png", MAX_IMAGE_BYTES + 1).await.refused(413, "too_large");
    me.upload("../c.png", 1).await.refused(400, "invalid_request");
    other
        .send(Method::POST, &format!("/functions/v1/image-upload?path={}/a.png", me.id()), "x")
        .await
        .refused(403, "forbidden_path");
    assert_eq!(me.entitlements().await["usage"]["image_storage_bytes"], 200 + MAX_IMAGE_BYTES);
    assert_eq!((site.events("ImageStored").await.len(), site.files_holding("p".repeat(99))), (3, vec![]));

    let download = me.get(&object(&me, "a.png")).await;
    assert_eq!((download.text(), download.header("content-type")), ("p".repeat(200), "image/png"));
    assert_eq!(other.get(&object(&me, "a.png")).await.is(400)["statusCode"], "404");
    me.with("content-type", "image/svg+xml").send(Method::POST, &object(&me, "x.svg"), "<svg onload='1'/>").await.ok();
    let page = me.get(&object(&me, "x.svg")).await;
    assert_eq!(
        [page.header("content-type"), page.header("x-content-type-options")],
        ["application/octet-stream", "nosniff"]
    );
}

async fn images_of_deleted_notes_and_stray_blobs_are_swept(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let noting = |id, name: &str, deleted| {
        change(
            "notes",
            json!({ "id": id, "image_path": format!("{}/{name}", me.id()), "deleted": deleted, "updated_at": 1 }),
        )
    };
    for (name, bytes) in [("gone.png", 1), ("shared.png", 10), ("unnamed.png", 100)] {
        me.upload(name, bytes).await.ok();
    }
    me.push(&[noting("a", "gone.png", true), noting("b", "shared.png", true), noting("c", "shared.png", false)]).await;
    // What a crash between the blob and its event leaves.
    let stray = site.file(&format!("data/blobs/{}/{}", me.id(), "0".repeat(32)), "sealed bytes");

    let (node, now) = site.node_at(now_ms()).await;
    for (days, bytes) in [(29, 111), (2, 110)] {
        now.fetch_add(days * DAY_MS, Ordering::SeqCst);
        while node.run_next_job().await.unwrap() {}
        assert_eq!(me.entitlements().await["usage"]["image_storage_bytes"], bytes);
    }
    assert_eq!(std::path::Path::new(&stray).parent().unwrap().read_dir().unwrap().count(), 2);
    me.get(&object(&me, "shared.png")).await.ok();
}
