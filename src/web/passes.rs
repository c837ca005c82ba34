//! The logbook of passes.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::reply::{self, Refusal, Reply};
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

pub(super) fn list(board: &Board, request: PassesQuery) -> Result<Reply, Refusal> {
    let mut entries = board.logbook().past(Timestamp::now());
    entries.retain(|entry| request.silent.unwrap_or(true) || !entry.report.is_silent());
    let listed = entries.iter().take(request.limit.unwrap_or(usize::MAX)).map(|entry| {
        let route = format!("passes/{}_{}.png", entry.report.pass.rise.as_second(), entry.report.catalog_number);
        ListedPass { report: entry.report.clone(), waterfall: entry.waterfall_png.is_some().then_some(route) }
    });
    reply::json(&listed.collect::<Vec<_>>())
}

pub(super) fn waterfall(board: &Board, name: &str) -> Result<Reply, Refusal> {
    let png = || {
        let (second, catalog_number) = name.strip_suffix(".png")?.split_once('_')?;
        let rise = Timestamp::from_second(second.parse().ok()?).ok()?;
        board.logbook().entry(rise, catalog_number.parse().ok()?)?.waterfall_png.clone()
    };
    let png = png().ok_or_else(|| Refusal::not_found("there is no such pass in the logbook"))?;
    Ok(reply::whole("image/png", png))
}
