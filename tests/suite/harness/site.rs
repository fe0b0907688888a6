//! An installation of its own for each test, and the command line on it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use daybook_commands::Commands;
use daybook_store::sql::Db;
use daybook_store::{Clock, Folder, Location, Part, Store};
use serde_json::Value;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use tempfile::TempDir;
use tokio::process::Command;

use super::{PATIENCE, Server, skipped};

pub struct Site {
    scratch: TempDir,
    pub env: BTreeMap<String, String>,
}

impl Site {
    pub fn sqlite() -> Self {
        let site = Self { scratch: TempDir::new().unwrap(), env: BTreeMap::new() };
        let data = site.path("data");
        site.with("DAYBOOK_DATA", data.to_str().unwrap())
    }

    pub async fn postgres() -> Option<Self> {
        let Ok(server) = std::env::var("DAYBOOK_TEST_POSTGRES") else {
            skipped("PostgreSQL; run scripts/test");
            return None;
        };
        let database = format!("daybook_{:x}", rand::random::<u64>());
        let mut connection = PgConnection::connect(&server).await.unwrap();
        connection.execute(AssertSqlSafe(format!("CREATE DATABASE {database}"))).await.unwrap();
        let mut url = url::Url::parse(&server).unwrap();
        url.set_path(&database);
        Some(Self::sqlite().with("DAYBOOK_STORE", url.as_str()))
    }

    /// Against the server in `DAYBOOK_TEST_KURRENT`, or else against a double.
    pub async fn kurrent() -> Option<Self> {
        if !cfg!(feature = "kurrentdb") {
            skipped("the feature kurrentdb; run scripts/test");
            return None;
        }
        let url = match std::env::var("DAYBOOK_TEST_KURRENT") {
            Ok(real) => real,
            Err(_) => crate::doubles::kurrent::start().await,
        };
        let separator = if url.contains('?') { '&' } else { '?' };
        Some(
            Self::sqlite()
                .with("DAYBOOK_LOG", &format!("{url}{separator}streamPrefix=test{:x}", rand::random::<u64>())),
        )
    }

    /// An empty site on the same engine.
    pub async fn sibling(&self) -> Self {
        if self.env.contains_key("DAYBOOK_STORE") { Self::postgres().await.unwrap() } else { Self::sqlite() }
    }

    /// A SQLite site with the demo's history, and the accounts that the demo points out.
    pub async fn demo(accounts: usize) -> (Self, Value) {
        let site = Self::sqlite();
        let highlights =
            site.run(&["demo", "--no-serve", "--accounts", &accounts.to_string()]).await["highlights"].take();
        (site, highlights)
    }

    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.env.insert(name.into(), value.into());
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// Writes a file beside the data folder, and gives its path.
    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self.path(name).to_str().unwrap().into()
    }

    pub async fn set_policy(&self, toml: &str) {
        self.run(&["policy", "set", &self.file("policy.toml", toml)]).await;
    }

    /// Another node, inside the test, whose clock stands at `now_ms`.
    pub async fn node_at(&self, now_ms: i64) -> (Arc<Commands>, Arc<AtomicI64>) {
        let now = Arc::new(AtomicI64::new(now_ms));
        let store = Store::open(&self.location(), Clock::Set(now.clone())).await.unwrap();
        (Commands::new(store, Default::default()), now)
    }

    pub fn data(&self) -> PathBuf {
        self.env["DAYBOOK_DATA"].clone().into()
    }

    pub fn location(&self) -> Location {
        let setting = |name| self.env.get(name).map(|value| value.as_str().into());
        Location {
            folder: self.data(),
            postgres: setting("DAYBOOK_STORE"),
            kurrent: setting("DAYBOOK_LOG"),
            secret: setting("DAYBOOK_SECRET"),
            ..Location::default()
        }
    }

    pub async fn database(&self, part: Part) -> Db {
        let db = match self.env.get("DAYBOOK_STORE") {
            Some(url) => Db::postgres(url, part).await,
            None => Db::sqlite(&Folder::file_of(&self.data(), part), part).await,
        };
        db.unwrap()
    }

    /// Goes behind Daybook's back, as a faulty disk or a careless administrator would.
    pub async fn tamper(&self, part: Part, sql: &str) {
        let db = self.database(part).await;
        db.write(sql, vec![]).await.unwrap();
        db.close().await;
    }

    pub fn command(&self, args: &[&str]) -> Command {
        // With that signal ignored, a limit on the size of files fails a write as a full disk does.
        let mut command = Command::new("/bin/sh");
        command.args(["-c", r#"trap '' XFSZ; exec "$0" "$@""#, env!("CARGO_BIN_EXE_daybook")]);
        command.args(args).env_clear().envs(&self.env).current_dir(self.scratch.path());
        command.stdin(Stdio::null()).kill_on_drop(true);
        command
    }

    pub async fn serve(&self) -> Server {
        Server::start(self).await
    }

    /// Standard output of a command that succeeds.
    pub async fn words(&self, args: &[&str]) -> String {
        let output = tokio::time::timeout(2 * PATIENCE, self.command(args).output()).await.unwrap().unwrap();
        assert!(output.status.success(), "{args:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Standard error of a command that fails.
    pub async fn fails(&self, args: &[&str]) -> String {
        let output = tokio::time::timeout(PATIENCE, self.command(args).output()).await.unwrap().unwrap();
        assert!(!output.status.success(), "{args:?} succeeded: {}", String::from_utf8_lossy(&output.stdout));
        String::from_utf8(output.stderr).unwrap()
    }

    /// A list with a member for each line of `--json` output.
    pub async fn lines(&self, args: &[&str]) -> Value {
        let output = self.words(&[args, &["--json"]].concat()).await;
        output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect()
    }

    pub async fn run(&self, args: &[&str]) -> Value {
        self.lines(args).await[0].take()
    }

    pub async fn events(&self, types: &str) -> Vec<Value> {
        serde_json::from_value(self.lines(&["log", "--type", types]).await).unwrap()
    }

    pub async fn event_count(&self) -> usize {
        self.words(&["log"]).await.lines().count()
    }

    /// The files under the data folder that hold these bytes.
    pub fn files_holding(&self, wanted: impl AsRef<[u8]>) -> Vec<String> {
        fn search(path: &Path, wanted: &[u8], found: &mut Vec<String>) {
            if path.is_dir() {
                path.read_dir().unwrap().for_each(|entry| search(&entry.unwrap().path(), wanted, found));
            } else if memchr::memmem::find(&std::fs::read(path).unwrap_or_default(), wanted).is_some() {
                found.push(path.file_name().unwrap().to_string_lossy().into());
            }
        }
        let mut found = Vec::new();
        search(&self.data(), wanted.as_ref(), &mut found);
        found
    }

    /// Whether the text is in a file of the data folder, or in a dump of PostgreSQL.
    pub async fn shows(&self, text: &str) -> bool {
        let mut dump = String::new();
        if let Some(url) = self.env.get("DAYBOOK_STORE") {
            let output = Command::new("pg_dump").arg(url).output().await.unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            dump = String::from_utf8(output.stdout).unwrap();
        }
        let in_hex = String::from_iter(text.bytes().map(|byte| format!("{byte:02x}")));
        dump.contains(text) || dump.contains(&in_hex) || !self.files_holding(text).is_empty()
    }
}
