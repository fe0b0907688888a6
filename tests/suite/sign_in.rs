//! Mailed codes and links, refreshing, signing out, and the guards before them.

use daybook_store::Part;
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::doubles::smtp::{Mail, with_smtp};
use crate::doubles::{Double, Heard, reply};
use crate::harness::*;
use crate::node_clients::{in_browser, node};

on_both_engines!(
    a_code_works_once_for_a_short_time_and_few_attempts,
    a_spent_refresh_token_ends_its_session_on_every_node,
    each_scope_of_signing_out_reaches_another_node,
    only_the_invited_get_in_while_sign_ups_are_closed,
    the_unmodified_supabase_client_works,
    neither_a_scanner_nor_a_stranger_spoils_a_proof,
    a_domain_has_one_account_in_all_of_its_spellings,
);

async fn ask(server: &Server, email: &str) -> Reply {
    server.anon().post("/auth/v1/otp", &json!({ "email": email })).await
}

async fn answer(server: &Server, email: &str, code: &str) -> Reply {
    server.anon().post("/auth/v1/verify", &json!({ "type": "email", "email": email, "token": code })).await
}

async fn refresh(server: &Server, session: &Value) -> Reply {
    server
        .anon()
        .post("/auth/v1/token?grant_type=refresh_token", &json!({ "refresh_token": session["refresh_token"] }))
        .await
}

async fn a_code_works_once_for_a_short_time_and_few_attempts(site: Site) {
    let site = with_smtp(site).await.with("DAYBOOK_SIGN_IN_LIMIT", "100");
    let server = site.serve().await;
    let asked = join_all([" Reader@Example.com ", "reader@example.com"].map(|email| ask(&server, email))).await;
    assert_eq!((count(&asked, 200), count(&asked, 429)), (1, 1));
    let mail = Mail::to(&site, "reader@example.com");
    assert!(mail.text.contains("text/html") && mail.text.matches(&mail.code).count() >= 2);
    let answers = join_all((0..4).map(|_| answer(&server, "READER@example.com", &mail.code))).await;
    assert_eq!((count(&answers, 200), count(&answers, 403)), (1, 3));
    assert!(server.nobody().get(&mail.path).await.header("location").contains("error_code=otp_expired"));
    assert_eq!(site.events("AccountRegistered").await.len(), 1);

    ask(&server, "guessed@example.com").await.ok();
    let mail = Mail::to(&site, "guessed@example.com");
    assert_eq!(count(&join_all((0..5).map(|_| answer(&server, "guessed@example.com", "wrong"))).await, 403), 5);
    answer(&server, "guessed@example.com", &mail.code).await.refused(403, "otp_expired");
    // A guesser cannot spoil the link, nor can a mail scanner.
    server.nobody().send(reqwest::Method::HEAD, &mail.path, "").await.is(303);
    assert!(server.nobody().get(&mail.path).await.header("location").contains("#access_token="));

    ask(&server, "slow@example.com").await.ok();
    site.tamper(Part::Vault, "UPDATE mail_proofs SET expires_at = expires_at - 15 * 60000").await;
    let mail = Mail::to(&site, "slow@example.com");
    answer(&server, "slow@example.com", &mail.code).await.refused(403, "otp_expired");
    let token = mail.path.split(['=', '&']).nth(1).unwrap();
    assert!(
        site.files_holding(token).is_empty() && site.files_holding("slow@").is_empty() && !server.log().contains(token)
    );

    ask(&server, "unknown@example.com").await.refused(400, "validation_failed");
    for _ in 0..2 {
        ask(&server, "bounces@example.com").await.refused(503, "mail_unavailable");
    }
}

async fn neither_a_scanner_nor_a_stranger_spoils_a_proof(site: Site) {
    let site = with_smtp(site).await;
    let server = site.serve().await;
    let follow =
        async |mail: &Mail| server.nobody().get(&mail.path).await.header("location").contains("#access_token=");
    ask(&server, "scanned@example.com").await.ok();
    let mail = Mail::to(&site, "scanned@example.com");
    assert_eq!([follow(&mail).await, follow(&mail).await], [true, false]);
    answer(&server, "scanned@example.com", &mail.code).await.ok();
    answer(&server, "scanned@example.com", &mail.code).await.refused(403, "otp_expired");

    let guest = "guest@example.com";
    site.run(&["invite", guest]).await;
    let (invitation, wanted) = (Mail::to(&site, guest), json!({ "type": "magiclink", "email": guest }));
    let generated = server.with_key("service").post("/auth/v1/admin/generate_link", &wanted).await.ok();
    ask(&server, guest).await.ok();
    assert!(follow(&invitation).await);
    for code in [&invitation.code, text(&generated["email_otp"]), &Mail::to(&site, guest).code] {
        answer(&server, guest, code).await.ok();
    }

    // As release 0.1.0 kept an invitation.
    ask(&server, "earlier@example.com").await.ok();
    let invitation = Mail::to(&site, "earlier@example.com");
    site.tamper(Part::Vault, "UPDATE mail_proofs SET expires_at = expires_at + 86400000, resend_at = 0").await;
    ask(&server, "earlier@example.com").await.ok();
    assert!(follow(&invitation).await);
}

