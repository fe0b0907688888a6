//! Moving in from Supabase.

use serde_json::{Value, json};

use crate::harness::*;

on_both_engines!(everything_comes_along_and_a_second_run_appends_nothing);

const READER: &str = "11111111-1111-4111-8111-111111111111";
const PATRON: &str = "22222222-2222-4222-8222-222222222222";

fn write(site: &Site, name: &str, text: &str) {
    let today = chrono::Utc::now().date_naive().to_string();
    site.file(&format!("export/{name}"), text.replace("@R", READER).replace("@P", PATRON).replace("@TODAY", &today));
}

async fn sign_in(server: &Server, email: &str) -> Client {
    let link = server
        .with_key("service")
        .post("/auth/v1/admin/generate_link", &json!({ "type": "magiclink", "email": email }))
        .await
        .ok();
    server.in_session(
        server
            .anon()
            .post("/auth/v1/verify", &json!({ "type": "email", "token_hash": link["hashed_token"] }))
            .await
            .ok(),
    )
}

const NOTES: &str = "id,user_id,text,page,chapter,tags,source_meta,deleted,updated_at,change_seq\n\
    n1,@R,\"two\nlines, \"\"quoted\"\"\",,\"\",\"{plain,\"\"a, b\"\",NULL}\",\"{\"\"k\"\": 1}\",f,1700000000000,907\n\
    n2,@R,,null,,{},{},t,2023-11-14 22:13:20+00,31\n";

async fn everything_comes_along_and_a_second_run_appends_nothing(site: Site) {
    write(
        &site,
        "users.csv",
        "id,email,created_at,encrypted_password\n@R,Reader@example.com,2024-02-03 04:05:06.789+00,\n@P,patron@example.com,,\n",
    );
    write(
        &site,
        "user_profiles_rows.csv",
        "user_id,name,user_tier,month_limit,allocation_override,stripe_customer_id,stripe_subscription_id,subscription_status\n\
        @R,A Reader,pro,50,null,cus_1,sub_1,past_due\n\
        @P,null,pro,70,\"{\"\"month_limit\"\":90,\"\"expires_at\"\":\"\"2099-01-01\"\"}\",null,null,null\n",
    );
    write(&site, "notes.csv", NOTES);
    write(
        &site,
        "books.json",
        r#"[{"id": "b", "user_id": "@R", "title": "Walden", "updated_at": 5, "change_seq": 31, "shelf": "A"}]"#,
    );
    write(
        &site,
        "ai_usage_daily.jsonl",
        "{\"user_id\": \"@R\", \"day\": \"@TODAY\", \"action\": \"discover\", \"request_count\": 7}\n\
        {\"user_id\": \"@R\", \"day\": \"2020-01-01\", \"action\": \"discover\", \"request_count\": 9}",
    );
    write(
        &site,
        "wrapped_key_blobs.csv",
        "id,user_id,wrapper_type,wrapped_key,device_label,is_active\nd1,@R,prf-v1,k1,Phone,t\nd2,@R,prf-v1,k2,Old,f\n",
    );
    write(&site, &format!("images/{READER}/scans/page.png"), "png");
    let (server, export) = (site.serve().await, site.path("export").display().to_string());

    let trial = site.run(&["import", "supabase", &export, "--dry-run"]).await;
    assert_eq!(
        (&trial["rows"]["notes"], &trial["left_out"], site.event_count().await),
        (&json!(2), &json!(["books.shelf"]), 0)
    );
    assert_eq!(site.run(&["import", "supabase", &export]).await["events"], site.event_count().await);

    let me = sign_in(&server, "reader@example.com").await;
    assert_eq!([me.id(), text(&me.session["user"]["created_at"])], [READER, "2024-02-03T04:05:06.789Z"]);
    let columns = "text,page,chapter,tags,source_meta,deleted,updated_at,change_seq";
    let rows = json!([
        {
            "text": "two\nlines, \"quoted\"", "page": null, "chapter": "", "tags": ["plain", "a, b", null],
            "source_meta": { "k": 1 }, "deleted": false, "updated_at": 1_700_000_000_000_i64, "change_seq": 907
        },
        // Its number was the book's too, so it gets a new one.
        {
            "text": "", "page": "null", "chapter": null, "tags": [], "source_meta": {}, "deleted": true,
            "updated_at": 1_700_000_000_000_i64, "change_seq": me.pull(907).await.1
        },
    ]);
    assert_eq!(me.get(&format!("/rest/v1/notes?select={columns}")).await.ok(), rows);
    let entitlements = me.entitlements().await;
    assert_eq!(
        [&entitlements["tier"], &entitlements["capabilities"]["ai_calls_per_month"]],
        [&json!("pro"), &Value::Null]
    );
    assert_eq!(
        entitlements["usage"],
        json!({ "ai_calls": 7, "devices": 1, "custom_ideas": 0, "image_storage_bytes": 3 })
    );
    let profiles = server
        .with_key("service")
        .get("/rest/v1/user_profiles?select=name,user_tier,month_limit,stripe_customer_id&order=user_id")
        .await
        .ok();
    let expected = json!([
        { "name": "A Reader", "user_tier": "pro", "month_limit": null, "stripe_customer_id": "cus_1" },
        { "name": "patron", "user_tier": "pro", "month_limit": 70, "stripe_customer_id": null },
    ]);
    assert_eq!(profiles, expected);
    let patron = sign_in(&server, "patron@example.com").await;
    assert_eq!(patron.entitlements().await["capabilities"]["ai_calls_per_month"], 90);
    assert!(patron.try_push(&notes("new", 1)).await.unwrap()[0]["change_seq"].as_i64() > Some(907));

    site.run(&["erase", PATRON]).await;
    let as_windows_saves_it = format!("\u{feff}{}", NOTES.replace("@R", READER).replace("seq\n", "seq\r\n\r\n"));
    site.file("export/notes.csv", Vec::from_iter(as_windows_saves_it.encode_utf16().flat_map(u16::to_le_bytes)));
    let again = site.run(&["import", "supabase", &export]).await;
    assert_eq!([&again["events"], &again["erased_rows"]], [0, 2]);
    site.run(&["verify"]).await;
}

