//! `/health` and `/metrics`.

use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use daybook_commands::Node;
use daybook_projections::SetAside;
use daybook_store::{Condition, ImageStore, Shipping, StoreError};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::caller::Scraper;
use crate::error::Result;
use crate::{App, Ctx, Routes};

const SECONDS_BUCKETS: &[f64] =
    &[0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0];
const EVENTS_BUCKETS: &[f64] = &[1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0, 1024.0, 4096.0];
/// Samples pile up in memory until they are folded into their buckets.
const FOLD_SAMPLES_EVERY: Duration = Duration::from_secs(2);
const MAX_BACKUP_LAG_SECONDS: f64 = 5.0;
const MAX_PROBE_WAIT: Duration = Duration::from_secs(2);

pub fn routes() -> Routes {
    Routes::new().routes(routes!(health)).routes(routes!(metrics))
}

pub fn install_metrics(node: Node<'_>) -> Result<PrometheusHandle, StoreError> {
    let handle = PrometheusBuilder::new()
        .set_buckets(SECONDS_BUCKETS)
        .and_then(|builder| builder.set_buckets_for_metric(Matcher::Suffix("_events".into()), EVENTS_BUCKETS))
        .and_then(PrometheusBuilder::install_recorder)
        .map_err(StoreError::unavailable)?;
    let upkeep = handle.clone();
    node.spawn(async move {
        loop {
            tokio::time::sleep(FOLD_SAMPLES_EVERY).await;
            upkeep.run_upkeep();
        }
    });
    Ok(handle)
}

#[derive(Serialize, ToSchema)]
struct Health {
    /// `ok`, `starting` while views are being built, `view_stopped`, `writes_failing` or `store_unavailable`.
    status: &'static str,
    version: &'static str,
    views: Vec<ViewHealth>,
    /// Streams that a view cannot apply, up to 100 for each. Only their own accounts suffer, so the node stays ready.
    set_aside: Vec<SetAsideStream>,
    /// `ok`, `unavailable`, or `not_owned` if another installation owns the image store. Sync works without it.
    images: &'static str,
    /// With a continuous backup. Writes go on whatever becomes of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    backup: Option<BackupHealth>,
}

#[derive(Serialize, ToSchema)]
pub struct BackupHealth {
    /// `ok`, `behind` by more than five seconds, or `failing`. The server's log says why.
    pub status: &'static str,
    /// In positions.
    lag: i64,
    /// The age of the oldest write that it lacks.
    lag_seconds: f64,
}

impl From<&Shipping> for BackupHealth {
    fn from(shipping: &Shipping) -> Self {
        let status = match shipping.fault {
            Some(_) => "failing",
            None if shipping.lag_seconds > MAX_BACKUP_LAG_SECONDS => "behind",
            None => "ok",
        };
        Self { status, lag: shipping.lag_positions, lag_seconds: shipping.lag_seconds }
    }
}

#[derive(Serialize, ToSchema)]
struct SetAsideStream {
    view: &'static str,
    stream: String,
}

/// The last list that was read, and when that began. Anybody may ask for it, so those that wait together share a read.
#[derive(Default)]
pub struct SetAsideList(tokio::sync::Mutex<Option<(Instant, Vec<SetAside>)>>);

#[derive(Serialize, ToSchema)]
pub struct ViewHealth {
    pub name: String,
    pub position: i64,
    /// How far it is behind the log's head, in positions.
    pub lag: i64,
    /// It cannot apply the next event and will not skip it. The server's log says why.
    pub stopped: bool,
}

impl App {
    /// Empty where the views cannot be read, which shows in other ways.
    pub async fn set_aside(&self) -> Vec<SetAside> {
        let asked = Instant::now();
        let read = async {
            let mut last = self.set_aside.0.lock().await;
            if last.as_ref().is_none_or(|(began, _)| *began < asked) {
                *last = Some((Instant::now(), self.views.set_aside().await.unwrap_or_default()));
            }
            last.clone().map(|(_, listed)| listed)
        };
        tokio::time::timeout(MAX_PROBE_WAIT, read).await.ok().flatten().unwrap_or_default()
    }

