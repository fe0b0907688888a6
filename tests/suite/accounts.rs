//! Accounts, passwords, tokens and keys.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::harness::*;

on_both_engines!(parallel_sign_ups_make_one_account, each_key_rotates_alone_and_at_once);

const USERS: &str = "/auth/v1/admin/users";
const GRANT: &str = "/auth/v1/token?grant_type=password";

async fn parallel_sign_ups_make_one_account(site: Site) {
    let nodes = [site.serve().await, site.serve().await];
    let spellings = ["reader@example.com", " Reader@Example.com ", "READER@EXAMPLE.COM"];
    let attempts = (0..6).map(async |n| {
        let user = json!({ "email": spellings[n % 3], "password": format!("password {n}"), "email_confirm": true });
        (n, nodes[n % 2].with_key("service").post(USERS, &user).await)
    });
    let (made, refused): (Vec<_>, Vec<_>) =
        join_all(attempts).await.into_iter().partition(|(_, reply)| reply.status == 200);
    assert_eq!((made.len(), site.events("AccountRegistered").await.len()), (1, 1));
    for (_, reply) in refused {
        reply.refused(422, "email_exists");
    }
    let proof = json!({ "email": spellings[1], "password": format!("password {}", made[0].0) });
    assert_eq!(nodes[0].anon().post(GRANT, &proof).await.ok()["user"]["id"], made[0].1.json["id"]);
}

async fn each_key_rotates_alone_and_at_once(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let keys = site.run(&["keys", "--rotate", "metrics"]).await;
    server.with_key("metrics").get("/metrics").await.refused(401, "no_authorization");
    server.nobody().bearing(text(&keys["metrics_key"])).get("/metrics").await.ok();
    assert_eq!(keys["service_key"], server.keys["service_key"]);
    me.get("/v1/sync/pull").await.ok();

    assert_eq!(site.run(&["keys", "--rotate", "signing"]).await, keys);
    me.get("/v1/sync/pull").await.refused(401, "bad_jwt");
    server.sign_in("reader@example.com").await.get("/v1/sync/pull").await.ok();
}

#[tokio::test]
async fn a_token_has_the_claims_that_clients_read_and_cannot_be_altered() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let parts: Vec<_> = text(&me.session["access_token"]).split('.').collect();
    let mut claims: Value = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(parts[1]).unwrap()).unwrap();
    let read = ["sub", "email", "aud", "role", "aal"].map(|claim| text(&claims[claim]));
    assert_eq!(read, [me.id(), "reader@example.com", "authenticated", "authenticated", "aal1"]);
    assert_eq!([&claims["exp"], &claims["amr"][0]["method"]], [&me.session["expires_at"], &json!("password")]);
    assert_eq!(me.get("/auth/v1/user").await.ok(), me.session["user"]);

    claims["sub"] = server.sign_up("other@example.com").await.id().into();
    let altered = URL_SAFE_NO_PAD.encode(claims.to_string());
    let unsigned = URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#);
    for token in [format!("{}.{altered}.{}", parts[0], parts[2]), format!("{unsigned}.{}.", parts[1])] {
        me.bearing(&token).get("/v1/sync/pull").await.refused(401, "bad_jwt");
        me.bearing(&token).get("/auth/v1/user").await.refused(403, "bad_jwt");
    }
}

#[tokio::test]
async fn each_failed_sign_in_has_its_code() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let (me, service) = (server.sign_up("reader@example.com").await, server.with_key("service"));
    service.post(USERS, &json!({ "email": "new@example.com", "password": PASSWORD })).await.ok();
    for (email, password, code) in [
        ("reader@example.com", "wrong", "invalid_credentials"),
        ("nobody@example.com", PASSWORD, "invalid_credentials"),
        ("new@example.com", PASSWORD, "email_not_confirmed"),
    ] {
        let failure =
            server.anon().post(GRANT, &json!({ "email": email, "password": password })).await.refused(400, code);
        assert_eq!(failure["error_code"], code);
    }
    server.nobody().post(GRANT, &json!({})).await.refused(401, "no_authorization");
    service.post(USERS, &json!({ "email": "no address" })).await.refused(400, "validation_failed");
    service.post(USERS, &json!({ "email": "a@example.com", "password": "short" })).await.refused(422, "weak_password");
    me.post(USERS, &json!({ "email": "a@example.com" })).await.refused(403, "not_admin");
}
