//! Signals whose answers are known, for the unit tests.

use std::f64::consts::TAU;

use super::capture::{Capture, HeardLine};
use super::{MarkedAudio, Mode, NoiseColour, RATE_HZ, SAMPLES_PER_MS, SNR_BANDWIDTH_HZ};
use crate::dsp::{History, mean};
use crate::simulate::Noise;

pub const NOISELESS: f32 = f32::INFINITY;

/// A tone of amplitude 1 and continuous phase, whose pitch at each time in milliseconds is `hz`, in white noise.
pub fn tone(ms: f64, hz: impl Fn(f64) -> f64, snr: f32) -> History<f32> {
    let deviation = (0.5 / snr * (RATE_HZ as f32 / 2.0) / SNR_BANDWIDTH_HZ).sqrt();
    let (mut noise, mut radians) = (Noise::new(1), 0.0_f64);
    let sample = |index: usize| {
        let sample = radians.sin() as f32 + deviation * noise.sample().re;
        radians += TAU * hz((index as f64 + 0.5) / SAMPLES_PER_MS) / RATE_HZ;
        sample
    };
    (0..(ms * SAMPLES_PER_MS) as usize).map(sample).collect::<Vec<_>>().into()
}

/// The shortest mode, which is grey and lasts 8 s.
pub fn quick_mode() -> &'static Mode {
    "bw8".parse().unwrap()
}

/// A whole picture in [`quick_mode`], with every pixel at `picture_hz` and every mark exact.
pub fn flat_capture(picture_hz: f64, snr: f32) -> MarkedAudio {
    let mode = quick_mode();
    let (pulse, timing) = (mode.sync().unwrap(), |line| Capture::timing_on_clock(mode, line));
    let hz = |ms: f64| match (ms - timing(0).sync_ms).rem_euclid(mode.line_ms()) - pulse.ms {
        ..0.0 => mode.band.sync_hz,
        after_ms => pulse.porch.filter(|porch| after_ms < porch.ms).map_or(picture_hz, |porch| porch.hz),
    };
    let capture = Capture {
        mode,
        is_anchored: true,
        jitter_ms: 0.0,
        noise_colour: NoiseColour::WHITE,
        audio: tone(Capture::samples_on_clock(mode) as f64 / SAMPLES_PER_MS, hz, snr),
        lines: (0..mode.lines).map(|line| Some(HeardLine { timing: timing(line), snr: vec![1.0] })).collect(),
    };
    MarkedAudio { weights: None, noise_colour: None, is_settled: false, ..capture.to_marked_audio().unwrap() }
}

pub fn root_mean_square(values: impl IntoIterator<Item = f32>) -> f32 {
    mean(values.into_iter().map(|value| value * value)).sqrt()
}
