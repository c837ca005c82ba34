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
}

#[derive(Serialize)]
pub(super) struct ListedPass {
    #[serde(flatten)]
    report: PassReport,
    /// Its route, without the first slash.
    waterfall: Option<String>,
}

pub(super) async fn list(State(board): State<Board>, Query(request): Query<PassesQuery>) -> Json<Vec<ListedPass>> {
    // A pass that is still being recorded is not listed yet.
    let until = board.status().outlook.last_pass.map_or(Timestamp::MIN, |last| last.pass.set);
    let entries = board.logbook().past(until).into_iter().take(request.limit.unwrap_or(usize::MAX));
    let listed = entries.map(|entry| ListedPass {
        report: entry.report.clone(),
        waterfall: entry.waterfall_png.as_ref().map(|_| format!("passes/{}.png", entry.report.pass.rise.as_second())),
    });
    Json(listed.collect())
}

pub(super) async fn waterfall(State(board): State<Board>, Path(name): Path<String>) -> Response {
    let rise = name.strip_suffix(".png").and_then(|second| Timestamp::from_second(second.parse().ok()?).ok());
    match rise.and_then(|rise| board.logbook().entry(rise)?.waterfall_png.clone()) {
        Some(png) => ([(header::CONTENT_TYPE, "image/png")], png).into_response(),
        None => (StatusCode::NOT_FOUND, "there is no such pass in the logbook\n").into_response(),
    }
}
