//! A single-sideband transmitter.

use std::f64::consts::TAU;

use num_complex::Complex32;
use sstvd_fft::{FftDirection, plan_fft};

/// The upper sideband of some audio, as IQ at the audio's rate with the dial `dial_offset_hz` from its centre. The
/// conjugate of that is the lower sideband. It holds the whole signal in memory.
pub fn upper_sideband(audio: &[f32], rate_hz: f64, dial_offset_hz: f64) -> Vec<Complex32> {
    let length = audio.len().next_power_of_two();
    let mut signal: Vec<Complex32> = audio.iter().map(|&value| value.into()).collect();
    signal.resize(length, Complex32::ZERO);
    plan_fft(length, FftDirection::Forward).process(&mut signal);
    signal[length / 2..].fill(Complex32::ZERO);
    plan_fft(length, FftDirection::Inverse).process(&mut signal);
    let turn = |index: usize| Complex32::cis((TAU * (dial_offset_hz * index as f64 / rate_hz).fract()) as f32);
    (0..audio.len()).map(|index| signal[index] * turn(index) * (2.0 / length as f32)).collect()
}
