//! `daybook serve`

use std::sync::Arc;

use anyhow::{Context, Result};
use daybook_commands::Commands;
use daybook_projections::Views;
use serde_json::json;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::output::Output;
use crate::settings::{Settings, all_given, given};

pub async fn serve(settings: &Settings, commands: Arc<Commands>) -> Result<()> {
    let listener = TcpListener::bind(settings.listen)
        .await
        .with_context(|| format!("cannot listen on {}; choose another address with --listen", settings.listen))?;
    let url = format!("http://{}", listener.local_addr()?);
    let public_url = given(&settings.public_url).map_or_else(|| url.parse(), Ok)?;
    let stopping = stop_on_signal()?;
    let head = commands.store.watch.head();
    let views = Views::start(commands.store.clone()).await?;
    commands.installation_keys().await?;

    let announce = async {
        // A view that is stopped says so itself, and /health tells the rest.
        if stopping.run_until_cancelled(views.reached(head)).await.is_some() {
            let _ = Output { json: settings.json }.print(&json!({ "listening": url }), |_| banner(settings, &url));
        }
    };
    let worker = commands.clone();
    commands.store.spawn(async move { worker.run_jobs().await });
    let site_url = given(&settings.site_url).unwrap_or_else(|| public_url.clone());
    let api = daybook_api::Settings { public_url, site_url, redirect_urls: all_given(&settings.redirect_urls) };
    let (served, ()) =
        tokio::join!(daybook_api::serve(listener, commands.clone(), views.clone(), api, stopping.clone()), announce);
    commands.wind_down().await;
    Ok(served?)
}

fn banner(settings: &Settings, url: &str) -> Vec<String> {
    let engine = if settings.location().postgres.is_some() { "PostgreSQL" } else { "SQLite" };
    vec![
        format!("Daybook is listening on {url}"),
        format!("  Data     {} ({engine})", settings.data.display()),
        format!("  API      {url}/docs"),
        "  Next     `daybook keys` prints the keys; the README shows a first sync".to_owned(),
    ]
}

/// Cancelled by Ctrl-C or SIGTERM.
pub fn stop_on_signal() -> Result<CancellationToken> {
    #[cfg(unix)]
    let signalled = {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        }
    };
    #[cfg(not(unix))]
    let signalled = tokio::signal::ctrl_c();

    let stopping = CancellationToken::new();
    let stop = stopping.clone();
    tokio::spawn(async move {
        let _ = signalled.await;
        stop.cancel();
    });
    Ok(stopping)
}