async fn a_domain_has_one_account_in_all_of_its_spellings(site: Site) {
    let (typed, as_chrome_sends_it) = ("ida@bücher.test", "ida@xn--bcher-kva.test");
    let site = with_smtp(site).await;
    let server = site.serve().await;
    let first = server.sign_up(typed).await;
    ask(&server, typed).await.ok();
    let session = answer(&server, as_chrome_sends_it, &Mail::to(&site, as_chrome_sends_it).code).await.ok();
    assert_eq!(session["user"]["id"], first.id());

    // As release 0.1.0 filed it, alone and beside a second account.
    let (node, _) = site.node_at(now_ms()).await;
    let refile = async |account: &Client, email: &str| {
        let address = node.store.keys.installation().digest("email", email.as_bytes());
        let values = daybook_store::params![address, account.id().parse::<daybook_domain::AccountId>().unwrap()];
        node.store.vault.write("UPDATE logins SET email_digest = ? WHERE account = ?", values).await.unwrap();
    };
    refile(&first, typed).await;
    assert_eq!(server.sign_in(as_chrome_sends_it).await.id(), first.id());
    let again = json!({ "email": as_chrome_sends_it });
    server.with_key("service").post("/auth/v1/admin/users", &again).await.refused(422, "email_exists");
    let second = server.sign_up("second@example.com").await;
    refile(&second, as_chrome_sends_it).await;
    for (email, account) in [(typed, first), (as_chrome_sends_it, second)] {
        ask(&server, email).await.ok();
        assert_eq!(
            answer(&server, email, &Mail::to(&site, as_chrome_sends_it).code).await.ok()["user"]["id"],
            account.id()
        );
    }
}

async fn a_spent_refresh_token_ends_its_session_on_every_node(site: Site) {
    let (server, other) = (site.serve().await, site.serve().await);
    let first = server.sign_up("reader@example.com").await.session;
    let twins = join_all([&server, &other].map(|node| refresh(node, &first))).await;
    let second = twins[0].json.clone();
    assert!(
        second["refresh_token"] == twins[1].json["refresh_token"] && second["refresh_token"] != first["refresh_token"]
    );
    let third = refresh(&server, &second).await.ok();
    assert_eq!(refresh(&server, &first).await.ok()["refresh_token"], third["refresh_token"]);

    site.tamper(Part::Vault, "UPDATE sessions SET refreshed_at = refreshed_at - 11000").await;
    assert_eq!(refresh(&server, &second).await.ok()["refresh_token"], third["refresh_token"]);
    let me = other.in_session(third.clone());
    me.get("/auth/v1/user").await.ok();
    refresh(&server, &first).await.refused(400, "refresh_token_already_used");
    me.get("/auth/v1/user").await.refused(403, "session_not_found");
    for session in [third, json!({ "refresh_token": "made up" })] {
        refresh(&other, &session).await.refused(400, "refresh_token_not_found");
    }
}

async fn each_scope_of_signing_out_reaches_another_node(site: Site) {
    let (server, other) = (site.serve().await, site.serve().await);
    server.sign_up("reader@example.com").await;
    for (scope, statuses) in [("local", [401, 200]), ("others", [200, 401]), ("global", [401, 401])] {
        let sessions = [server.sign_in("reader@example.com").await, server.sign_in("reader@example.com").await];
        let look = async || {
            Vec::from_iter(
                join_all(sessions.iter().map(async |me| me.at(&other).get("/v1/sync/pull").await.status)).await,
            )
        };
        assert_eq!(look().await, [200, 200]);
        sessions[0].send(reqwest::Method::POST, &format!("/auth/v1/logout?scope={scope}"), "").await.is(204);
        assert_eq!(look().await, statuses, "{scope}");
    }
}

async fn only_the_invited_get_in_while_sign_ups_are_closed(site: Site) {
    site.file("templates/subject.txt", utf16("Welcome, {{ email }}"));
    let templates = site.path("templates").display().to_string();
    let site = site.with("DAYBOOK_MAIL_TEMPLATES", &templates);
    let server = site.serve().await;
    let newest =
        || Mail::read(site.data().join("mail").read_dir().unwrap().map(|entry| entry.unwrap().path()).max().unwrap());
    ask(&server, "early@example.com").await.ok();
    site.set_policy("signups = 'invite-only'").await;
    answer(&server, "early@example.com", &newest().code).await.refused(422, "signup_disabled");
    ask(&server, "guest@example.com").await.refused(422, "signup_disabled");

    site.run(&["invite", "Guest@example.com"]).await;
    assert!(newest().text.contains("Subject: Welcome, guest@example.com"));
    answer(&server, "guest@example.com", &newest().code).await.ok();
    ask(&server, "guest@example.com").await.ok();
    site.run(&["erase", "guest@example.com"]).await;
    assert_eq!(site.files_holding("guest@"), [""; 0]);

    site.file("templates/mail.txt", "{{ cod }}");
    assert!(site.fails(&["serve"]).await.contains("mail.txt:1"));
}

