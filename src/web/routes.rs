//! Each route with its handler, and the headers that every response carries.

use axum::Router;
use axum::http::{HeaderValue, header};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::get;

use super::disk::Disk;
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

/// The routes under `/page/` serve the page alone and may change with it. The others are promises.
pub(super) fn routes(board: Board, disk: Disk) -> Router {
    let from_the_board = Router::new()
        .route("/status.json", get(monitoring::status))
        .route("/healthz", get(monitoring::health))
        .route("/metrics", get(monitoring::metrics))
        .route("/passes.json", get(passes::list))
        .route("/passes/{name}", get(passes::waterfall))
        .route("/page/live", get(live::snapshot))
        .route("/page/rows", get(live::rows))
        .with_state(board);
    let from_the_disk = Router::new()
        .route("/latest.png", get(files::latest))
        .route("/archive/{*file}", get(files::named))
        .route("/series.zip", get(export::series))
        .route("/export.zip", get(export::files))
        .route("/contact-sheet.png", get(export::contact_sheet))
        .route("/page/award", get(export::award))
        .route("/page/gallery", get(gallery::page))
        .route("/page/picture", get(gallery::picture))
        .with_state(disk);
    ASSETS
        .into_iter()
        .fold(from_the_board.merge(from_the_disk), |router, (route, kind, content)| {
            router.route(route, get(async move || ([(header::CONTENT_TYPE, kind)], content)))
        })
        .layer(map_response(add_policies))
}

/// Has the browser itself enforce that nothing is loaded from elsewhere, and that no text becomes a script.
async fn add_policies(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("default-src 'self'; base-uri 'none'"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-cache"));
    response
}
