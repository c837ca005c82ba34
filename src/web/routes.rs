//! Each route with its handler, and the headers that every response carries.

use hyper::header::{self, HeaderValue};
use hyper::{Method, StatusCode, Uri};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;

use super::disk::Disk;
use super::reply::{self, Refusal, Reply};
use super::{export, files, gallery, live, monitoring, passes};
use crate::status::Board;

const JAVASCRIPT: &str = "text/javascript; charset=utf-8";

/// The page's own files: route, type and content.
const ASSETS: [(&str, &str, &str); 17] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/page/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/page/main.js", JAVASCRIPT, include_str!("page/main.js")),
    ("/page/common.js", JAVASCRIPT, include_str!("page/common.js")),
    ("/page/picture.js", JAVASCRIPT, include_str!("page/picture.js")),
    ("/page/signal.js", JAVASCRIPT, include_str!("page/signal.js")),
    ("/page/station.js", JAVASCRIPT, include_str!("page/station.js")),
    ("/page/passes.js", JAVASCRIPT, include_str!("page/passes.js")),
    ("/page/waterfall.js", JAVASCRIPT, include_str!("page/waterfall.js")),
    ("/page/place.js", JAVASCRIPT, include_str!("page/place.js")),
    ("/page/details.js", JAVASCRIPT, include_str!("page/details.js")),
    ("/page/stored.js", JAVASCRIPT, include_str!("page/stored.js")),
    ("/page/logbook.js", JAVASCRIPT, include_str!("page/logbook.js")),
    ("/page/award.js", JAVASCRIPT, include_str!("page/award.js")),
    ("/page/instruments.js", JAVASCRIPT, include_str!("page/instruments.js")),
    ("/page/gallery.js", JAVASCRIPT, include_str!("page/gallery.js")),
];

/// What the routes read.
#[derive(Clone)]
pub(super) struct Site {
    pub board: Board,
    pub disk: Disk,
    pub settings: super::Settings,
}

impl Site {
    /// The answer to any request. For HEAD, the server leaves its body out.
    pub async fn answer(&self, request: &hyper::http::request::Parts) -> Reply {
        let answer = match request.method {
            _ if !self.settings.answers_to(request.headers.get(header::HOST)) => Err(Refusal::new(
                StatusCode::FORBIDDEN,
                "the page does not answer to this name; use its IP address, or put this address in the config as url under [web]",
            )),
            Method::GET | Method::HEAD => self.get(&request.uri).await,
            _ => Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "nothing here can be changed")),
        };
        let mut reply = answer.unwrap_or_else(Refusal::into_reply);
        add_policies(&mut reply);
        reply
    }

    /// The routes under `/page/` serve the page alone and may change with it. The others are promises.
    async fn get(&self, uri: &Uri) -> Result<Reply, Refusal> {
        let Self { board, disk, .. } = self;
        let path = percent_decode_str(uri.path()).decode_utf8_lossy();
        if let Some(name) = path.strip_prefix("/archive/") {
            return files::send(disk, name).await;
        }
        if let Some(name) = path.strip_prefix("/passes/") {
            return passes::waterfall(board, name);
        }
        if let Some(&(_, media_type, content)) = ASSETS.iter().find(|(route, ..)| *route == path) {
            return Ok(reply::whole(media_type, content));
        }
        match &*path {
            "/status.json" => reply::json(&board.status()),
            "/healthz" => Ok(monitoring::health(&board.status())),
            "/metrics" => Ok(monitoring::metrics(&board.status())),
            "/passes.json" => passes::list(board, query(uri)?),
            "/latest.png" => files::send(disk, "latest.png").await,
            "/series.zip" => export::series(disk, query(uri)?).await,
            "/export.zip" => export::files(disk, query(uri)?).await,
            "/contact-sheet.png" => export::contact_sheet(disk, query(uri)?).await,
            "/page/live" => live::snapshot(board),
            "/page/rows" => live::rows(board, query(uri)?),
            "/page/award" => export::award(disk, query(uri)?).await,
            "/page/gallery" => gallery::page(disk, query(uri)?).await,
            "/page/picture" => gallery::picture(disk, query(uri)?).await,
            _ => Err(Refusal::not_found("there is no such page")),
        }
    }
}

fn query<T: DeserializeOwned>(uri: &Uri) -> Result<T, Refusal> {
    let text = uri.query().unwrap_or_default();
    serde_urlencoded::from_str(text)
        .map_err(|cause| Refusal::new(StatusCode::BAD_REQUEST, format!("cannot read the query \"{text}\": {cause}")))
}

/// Has the browser itself enforce that nothing is loaded from elsewhere, and that no text becomes a script.
fn add_policies(reply: &mut Reply) {
    let headers = reply.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("default-src 'self'; base-uri 'none'"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::ALLOW, HeaderValue::from_static("GET,HEAD"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-cache"));
}
