//! `daybook serve`

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use daybook_commands::Commands;
use daybook_projections::Views;
use daybook_replay_tools::Tools;
use daybook_replay_tools::backup::Shipper;
use daybook_replay_tools::demo::Highlight;
use daybook_store::{StoreError, random_uuid};
use serde_json::json;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::settings::{DEFAULT_DATA, Settings, given};

/// `highlights` are accounts to point out.
pub async fn serve(settings: &Settings, commands: Arc<Commands>, highlights: &[Highlight]) -> Result<()> {
    let (site, listener) = (settings.site()?, bind(settings).await?);
    let app = settings.app_url(listener.local_addr()?).map(String::from);
    let url = format!("http://{}", listener.local_addr()?);

    let stopping = stop_on_signal()?;
    if let Err(error) = commands.start_billing().await {
        tracing::warn!(%error, "the Stripe settings were not recorded, and no reconcile is planned; a restart tries again");
    }
    // An outage must not keep the server down, but wrong settings should be seen at once.
    if let Err(error @ StoreError::Setup(_)) = commands.store.check_blobs().await {
        return Err(error.into());
    }
    let shipper = match given(&settings.backup) {
        Some(place) => Some(Shipper::new(Tools::new(commands.clone()), &place).await?),
        None => None,
    };
    let head = commands.store.watch.head();
    let views = Views::start(commands.store.clone()).await?;
    commands.sign_in().installation_keys().await?;

    // Whoever reads the terminal of a local server could read its keys as well.
    let console_ticket = settings.is_local().then(|| random_uuid().simple().to_string());
    let console = format!(
        "{url}/console{}",
        console_ticket.as_ref().map(|ticket| format!("/enter?ticket={ticket}")).unwrap_or_default()
    );
    let announce = async {
        // A view that is stopped says so itself, and /health tells the rest.
        if stopping.run_until_cancelled(views.reached(head)).await.is_some() {
            let started = json!({ "listening": url, "app": app, "console": console, "highlights": highlights });
            let _ = settings.output().print(&started, |_| banner(settings, &url, app.as_deref(), &console, highlights));
        }
    };
    let worker = commands.clone();
    commands.store.spawn(async move {
        _ = tokio::join!(worker.run_jobs(), worker.record_losses(), worker.store.keep_checking_blobs())
    });
    if let Some(reactor) = commands.posthog_reactor().await? {
        commands.store.spawn(async move { reactor.run().await });
    }
    let tools = Tools::new(commands.clone());
    commands.store.spawn(async move {
        if let Err(error) = tools.discard_abandoned_replays().await {
            tracing::warn!(%error, "the tables of a killed rebuild may still take up room");
        }
    });
    let api = settings.api(listener.local_addr()?, console_ticket)?;
    let all_answered = CancellationToken::new();
    let shipping = shipper.map(|shipper| tokio::spawn(shipper.run(all_answered.clone().cancelled_owned())));
    let serving = daybook_api::serve_site(listener, commands.clone(), views.clone(), api, site, stopping.clone());
    let (served, ()) = tokio::join!(serving, announce);
    all_answered.cancel();
    if let Some(shipping) = shipping {
        shipping.await?;
    }
    commands.wind_down().await;
    Ok(served?)
}

pub async fn bind(settings: &Settings) -> Result<TcpListener> {
    let remedy =
        || format!("cannot listen on {}; stop what is there, or choose another address with --listen", settings.listen);
    TcpListener::bind(settings.listen).await.with_context(remedy)
}

fn banner(settings: &Settings, url: &str, app: Option<&str>, console: &str, highlights: &[Highlight]) -> Vec<String> {
    let engine = if settings.location().postgres.is_some() { "PostgreSQL" } else { "SQLite" };
    let mut lines = vec![
        format!("Daybook is listening on {url}"),
        format!("  Data     {} ({engine})", settings.data.display()),
        format!("  API      {url}/docs"),
        format!("  Console  {console}"),
    ];
    lines.extend(app.map(|app| format!("  App      {app}")));
    lines.extend(
        given(&settings.backup).map(|place| format!("  Backup   {place}; keep the master secret somewhere else")),
    );
    let data = &settings.data;
    let keys = if data == Path::new(DEFAULT_DATA) { "keys".into() } else { format!("keys --data {}", data.display()) };
    lines.push(format!("  Next     `daybook {keys}` prints the keys; the README shows a first sync"));
    if app.is_some() && !highlights.is_empty() {
        let advice = "  Sign in to the app with any new address. The accounts below open only in the console.";
        lines.extend([String::new(), advice.into()]);
    }
    for Highlight { account, email, why } in highlights {
        lines.extend([String::new(), format!("  {email} {why}"), format!("  {url}/console/accounts/{account}")]);
    }
    lines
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
