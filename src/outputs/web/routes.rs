//! Each route with its handler, and what holds for all of them.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};

use super::error::HttpError;
use super::settings::Settings;
use super::{export, files, gallery, live, monitoring, passes};
use crate::archive::Archive;
use crate::outputs::disk::Disk;
use crate::status::{Monitor, SharedStatus};

/// A request for a listing waits this long for a station that has just started to read its archive.
const SURVEY_TIMEOUT: Duration = Duration::from_secs(2);

/// The routes under `/page/` serve the page alone and may change with it. The others are promises.
pub(super) fn router(settings: Settings, status: SharedStatus, monitor: Monitor, archive: Archive) -> Router {
    let reports = Router::new()
        .route("/status.json", get(async |State(status): State<SharedStatus>| Json(status.status())))
        .route("/healthz", get(monitoring::health))
        .route("/metrics", get(monitoring::metrics))
        .route("/passes.json", get(passes::list))
        .route("/passes/{name}", get(passes::waterfall));
    let live = Router::new().route("/page/live", get(live::snapshot)).route("/page/rows", get(live::rows));
    let surveyed = middleware::from_fn_with_state(status.clone(), wait_for_survey);
    let files = Router::new().route("/latest.png", get(files::latest)).route("/archive/{*name}", get(files::archived));
    let listings =
        Router::new().route("/page/gallery", get(gallery::page)).route("/page/picture", get(gallery::picture));
    let logbook = Router::new().route("/page/passes", get(passes::list_for_page));
    let downloads = Router::new()
        .route("/export.zip", get(export::zip))
        .route("/contact-sheet.png", get(export::contact_sheet))
        .route("/page/award", get(export::award));
    Router::new()
        .route("/", get(files::index))
        .route("/page/{name}", get(files::asset))
        .merge(reports.with_state(status.clone()))
        .merge(live.with_state((status.clone(), monitor)))
        // Each kind of work has a queue of its own, so that none waits for a slower kind.
        .merge(files.with_state(Disk::new(archive.clone())))
        .merge(logbook.with_state((status, Disk::new(archive.clone()))))
        .merge(listings.layer(surveyed.clone()).with_state(Disk::new(archive.clone())))
        .merge(downloads.layer(surveyed).with_state(Disk::new(archive)))
        .fallback(async || HttpError::not_found(files::NO_SUCH_PAGE))
        .layer(middleware::from_fn_with_state(Arc::new(settings), check_host))
        .layer(middleware::map_response(add_policies))
}

async fn wait_for_survey(State(status): State<SharedStatus>, request: Request, next: Next) -> Response {
    // A large archive that is read for the first time is listed as far as that has got.
    let _ = tokio::time::timeout(SURVEY_TIMEOUT, status.wait_until(|it| it.is_surveyed)).await;
    next.run(request).await
}

/// A client that names no host is no browser.
async fn check_host(State(settings): State<Arc<Settings>>, request: Request, next: Next) -> Response {
    if request.headers().get(HOST).is_none_or(|host| settings.answers_to(host.as_bytes())) {
        return next.run(request).await;
    }
    let reason = "the page does not answer to this name; use its IP address, or put this address in the config as url under [web]";
    HttpError::new(StatusCode::FORBIDDEN, reason).into_response()
}

/// Has the browser itself enforce that nothing is loaded from elsewhere, and that no text becomes a script.
async fn add_policies(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("default-src 'self'; base-uri 'none'"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-cache"));
    response
}
