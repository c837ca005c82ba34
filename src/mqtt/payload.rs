//! The messages that tell of a picture.

use image::ExtendedColorType;
use image::codecs::jpeg::JpegEncoder;
use serde_json::{Value, json};

use super::settings::Settings;
use super::topics::{PASS_ENDED, PICTURE_EVENT};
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

/// Adds the address of the picture that a field names, which is null where there is no page.
pub(super) fn with_url(mut event: Value, field: &str, settings: &Settings) -> Value {
    let parts = settings.page_link.as_ref().zip(event[field].as_str());
    event["url"] = parts.map(|(page, file)| format!("{page}archive/{file}")).into();
    event
}

/// The name and the short form of a `pass_ended` event, if its pass gave a picture.
pub(super) fn pass_highlight(event: &Value, settings: &Settings) -> Option<(String, Value)> {
    let id: PictureId = event["best_picture"].as_str()?.rsplit('/').next()?.strip_suffix(".png")?.parse().ok()?;
    let fields = ["event_type", "satellite", "rise", "max_elevation_deg", "pictures", "best_picture", "summary"];
    let mut short: Value = fields.into_iter().map(|field| (field, event[field].clone())).collect();
    // These date it, for a broker that comes back stale.
    (short["start"], short["mode"]) = (json!(id.timestamp()), id.slug().into());
    Some((format!("{id}_{PASS_ENDED}"), with_url(short, "best_picture", settings)))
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
    fn only_a_pass_with_a_picture_is_a_highlight_and_it_links_to_its_best() {
        let settings = Settings { page_link: Some("http://pi/".into()), ..crate::mqtt::testing::settings(1883) };
        let file = "2026-11-09/20261109T180203Z_robot36.png";
        let ended =
            |best: Option<&str>| json!({ "event_type": PASS_ENDED, "best_picture": best, "picture_files": [file] });
        assert_eq!(pass_highlight(&ended(None), &settings), None);
        let (name, event) = pass_highlight(&ended(Some(file)), &settings).unwrap();
        assert_eq!(name, "20261109T180203Z_robot36_pass_ended");
        assert_eq!(event["url"], format!("http://pi/archive/{file}"));
    }
}
