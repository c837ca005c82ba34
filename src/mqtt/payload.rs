//! The messages that tell of a picture.

use image::ExtendedColorType;
use image::codecs::jpeg::JpegEncoder;
use serde_json::json;

use super::topics::PICTURE_EVENT;
use crate::archive::{PictureId, Sidecar};
use crate::status::PreviewCanvas;
use crate::util::rounding::tenths;

/// On JPEG's scale of 1 to 100.
const PREVIEW_QUALITY: u8 = 80;

/// The JSON of a `picture` event. A picture that the disk refused has no `id`.
pub(super) fn picture_event(id: Option<&PictureId>, sidecar: &Sidecar) -> String {
    let Sidecar { mode, complete, callsign, start, snr_db, frequency_hz, satellite, elevation_deg, .. } = sidecar;
    // A JSON value holds an `f64`, and widening a rounded `f32` would bring back digits.
    let rounded = |value: f32| tenths(f64::from(value));
    let event = json!({
        "event_type": PICTURE_EVENT, "file": id.map(PictureId::relative_path), "mode": mode, "complete": complete,
        "callsign": callsign, "start": start, "snr_db": rounded(*snr_db), "frequency_hz": frequency_hz,
        "satellite": satellite, "elevation_deg": elevation_deg.map(rounded),
    });
    event.to_string()
}

/// The picture's own level of the news topic, without the characters that MQTT reserves.
pub(super) fn news_name(id: Option<&PictureId>, sidecar: &Sidecar) -> String {
    let Sidecar { mode, start, .. } = sidecar;
    let name = id.map_or_else(|| format!("{}_{mode}", start.as_millisecond()), PictureId::to_string);
    name.replace(['/', '+', '#', '\0'], "")
}

pub(super) fn preview_jpeg(preview: &PreviewCanvas) -> Vec<u8> {
    let mut jpeg = Vec::new();
    JpegEncoder::new_with_quality(&mut jpeg, PREVIEW_QUALITY)
        .encode(&preview.rgb, preview.mode.width() as u32, preview.mode.height() as u32, ExtendedColorType::Rgb8)
        .expect("writing to memory cannot fail");
    jpeg
}
