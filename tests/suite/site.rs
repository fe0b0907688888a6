//! Serving the reader's app, and telling it about the server.

use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn the_site_says_what_is_configured_and_gives_away_no_secret() {
    let site = Site::sqlite()
        .with("TURNSTILE_SECRET_KEY", "secret")
        .with("TURNSTILE_SITE_KEY", "site")
        .with("POSTHOG_API_KEY", "phx_a_personal_secret")
        .with("POSTHOG_HOST", &format!("http://127.0.0.1:{}", free_port()));
    let server = site.serve().await;
    site.set_policy("[plans.free]\nmax_devices = 3").await;
    let reply = server.nobody().get("/v1/site").await;
    assert!(!reply.text().contains("secret"));
    let facts = reply.ok();
    assert_eq!(facts["anon_key"], server.keys["anon_key"]);
    let switches = ["captcha_required", "turnstile_site_key", "google", "ai", "billing", "posthog", "signups"];
    assert_eq!(json!(switches.map(|name| &facts[name])), json!([true, "site", false, false, false, null, "open"]));
    assert_eq!(json!(["free", "pro"].map(|plan| &facts["plans"][plan]["max_devices"])), json!([3, null]));
    assert_eq!(facts["canon"].as_array().unwrap().len(), 102);
    assert!(server.nobody().get("/").await.text().contains("/console"));
}

#[tokio::test]
async fn only_the_apps_own_files_are_served_and_only_as_localhost() {
    let site = Site::sqlite();
    let folder = site.path("dist").to_str().unwrap().to_owned();
    let site = site.with("DAYBOOK_APP", &folder);
    assert!(site.fails(&["serve", "--listen", "127.0.0.1:0"]).await.contains("scripts/build-app"));
    for name in ["dist/app/index.html", "dist/app/sw.js", "dist/app/assets/a.js", "dist/.env", "dist/v1/x", "beside"] {
        site.file(name, name);
    }
    let server = site.serve().await;
    let local = server.url.replace("127.0.0.1", "localhost");
    assert_eq!(server.started["app"], format!("{local}/app/"));
    assert_eq!(server.nobody().get("/app/?a=b").await.header("location"), format!("{local}/app/?a=b"));

    let browser = server.nobody().with("host", local.trim_start_matches("http://"));
    for screen in ["/app/", "/app/settings", "/app/note?id=a.b%2Fc"] {
        let reply = browser.get(screen).await;
        assert_eq!((&*reply.text(), reply.header("cache-control")), ("dist/app/index.html", "no-cache"));
        assert!(reply.header("content-security-policy").starts_with("default-src 'none'; script-src 'self' ;"));
    }
    assert!(browser.get("/app/assets/a.js").await.header("cache-control").ends_with("immutable"));
    for path in [
        "/.env",
        "/%2Eenv",
        "/app/..%2f..%2fbeside",
        "/v1/x",
        "/app/assets/gone.js",
        "/nothing",
        "/app/sw.js/a.b",
        "/%00",
    ] {
        browser.get(path).await.refused(404, "not_found");
    }
}

#[tokio::test]
async fn a_campaign_is_recorded_once_for_a_new_account_and_analysts_see_only_its_labels() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.post("/v1/campaign", &json!({ "gclid": "a".repeat(513) })).await.is(400);
    let link =
        json!({ "utm_source": "me@example.com", "utm_campaign": "Spring", "utm_term": "private", "gclid": "private" });
    for is_first in [true, false] {
        assert_eq!(me.post("/v1/campaign", &link).await.ok()["recorded"], is_first);
    }
    let feed = server.with_key("feed").get("/v1/feed?types=CampaignRecorded").await.lines();
    let open = json!({ "utm_source": "other", "utm_medium": null, "utm_campaign": "spring", "ad_click": "google" });
    assert!(open.as_object().unwrap().iter().all(|(name, value)| feed[0]["data"][name] == *value), "{feed}");
    assert!(!site.shows("private").await);

    let old = server.sign_up("old@example.com").await.id().parse().unwrap();
    let (tomorrow, _) = site.node_at(now_ms() + DAY_MS).await;
    let (user, link) = (daybook_domain::Actor::User.into(), serde_json::from_value(link).unwrap());
    assert!(!tomorrow.record_campaign(old, &user, &link).await.unwrap());
}
