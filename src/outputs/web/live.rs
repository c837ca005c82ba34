//! What the page polls for: the status, the spectra and the rows of the picture in progress.
//!
//! The page says how far it has got, so the server keeps nothing for any client, and a slow one just sees fewer frames.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sstvd_core::receiver::Spectrum;

use super::error::HttpError;
use crate::passes::{Aim, Overhead};
use crate::status::{Monitor, SharedStatus, Status};
use crate::util::rounding::tenths;

/// Bounds a reply to a client that does not read it. A page that is behind asks again.
const MAX_ROWS_BYTES: usize = 64 << 10;
/// Every so many of a track's points draw a smooth line.
const TRACK_STRIDE: usize = 12;

#[derive(Serialize)]
pub(super) struct Snapshot {
    status: Status,
    pass: Option<FollowedPass>,
    preview: Option<PreviewProgress>,
    channel: Option<Trace>,
    /// Where the radio was when the channel was measured. It may have moved on since.
    channel_hz: Option<u64>,
    /// The part of the channel in which a carrier is sought.
    search_hz: Option<[f32; 2]>,
    audio: Option<Trace>,
}

#[derive(Serialize)]
struct FollowedPass {
    has_risen: bool,
    position: Overhead,
    /// Azimuths and elevations, from the rise to the set.
    track_deg: Vec<[f64; 2]>,
}

impl From<Aim> for FollowedPass {
    fn from(Aim { track, has_risen, position, .. }: Aim) -> Self {
        let points = track.points.iter().step_by(TRACK_STRIDE);
        Self {
            has_risen,
            position,
            track_deg: points.map(|it| [it.azimuth_deg, it.elevation_deg].map(tenths)).collect(),
        }
    }
}

/// A preview without its pixels.
#[derive(Serialize)]
struct PreviewProgress {
    serial: u64,
    mode_name: &'static str,
    width: usize,
    height: usize,
    seconds: f64,
    rows_done: usize,
}

#[derive(Serialize)]
struct Trace {
    first_hz: f32,
    step_hz: f32,
    /// Whole decibels are finer than the eye can tell, and a third of the JSON.
    power_db: Vec<i16>,
}

impl From<&Spectrum> for Trace {
    fn from(spectrum: &Spectrum) -> Self {
        let power_db = spectrum.power_db.iter().map(|db| db.round() as i16).collect();
        Self { first_hz: spectrum.first_hz, step_hz: spectrum.step_hz, power_db }
    }
}

pub(super) async fn snapshot(State((status, monitor)): State<(SharedStatus, Monitor)>) -> Json<Snapshot> {
    let spectra = monitor.ask_for_spectra();
    let band = spectra.as_ref().and_then(|spectra| spectra.band.as_ref());
    Json(Snapshot {
        status: status.status(),
        pass: status.read(|it| it.aim.clone()).map(FollowedPass::from),
        preview: monitor.preview(|preview| PreviewProgress {
            serial: preview.serial,
            mode_name: preview.mode.name(),
            width: preview.mode.width(),
            height: preview.mode.height(),
            seconds: preview.mode.picture_seconds(),
            rows_done: preview.rows_done,
        }),
        channel: band.map(|band| Trace::from(&band.spectrum)),
        channel_hz: spectra.as_ref().and_then(|spectra| spectra.frequency_hz),
        search_hz: band.map(|band| [band.search_hz.start, band.search_hz.end]),
        audio: spectra.as_ref().map(|spectra| Trace::from(&spectra.audio)),
    })
}

#[derive(Deserialize)]
pub(super) struct RowsQuery {
    serial: u64,
    first: usize,
}

/// Whole rows of RGB from `first` on, or 410 once another picture has begun.
pub(super) async fn rows(
    State((_, monitor)): State<(SharedStatus, Monitor)>,
    Query(request): Query<RowsQuery>,
) -> Result<Vec<u8>, HttpError> {
    let rows = monitor.preview(|preview| {
        let row_bytes = preview.row_bytes();
        let first = request.first.min(preview.rows_done);
        let end = preview.rows_done.min(first + MAX_ROWS_BYTES / row_bytes);
        (preview.serial == request.serial).then(|| preview.rgb[first * row_bytes..end * row_bytes].to_vec())
    });
    rows.flatten().ok_or_else(|| HttpError::new(StatusCode::GONE, "that picture is no longer arriving"))
}
