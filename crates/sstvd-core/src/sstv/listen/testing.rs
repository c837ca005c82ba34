//! Transmissions whose timing is known, for the listener's tests.

use std::iter::{repeat, repeat_n};
use std::ops::Range;

use image::{Rgb, RgbImage};

use super::pulse::{HIT_SCORE, mark};
use crate::simulate::{Transmission, add_noise};
use crate::sstv::marked_audio::Mark;
use crate::sstv::tone_map::ToneMap;
use crate::sstv::{Mode, RATE_HZ};

/// The noise that comes before each transmission.
pub(super) const QUIET_MS: usize = 1000;
/// The brightness of the picture that is sent.
pub(super) const GREY: u8 = 150;

pub(super) fn mode(slug: &str) -> &'static Mode {
    slug.parse().unwrap()
}

pub(super) fn samples(ms: usize) -> usize {
    ms * RATE_HZ as usize / 1000
}

/// The first `ms` of a recording of a grey picture, in white noise.
pub(super) fn received(sent: &Transmission, ms: usize, snr_db: f64) -> Vec<f32> {
    received_picture(sent, &RgbImage::from_pixel(1, 1, Rgb([GREY; 3])), ms, snr_db)
}

/// The same of upright stripes, whose widths and shades do not repeat.
pub(super) fn received_stripes(sent: &Transmission, ms: usize, snr_db: f64) -> Vec<f32> {
    received_picture(sent, &RgbImage::from_fn(320, 1, |x, _| Rgb([((x * x / 4000) * 97) as u8; 3])), ms, snr_db)
}

fn received_picture(sent: &Transmission, picture: &RgbImage, ms: usize, snr_db: f64) -> Vec<f32> {
    let signal = sent.audio(picture, RATE_HZ);
    add_noise(repeat_n(0.0, samples(QUIET_MS)).chain(signal).chain(repeat(0.0)).take(samples(ms)), RATE_HZ, snr_db, 1)
        .collect()
}

/// The map of `ms` of white noise.
pub(super) fn noise_map(ms: usize) -> ToneMap {
    ToneMap::of(&add_noise(repeat_n(0.0, samples(ms)), RATE_HZ, 0.0, 2).collect::<Vec<_>>())
}

/// When a line's sync pulse starts in such a recording.
pub(super) fn sync_ms(sent: &Transmission, line: usize) -> f64 {
    let header_ms = if sent.header { sent.mode.header.ms() } else { 0.0 };
    let due_ms = header_ms + sent.mode.first_sync_ms() + line as f64 * sent.mode.line_ms();
    QUIET_MS as f64 + due_ms * (1.0 + sent.clock_error_ppm * 1e-6)
}

/// Marks that lie exactly on the pulses of some lines.
pub(super) fn true_marks(sent: &Transmission, lines: Range<usize>) -> Vec<Mark> {
    lines.map(|line| mark(sync_ms(sent, line), 0.0, HIT_SCORE)).collect()
}
