//! Takes out the streaks that bursts of noise leave in single rows: a soft switching median filter.
//!
//! A thin line in the picture also differs from the rows round it, but it does not disturb the tone's amplitude.
//! So a pixel is distrusted only as far as both signs agree.

use super::reading::Reading;
use crate::dsp::{around, median, vectorised};
use crate::sstv::plane::Plane;

/// A pixel is half distrusted when the amplitude strays by a fifth and the pixel differs from its neighbours by
/// about three deviations of the noise, or by twenty codes. All three were found by trial.
const DISTURBANCE: f32 = 0.04;
const TOLERANCE_VARIANCES: f32 = 8.0;
const TOLERANCE_CODES: f32 = 20.0;
/// A row with more than this many times the noise of its neighbours is distrusted as a whole.
const ODD_ROW_VARIANCES: f32 = 3.0;
/// The usual noise is the median over this many rows on each side.
const NEIGHBOUR_ROWS: usize = 4;

/// Draws the distrusted pixels of `reading` toward the rows round them. `disturbance` is what the raster measured.
pub(super) fn suppress(reading: &mut Reading, disturbance: &[Plane]) {
    for ((plane, noise), disturbance) in reading.planes.iter_mut().zip(&mut reading.noise).zip(disturbance) {
        let expected = vertical_median(plane);
        let variances: Vec<f32> = noise.iter().map(|noise| noise[0]).collect();
        for (row, noise) in noise.iter_mut().enumerate() {
            let usual = median(around(&variances, row, NEIGHBOUR_ROWS).iter().copied());
            let tolerance = DISTURBANCE * (TOLERANCE_VARIANCES * usual + TOLERANCE_CODES.powi(2));
            let trust = (ODD_ROW_VARIANCES * usual / variances[row]).min(1.0);
            blend(plane.row_mut(row), expected.row(row), disturbance.row(row), tolerance, trust);
            noise.iter_mut().for_each(|covariance| *covariance *= trust);
        }
    }
}

vectorised! {
    fn blend(row: &mut [f32], expected: &[f32], disturbance: &[f32], tolerance: f32, trust: f32) {
        for ((code, expected), disturbance) in row.iter_mut().zip(expected).zip(disturbance) {
            let difference = *code - expected;
            let doubt = difference * difference * disturbance / tolerance;
            *code = expected + trust * difference / (1.0 + doubt * doubt).sqrt();
        }
    }
}

vectorised! {
    /// Each pixel's median with the two above it and the two below.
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
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::mode::Colour;

    #[test]
    fn a_bright_pixel_goes_only_where_the_tone_was_disturbed_too() {
        let (mut plane, mut disturbance) = (Plane::filled(2, 9, 100.0), Plane::filled(2, 9, 0.0));
        plane.row_mut(4).fill(250.0);
        disturbance.row_mut(4)[0] = 0.25;
        let mut reading = Reading { colour: Colour::Grey, planes: vec![plane], noise: vec![vec![[1.0; 16]; 9]] };
        suppress(&mut reading, &[disturbance]);
        assert_eq!(reading.planes[0].row(4).iter().map(|code| code.round()).collect::<Vec<_>>(), [100.0, 250.0]);
    }
}
