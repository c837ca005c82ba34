//! Filters noise out of a picture's planes, in two dimensions.
//!
//! Noise is independent from row to row and rises with horizontal frequency; pictures are neither. The noise is
//! measured in the audio, so the filter fades out as it does.
//!
//! The method is empirical Wiener filtering: a thresholded estimate gives the signal's power for a Wiener filter, whose result
//! gives it for the next.

use super::blocks::{Basis, Overlap, RowNoise, filter};
use super::reading::Reading;
use super::shrink::{cosine_wiener, fourier_wiener, guided_wiener, threshold};
use crate::sstv::mode::Colour;
use crate::sstv::plane::Plane;

/// Makes an estimate from the planes as they were read, an earlier estimate of them, and their noise.
type Stage<'a> = dyn Fn(&[Plane], &[Plane], &[Vec<RowNoise>]) -> Vec<Plane> + 'a;

/// A first estimate, from the reading alone.
pub(super) fn rough(reading: &Reading) -> Vec<Plane> {
    let basis = Basis::cosine();
    with_luma_first(reading, &[], &|planes, _, noise| {
        planes
            .iter()
            .zip(noise)
            .map(|(plane, noise)| filter(&basis, Overlap::Sparse, &[plane], noise, threshold))
            .collect()
    })
}

/// A better estimate, from the reading and an estimate of it.
pub(super) fn improve(reading: &Reading, estimate: &[Plane], overlap: Overlap) -> Vec<Plane> {
    let basis = Basis::fourier();
    with_luma_first(reading, estimate, &|planes, estimate, noise| {
        (0..planes.len())
            .map(|index| filter(&basis, overlap, &[&planes[index], &estimate[index]], &noise[index], fourier_wiener))
            .collect()
    })
}

/// The last estimate, in which the luma guides the chroma.
pub(super) fn finish(reading: &Reading, estimate: &[Plane]) -> Vec<Plane> {
    let basis = Basis::cosine();
    with_luma_first(reading, estimate, &|planes, estimate, noise| {
        let luma = filter(&basis, Overlap::Dense, &[&planes[0], &estimate[0]], &noise[0], cosine_wiener);
        let chroma = |index: usize| {
            let guide = luma.with_rows_merged_to(planes[index].height());
            filter(&basis, Overlap::Dense, &[&planes[index], &estimate[index], &guide], &noise[index], guided_wiener)
        };
        let chroma: Vec<Plane> = (1..planes.len()).map(chroma).collect();
        [luma].into_iter().chain(chroma).collect()
    })
}

/// Runs `stage` on planes of which the first is brightness. Red, green and blue are rotated into the orthonormal opponent
/// colour space, since most of what they hold they hold in common.
fn with_luma_first(reading: &Reading, estimate: &[Plane], stage: &Stage) -> Vec<Plane> {
    if reading.colour != Colour::Rgb {
        return stage(&reading.planes, estimate, &reading.noise);
    }
    let [third, half, sixth] = [3.0_f32, 2.0, 6.0].map(|parts| parts.sqrt().recip());
    let turn = [[third; 3], [half, 0.0, -half], [sixth, -2.0 * sixth, sixth]];
    let turn_back = [0, 1, 2].map(|column| turn.map(|row| row[column]));
    let [red, green, blue] = [0, 1, 2].map(|plane| &reading.noise[plane]);
    let shared: Vec<RowNoise> = (0..red.len())
        .map(|row| std::array::from_fn(|lag| (red[row][lag] + green[row][lag] + blue[row][lag]) / 3.0))
        .collect();
    mix(&stage(&mix(&reading.planes, turn), &mix(estimate, turn), &vec![shared; 3]), turn_back)
}

fn mix(planes: &[Plane], matrix: [[f32; 3]; 3]) -> Vec<Plane> {
    let [a, b, c] = planes else { return Vec::new() };
    let mixed = |weights: [f32; 3]| {
        let codes = a
            .codes
            .iter()
            .zip(&b.codes)
            .zip(&c.codes)
            .map(|((a, b), c)| a * weights[0] + b * weights[1] + c * weights[2]);
        Plane { width: a.width, codes: codes.collect() }
    };
    matrix.map(mixed).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Noise;
    use crate::sstv::testing::root_mean_square;

    #[test]
    fn white_noise_on_a_step_falls_by_fifteen_decibels_in_grey_and_in_rgb() {
        let (mut noise, step) = (Noise::new(1), |index: usize| if index % 64 < 29 { 60.0 } else { 180.0 });
        let white: RowNoise = std::array::from_fn(|distance| if distance == 0 { 100.0 } else { 0.0 });
        for (colour, count) in [(Colour::Grey, 1), (Colour::Rgb, 3)] {
            let plane =
                |_| Plane { width: 64, codes: (0..64 * 64).map(|at| step(at) + 10.0 * noise.sample().re).collect() };
            let reading =
                Reading { colour, planes: (0..count).map(plane).collect(), noise: vec![vec![white; 64]; count] };
            for plane in finish(&reading, &improve(&reading, &rough(&reading), Overlap::Sparse)) {
                let error = root_mean_square(plane.codes.iter().enumerate().map(|(at, code)| code - step(at)));
                assert!(error < 1.78, "{colour:?}: {error}");
            }
        }
    }
}
