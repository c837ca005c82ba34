//! Second-order recursive filters, which stand for a radio's analogue ones.

use std::f64::consts::{PI, SQRT_2};

use num_complex::Complex64;

/// Added to the state to keep it from decaying into the subnormal numbers, which are very slow.
const SUBNORMAL_GUARD: f64 = 1e-15;

/// One second-order section, in transposed direct form II.
pub(super) struct Biquad {
    /// The coefficients b0, b1 and b2.
    numerator: [f64; 3],
    /// The coefficients a1 and a2, where a0 is 1.
    denominator: [f64; 2],
    state: [f64; 2],
}

impl Biquad {
    pub fn new(numerator: [f64; 3], denominator: [f64; 2]) -> Self {
        Self { numerator, denominator, state: [0.0; 2] }
    }

    pub fn low_pass(hz: f64, rate_hz: f64) -> Self {
        Self::butterworth(hz / rate_hz, |k| [k * k, 2.0 * k * k, k * k])
    }

    pub fn high_pass(hz: f64, rate_hz: f64) -> Self {
        Self::butterworth(hz / rate_hz, |_| [1.0, -2.0, 1.0])
    }

    /// A Butterworth section, by the bilinear transform with its cutoff prewarped.
    fn butterworth(cycles_per_sample: f64, numerator: impl Fn(f64) -> [f64; 3]) -> Self {
        let k = (PI * cycles_per_sample).tan();
        let scale = 1.0 / (1.0 + SQRT_2 * k + k * k);
        Self::new(
            numerator(k).map(|coefficient| coefficient * scale),
            [2.0 * (k * k - 1.0) * scale, (1.0 - SQRT_2 * k + k * k) * scale],
        )
    }

    /// The magnitude of the frequency response, where `delay` is z^-1 on the unit circle.
    pub fn gain(&self, delay: Complex64) -> f64 {
        let Self { numerator, denominator, .. } = self;
        ((numerator[0] + delay * (numerator[1] + delay * numerator[2]))
            / (1.0 + delay * (denominator[0] + delay * denominator[1])))
            .norm()
    }

    pub fn process(&mut self, input: f64) -> f64 {
        let Self { numerator, denominator, state } = *self;
        let output = numerator[0] * input + state[0];
        self.state = [
            numerator[1] * input - denominator[0] * output + state[1],
            numerator[2] * input - denominator[1] * output + SUBNORMAL_GUARD,
        ];
        output
    }

    pub fn cascade(sections: &mut [Self], input: f64) -> f64 {
        sections.iter_mut().fold(input, |sample, section| section.process(sample))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    #[test]
    fn a_butterworth_section_is_three_decibels_down_at_its_cutoff() {
        for mut filter in [Biquad::low_pass(1000.0, 48e3), Biquad::high_pass(1000.0, 48e3)] {
            let output: Vec<f64> =
                (0..960).map(|sample| filter.process((PI * f64::from(sample) / 24.0).sin())).collect();
            let power = output[480..].iter().map(|sample| sample * sample).sum::<f64>() / 480.0;
            assert!(
                (power - 0.25).abs() < 1e-6 && (filter.gain(Complex64::cis(-PI / 24.0)) - 1.0 / SQRT_2).abs() < 1e-9
            );
        }
    }
}