#[tokio::test]
async fn a_public_server_has_a_captcha_and_lands_only_on_its_own_sites() {
    let turnstile =
        Double::start(async |heard: Heard| reply(200, json!({ "success": heard.fields["response"] == "human" }))).await;
    let site = with_smtp(Site::sqlite()).await.with("DAYBOOK_PUBLIC_URL", "https://api.example.com");
    assert!(site.fails(&["serve"]).await.contains("TURNSTILE_SECRET_KEY"));
    let site = site.with("TURNSTILE_SECRET_KEY", "secret").with("TURNSTILE_VERIFY_URL", &turnstile.url);
    let site =
        site.with("DAYBOOK_SITE_URL", "https://app.example.com").with("DAYBOOK_REDIRECT_URLS", "reader://signed-in");
    let server = site.serve().await;
    assert!(!text(&server.started["console"]).contains("ticket"));
    for path in ["/auth/v1/otp", "/auth/v1/token?grant_type=password"] {
        for token in [Value::Null, "robot".into()] {
            let body = json!({
                "email": "a@example.com", "password": PASSWORD, "gotrue_meta_security": { "captcha_token": token }
            });
            server.anon().post(path, &body).await.refused(400, "captcha_failed");
        }
    }
    let targets = [
        ("reader://signed-in", true),
        ("https://app.example.com/in", true),
        ("https://app.example.com.evil.example/", false),
    ];
    for (number, (target, allowed)) in targets.into_iter().enumerate() {
        let body =
            json!({ "email": format!("{number}@example.com"), "gotrue_meta_security": { "captcha_token": "human" } });
        server.anon().post(&format!("/auth/v1/otp?redirect_to={target}"), &body).await.ok();
        // The link's own target can be edited too.
        let link =
            Mail::to(&site, text(&body["email"])).path.replace("redirect_to=", &format!("redirect_to={target}&was="));
        let landed = server.nobody().get(&link).await;
        assert_eq!(
            landed.header("location").split('#').next().unwrap(),
            if allowed { target } else { "https://app.example.com/" }
        );
    }
}

#[tokio::test]
async fn callers_are_limited_and_only_a_trusted_proxy_can_name_them() {
    for (proxies, third_status) in [("", 429), ("10.0.0.0/8, 127.0.0.1", 200)] {
        let site = Site::sqlite().with("DAYBOOK_SIGN_IN_LIMIT", "2").with("DAYBOOK_TRUSTED_PROXIES", proxies);
        let server = site.serve().await;
        let mut statuses = Vec::new();
        for (number, hops) in
            ["192.0.2.1", "192.0.2.1, 10.0.0.1", "192.0.2.2", "192.0.2.3, 192.0.2.1"].into_iter().enumerate()
        {
            let body = json!({ "email": format!("{number}@example.com") });
            statuses.push(server.anon().with("x-forwarded-for", hops).post("/auth/v1/otp", &body).await.status);
        }
        assert_eq!(statuses, [200, 200, third_status, 429]);
    }

    let site = Site::sqlite();
    let server = site.serve().await;
    let (guess, anon) = (json!({ "email": "reader@example.com", "password": "a guess" }), server.anon());
    let guesses = join_all((0..20).map(|_| anon.post("/auth/v1/token?grant_type=password", &guess))).await;
    assert!((10..=13).contains(&count(&guesses, 400)) && count(&guesses, 429) >= 7);
    server.sign_up("other@example.com").await;
}

async fn the_unmodified_supabase_client_works(site: Site) {
    let (site, _ai) = crate::doubles::ai::with_ai(with_smtp(site).await).await;
    let port = free_port().to_string();
    let site = site
        .with("GOOGLE_CLIENT_ID", "daybook, android")
        .with("GOOGLE_CLIENT_SECRET", "secret")
        .with("GOOGLE_ISSUER_URL", &format!("http://127.0.0.1:{port}"));
    let (server, inbox) = (site.serve().await, site.path("inbox").display().to_string());
    node(&server, "tests/clients/supabase-auth.mjs", &[&inbox, &port]).await;
    node(&server, "tests/clients/supabase-data.mjs", &[&inbox]).await;
    if !site.env.contains_key("DAYBOOK_STORE") {
        in_browser(&server, "tests/clients/supabase-browser.mjs", &[&inbox]).await;
    }
    site.run(&["verify"]).await;
}
