//! Accepting connections, and letting them go.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower_service::Service;

use super::Edge;
use super::lobby::{Lobby, Seat};
use super::socket::Socket;
use crate::App;

/// For a request's head, and so also for an idle connection.
const MAX_HEAD_WAIT: Duration = Duration::from_secs(75);
/// The longest URL, and a token. It also bounds what an idle connection keeps.
const MAX_HEAD_BYTES: usize = 80 << 10;
const MAX_LINGER: Duration = Duration::from_secs(3);
const MAX_DRAIN_TIME: Duration = Duration::from_secs(20);
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(super) struct Connection {
    pub peer: SocketAddr,
    pub seat: Arc<Seat>,
}

/// Boxed, so that its code is compiled with this crate's optimisation and not with its caller's.
pub fn serve(listener: TcpListener, edge: Edge, app: Arc<App>) -> BoxFuture<'static, ()> {
    Box::pin(accept(listener, edge, app))
}

async fn accept(listener: TcpListener, edge: Edge, app: Arc<App>) {
    let (connections, lobby) = (TaskTracker::new(), Lobby::default());
    while let Some(accepted) = app.stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((socket, peer)) => {
                while !lobby.make_room() {
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
                let seat = lobby.enter();
                let conversation =
                    converse(Socket::new(socket), peer, seat.clone(), edge.clone(), app.stopping.child_token());
                connections.spawn(seat.shown_out.clone().run_until_cancelled_owned(conversation));
            }
            // Most likely the process may open no more files.
            Err(_) if lobby.show_one_out() => tokio::task::yield_now().await,
            Err(error) => {
                tracing::warn!(%error, "cannot take more connections");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
    drop(listener);
    connections.close();
    if tokio::time::timeout(MAX_DRAIN_TIME, connections.wait()).await.is_err() {
        tracing::warn!(connections = connections.len(), "stopping with requests still under way");
    }
}

async fn converse(mut socket: Socket, peer: SocketAddr, seat: Arc<Seat>, edge: Edge, stopping: CancellationToken) {
    let edge = Mutex::new(edge);
    let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(Connection { peer, seat: seat.clone() });
        edge.lock().call(request)
    });
    let mut http = http1::Builder::new();
    // With half-close allowed, hyper does not watch for a hang-up while a handler runs: begun work always finishes.
    http.half_close(true).timer(TokioTimer::new()).header_read_timeout(MAX_HEAD_WAIT).max_buf_size(MAX_HEAD_BYTES);
    {
        let mut connection = pin!(http.serve_connection(TokioIo::new(&mut socket), service));
        if stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
    // Closing on an unread body would reset the connection, and the client would never see its 401 or 413.
    let mut nowhere = tokio::io::sink();
    let _ = stopping
        .run_until_cancelled(tokio::time::timeout(MAX_LINGER, tokio::io::copy(&mut socket, &mut nowhere)))
        .await;
}
