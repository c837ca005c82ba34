//! The logbook of passes.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::orbit::PassReport;
use crate::status::Board;

#[derive(Deserialize)]
pub(super) struct PassesQuery {
    limit: Option<usize>,
    /// Whether to list the other satellites' passes that brought nothing.
    silent: Option<bool>,
}

#[derive(Serialize)]
pub(super) struct ListedPass {
    #[serde(flatten)]
    report: PassReport,
    /// Its route, without the first slash.
    waterfall: Option<String>,
}

pub(super) async fn list(State(board): State<Board>, Query(request): Query<PassesQuery>) -> Json<Vec<ListedPass>> {
    let mut entries = board.logbook().past(Timestamp::now());
    entries.retain(|entry| request.silent.unwrap_or(true) || !entry.report.is_silent());
    let listed = entries.iter().take(request.limit.unwrap_or(usize::MAX)).map(|entry| {
        let route = format!("passes/{}_{}.png", entry.report.pass.rise.as_second(), entry.report.catalog_number);
        ListedPass { report: entry.report.clone(), waterfall: entry.waterfall_png.is_some().then_some(route) }
    });
    Json(listed.collect())
}

pub(super) async fn waterfall(State(board): State<Board>, Path(name): Path<String>) -> Response {
    let png = || {
        let (second, catalog_number) = name.strip_suffix(".png")?.split_once('_')?;
        let rise = Timestamp::from_second(second.parse().ok()?).ok()?;
        board.logbook().entry(rise, catalog_number.parse().ok()?)?.waterfall_png.clone()
    };
    match png() {
        Some(png) => ([(header::CONTENT_TYPE, "image/png")], png).into_response(),
        None => (StatusCode::NOT_FOUND, "there is no such pass in the logbook\n").into_response(),
    }
}
