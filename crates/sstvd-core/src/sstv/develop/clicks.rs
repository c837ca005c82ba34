//! Finds the clicks in a plane as it was first read, and says how far each pixel can be trusted for them.
//!
//! A click makes a pixel differ from the rows round it. So does a thin line in the picture, but that does not disturb
//! the tone's amplitude. A pixel is therefore distrusted only as far as both signs agree.

use super::blocks::RowNoise;
use crate::dsp::{larger, median, vectorised};
use crate::sstv::plane::Plane;

/// A pixel is half distrusted when the amplitude strays by a fifth and the pixel differs from its neighbours by
/// about three deviations of the noise, or by twenty codes. All three were found by trial.
const DISTURBANCE: f32 = 0.04;
const TOLERANCE_VARIANCES: f32 = 8.0;
const TOLERANCE_CODES: f32 = 20.0;
/// With this many times that doubt, a pixel is surely a click.
const SURE_DOUBT: f32 = 4.0;
/// The filters ring on each side of one, and that falls by a factor of e in this time.
const RINGING_SECONDS: f32 = 0.0007;
/// Ringing decays toward this and not toward zero, to keep it out of the subnormal numbers, which are slow.
const LEAST_RINGING: f32 = 1e-9;
/// An edge in the picture disturbs the rows above and below it too. So a click must have this many times their
/// disturbance, and the second on top.
const CLICK_RATIO: f32 = 2.0;
const LEAST_DISTURBANCE: f32 = 0.02;
/// Noise adds to an edge's disturbance, so a click must also have this many times its row's median on top.
const NOISE_MARGIN: f32 = 3.0;
/// It is a spark if it has this many times theirs, and its row is otherwise calm, with a median below the second.
const SPARK_RATIO: f32 = 8.0;
const CALM_DISTURBANCE: f32 = 0.006;

/// The trust in each pixel of a plane.
pub(super) struct Clicks {
    /// For the first reading.
    pub first: Plane,
    /// For the readings that feedback gives. Most clicks are slips of phase in noise, which those avoid. But a spark is
    /// in the audio, however that is read.
    pub lasting: Plane,
}

vectorised! {
    /// `trust` is that in each pixel for other reasons.
    pub(super) fn find(plane: &Plane, noise: &[RowNoise], disturbance: &Plane, trust: &Plane, pixel_rate_hz: f32) -> Clicks {
        let (expected, width, last) = (vertical_median(plane), plane.width, plane.height() - 1);
        let mut clicks = Clicks { first: trust.clone(), lasting: trust.clone() };
        let (mut sure, decay) = (vec![0.0; width], (-1.0 / (RINGING_SECONDS * pixel_rate_hz)).exp());
        for (row, noise) in noise.iter().enumerate() {
            let tolerance = DISTURBANCE * (TOLERANCE_VARIANCES * noise[0] + TOLERANCE_CODES.powi(2));
            let signs = plane.row(row).iter().zip(expected.row(row)).zip(disturbance.row(row));
            for ((trust, sure), ((code, expected), disturbance)) in clicks.first.row_mut(row).iter_mut().zip(&mut sure).zip(signs) {
                let square = (code - expected) * (code - expected);
                let doubt = square * disturbance / tolerance;
                *trust /= (1.0 + doubt * doubt).sqrt();
                *sure = if doubt > SURE_DOUBT { square / noise[0] } else { 0.0 };
            }
            if sure.iter().fold(0.0, |a, &b| larger(a, b)) == 0.0 {
                continue;
            }
            let [above, own, below] = [row.abs_diff(1), row, last - (row + 1).abs_diff(last)].map(|row| disturbance.row(row));
            let usual = median(own.iter().copied());
            let least = LEAST_DISTURBANCE + NOISE_MARGIN * usual;
            let is_alone = |x: usize, ratio: f32| own[x] > ratio * above[x].max(below[x]) + least;
            (0..width).filter(|&x| !is_alone(x, CLICK_RATIO)).for_each(|x| sure[x] = 0.0);
            lower_for_ringing(clicks.first.row_mut(row), &sure, decay);
            if usual < CALM_DISTURBANCE {
                (0..width).filter(|&x| !is_alone(x, SPARK_RATIO)).for_each(|x| sure[x] = 0.0);
                lower_for_ringing(clicks.lasting.row_mut(row), &sure, decay);
            }
        }
        clicks
    }
}

/// Lowers a row's trust at its clicks and on each side of them. `powers` are theirs over the row's noise, and their
/// ringing falls by `decay` in a pixel. A sharp edge to the distrust would leave dots of the noise standing.
fn lower_for_ringing(trust: &mut [f32], powers: &[f32], decay: f32) {
    let lower = |before: f32, (trust, power): (&mut f32, &f32)| {
        let ringing = decay * before + (1.0 - decay) * power + LEAST_RINGING;
        *trust /= (1.0 + ringing).sqrt();
        ringing
    };
    trust.iter_mut().zip(powers).fold(0.0, lower);
    trust.iter_mut().zip(powers).rev().fold(0.0, lower);
}

/// Each pixel's median with the two above it and the two below.
#[inline(always)]
fn vertical_median(plane: &Plane) -> Plane {
    let mut median = plane.clone();
    let (width, last) = (plane.width, plane.height() - 1);
    for row in 0..=last {
        let near = |step: usize| &plane.row(last - (row + step).abs_diff(2).abs_diff(last))[..width];
        let (a, b, c, d, e, median) = (near(0), near(1), near(2), near(3), near(4), &mut median.row_mut(row)[..width]);
        for x in 0..width {
            // The least and the greatest of any four are not the median of five.
            let (low, high) = (a[x].min(b[x]).max(d[x].min(e[x])), a[x].max(b[x]).min(d[x].max(e[x])));
            median[x] = c[x].max(low.min(high)).min(low.max(high));
        }
    }
    median
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The clicks in a flat plane whose middle row has bright pixels at 10 and 50, of which the first was disturbed.
    fn clicks(usual_disturbance: f32) -> Clicks {
        let (mut plane, mut disturbance) = (Plane::filled(64, 9, 100.0), Plane::filled(64, 9, usual_disturbance));
        (plane.row_mut(4)[10], plane.row_mut(4)[50]) = (250.0, 250.0);
        (disturbance.row_mut(4)[10], disturbance.row_mut(4)[50]) = (0.25, 0.0);
        find(&plane, &[[9.0; 16]; 9], &disturbance, &Plane::filled(64, 9, 1.0), 3000.0)
    }

    #[test]
    fn a_bright_pixel_and_its_ringing_go_only_where_the_tone_was_disturbed_too() {
        let trust = clicks(0.0).first;
        assert!(trust.row(4)[10] < 0.01 && trust.row(4)[14] < 0.1 && trust.row(4)[50] > 0.99, "{:?}", trust.row(4));
        assert_eq!(trust.row(3), [1.0; 64]);
    }

    #[test]
    fn a_disturbance_that_noise_could_have_made_does_not_ring() {
        assert!(clicks(0.02).first.row(4)[14] < 0.1);
        assert_eq!(clicks(0.06).first.row(4)[14], 1.0);
    }

    #[test]
    fn a_click_outlasts_the_first_reading_only_in_a_calm_signal() {
        assert!(clicks(0.001).lasting.row(4)[10] < 0.01);
        assert_eq!(clicks(0.05).lasting.row(4), [1.0; 64]);
    }
}
