//! Clients in JavaScript, run against the server.

use std::path::Path;

use tokio::process::Command;

use crate::harness::*;

on_both_engines!(the_example_devices_converge);

/// Runs a script of the repository, and gives its output. `None` where Node is missing.
pub async fn node(server: &Server, script: &str, args: &[&str]) -> Option<String> {
    if script.starts_with("tests/")
        && !Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/clients/node_modules").exists()
    {
        skipped("the npm packages; run scripts/test");
        return None;
    }
    let mut node = Command::new("node");
    node.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(script)).args(args).kill_on_drop(true);
    node.env("DAYBOOK_URL", &server.url);
    for (name, key) in server.keys.as_object().unwrap() {
        node.env(format!("DAYBOOK_{}", name.to_uppercase()), text(key));
    }
    node.env("DAYBOOK_STARTED", server.started.to_string());
    let Ok(output) = node.output().await else {
        skipped("Node.js 20");
        return None;
    };
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{printed}");
    Some(printed)
}

async fn the_example_devices_converge(site: Site) {
    let server = site.serve().await;
    let book: String = (0..1200).map(|n| format!("Paragraph {n}, plain as day,\nover two lines. Ünï.\n\n")).collect();
    let windows = utf16(&book);
    let mut outputs = Vec::new();
    for bytes in [book.into_bytes(), windows] {
        let path = site.path("book.txt");
        std::fs::write(&path, bytes).unwrap();
        outputs.extend(node(&server, "examples/two-devices/main.mjs", &[path.to_str().unwrap()]).await);
    }
    let [plain, windows] = &outputs[..] else { return };
    assert!(plain.contains("1200 paragraphs") && plain.contains("agree on 1199 notes"), "{plain}");
    assert_eq!(plain, windows);
    assert_eq!(site.events("EditSuperseded").await.len(), 2);
    assert_eq!(site.files_holding("plain as day"), [""; 0]);
}

#[tokio::test]
async fn the_readmes_example_prints_what_it_says() {
    let site = Site::sqlite();
    if let Some(printed) = node(&site.serve().await, "tests/clients/readme.mjs", &[]).await {
        assert!(printed.starts_with("[ { title: 'Walden' } ]"), "{printed}");
    }
}

/// Runs a script that needs Chromium.
pub async fn in_browser(server: &Server, script: &str, args: &[&str]) {
    if Command::new("chromium").arg("--version").output().await.is_ok() {
        node(server, script, args).await;
    } else {
        skipped("Chromium; run scripts/test");
    }
}