    pub fn view_health(&self) -> Vec<ViewHealth> {
        let head = self.node().head();
        let health = self.views.progress().map(|(name, progress)| ViewHealth {
            name: name.to_owned(),
            position: progress.position.0,
            lag: (head.0 - progress.position.0).max(0),
            stopped: progress.fault.is_some(),
        });
        health.collect()
    }
}

/// Whether this node can serve
#[utoipa::path(get, path = "/health", tag = "service", responses(
    (status = 200, description = "Ready", body = Health),
    (status = 503, description = "Not ready; `status` says why", body = Health),
))]
async fn health(State(app): Ctx) -> (StatusCode, Json<Health>) {
    let reachable = matches!(tokio::time::timeout(MAX_PROBE_WAIT, app.probe()).await, Ok(Ok(_)));
    let views = app.view_health();
    let status = if !reachable {
        "store_unavailable"
    } else if app.node().are_writes_failing() {
        "writes_failing"
    } else if views.iter().any(|view| view.stopped) {
        "view_stopped"
    } else if views.iter().any(|view| view.position < app.head_at_start.min(app.node().head()).0) {
        "starting"
    } else {
        "ok"
    };
    let code = if status == "ok" { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let set_aside = if reachable { app.set_aside().await } else { Vec::new() };
    let set_aside =
        set_aside.iter().map(|it| SetAsideStream { view: it.view, stream: it.stream.to_string() }).collect();
    let Condition { images, backup } = app.node().condition();
    let images = match images {
        ImageStore::Ours => "ok",
        ImageStore::AnotherInstallations => "not_owned",
        ImageStore::Failing(_) => "unavailable",
    };
    let backup = backup.as_ref().map(Into::into);
    (code, Json(Health { status, version: env!("CARGO_PKG_VERSION"), views, set_aside, images, backup }))
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", tag = "service", security(("metrics_key" = [])), responses(
    (status = 200, description = "The text exposition format", body = String, content_type = "text/plain"),
))]
async fn metrics(State(app): Ctx, Scraper(probed): Scraper) -> impl IntoResponse {
    // A view that is stopped has a gauge of its own, and must not keep that one from being read.
    if let Ok(Ok(parked)) = tokio::time::timeout(MAX_PROBE_WAIT, app.views.parked_event_count(probed)).await {
        metrics::gauge!("daybook_stripe_parked_events").set(parked as f64);
    }
    if let Ok(failing) = app.node().failing_jobs().await {
        metrics::gauge!("daybook_failing_jobs").set(failing as f64);
    }
    for (view, owners) in app.views.set_aside_counts().await.unwrap_or_default() {
        metrics::gauge!("daybook_streams_set_aside", "view" => view).set(owners as f64);
    }
    for (need, amount) in app.admission.in_use() {
        metrics::gauge!("daybook_admission_in_use", "need" => need).set(amount as f64);
    }
    metrics::gauge!("daybook_writes_failing").set(f64::from(app.node().are_writes_failing()));
    let Condition { images, backup } = app.node().condition();
    metrics::gauge!("daybook_images_failing").set(f64::from(matches!(images, ImageStore::Failing(_))));
    if let Some(Shipping { lag_seconds, fault, .. }) = backup {
        metrics::gauge!("daybook_backup_lag_seconds").set(lag_seconds);
        metrics::gauge!("daybook_backup_failing").set(f64::from(fault.is_some()));
    }
    let mut readers = String::new();
    let node = app.node();
    // Written by hand, so that a deleted consumer leaves no gauge behind. Their names need no escaping.
    for (kind, cursors) in [("consumer", node.consumers().await), ("reactor", node.reactors().await)] {
        readers += &format!("# TYPE daybook_{kind}_lag gauge\n");
        readers.extend(
            cursors.iter().flatten().map(|it| format!("daybook_{kind}_lag{{{kind}=\"{}\"}} {}\n", it.name, it.lag)),
        );
    }
    metrics::gauge!("daybook_log_head_position").set(app.node().head().0 as f64);
    for view in app.view_health() {
        metrics::gauge!("daybook_projector_lag", "view" => view.name.clone()).set(view.lag as f64);
        metrics::gauge!("daybook_projector_stopped", "view" => view.name).set(f64::from(view.stopped));
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], app.metrics.render() + &readers)
}
