//! PgBouncer, Mailpit and SeaweedFS, each started on loopback with its update checks and telemetry off.

use futures_util::future::join_all;
use serde_json::json;
use tokio::process::{Child, Command};

use crate::continuous::{SECRET, restored, shipped};
use crate::harness::*;

#[tokio::test]
async fn pgbouncer_serves_a_node_and_a_command_in_session_mode_and_transaction_mode_is_refused() {
    for mode in ["session", "transaction"] {
        let (Some(mut pgbouncer), Some(site), port) = (program("pgbouncer"), Site::postgres().await, free_port())
        else {
            return;
        };
        let mut url = url::Url::parse(&site.env["DAYBOOK_STORE"]).unwrap();
        let users = site.file("users", format!(r#""{}" "{}""#, url.username(), url.password().unwrap()));
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_file = {users}\npool_mode = {mode}\n",
            url.port().unwrap()
        );
        // It refuses to run as root, so its files must be open to another user.
        if Command::new("id").arg("-u").output().await.unwrap().stdout == b"0\n" {
            std::fs::set_permissions(site.path(""), std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
            pgbouncer.args(["--user", "nobody"]);
        }
        let _running = pgbouncer.arg(site.file("pgbouncer.ini", settings)).spawn().unwrap();
        listening(port).await;
        url.set_port(Some(port)).unwrap();
        let site = site.with("DAYBOOK_STORE", url.as_str());
        if mode == "transaction" {
            return assert!(site.fails(&["keys"]).await.contains("transaction mode"));
        }
        let server = site.serve().await;
        let people = join_all((0..8).map(async |n| server.sign_up(&format!("{n}@example.com")).await)).await;
        let load = join_all(people.iter().map(async |me| {
            for round in 1..=20 {
                me.push(&notes(&format!("{round}-"), 5)).await;
                assert_eq!(me.records().await.len(), 5 * round);
            }
        }));
        tokio::join!(load, async { [site.run(&["rebuild"]).await, site.run(&["verify"]).await] });
    }
}

#[tokio::test]
async fn mailpit_gets_the_password_and_the_mail_only_after_starttls() {
    let (Some(mut mailpit), site, [smtp, web]) = (program("mailpit"), Site::sqlite(), [free_port(), free_port()])
    else {
        return;
    };
    let certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mail -keyout key.pem -out cert.pem \
        -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";
    assert!(
        Command::new("openssl")
            .args(certificate.split_whitespace())
            .current_dir(site.path(""))
            .output()
            .await
            .unwrap()
            .status
            .success()
    );
    let options = format!(
        "--smtp 127.0.0.1:{smtp} --listen 127.0.0.1:{web} --database mail.db --disable-version-check --smtp-disable-rdns \
         --smtp-tls-cert cert.pem --smtp-tls-key key.pem --smtp-require-starttls"
    );
    let _running = mailpit
        .args(options.split_whitespace())
        .env("MP_SMTP_AUTH", "daybook:hunter22")
        .current_dir(site.path(""))
        .spawn()
        .unwrap();
    tokio::join!(listening(smtp), listening(web));
    let trusted = site.path("cert.pem");
    let site = site
        .with("SSL_CERT_FILE", trusted.to_str().unwrap())
        .with("DAYBOOK_SMTP_URL", &format!("smtp://daybook:hunter22@localhost:{smtp}"));
    let server = site.serve().await;
    server.anon().post("/auth/v1/otp", &json!({ "email": "reader@example.com" })).await.ok();
    let mail = server.nobody().on(&format!("http://127.0.0.1:{web}")).get("/api/v1/message/latest").await.ok();
    let code = text(&mail["Text"]).lines().find(|line| line.len() == 6 && line.parse::<u32>().is_ok()).unwrap();
    server
        .anon()
        .post("/auth/v1/verify", &json!({ "type": "email", "email": "reader@example.com", "token": code }))
        .await
        .ok();

    assert_eq!(site.run(&["doctor"]).await["ok"], true);
    let site = site.with("DAYBOOK_SMTP_URL", &format!("smtp://daybook:mistyped@localhost:{smtp}"));
    let said = String::from_utf8(site.command(&["doctor"]).output().await.unwrap().stdout).unwrap();
    assert!(said.contains("WRONG Mail") && said.contains("535") && !said.contains("mistyped"), "{said}");
}

async fn with_seaweedfs(site: Site) -> Option<(Site, Child)> {
    let (mut weed, mut shell) = (program("weed")?, program("weed")?);
    let identity = json!({ "name": "daybook", "actions": ["Admin", "Read", "List", "Write"], "credentials": [{ "accessKey": "id", "secretKey": "secret" }] });
    weed.args([
        "server",
        "-ip=127.0.0.1",
        "-ip.bind=127.0.0.1",
        "-dir=.",
        "-s3",
        "-master.telemetry=false",
        "-s3.port.iceberg=0",
    ]);
    weed.args([
        "-master.volumeSizeLimitMB=16",
        "-volume.max=50",
        "-master.raftHashicorp",
        "-master.electionTimeout=1s",
    ]);
    weed.arg(format!("-s3.config={}", site.file("seaweed/s3.json", json!({ "identities": [identity] }).to_string())));
    let ports = ["master", "volume", "filer", "s3"].map(|part| (part, free_port(), free_port()));
    weed.args(
        ports
            .iter()
            .flat_map(|(part, http, grpc)| [format!("-{part}.port={http}"), format!("-{part}.port.grpc={grpc}")]),
    );
    let running = weed.current_dir(site.path("seaweed")).spawn().unwrap();
    let [(_, master, master_grpc), _, (_, filer, filer_grpc), (_, s3, _)] = ports;
    listening(s3).await;
    shell.args([
        "shell",
        &format!("-master=127.0.0.1:{master}.{master_grpc}"),
        &format!("-filer=127.0.0.1:{filer}.{filer_grpc}"),
    ]);
    let orders = std::fs::File::open(site.file("seaweed/orders", "s3.bucket.create -name daybook\n")).unwrap();
    assert!(shell.env("HOME", site.path("seaweed")).stdin(orders).status().await.unwrap().success());
    let site = site
        .with("AWS_ENDPOINT", &format!("http://127.0.0.1:{s3}"))
        .with("AWS_ACCESS_KEY_ID", "id")
        .with("AWS_SECRET_ACCESS_KEY", "secret");
    Some((site.with("DAYBOOK_BLOBS", "s3://daybook/images").with("DAYBOOK_BACKUP", "s3://daybook/backup"), running))
}

#[tokio::test]
async fn on_seaweedfs_images_and_the_backup_work_and_only_the_owner_deletes() {
    let Some((site, _running)) = with_seaweedfs(Site::sqlite().with("DAYBOOK_SECRET", SECRET)).await else { return };
    let server = site.serve().await;
    let (me, leaver) = (server.sign_up("reader@example.com").await, server.sign_up("leaver@example.com").await);
    for person in [&me, &leaver] {
        person.replace_image("kept.png", 3).await;
    }
    shipped(&site).await;
    site.run(&["erase", leaver.id()]).await;
    shipped(&site).await;
    assert_eq!(site.run(&["doctor"]).await["ok"], true);

    // A drill shares the bucket, and then the installation moves. Neither the drill nor the old one knows this image.
    let (drill, report) = restored(&site, &[]).await;
    assert_eq!([&report["shares_images"], &report["missing_images"]], [&json!(true), &json!([])]);
    let moved = site.path("moved").display().to_string();
    site.run(&["copy", "--to", &moved]).await;
    let new =
        site.env.iter().fold(Site::sqlite(), |new, (name, value)| new.with(name, value)).with("DAYBOOK_DATA", &moved);
    let server = new.serve().await;
    me.at(&server).replace_image("new.png", 4).await;
    for stale in [&drill, &site] {
        assert!(stale.fails(&["doctor"]).await.contains("Images"));
    }
    drill.run(&["erase", me.id()]).await;
    assert_eq!(
        [me.at(&server).image("kept.png").await.text(), me.at(&server).image("new.png").await.text()],
        ["ppp", "pppp"]
    );
    shipped(&new).await;

    let wrong = new.with("AWS_SECRET_ACCESS_KEY", "mistyped");
    assert!(wrong.fails(&["serve", "--listen", "127.0.0.1:0"]).await.contains("AWS_SECRET_ACCESS_KEY"));
}
