//! A running `daybook serve`.

use std::fs::File;
use std::path::PathBuf;
use std::process::Stdio;

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use super::{Client, PATIENCE, Site, text};

pub const PASSWORD: &str = "correct horse battery";

pub struct Server {
    child: Child,
    log: PathBuf,
    http: reqwest::Client,
    pub url: String,
    /// What it printed when it was ready.
    pub started: Value,
    pub keys: Value,
}

impl Server {
    pub async fn start(site: &Site) -> Self {
        let log = site.path(&format!("server-{:x}.log", rand::random::<u32>()));
        let mut command = site.command(&["serve", "--listen", "127.0.0.1:0", "--json", "--log-level", "debug"]);
        let mut child = command.stdout(Stdio::piped()).stderr(File::create(&log).unwrap()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let line = tokio::time::timeout(PATIENCE, lines.next_line()).await.ok().and_then(Result::unwrap);
        let line = line.unwrap_or_else(|| panic!("it did not start: {}", std::fs::read_to_string(&log).unwrap()));
        let started: Value = serde_json::from_str(&line).unwrap();
        let url = text(&started["listening"]).to_owned();
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE);
        let http = http.redirect(reqwest::redirect::Policy::none()).build().unwrap();
        Self { child, log, http, url, started, keys: site.run(&["keys"]).await }
    }

    pub fn nobody(&self) -> Client {
        Client::new(self.http.clone(), &self.url)
    }

    pub fn with_key(&self, name: &str) -> Client {
        self.nobody().bearing(text(&self.keys[format!("{name}_key")]))
    }

    pub fn anon(&self) -> Client {
        self.nobody().with("apikey", text(&self.keys["anon_key"]))
    }

    pub async fn sign_up(&self, email: &str) -> Client {
        let user = json!({ "email": email, "password": PASSWORD, "email_confirm": true });
        self.with_key("service").post("/auth/v1/admin/users", &user).await.ok();
        self.sign_in(email).await
    }

    pub async fn sign_in(&self, email: &str) -> Client {
        let proof = json!({ "email": email, "password": PASSWORD });
        self.in_session(self.anon().post("/auth/v1/token?grant_type=password", &proof).await.ok())
    }

    pub fn in_session(&self, session: Value) -> Client {
        let mut client = self.anon().bearing(text(&session["access_token"]));
        client.session = session;
        client
    }

    /// The body of `/health`, whatever its status.
    pub async fn health(&self) -> Value {
        self.nobody().get("/health").await.json
    }

    /// What it has written to standard error.
    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id().unwrap()
    }

    /// Sets one of `prlimit`'s limits. False where that program is missing.
    pub async fn limit(&self, resource: &str, to: &str) -> bool {
        let arguments = [format!("--pid={}", self.pid()), format!("--{resource}={to}:")];
        Command::new("prlimit").args(arguments).status().await.is_ok_and(|status| status.success())
    }

    /// A figure of `/proc/PID/status`, in bytes.
    pub fn memory(&self, field: &str) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid())).ok()?;
        let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
        Some(line.trim_end_matches("kB").trim().parse::<u64>().ok()? << 10)
    }

    /// The value of one series in `/metrics`.
    pub async fn metric(&self, series: &str) -> f64 {
        let all = self.with_key("metrics").get("/metrics").await.text();
        all.lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok()).unwrap_or(0.0)
    }

    pub async fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.pid());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
    }

    pub async fn stop(mut self) {
        self.signal("TERM").await;
        let status = tokio::time::timeout(PATIENCE, self.child.wait()).await.unwrap().unwrap();
        assert!(status.success(), "{status}: {}", self.log());
    }

    /// `kill -9`
    pub async fn kill(mut self) {
        self.child.kill().await.unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            log.lines().filter(|line| !line.contains("DEBUG")).take(20).for_each(|line| eprintln!("server: {line}"));
        }
    }
}
