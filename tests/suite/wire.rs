//! Supabase's other clients. The Python one is the real one; Kotlin's requests are written out from its sources.

use reqwest::Method;
use serde_json::json;

use crate::doubles::smtp::with_smtp;
use crate::harness::*;

on_both_engines!(the_unmodified_python_client_works);

const PNG: &[u8] = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR";

async fn the_unmodified_python_client_works(site: Site) {
    let Some(mut python) = python_tool("python") else { return };
    let site = with_smtp(site).await;
    let server = site.serve().await;
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients/supabase_client.py"));
    python.args([&server.url, text(&server.keys["anon_key"]), text(&server.keys["service_key"])]);
    let output = python.arg(site.path("inbox")).output().await.unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[tokio::test]
async fn requests_as_the_kotlin_client_makes_them() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await.with("prefer", "");
    me.push(&notes("n", 2)).await;
    let accepting = |first: &str| me.with("accept", &format!("{first},application/json"));
    let single = accepting("application/vnd.pgrst.object+json");
    assert_eq!(single.get("/rest/v1/notes?id=eq.n0&order=id.asc.nullslast").await.ok()["id"], "n0");
    single.delete("/rest/v1/notes?id=neq.x").await.refused(406, "PGRST116");
    for wanted in [
        "text/csv",
        "application/vnd.pgrst.array+json;nulls=stripped",
        "application/vnd.pgrst.plan+text; for=\"application/json\"",
    ] {
        accepting(wanted).delete("/rest/v1/notes?id=neq.x").await.refused(406, "PGRST107");
    }
    assert_eq!(each(&me.get("/rest/v1/notes").await.ok(), "id"), json!(["n0", "n1"]));

    me.upload("a.png", 3).await.ok();
    let image = format!("note-images/{}/a.png", me.id());
    assert_eq!(me.get(&format!("/storage/v1/object/authenticated/{image}")).await.text(), "ppp");
    let signing = json!({ "expiresIn": 60, "transform": {} });
    let signed = me.post(&format!("/storage/v1/object/sign/{image}?download=%C3%A9%22%0D.png"), &signing).await.ok();
    let saved = server.nobody().get(&format!("/storage/v1{}", text(&signed["signedURL"]))).await;
    assert!(saved.header("content-disposition").ends_with("filename*=UTF-8''%C3%A9%22%0D.png"));
}

#[tokio::test]
async fn an_image_is_shown_whatever_it_was_called_and_is_sent_only_once() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let (object, mut held) = (format!("/storage/v1/object/note-images/{}/a", me.id()), "\"none\"".to_owned());
    for (stated, bytes, served) in [("image/jpg", &b"photo"[..], "image/jpeg"), ("text/plain", PNG, "image/png")] {
        me.with("content-type", stated).send(Method::PUT, &object, bytes).await.ok();
        let image = me.with("if-none-match", &held).get(&object).await;
        assert_eq!(
            (&image.bytes[..], image.header("content-type"), image.header("content-disposition")),
            (bytes, served, "inline")
        );
        held = format!("\"other\", W/{}", image.header("etag"));
        let again = me.with("if-none-match", &held).get(&object).await;
        assert_eq!((again.status, again.bytes.len(), again.header("etag")), (304, 0, image.header("etag")));
    }
    let stranger = server.sign_up("other@example.com").await.with("if-none-match", "*");
    assert_eq!(stranger.get(&object).await.is(400)["statusCode"], "404");
    for (paths, status) in [(1000, 200), (1001, 400)] {
        me.post("/storage/v1/object/sign/note-images", &json!({ "expiresIn": 1, "paths": vec!["a"; paths] }))
            .await
            .is(status);
    }
}

#[tokio::test]
async fn each_of_supabases_services_says_in_its_own_shape_what_to_use() {
    let site = Site::sqlite();
    let server = site.serve().await;
    for (method, path, status, place, words) in [
        (Method::POST, "/auth/v1/factors", 404, "/msg", "signInWithOtp"),
        (Method::DELETE, "/auth/v1/user", 405, "/error_code", "not_supported"),
        (Method::GET, "/auth/v1/authorize?provider=google&state=mine", 400, "/msg", "`state`"),
        (Method::GET, "/storage/v1/object/public/note-images/a", 400, "/message", "createSignedUrl"),
        (Method::GET, "/storage/v1/object/info/avatars/a", 400, "/error", "not_supported"),
        (Method::PUT, "/rest/v1/notes", 405, "/message", "upsert"),
        (Method::POST, "/functions/v1/approve-waitlist", 404, "/code", "NOT_FOUND"),
        (Method::GET, "/realtime/v1/websocket", 404, "/message", "/v1/sync/live"),
        (Method::POST, "/graphql/v1", 404, "/errors/0/message", "/rest/v1"),
    ] {
        let reply = server.anon().send(method, path, "").await;
        assert_eq!(reply.header("allow").is_empty(), status != 405, "{path}");
        assert!(text(reply.is(status).pointer(place).unwrap()).contains(words), "{path}");
    }
}
