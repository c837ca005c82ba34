//! Designs FIR filters: the window method, with a Kaiser window.

use std::f64::consts::PI;

/// Kaiser's formulas for a stopband 70 dB down, which is more than an 8-bit radio's range: the window's shape, and the length
/// that it needs in samples per unit of transition width.
const KAISER_BETA: f64 = 6.76;
const KAISER_LENGTH: f64 = 4.32;
/// The widest filter's slope, as a share of the lower rate. At 12 kS/s it leaves 5 kHz flat.
const WIDEST_TRANSITION_SHARE: f64 = 0.16;
/// The Bessel function's power series has converged in `f64` by this term, for arguments up to [`KAISER_BETA`].
const BESSEL_TERMS: i32 = 20;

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
        Self { low_hz: 0.0, high_hz: lower_hz / 2.0, transition_hz: lower_hz * WIDEST_TRANSITION_SHARE }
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
    let bessel_i0 = |x: f64| (1..BESSEL_TERMS).rev().fold(1.0, |tail, k| 1.0 + tail * (x / f64::from(2 * k)).powi(2));
    bessel_i0(KAISER_BETA * (1.0 - x * x).max(0.0).sqrt()) / bessel_i0(KAISER_BETA)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gain_is_one_inside_a_half_at_each_edge_and_seventy_decibels_down_outside() {
        let (band, rate_hz) = (Passband { low_hz: 1500.0, high_hz: 3500.0, transition_hz: 400.0 }, 12_000.0);
        let reach = band.length(rate_hz).div_ceil(2) as i32;
        let gain = |hz: i32| -> f64 {
            let term = |at: f64| {
                f64::from(band.tap(rate_hz, 2 * reach as usize + 1, at))
                    * (2.0 * PI * f64::from(hz) * at / rate_hz).cos()
            };
            (-reach..=reach).map(f64::from).map(term).sum()
        };
        let ripple = 10_f64.powf(-69.0 / 20.0);
        assert!((1700..=3300).step_by(20).all(|hz| (gain(hz) - 1.0).abs() < ripple));
        assert!([1500, 3500].iter().all(|&hz| (gain(hz) - 0.5).abs() < ripple));
        assert!((0..=1300).chain(3700..6000).step_by(20).all(|hz| gain(hz).abs() < ripple));
    }
}