#[tokio::test]
async fn each_bad_row_is_named_and_the_others_come_in() {
    let site = Site::sqlite();
    write(&site, "users.csv", "id,email\n@R,reader@example.com\n@P,READER@example.com\n");
    write(
        &site,
        "books.csv",
        "user_id;id;title;updated_at\n\n@R;good;\"two\nlines\";1\n@R;b;;1\n@P;c;t;1\n@R;d;t;1.7E+12\n@R;e;t\n;;;\n@R;last;t;1",
    );
    let export = site.path("export").display().to_string();
    for mode in ["--dry-run", "--log-level=info"] {
        let output = site.command(&["import", "supabase", &export, "--json", mode]).output().await.unwrap();
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        let places = report["problems"]
            .as_array()
            .unwrap()
            .iter()
            .map(|problem| text(problem)[export.len() + 1..].split(':').next().unwrap());
        assert_eq!(
            Vec::from_iter(places),
            ["users.csv, line 3", "books.csv, line 5", "books.csv, line 6", "books.csv, line 7", "books.csv, line 8"]
        );
        assert!(!output.status.success() && report["rows"]["books"] == 2);
    }
    let events = site.event_count().await;
    for (content, cause) in
        [("", "it is empty"), ("id, user_id\n", "spaces after"), ("\u{feff}sep=;\nid;id;user_id", "`id` twice")]
    {
        write(&site, "lenses.csv", content);
        assert!(site.fails(&["import", "supabase", &export]).await.contains(cause), "{cause}");
    }
    write(&site, "lenses.csv", "id,user_id,name,updated_at\na,@R,fine,1\nb,@R,\"cut off");
    assert!(site.fails(&["import", "supabase", &export]).await.contains("lenses.csv, line 3: a quote opens"));
    assert_eq!((events, site.event_count().await), (3, 3));
}

