//! The listener, and the limits that keep slow or many clients harmless.
//!
//! All clients share one thread, so together they can take one core at most. Each connection has one bounded buffer,
//! and the number of connections is bounded too.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::Duration;

use hyper::Request;
use hyper::header::HeaderValue;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::disk::Disk;
use super::hosts;
use super::routes::Site;
use crate::archive::Archive;
use crate::status::Board;

/// Loopback: the page is shown to the network only when the operator says so.
pub(crate) const DEFAULT_LISTEN: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8580));

/// Room for about ten browsers, each of which opens up to six.
const MAX_CONNECTIONS: usize = 64;
/// Bounds a request's head, and what is queued for a client that does not read.
const BUFFER_BYTES: usize = 32 << 10;
/// How long a connection may take to send its next request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// Accepting fails while the process is out of descriptors, and must not spin meanwhile.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub listen: SocketAddr,
    /// The only clients that are served, if there is such a list.
    pub allow_from: Option<Vec<IpAddr>>,
    /// The host of the address that the operator has given the page.
    pub url_host: Option<String>,
}

impl Settings {
    pub fn open_to_all(listen: SocketAddr) -> Self {
        Self { listen, allow_from: None, url_host: None }
    }

    /// A client that the operator has listed may use any name. One that gives none is no browser.
    pub(super) fn answers_to(&self, host: Option<&HeaderValue>) -> bool {
        let is_own =
            |host: &HeaderValue| hosts::is_own(host.as_bytes(), &hosts::machine_name(), self.url_host.as_deref());
        self.allow_from.is_some() || host.is_none_or(is_own)
    }
}

/// The address that others are told. A Raspberry Pi answers to its name under `.local`.
pub(crate) fn link(address: SocketAddr) -> String {
    let machine = hosts::machine_name();
    match (address.ip().is_unspecified(), machine.contains('.')) {
        (false, _) => format!("http://{address}/"),
        (true, true) => format!("http://{machine}:{}/", address.port()),
        (true, false) => format!("http://{machine}.local:{}/", address.port()),
    }
}

/// The running server. It stops when this is dropped.
pub(crate) struct Server {
    address: SocketAddr,
    serving: JoinHandle<()>,
    _alive: oneshot::Sender<()>,
}

/// The address could not be served.
#[derive(Debug, thiserror::Error)]
#[error("cannot serve the live page on {address}: {cause}{}", remedy(cause))]
pub(crate) struct StartError {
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

impl Server {
    pub fn start(settings: &Settings, board: Board, archive: Archive) -> Result<Self, StartError> {
        let site = Site { board, disk: Disk::new(archive), settings: settings.clone() };
        let server = Self::spawn(settings, site).map_err(|cause| StartError { address: settings.listen, cause })?;
        tracing::info!("live page at {}", server.url());
        Ok(server)
    }

    /// Only a panic ends it.
    pub fn is_running(&self) -> bool {
        !self.serving.is_finished()
    }

    /// Where a browser on this machine finds the page.
    pub fn url(&self) -> String {
        if self.address.ip().is_unspecified() {
            format!("http://localhost:{}/", self.address.port())
        } else {
            format!("http://{}/", self.address)
        }
    }

    fn spawn(settings: &Settings, site: Site) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(1)
            .thread_name("web-disk")
            .build()?;
        let listener = runtime.block_on(TcpListener::bind(settings.listen))?;
        let address = listener.local_addr()?;
        let (alive, dropped) = oneshot::channel();
        let serving = runtime.spawn(serve(listener, site, settings.allow_from.clone()));
        std::thread::Builder::new().name("web".into()).spawn(move || runtime.block_on(dropped))?;
        Ok(Self { address, serving, _alive: alive })
    }
}

async fn serve(listener: TcpListener, site: Site, allow_from: Option<Vec<IpAddr>>) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(REQUEST_TIMEOUT).max_buf_size(BUFFER_BYTES);
    let mut connections: VecDeque<JoinHandle<_>> = VecDeque::new();
    loop {
        let Ok((stream, client)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        if allow_from.as_ref().is_some_and(|allowed| !allowed.contains(&client.ip().to_canonical())) {
            continue;
        }
        // Closing the oldest, rather than refusing the newest, means that idle clients cannot lock out a health check.
        connections.retain(|connection| !connection.is_finished());
        if connections.len() == MAX_CONNECTIONS
            && let Some(oldest) = connections.pop_front()
        {
            oldest.abort();
            // It is awaited only so that its socket is closed before another is opened.
            let _ = oldest.await;
        }
        let site = site.clone();
        let service = service_fn(move |request: Request<_>| {
            let (site, (head, _)) = (site.clone(), request.into_parts());
            async move { Ok::<_, Infallible>(site.answer(&head).await) }
        });
        connections.push_back(tokio::spawn(http.serve_connection(TokioIo::new(stream), service)));
    }
}
