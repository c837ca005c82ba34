//! Branch-free sine, cosine and arctangent. Unlike the standard library's, they vectorise.

use std::f32::consts::{FRAC_PI_2, PI, TAU};

use num_complex::Complex32;

use super::vectorised;

/// The argument of `z` to within 2e-5 rad, and 0 for 0.
#[inline(always)]
pub(crate) fn angle(z: Complex32) -> f32 {
    let (across, up) = (z.re.abs(), z.im.abs());
    let steep = up > across;
    let (small, large) = if steep { (across, up) } else { (up, across) };
    let ratio = small / (large + f32::MIN_POSITIVE);
    let square = ratio * ratio;
    // Abramowitz and Stegun, formula 4.4.49.
    let series =
        0.999_866 + square * (-0.330_299_5 + square * (0.180_141 + square * (-0.085_133 + square * 0.020_835_1)));
    let octant = ratio * series;
    let quadrant = if steep { FRAC_PI_2 - octant } else { octant };
    (if z.re < 0.0 { PI - quadrant } else { quadrant }).copysign(z.im)
}

/// `exp(j * radians)` to within 2e-5, for angles up to some tens of radians.
#[inline(always)]
pub(crate) fn phasor(radians: f32) -> Complex32 {
    // Adding 1.5 * 2^23 pushes the fraction out of the mantissa, which rounds to a whole number.
    const ROUNDER: f32 = 12_582_912.0;
    let turns = radians * (1.0 / TAU);
    let half = (turns - ((turns + ROUNDER) - ROUNDER)) * PI;
    // Taylor series of the half angle, which is at most a quarter turn; then squaring doubles it.
    let square = half * half;
    let sine = half
        * (1.0
            + square * (-1.0 / 6.0 + square * (1.0 / 120.0 + square * (-1.0 / 5040.0 + square * (1.0 / 362_880.0)))));
    let cosine = 1.0
        + square
            * (-0.5
                + square
                    * (1.0 / 24.0
                        + square * (-1.0 / 720.0 + square * (1.0 / 40_320.0 - square * (1.0 / 3_628_800.0)))));
    Complex32::new(cosine * cosine - sine * sine, 2.0 * sine * cosine)
}

vectorised! {
    /// The [`phasor`] of each angle.
    pub(crate) fn phasors(radians: &[f32]) -> Vec<Complex32> {
        let mut phasors = vec![Complex32::ZERO; radians.len()];
        for index in 0..radians.len() {
            phasors[index] = phasor(radians[index]);
        }
        phasors
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_agree_with_the_standard_library_all_round_the_circle() {
        for step in -4000..4000 {
            let radians = step as f32 * 0.005;
            let exact = Complex32::cis(radians);
            assert!((phasor(radians) - exact).norm() < 2e-5, "{radians}");
            assert!((angle(exact * 0.01) - exact.arg()).abs() < 2e-5, "{radians}");
        }
        assert_eq!(angle(Complex32::ZERO), 0.0);
    }
}
