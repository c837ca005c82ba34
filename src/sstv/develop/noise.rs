//! What the audio's noise becomes in a row of pixels.
//!
//! White noise on a tone is white noise on its phase. A pixel is a difference of two phases, so the noise in a
//! row rises steeply with horizontal frequency, up to the filter's edge. Rows are independent.

use std::f32::consts::TAU;

use super::blocks::SIZE;
use crate::sstv::{Mode, SNR_BANDWIDTH_HZ};

/// The covariance of the noise in two pixels of a row, in codes squared, by their distance.
pub(super) type RowNoise = [f32; SIZE];

const STEPS: usize = 48;

/// The noise in a row of `plane`. `power_gain` says how much of the modulation at each frequency was kept, and
/// is zero from `highest_hz` up.
pub(super) fn row_noise(
    mode: &Mode,
    plane: usize,
    snr: f32,
    highest_hz: f32,
    power_gain: impl Fn(f32) -> f32,
) -> RowNoise {
    let scan_ms = (0..mode.layout_cycle())
        .flat_map(|line| mode.scans(line))
        .find(|scan| scan.plane == plane)
        .map_or(1.0, |scan| scan.ms);
    let pixel_seconds = scan_ms as f32 / 1000.0 / mode.width() as f32;
    let codes_per_radian = 1.0 / (TAU * pixel_seconds * mode.band.hz_per_code() as f32);
    let step_hz = highest_hz / STEPS as f32;
    let mut covariance = [0.0; SIZE];
    for hz in (0..STEPS).map(|step| (step as f32 + 0.5) * step_hz) {
        let turn = crate::dsp::phasor(TAU * hz * pixel_seconds);
        let power = power_gain(hz) * step_hz / (snr * SNR_BANDWIDTH_HZ)
            * (2.0 - 2.0 * turn.re)
            * codes_per_radian
            * codes_per_radian;
        let mut wave = num_complex::Complex32::from(power);
        for covariance in &mut covariance {
            *covariance += wave.re;
            wave *= turn;
        }
    }
    covariance
}
