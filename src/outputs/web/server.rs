//! The listener, and the limits that keep slow or many clients harmless.
//!
//! Each connection has one bounded buffer, and the number of connections is bounded too. `axum::serve` has neither limit,
//! so the connections are accepted here.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};

use super::routes::router;
use super::settings::{Settings, local_link};
use crate::archive::Archive;
use crate::outputs::feed::{Feed, Output, OutputEvent};
use crate::status::{Health, Monitor};

/// Room for about ten browsers, each of which opens up to six.
const MAX_CONNECTIONS: usize = 64;
/// Bounds a request's head, and what is queued for a client that does not read.
const BUFFER_BYTES: usize = 32 << 10;
/// How long a connection may take to send its next request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const BIND_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Page {
    settings: Settings,
    archive: Archive,
    monitor: Monitor,
}

impl Page {
    pub fn new(settings: Settings, archive: Archive, monitor: Monitor) -> Self {
        Self { settings, archive, monitor }
    }
}

impl Output for Page {
    const NAME: &'static str = "web";

    /// It keeps trying, however long its address is taken or missing.
    async fn run(self, feed: Feed) {
        let work = async {
            let (listener, url) = loop {
                match bind(self.settings.listen).await {
                    Ok(bound) => break bound,
                    Err(error) => feed.report(OutputEvent::Health(Health::failing(error.to_string()))),
                }
                tokio::time::sleep(BIND_INTERVAL).await;
            };
            feed.report(OutputEvent::Health(Health::OK));
            feed.report(OutputEvent::Serving(url));
            let router = router(self.settings.clone(), feed.status.clone(), self.monitor, self.archive);
            serve(listener, &self.settings, router).await;
        };
        feed.unless_closed(work).await;
    }
}

/// The address could not be served.
#[derive(Debug, thiserror::Error)]
#[error("cannot serve the live page on {address}: {cause}{}", remedy(cause))]
struct BindError {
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
async fn bind(address: SocketAddr) -> Result<(TcpListener, String), BindError> {
    let failed = |cause| BindError { address, cause };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let url = local_link(listener.local_addr().map_err(failed)?);
    tracing::info!("live page at {url}");
    Ok((listener, url))
}

/// Serves until it is dropped, which closes every connection.
async fn serve(mut listener: TcpListener, settings: &Settings, router: Router) {
    let service = TowerToHyperService::new(router);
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
