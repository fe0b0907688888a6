mod client;
mod server;
mod site;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

pub use client::{Client, Reply};
pub use server::{PASSWORD, Server};
pub use site::Site;

const PATIENCE: Duration = Duration::from_secs(60);

/// Makes a test of each `async fn(Site)` for SQLite and for PostgreSQL.
macro_rules! on_both_engines {
    ($($test:ident),+ $(,)?) => { $(on_sites!($test: postgres);)+ };
}

/// The same, and one with the log in KurrentDB.
macro_rules! on_every_log {
    ($($test:ident),+ $(,)?) => { $(on_sites!($test: postgres, kurrent);)+ };
}

macro_rules! on_sites {
    ($test:ident: $($site:ident),+) => {
        mod $test {
            use crate::harness::Site;

            #[tokio::test]
            async fn sqlite() {
                super::$test(Site::sqlite()).await;
            }

            $(#[tokio::test]
            async fn $site() {
                if let Some(site) = Site::$site().await {
                    super::$test(site).await;
                }
            })+
        }
    };
}

/// Written past the test runner's capture, so that it is seen.
pub fn skipped(needs: &str) {
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    let _ = writeln!(std::io::stderr(), "skipped {test}: it needs {needs}");
}

/// Waits until `check` gives something.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check().await {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "waited in vain until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub fn now_ms() -> i64 {
    chrono::Utc::now().timestamp_millis()
}

pub fn change(table: &str, record: Value) -> Value {
    json!({ "table": table, "record": record })
}

pub fn note(id: &str, text: &str, updated_at: i64) -> Value {
    change("notes", json!({ "id": id, "text": text, "updated_at": updated_at }))
}

pub fn notes(prefix: &str, count: usize) -> Vec<Value> {
    (0..count).map(|n| note(&format!("{prefix}{n}"), "enc:v2:ciphertext", 1000)).collect()
}

/// One member of each object in a list.
pub fn each(list: &Value, member: &str) -> Value {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}")).iter().map(|item| item[member].clone()).collect()
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}"))
}

pub const DAY_MS: i64 = 86_400_000;

pub fn count(replies: &[Reply], status: u16) -> usize {
    replies.iter().filter(|reply| reply.status == status).count()
}

/// The text as a Windows editor may save it.
pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// A port that was free a moment ago, for a server that must be named before it starts.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// A program that `scripts/test` installs from PyPI.
pub fn python_tool(name: &str) -> Option<tokio::process::Command> {
    let Ok(folder) = std::env::var("DAYBOOK_TEST_TOOLS") else {
        skipped(&format!("{name}; run scripts/test"));
        return None;
    };
    let mut command = tokio::process::Command::new(format!("{folder}/{name}"));
    command.kill_on_drop(true);
    Some(command)
}

/// A program that `scripts/test` puts on the path, if it could be installed.
pub fn program(name: &str) -> Option<tokio::process::Command> {
    let path = std::env::var_os("PATH").filter(|_| std::env::var("DAYBOOK_TEST_TOOLS").is_ok()).unwrap_or_default();
    let Some(found) = std::env::split_paths(&path).map(|folder| folder.join(name)).find(|file| file.is_file()) else {
        skipped(&format!("{name}; run scripts/test, which takes Mailpit and SeaweedFS only through micromamba"));
        return None;
    };
    let mut command = tokio::process::Command::new(found);
    command.kill_on_drop(true).stdout(std::process::Stdio::null()).stderr(std::process::Stdio::null());
    Some(command)
}

pub async fn listening(port: u16) {
    eventually("a server listens", async || tokio::net::TcpStream::connect(("127.0.0.1", port)).await.ok()).await;
}

pub fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        match to.join(entry.file_name()) {
            target if entry.path().is_dir() => copy_folder(&entry.path(), &target),
            target if target.extension().is_some_and(|extension| extension == "lock" || extension == "closed") => {}
            target => _ = std::fs::copy(entry.path(), target).unwrap(),
        }
    }
}

/// In the order of their paths. One that is deleted meanwhile may be among them.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let mut files = Vec::from_iter(paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }));
    files.sort();
    files
}
