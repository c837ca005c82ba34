//! The messages of the `event` topic, and the preview. `docs/reference/mqtt.md` describes every field.

use image::ExtendedColorType;
use image::codecs::jpeg::JpegEncoder;
use serde_json::{Value, json};

use super::settings::Settings;
use super::topics::{PASS_ENDED, PASS_STARTED, PICTURE_EVENT, Topic};
use crate::archive::{PictureId, Sidecar};
use crate::outputs::notification::Highlight;
use crate::passes::{PassReport, PassStart};
use crate::status::PreviewCanvas;
use crate::util::rounding::tenths;

/// On JPEG's scale of 1 to 100.
const PREVIEW_QUALITY: u8 = 80;

pub(super) struct EventMessage {
    pub json: Value,
    /// The topic below which it is also retained, and its own level there.
    pub retained_as: Option<(Topic, String)>,
}

/// A picture that the disk refused has no `id`.
pub(super) fn picture(id: Option<&PictureId>, sidecar: &Sidecar) -> EventMessage {
    let Sidecar { mode, complete, callsign, start, snr_db, frequency_hz, satellite, elevation_deg, .. } = sidecar;
    // A JSON value holds an `f64`, and widening a rounded `f32` would bring back digits.
    let rounded = |value: f32| tenths(f64::from(value));
    let json = json!({
        "event_type": PICTURE_EVENT, "file": id.map(PictureId::relative_path), "mode": mode, "complete": complete,
        "callsign": callsign, "start": start, "snr_db": rounded(*snr_db), "frequency_hz": frequency_hz,
        "satellite": satellite, "elevation_deg": elevation_deg.map(rounded), "sender": sidecar.sender,
        "channel": sidecar.channel,
    });
    let name = id.map_or_else(|| format!("{}_{mode}", start.as_millisecond()), PictureId::to_string);
    EventMessage { json, retained_as: Some((Topic::News, name)) }
}

pub(super) fn highlight(highlight: &Highlight, settings: &Settings) -> EventMessage {
    as_highlight(json!(highlight), Some(&highlight.file), PictureId::from_path(&highlight.picture), settings)
}

pub(super) fn pass_started(start: &PassStart) -> EventMessage {
    let mut json = json!(start);
    json["event_type"] = PASS_STARTED.into();
    EventMessage { json, retained_as: None }
}

/// It is a highlight if its pass gave a picture.
pub(super) fn pass_ended(report: &PassReport, settings: &Settings) -> EventMessage {
    let (mut json, best) = (json!(report), report.best_picture.as_deref().and_then(PictureId::from_path));
    json["event_type"] = PASS_ENDED.into();
    // These date it, for a broker that comes back stale.
    (json["start"], json["mode"]) =
        (json!(best.as_ref().map(PictureId::timestamp)), json!(best.as_ref().map(PictureId::slug)));
    as_highlight(json, report.best_picture.as_deref(), best, settings)
}

/// Adds the address of `file`, which is null where there is no page.
fn as_highlight(mut json: Value, file: Option<&str>, picture: Option<PictureId>, settings: &Settings) -> EventMessage {
    json["url"] = json!(file.and_then(|file| Some(format!("{}archive/{file}", settings.page_link.as_ref()?))));
    let name = picture.map(|id| format!("{id}_{}", json["event_type"].as_str().unwrap_or_default()));
    EventMessage { json, retained_as: name.map(|name| (Topic::Highlights, name)) }
}

pub(super) fn preview_jpeg(preview: &PreviewCanvas) -> Vec<u8> {
    let mut jpeg = Vec::new();
    JpegEncoder::new_with_quality(&mut jpeg, PREVIEW_QUALITY)
        .encode(&preview.rgb, preview.mode.width() as u32, preview.mode.height() as u32, ExtendedColorType::Rgb8)
        .expect("writing to memory cannot fail");
    jpeg
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pass_with_a_picture_is_a_highlight_and_both_have_one_shape() {
        let settings = Settings { page_link: Some("http://pi/".into()), ..super::super::testing::settings(1883) };
        let file = "2026-11-09/20261109T180203Z_robot36.png";
        let [empty, full] = [None, Some(file.to_owned())]
            .map(|best_picture| pass_ended(&PassReport { best_picture, ..PassReport::for_test() }, &settings));
        assert!(empty.retained_as.is_none() && empty.json["url"].is_null());
        assert!(
            matches!(full.retained_as, Some((Topic::Highlights, name)) if name == "20261109T180203Z_robot36_pass_ended")
        );
        assert_eq!(full.json["url"], format!("http://pi/archive/{file}"));
        assert!(empty.json.as_object().unwrap().keys().eq(full.json.as_object().unwrap().keys()));
    }
}
