//! The logbook of passes.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::error::HttpError;
use crate::archive::Archive;
use crate::outputs::disk::Disk;
use crate::passes::{Logbook, PassReport};
use crate::status::SharedStatus;

#[derive(Deserialize)]
pub(super) struct PassesQuery {
    limit: Option<usize>,
    /// Whether to list the other satellites' passes that brought nothing.
    silent: Option<bool>,
}

#[derive(Serialize)]
struct ListedPass {
    #[serde(flatten)]
    report: PassReport,
    /// Its route, without the first slash.
    waterfall: Option<String>,
}

/// A whole logbook is too much JSON to write on the server's thread.
pub(super) async fn list(
    State(status): State<SharedStatus>,
    Query(request): Query<PassesQuery>,
) -> Result<Response, HttpError> {
    let logbook = status.read(|it| it.logbook.clone());
    Ok(tokio::task::spawn_blocking(move || Json(listed(&logbook, &request)).into_response()).await?)
}

/// The same, with only those pictures that can still be opened.
pub(super) async fn list_for_page(
    State((status, disk)): State<(SharedStatus, Disk)>,
    Query(request): Query<PassesQuery>,
) -> Result<Response, HttpError> {
    let logbook = status.read(|it| it.logbook.clone());
    let list = move |archive: &Archive| {
        let mut passes = listed(&logbook, &request);
        for pass in &mut passes {
            pass.report.picture_files.retain(|file| archive.open(file).is_some());
        }
        Json(passes).into_response()
    };
    Ok(disk.read(list).await?)
}

fn listed(logbook: &Logbook, request: &PassesQuery) -> Vec<ListedPass> {
    let mut entries = logbook.past(Timestamp::now());
    entries.retain(|entry| request.silent.unwrap_or(true) || !entry.report.is_silent());
    let listed = entries.iter().take(request.limit.unwrap_or(usize::MAX)).map(|entry| {
        let route = format!("passes/{}_{}.png", entry.report.pass.rise.as_second(), entry.report.catalog_number);
        ListedPass { report: entry.report.clone(), waterfall: entry.waterfall_png.is_some().then_some(route) }
    });
    listed.collect()
}

pub(super) async fn waterfall(
    State(status): State<SharedStatus>,
    Path(name): Path<String>,
) -> Result<Response, HttpError> {
    let png = || {
        let (second, catalog_number) = name.strip_suffix(".png")?.split_once('_')?;
        let rise = Timestamp::from_second(second.parse().ok()?).ok()?;
        status.read(|it| it.logbook.clone()).entry(rise, catalog_number.parse().ok()?)?.waterfall_png.clone()
    };
    let png = png().ok_or_else(|| HttpError::not_found("there is no such pass in the logbook"))?;
    Ok(([(CONTENT_TYPE, "image/png")], png).into_response())
}
