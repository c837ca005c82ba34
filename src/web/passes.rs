//! The logbook of passes.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::error::HttpError;
use crate::orbit::PassReport;
use crate::status::Board;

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
    State(board): State<Board>,
    Query(request): Query<PassesQuery>,
) -> Result<Response, HttpError> {
    Ok(tokio::task::spawn_blocking(move || Json(listed(&board, &request)).into_response()).await?)
}

fn listed(board: &Board, request: &PassesQuery) -> Vec<ListedPass> {
    let mut entries = board.logbook().past(Timestamp::now());
    entries.retain(|entry| request.silent.unwrap_or(true) || !entry.report.is_silent());
    let listed = entries.iter().take(request.limit.unwrap_or(usize::MAX)).map(|entry| {
        let route = format!("passes/{}_{}.png", entry.report.pass.rise.as_second(), entry.report.catalog_number);
        ListedPass { report: entry.report.clone(), waterfall: entry.waterfall_png.is_some().then_some(route) }
    });
    listed.collect()
}

pub(super) async fn waterfall(State(board): State<Board>, Path(name): Path<String>) -> Result<Response, HttpError> {
    let png = || {
        let (second, catalog_number) = name.strip_suffix(".png")?.split_once('_')?;
        let rise = Timestamp::from_second(second.parse().ok()?).ok()?;
        board.logbook().entry(rise, catalog_number.parse().ok()?)?.waterfall_png.clone()
    };
    let png = png().ok_or_else(|| HttpError::not_found("there is no such pass in the logbook"))?;
    Ok(([(CONTENT_TYPE, "image/png")], png).into_response())
}
