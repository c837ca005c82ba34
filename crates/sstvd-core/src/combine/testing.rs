//! What the combiner's tests share.

use image::RgbImage;

use super::envelope::Repeat;
use crate::simulate::{add_noise, spread};
use crate::sstv::capture::{Capture, HeardLine};
use crate::sstv::{Mode, NoiseColour};
use crate::testing::numbered;

pub(super) fn slide(digit: usize) -> RgbImage {
    let photograph = image::open(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/pictures/astronaut.png"));
    numbered(&photograph.unwrap().into_rgb8(), digit)
}

/// The tone of a picture of random greys, each 4 ms wide, at a time in one of its lines.
pub(super) fn random_greys_hz(line: usize, ms: f64) -> f64 {
    1500.0 + 800.0 * fastrand::Rng::with_seed(spread(1000 * line as u64 + (ms / 4.0) as u64)).f64()
}

/// A reception in the shortest mode, made without the decoder: a tone of peak 1 in white noise, `late_samples` behind
/// its stated timing. `hz` gives the tone at a time in a line.
pub(super) fn synthetic(snr_db: f64, late_samples: usize, seed: u64, hz: impl Fn(usize, f64) -> f64) -> Repeat {
    let mode: &Mode = "bw8".parse().unwrap();
    let start_ms = Capture::timing_on_clock(mode, 0).at(mode, 0.0);
    let tone = (0..Capture::samples_on_clock(mode)).scan(0.0, |turns: &mut f64, sample| {
        let ms = ((sample as f64 - late_samples as f64) / 12.0 - start_ms).max(0.0);
        *turns += hz((ms / mode.line_ms()) as usize, ms % mode.line_ms()) / 12e3;
        Some((std::f64::consts::TAU * *turns).sin() as f32)
    });
    let snr = vec![10_f64.powf(snr_db / 10.0) as f32; Capture::slots(mode)];
    let line = |line| Some(HeardLine { timing: Capture::timing_on_clock(mode, line), snr: snr.clone() });
    Repeat::new(Capture {
        mode,
        is_anchored: true,
        jitter_ms: 0.0,
        noise_colour: NoiseColour::WHITE,
        audio: add_noise(tone, 12e3, snr_db, seed).collect::<Vec<_>>().into(),
        lines: (0..mode.lines).map(line).collect(),
    })
}
