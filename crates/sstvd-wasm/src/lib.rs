//! `sstvd-core` for JavaScript. `site/sstvd_wasm.d.ts` gives the types of what it returns.

mod dating;

use image::{DynamicImage, RgbImage, RgbaImage};
use serde::Serialize;
use sstvd_core::receiver::{Activity, ChannelPicker, Input, Receiver, Report};
use sstvd_core::simulate::{Transmission, as_sent, recording, test_card};
use sstvd_core::{Mode, Options};
use wasm_bindgen::prelude::*;

/// Silence, or noise, before and after a transmission.
const QUIET_SECONDS: f64 = 0.5;

#[derive(Serialize)]
struct ModeFacts {
    slug: &'static str,
    name: &'static str,
    width: usize,
    height: usize,
    seconds: f64,
}

impl From<&Mode> for ModeFacts {
    fn from(mode: &Mode) -> Self {
        Self {
            slug: mode.slug(),
            name: mode.name(),
            width: mode.width(),
            height: mode.height(),
            seconds: mode.picture_seconds(),
        }
    }
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Event {
    Started {
        mode: ModeFacts,
    },
    Rows {
        first_row: usize,
        #[serde(with = "serde_bytes")]
        rgb: Vec<u8>,
    },
    Picture {
        mode: ModeFacts,
        start_seconds: f64,
        rows_received: usize,
        snr_db: f32,
        callsign: Option<String>,
        #[serde(with = "serde_bytes")]
        rgb: Vec<u8>,
    },
    Withdrawn,
}

impl Event {
    fn of(report: Report) -> Option<Self> {
        Some(match report {
            Report::Started(start) => Self::Started { mode: start.mode.into() },
            Report::Rows(rows) => Self::Rows { first_row: rows.rows.start, rgb: rows.rgb },
            Report::Ended(reception) => {
                let picture = reception.develop();
                Self::Picture {
                    mode: picture.mode.into(),
                    start_seconds: picture.start_seconds,
                    rows_received: picture.rows_received(),
                    snr_db: picture.snr_db(),
                    callsign: picture.callsign,
                    rgb: picture.rgb,
                }
            }
            Report::Withdrawn => Self::Withdrawn,
            Report::Undecoded { .. } => return None,
        })
    }
}

/// What some samples brought, and how the audio now stands.
#[derive(Serialize)]
struct Progress {
    events: Vec<Event>,
    heard: &'static str,
    level_dbfs: Option<f32>,
    audio: Trace,
}

#[derive(Serialize)]
struct Trace {
    first_hz: f32,
    step_hz: f32,
    power_db: Vec<f32>,
}

/// Decodes one stream of audio.
#[wasm_bindgen]
pub struct Decoder {
    receiver: Receiver,
    picker: Option<ChannelPicker>,
}

#[wasm_bindgen]
impl Decoder {
    /// `mode` is the slug of the only mode to look for where there is no header.
    #[wasm_bindgen(constructor)]
    pub fn new(rate_hz: f64, channels: usize, mode: Option<String>) -> Result<Self, JsError> {
        let mut options = Options::default();
        options.mode = mode.map(|slug| slug.parse()).transpose()?;
        let receiver = Receiver::new(Input::Audio { rate_hz }, &options)?;
        Ok(Self { receiver, picker: ChannelPicker::new(channels, None, rate_hz) })
    }

    /// Takes interleaved channels, and listens to the loudest.
    pub fn feed(&mut self, frames: &[f32]) -> Result<JsValue, JsError> {
        let reports = self.receiver.feed(self.picker.as_mut().map_or(frames, |picker| picker.push(frames)));
        self.progress(reports)
    }

    /// Accounts for lost sound, so that the rest of a picture stays in place and later ones have the right time.
    pub fn skip(&mut self, seconds: f64) -> Result<JsValue, JsError> {
        let reports = self.receiver.skip(seconds);
        self.progress(reports)
    }

    /// Ends the picture in progress.
    pub fn finish(&mut self) -> Result<JsValue, JsError> {
        let mut reports = self.receiver.feed(self.picker.as_mut().and_then(ChannelPicker::finish).unwrap_or_default());
        reports.extend(self.receiver.finish());
        self.progress(reports)
    }

    fn progress(&self, reports: Vec<Report>) -> Result<JsValue, JsError> {
        let (meter, spectrum) = (self.receiver.meter(), self.receiver.audio_spectrum());
        let progress = Progress {
            events: reports.into_iter().filter_map(Event::of).collect(),
            heard: match meter.activity {
                Activity::Quiet | Activity::Carrier => "nothing",
                Activity::Tones => "tones",
                Activity::Picture => "picture",
            },
            level_dbfs: meter.level_dbfs,
            audio: Trace { first_hz: spectrum.first_hz, step_hz: spectrum.step_hz, power_db: spectrum.power_db },
        };
        Ok(serde_wasm_bindgen::to_value(&progress)?)
    }
}

/// Every mode.
#[wasm_bindgen]
pub fn modes() -> Result<JsValue, JsError> {
    Ok(serde_wasm_bindgen::to_value(&Mode::all().iter().map(ModeFacts::from).collect::<Vec<_>>())?)
}

/// The audio of a picture of the mode's size, or of a test card. Its tone has a peak of 1.
#[wasm_bindgen]
pub fn transmit(mode: &str, rgba: Option<Vec<u8>>, rate_hz: f64, snr_db: f64, seed: u32) -> Result<Vec<f32>, JsError> {
    let mode: &Mode = mode.parse()?;
    let audio = Transmission::new(mode).audio(&picture(mode, rgba, seed)?, rate_hz);
    Ok(recording(audio, rate_hz, QUIET_SECONDS, snr_db, seed.into()).to_end())
}

/// What a perfect receiver makes of [`transmit`], in RGB.
#[wasm_bindgen]
pub fn preview(mode: &str, rgba: Option<Vec<u8>>, seed: u32) -> Result<Vec<u8>, JsError> {
    let mode: &Mode = mode.parse()?;
    Ok(as_sent(mode, &picture(mode, rgba, seed)?).into_raw())
}

fn picture(mode: &Mode, rgba: Option<Vec<u8>>, seed: u32) -> Result<RgbImage, JsError> {
    let Some(rgba) = rgba else { return Ok(test_card(mode, seed % 12 + 1)) };
    RgbaImage::from_raw(mode.width() as u32, mode.height() as u32, rgba)
        .map(|picture| DynamicImage::from(picture).into_rgb8())
        .ok_or_else(|| JsError::new("the picture is not of the mode's size"))
}
