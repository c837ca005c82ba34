//! What the audio's noise becomes in a row of pixels.
//!
//! White noise on a tone is white noise on its phase. A pixel is a difference of two phases, so the noise in a
//! row rises steeply with horizontal frequency, up to the filter's edge. Rows are independent.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::blocks::RowNoise;
use super::excess_noise::Excess;
use crate::dsp::{around, dot, median, phasor, quantile, vectorised};
use crate::sstv::plane::Plane;
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::{Mode, SNR_BANDWIDTH_HZ};

/// The noise's spectrum is summed in this many steps.
const STEPS: usize = 32;
/// Excess noise makes ripples that run on from row to row, and so are stronger in a few coefficients than noise is in
/// any. Found by trial.
const EXCESS_WEIGHT: f32 = 3.0;
/// A row is measured in stretches of this many pixels, and the quietest 30% are believed. Pure noise reads a
/// fifth low that way.
const STRETCH: usize = 40;
const QUIET_SHARE: f32 = 0.3;
const QUIET_BIAS: f32 = 1.2;
/// The measure may raise the theory's noise this many times at most, in case it is texture after all.
const MOST_EXCESS: f32 = 3.0;
/// It is the median over this many rows on each side, so that an edge in the picture does not raise it.
const NEIGHBOUR_ROWS: usize = 3;
/// A plane is judged smooth by this quietest share of it.
const QUIETEST_SHARE: f32 = 0.05;

/// What one row was read through.
#[derive(Clone, Copy)]
pub(super) struct Conditions<'a> {
    pub mode: &'a Mode,
    pub plane: usize,
    pub snr: f32,
    pub excess: &'a Excess,
    pub filter: ToneFilter,
}

/// The noise in a row as the raster reads it.
pub(super) fn of_first_reading(conditions: Conditions) -> RowNoise {
    predict(conditions, |_| 1.0)
}

/// The noise in a row. `power_gain` says how much of each modulation frequency was kept after the filter.
///
/// By the Wiener-Khinchin theorem, it is the cosine transform of the phase noise's spectrum, times the gain `2 - 2 cos` of a
/// difference between two pixel edges.
pub(super) fn predict(conditions: Conditions, power_gain: impl Fn(f32) -> f32) -> RowNoise {
    let Conditions { mode, plane, snr, excess, filter } = conditions;
    let density = |hz: f32| {
        filter.modulation_noise(hz, |hz| 1.0 / (snr * SNR_BANDWIDTH_HZ) + EXCESS_WEIGHT * excess.density(hz))
            * power_gain(hz)
    };
    let pixel_seconds = 1.0 / mode.pixel_rate_hz(plane);
    let codes_per_radian = 1.0 / (TAU * pixel_seconds * mode.band.hz_per_code() as f32);
    let step_hz = filter.reach_hz() / STEPS as f32;
    let scale = step_hz * codes_per_radian * codes_per_radian;
    let frequencies_hz: [f32; STEPS] = std::array::from_fn(|step| (step as f32 + 0.5) * step_hz);
    let turns = frequencies_hz.map(|hz| phasor(TAU * hz * pixel_seconds));
    let powers = std::array::from_fn(|step| density(frequencies_hz[step]) * (2.0 - 2.0 * turns[step].re) * scale);
    cosine_sums(powers, &turns)
}

vectorised! {
    /// For each distance, the sum of cosines that have these `powers` and that each turn by one of `turns` a pixel.
    fn cosine_sums(powers: [f32; STEPS], turns: &[Complex32; STEPS]) -> RowNoise {
        let (mut real, mut imaginary, mut sums) = (powers, [0.0; STEPS], RowNoise::default());
        for sum in &mut sums {
            *sum = dot(&real, &[1.0; STEPS]);
            for step in 0..STEPS {
                let wave = Complex32::new(real[step], imaginary[step]) * turns[step];
                (real[step], imaginary[step]) = (wave.re, wave.im);
            }
        }
        sums
    }
}

/// Raises each row's noise to what the plane shows, where a receiver's noise is not the white noise of the theory.
///
/// The measure is the bend: the second difference down the rows of the first difference along them, which pictures have little
/// of. Its weights 1, -2, 1 square to 1, 4, 1.
pub(super) fn calibrate(plane: &Plane, noise: &mut [RowNoise]) {
    let step_variance = |row: usize| 2.0 * (noise[row][0] - noise[row][1]);
    let ratio = |row: usize| {
        let row = row.clamp(1, plane.height() - 2);
        let expected = step_variance(row - 1) + 4.0 * step_variance(row) + step_variance(row + 1);
        QUIET_BIAS * quantile(bend_powers(plane, row), QUIET_SHARE) / (expected + f32::MIN_POSITIVE)
    };
    let ratios: Vec<f32> = (0..noise.len()).map(ratio).collect();
    for (row, noise) in noise.iter_mut().enumerate() {
        let excess = median(around(&ratios, row, NEIGHBOUR_ROWS).iter().copied()).clamp(1.0, MOST_EXCESS);
        noise.iter_mut().for_each(|covariance| *covariance *= excess);
    }
}

/// Whether the quietest parts of a plane have less than about a code of noise.
pub(super) fn has_smooth_areas(plane: &Plane) -> bool {
    /// A bend has six times the variance of a step, and a step two or three times that of a pixel.
    const ONE_CODE: f32 = 12.0;
    quantile((1..plane.height() - 1).step_by(2).flat_map(|row| bend_powers(plane, row)), QUIETEST_SHARE) < ONE_CODE
}

/// The mean square of the bend in each stretch of a row.
fn bend_powers(plane: &Plane, row: usize) -> impl Iterator<Item = f32> {
    (0..plane.width - STRETCH)
        .step_by(STRETCH)
        .map(move |left| bend_power([row - 1, row, row + 1].map(|row| &plane.row(row)[left..])))
}

vectorised! {
    fn bend_power(rows: [&[f32]; 3]) -> f32 {
        let (above, own, below) = (&rows[0][..=STRETCH], &rows[1][..=STRETCH], &rows[2][..=STRETCH]);
        let mut squares = [0.0; STRETCH];
        for x in 0..STRETCH {
            squares[x] = ((above[x + 1] - above[x]) - 2.0 * (own[x + 1] - own[x]) + (below[x + 1] - below[x])).powi(2);
        }
        squares.iter().sum::<f32>() / STRETCH as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::mean;
    use crate::sstv::develop::analysis::Analysis;
    use crate::sstv::testing::flat_capture;

    #[test]
    fn the_predicted_covariance_is_that_of_a_flat_picture_as_read() {
        let marked = flat_capture(1900.0, 100.0);
        let analysis = Analysis::new(&marked);
        let plane = analysis.read(false).planes.remove(0);
        let filter = ToneFilter::new(1900.0, analysis.typical_half_width_hz());
        let predicted = of_first_reading(Conditions {
            mode: marked.mode,
            plane: 0,
            snr: 100.0,
            excess: analysis.excess.at(0),
            filter,
        });
        for distance in 0..4 {
            let pairs = (0..plane.height()).flat_map(|row| plane.row(row)[20..300].windows(distance + 1));
            let measured = mean(pairs.map(|near| (near[0] - 127.5) * (near[distance] - 127.5)));
            assert!(
                (measured - predicted[distance]).abs() < 0.1 * predicted[0],
                "{distance}: {measured}, {predicted:?}"
            );
        }
    }
}
