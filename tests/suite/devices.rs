//! Devices, the transfer offer and the recovery key.

use reqwest::Method;
use serde_json::json;

use crate::harness::*;

on_both_engines!(two_devices_that_remove_each_other_leave_one);

const TRANSFER: &str = "/v1/devices/transfer";

async fn two_devices_that_remove_each_other_leave_one(site: Site) {
    let nodes = [site.serve().await, site.serve().await];
    let (phone, laptop) = (nodes[0].sign_up("reader@example.com").await, nodes[1].sign_in("reader@example.com").await);
    phone.enrol("phone").await.is(201);
    laptop.delete("/v1/devices/phone").await.refused(409, "last_device");
    laptop.enrol("laptop").await.is(201);
    phone.delete("/v1/devices/phone").await.refused(409, "current_device");

    let (by_phone, by_laptop) = tokio::join!(phone.delete("/v1/devices/laptop"), laptop.delete("/v1/devices/phone"));
    assert!((by_phone.status == 204) != (by_laptop.status == 204));
    let (kept, removed, name) =
        if by_phone.status == 204 { (phone, laptop, "phone") } else { (laptop, phone, "laptop") };
    assert_eq!(each(&kept.get("/v1/devices").await.ok()["devices"], "id"), json!([name]));
    for node in &nodes {
        removed.at(node).get("/v1/sync/pull").await.refused(401, "session_not_found");
    }
}

#[tokio::test]
async fn an_offer_is_replaced_redeemed_or_expires() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let (me, other) = (server.sign_up("reader@example.com").await, server.sign_up("other@example.com").await);
    for key in ["first", "second"] {
        me.post(TRANSFER, &json!({ "wrapped_key": key })).await.is(201);
    }
    assert_eq!(me.get(TRANSFER).await.ok()["wrapped_key"], "second");
    assert_eq!(me.entitlements().await["usage"]["devices"], 0);
    other.get(TRANSFER).await.refused(404, "not_found");
    me.delete(TRANSFER).await.is(204);
    me.get(TRANSFER).await.refused(404, "not_found");

    me.post(TRANSFER, &json!({ "wrapped_key": "third" })).await.is(201);
    site.set_policy("transfer_ttl_seconds = 1").await;
    eventually("it expires", async || (me.get(TRANSFER).await.status == 404).then_some(())).await;
}

#[tokio::test]
async fn a_recovery_key_is_no_device_and_a_replaced_one_is_never_served() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let set = async |key: &str, first: bool| {
        me.send(Method::PUT, "/v1/recovery", json!({ "wrapped_key": key, "first": first }).to_string()).await
    };
    me.get("/v1/recovery").await.refused(404, "not_found");
    let (one, two) = tokio::join!(set("old wrap 1", true), set("old wrap 2", true));
    assert_eq!([one.status.min(two.status), one.status.max(two.status)], [200, 409]);
    set("new wrap", false).await.ok();
    set("new wrap", false).await.ok();

    assert_eq!(site.events("RecoveryKeySet").await.len(), 2);
    assert_eq!(me.get("/v1/recovery").await.ok()["wrapped_key"], "new wrap");
    assert_eq!(me.entitlements().await["usage"]["devices"], 0);
    assert!(!me.get("/v1/export").await.text().contains("old wrap"));
    server.sign_up("other@example.com").await.get("/v1/recovery").await.refused(404, "not_found");
}
