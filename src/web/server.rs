//! The listener, and the limits that keep slow or many clients harmless.
//!
//! Each connection has one bounded buffer, and the number of connections is bounded too. `axum::serve` has neither limit,
//! so the connections are accepted here.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};

use super::routes::router;
use super::settings::{Settings, local_link};
use crate::archive::Archive;
use crate::status::Board;

/// Room for about ten browsers, each of which opens up to six.
const MAX_CONNECTIONS: usize = 64;
/// Bounds a request's head, and what is queued for a client that does not read.
const BUFFER_BYTES: usize = 32 << 10;
/// How long a connection may take to send its next request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// The address could not be served.
#[derive(Debug, thiserror::Error)]
#[error("cannot serve the live page on {address}: {cause}{}", remedy(cause))]
pub(crate) struct BindError {
    address: SocketAddr,
    cause: io::Error,
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::AddrInUse => "; stop the program that has that port (another sstvd?), or choose another port",
        ErrorKind::AddrNotAvailable => "; use 127.0.0.1 for this machine alone, or 0.0.0.0 for the whole network",
        ErrorKind::PermissionDenied => "; choose a port of 1024 or above",
        _ => "",
    }
}

/// Returns the listener for [`serve`], and where a browser on this machine finds it.
pub(crate) async fn bind(address: SocketAddr) -> Result<(TcpListener, String), BindError> {
    let failed = |cause| BindError { address, cause };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let url = local_link(listener.local_addr().map_err(failed)?);
    tracing::info!("live page at {url}");
    Ok((listener, url))
}

/// Serves until it is dropped, which closes every connection. It never blocks, so it can share a runtime of one thread.
/// The disk is read on the runtime's blocking threads, and with too few of those a download holds up other requests.
pub(crate) async fn serve(mut listener: TcpListener, settings: Settings, board: Board, archive: Archive) {
    let service = TowerToHyperService::new(router(settings.clone(), board, archive));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(REQUEST_TIMEOUT).max_buf_size(BUFFER_BYTES);
    let (mut connections, mut oldest_first) = (JoinSet::new(), VecDeque::<AbortHandle>::new());
    loop {
        let (stream, client) = Listener::accept(&mut listener).await;
        if !settings.admits(client.ip()) {
            continue;
        }
        while connections.try_join_next().is_some() {}
        oldest_first.retain(|connection| !connection.is_finished());
        // Closing the oldest, rather than refusing the newest, means that idle clients cannot lock out a health check.
        if oldest_first.len() == MAX_CONNECTIONS
            && let Some(oldest) = oldest_first.pop_front()
        {
            oldest.abort();
            connections.join_next().await;
        }
        oldest_first.push_back(connections.spawn(http.serve_connection(TokioIo::new(stream), service.clone())));
    }
}