#[tokio::test]
async fn files_as_a_dashboard_and_a_browser_leave_them_are_read_and_the_rest_is_reported() {
    let site = Site::sqlite();
    write(
        &site,
        "Users - Copy.csv",
        "UID,Email,Created At,,Banned Until,rawUserMetaData,Phone\n\
         @R,reader@example.com,2024-02-03,x,infinity,\"{\"\"a\"\":1}\",555\n\
         @P,patron@example.com,,,,{'a': 1},\n",
    );
    write(
        &site,
        "auth.identities.csv",
        "id,user_id,provider,provider_id,identity_data\n\
         @R,@R,google,1.08E+20,\"{\"\"sub\"\":\"\"108000000000000000001\"\"}\"\n\
         @R,@R,email,@R,\n@R,@R,github,7,\n@R,@R,google,1.09E+20,\n",
    );
    write(&site, "user_profiles_rows.csv", "id,name\n@R,A Reader\n");
    write(&site, "notes_rows (1).csv", &format!("{NOTES}n1,@R,older,,,,,f,1,1\n"));
    write(&site, "Waitlist.csv", "email\n");
    let export = site.path("export").display().to_string();
    let output = site.command(&["import", "supabase", &export, "--json"]).output().await.unwrap();
    let report: Value = serde_json::from_str(&String::from_utf8_lossy(&output.stdout).replace(&export, "")).unwrap();
    assert_eq!(report["left_out"], json!(["Waitlist.csv", "identities.id", "users.column 4", "users.phone"]));
    assert_eq!(
        report["problems"],
        json!([
            "/Users - Copy.csv, line 3: raw_user_meta_data must be a JSON object",
            "/auth.identities.csv, line 5: provider_id was rounded by a spreadsheet; export it again"
        ])
    );
    assert_eq!(each(&report["remarks"], "lines"), json!([[4], [5]]));
    assert!(site.words(&["explain", "reader@example.com"]).await.contains("is suspended"));
    site.run(&["suspend", "reader@example.com", "--lift"]).await;

    let server = site.serve().await;
    let me = sign_in(&server, "reader@example.com").await;
    let user = &me.session["user"];
    assert_eq!([&user["created_at"], &user["user_metadata"]], [&json!("2024-02-03T00:00:00.000Z"), &json!({ "a": 1 })]);
    assert_eq!(
        (me.records().await.len(), &me.get("/rest/v1/user_profiles").await.ok()[0]["name"]),
        (2, &json!("A Reader"))
    );
    let (node, _) = site.node_at(now_ms()).await;
    assert_eq!(node.account_by_google("108000000000000000001").await.unwrap(), READER.parse().ok());

    write(&site, "notes_rows.csv", NOTES);
    let refusal = site.fails(&["import", "supabase", &export]).await;
    assert!(refusal.contains("notes_rows.csv") && refusal.contains("notes_rows (1).csv"), "{refusal}");
}

#[tokio::test]
async fn what_a_spreadsheet_or_the_admin_api_did_to_a_value_is_never_misread() {
    let site = Site::sqlite();
    write(
        &site,
        "users.jsonl",
        r#"{"id": "@R", "email": "reader@example.com"}
           {"id": "@P", "email": "patron@example.com", "email_confirmed_at": "2024-01-01"}
           {"id": "@P", "email": "patron@example.com", "created_at": 45717}
           {"users": []}"#,
    );
    write(&site, "identities.csv", "user_id;provider;sub\n@R;google;1,08235E+20\n@R;google;108235123456789000000\n");
    write(
        &site,
        "user_profiles.jsonl",
        r#"{"id": "@R", "name": "First", "month_limit": 1500.0, "user_tier": "pro", "subscription_status": "canceled"}
           {"id": "@R", "name": "Second"}
           {"id": "@P", "allocation_override": {"monthLimit": 900, "expiresAt": "2020-01-01", "note": "a gift"}}"#,
    );
    write(&site, "wrapped_key_blobs.csv", "user_id,id,wrapper_type,is_active\n@R,d,prf-v1,FALSCH\n");
    let export = site.path("export").display().to_string();
    let output = site.command(&["import", "supabase", &export, "--json"]).output().await.unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let named = ["created_at must be a time", "admin API", "rounded", "rounded", "is_active must be"];
    let problems = report["problems"].as_array().unwrap();
    assert!(
        problems.len() == named.len() && problems.iter().zip(named).all(|(it, named)| text(it).contains(named)),
        "{report}"
    );
    assert_eq!(each(&report["remarks"], "lines"), json!([[1], [1], [3]]), "{report}");

    let server = site.serve().await;
    for (id, is_confirmed) in [(READER, false), (PATRON, true)] {
        let user = server.with_key("service").get(&format!("/auth/v1/admin/users/{id}")).await.ok();
        assert_eq!(user["email_confirmed_at"].is_string(), is_confirmed);
    }
    let profile = sign_in(&server, "patron@example.com").await.get("/rest/v1/user_profiles").await.ok();
    assert_eq!(profile[0]["month_limit"], 50);
}
