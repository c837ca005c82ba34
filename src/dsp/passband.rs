//! Designs FIR filters: ideal bands under a Kaiser window.

use std::f64::consts::PI;

/// The window's shape, and the length that it needs in samples per unit of transition width, for a stopband
/// 70 dB down: more than an 8-bit radio's range.
const KAISER_BETA: f64 = 6.76;
const KAISER_LENGTH: f64 = 4.32;

/// A filter's half-amplitude edges, and the width of the slope centred on each.
#[derive(Clone, Copy)]
pub(crate) struct Passband {
    pub low_hz: f64,
    pub high_hz: f64,
    pub transition_hz: f64,
}

impl Passband {
    /// Keeps all that both rates can carry, less a slope whose aliases fall only on itself.
    pub fn widest(input_hz: f64, output_hz: f64) -> Self {
        let lower_hz = input_hz.min(output_hz);
        Self { low_hz: 0.0, high_hz: lower_hz / 2.0, transition_hz: lower_hz * 0.16 }
    }

    /// How many samples the filter must span.
    pub(super) fn length(self, rate_hz: f64) -> usize {
        (KAISER_LENGTH * rate_hz / self.transition_hz).ceil() as usize
    }

    /// The tap that lies `samples` from the middle of a filter that spans `length`.
    pub(super) fn tap(self, rate_hz: f64, length: usize, samples: f64) -> f32 {
        let low_pass = |hz: f64| {
            if samples == 0.0 { 2.0 * hz / rate_hz } else { (2.0 * PI * hz / rate_hz * samples).sin() / (PI * samples) }
        };
        ((low_pass(self.high_hz) - low_pass(self.low_hz)) * kaiser(2.0 * samples / length as f64)) as f32
    }
}

/// The Kaiser window over -1..1.
fn kaiser(x: f64) -> f64 {
    let bessel_i0 = |x: f64| (1..20).rev().fold(1.0, |tail, k| 1.0 + tail * (x / f64::from(2 * k)).powi(2));
    bessel_i0(KAISER_BETA * (1.0 - x * x).max(0.0).sqrt()) / bessel_i0(KAISER_BETA)
}
