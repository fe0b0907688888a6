//! Every route, tried by those who should get nothing from it.

use serde_json::json;

use crate::harness::*;

/// Anybody may call these; each has a proof of its own, or holds nothing private.
const PUBLIC: [&str; 9] = [
    "GET /health",
    "GET /auth/v1/authorize",
    "GET /auth/v1/callback",
    "GET /auth/v1/verify",
    "GET /storage/v1/object/sign/note-images/{path}",
    "GET /v1/feed/schemas",
    "GET /v1/feed/schemas/{type}",
    "GET /v1/site",
    "POST /functions/v1/stripe-webhook",
];

#[tokio::test]
async fn no_route_serves_nobody_another_user_or_the_feed_key() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let (owner, stranger) = (server.sign_up("private@example.com").await, "stranger@example.com");
    owner.push(&[note("n", "private", 1)]).await;
    owner.post("/v1/devices", &json!({ "id": owner.id(), "label": "private", "wrapped_key": "private" })).await.is(201);
    owner.post("/v1/devices/transfer", &json!({ "wrapped_key": "private" })).await.is(201);
    let image = format!("{}/page.png", owner.id());
    owner.send(reqwest::Method::POST, &format!("/storage/v1/object/note-images/{image}"), "private").await.ok();
    let owners_events = async || site.lines(&["log", "--account", owner.id()]).await;
    let before = owners_events().await;

    let document = server.nobody().get("/openapi.json").await.ok();
    let mut tried = 0;
    for (pattern, operations) in document["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let route = format!("{} {pattern}", method.to_uppercase());
            let filled = [
                ("table", "notes"),
                ("key", "n"),
                ("id", owner.id()),
                ("path", &image),
                ("name", "c"),
                ("type", "NoteSaved"),
                ("function", "select_fresh_transfer_blob"),
            ];
            let path =
                filled.iter().fold(pattern.clone(), |path, (name, value)| path.replace(&format!("{{{name}}}"), value));
            let (query, body) = match path.as_str() {
                "/rest/v1/notes" if method == "post" => (String::new(), json!({ "id": "n", "user_id": owner.id() })),
                "/rest/v1/notes" => (format!("user_id=eq.{}", owner.id()), json!({ "text": "defaced" })),
                rpc if rpc.contains("/rpc/") => {
                    (format!("p_user_id={}", owner.id()), json!({ "p_user_id": owner.id() }))
                }
                _ => (
                    format!("path={image}&token=9999999999999.0"),
                    json!({ "version": 1, "prefix": owner.id(), "prefixes": [image], "expiresIn": 60, "position": 0 }),
                ),
            };
            let path = if method == "post" && path.contains("/rpc/") { path } else { format!("{path}?{query}") };
            let call = async |caller: &Client| {
                caller.send(method.to_uppercase().parse().unwrap(), &path, body.to_string()).await
            };
            let is_refusal = |reply: &Reply| matches!(reply.status, 401 | 403) || reply.json["statusCode"] == "403";

            let (as_nobody, with_feed_key) = (call(&server.nobody()).await, call(&server.with_key("feed")).await);
            assert_eq!(
                is_refusal(&as_nobody),
                !PUBLIC.contains(&route.as_str()),
                "{route} as nobody: {}",
                as_nobody.text()
            );
            assert_eq!(
                is_refusal(&with_feed_key),
                is_refusal(&as_nobody) && !pattern.starts_with("/v1/feed"),
                "{route} with the feed key"
            );
            let mut replies = vec![as_nobody, with_feed_key];
            if pattern != "/v1/sync/live" {
                // A new one each time, since some routes sign the caller out or erase them.
                let as_stranger = call(&server.sign_up(&format!("{tried}{stranger}")).await).await;
                let is_for_keys = ["service_key", "feed_key", "metrics_key"]
                    .iter()
                    .any(|key| operation["security"][0].get(key).is_some());
                assert!(!is_for_keys || is_refusal(&as_stranger), "{route} as another user");
                assert!(as_stranger.json["signedURL"].is_null() && !as_stranger.text().contains("page.png"), "{route}");
                replies.push(as_stranger);
            }
            assert!(replies.iter().all(|reply| !reply.text().contains("private")), "{route}");
            tried += 1;
        }
    }
    assert!(tried > 45);
    assert_eq!(owners_events().await, before);
}
