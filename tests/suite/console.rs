//! The operator's console.

use reqwest::Method;
use serde_json::json;

use crate::harness::*;
use crate::node_clients::in_browser;

on_both_engines!(only_the_service_key_opens_it_and_only_its_own_forms_are_taken);

const PAGES: [&str; 8] = ["", "/accounts", "/events", "/events/1", "/prompts", "/spend", "/what-if", "/maintenance"];

async fn only_the_service_key_opens_it_and_only_its_own_forms_are_taken(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let enter = async |key: &str| {
        server.nobody().send(Method::POST, "/console/enter", format!("key={}", text(&server.keys[key]))).await
    };
    enter("feed_key").await.is(401);
    let entered = enter("service_key").await;
    assert!(entered.header("set-cookie").contains("HttpOnly; SameSite=Strict"));
    let cookie = entered.header("set-cookie").split(';').next().unwrap();
    let operator = server.nobody().with("cookie", cookie);
    let forger = server.nobody().with("cookie", &cookie.replacen('=', "=9", 1));
    let own = format!("/accounts/{}", me.id());
    let (records, undo) = (format!("{own}/records"), format!("{own}/undo"));
    for page in PAGES.into_iter().chain([own.as_str(), &records, &undo]).map(|page| format!("/console{page}")) {
        for stranger in [&server.nobody(), &me, &server.with_key("feed"), &forger] {
            stranger.get(&page).await.is(401);
        }
        let reply = operator.get(&page).await;
        assert!(
            reply.status == 200 && reply.header("content-security-policy").starts_with("default-src 'none'"),
            "{page}: {}",
            reply.text()
        );
    }
    for (part, is_found) in [("EADER@exam", true), ("writer", false)] {
        let found = operator.get(&format!("/console/accounts?q={part}")).await.text();
        assert_eq!(found.contains("reader@example.com"), is_found, "{part}");
    }
    operator.send(Method::POST, &format!("/console{own}"), "at=&csrf=guess").await.is(403);
    let events = site.event_count().await;
    for path in [&format!("{own}/act"), &undo, &format!("{records}/notes/0"), "/accounts", "/policy", "/prompts"] {
        operator
            .send(Method::POST, &format!("/console{path}"), "action=erase&confirmed=yes&since=1&csrf=guess")
            .await
            .is(403);
    }
    assert_eq!((site.events("ContentRevealed").await.len(), site.event_count().await), (0, events));

    let link = text(&server.started["console"]).strip_prefix(&server.url).unwrap();
    assert_eq!([server.nobody().get(link).await.status, server.nobody().get(link).await.status], [303, 401]);
    site.run(&["keys", "--rotate", "service"]).await;
    operator.get("/console").await.is(401);
}

#[tokio::test]
async fn an_operator_works_through_it_in_a_browser() {
    let (site, highlights) = Site::demo(12).await;
    let server = site.serve().await;
    let markup = "<img src=x onerror=alert(1)>";
    let user = json!({
        "email": "markup@example.com", "password": PASSWORD, "email_confirm": true,
        "user_metadata": { "full_name": markup }
    });
    server.with_key("service").post("/auth/v1/admin/users", &user).await.ok();
    let me = server.sign_in("markup@example.com").await;
    me.post("/v1/devices", &json!({ "id": "d", "label": markup, "wrapped_key": 1 })).await.is(201);
    in_browser(
        &server,
        "tests/clients/console.mjs",
        &[text(&highlights[0]["email"]), markup, text(&me.session["access_token"])],
    )
    .await;
}

#[tokio::test]
async fn each_repair_takes_at_most_six_clicks() {
    let (site, _) = Site::demo(8).await;
    in_browser(&site.serve().await, "tests/clients/repairs.mjs", &[]).await;
    site.run(&["verify"]).await;
}
