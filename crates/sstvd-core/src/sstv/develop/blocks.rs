//! Transform-domain filtering of a plane, in overlapping blocks that are added back with weights.
//!
//! Both transforms are separable, so the vertical one is done once for a whole band of blocks, and each block
//! costs only a 16 by 16 matrix product.

use std::f32::consts::PI;

use crate::dsp::{LANES, vectorised};
use crate::sstv::plane::Plane;

pub(super) const SIZE: usize = 16;
/// Blocks start this far apart along a band, and every other band is staggered by half of that.
const STEP: usize = 8;
/// The mirrored border that gives the outermost pixels their share of blocks.
const BORDER: usize = 12;
/// The cosine transform's synthesis window falls to this at a block's ends. Found by trial.
const WINDOW_PEDESTAL: f32 = 0.4;
/// The least variance in codes squared, which keeps the gains finite for a plane with no noise.
const LEAST_VARIANCE: f32 = 1e-4;

/// The autocovariance of the noise along a row, in codes squared, by the distance between two pixels.
pub(super) type RowNoise = [f32; SIZE];

/// How closely the bands of blocks overlap: the number of rows from one to the next.
#[derive(Clone, Copy)]
pub(super) enum Overlap {
    /// Each pixel lies in four blocks, which is enough for an estimate that will be improved.
    Sparse = 8,
    /// Each lies in eight. Sixteen would gain under 0.1 dB.
    Dense = 4,
}

/// A transform, or a block's coefficients by vertical frequency and then by horizontal.
pub(super) type Matrix = [[f32; SIZE]; SIZE];

/// A one-dimensional transform, used along both axes.
pub(super) struct Basis {
    /// Each way by frequency and then by pixel, and the same transposed.
    analysis: Matrix,
    analysis_by_pixel: Matrix,
    synthesis: Matrix,
    synthesis_by_pixel: Matrix,
    /// By distance, then by frequency: the autocorrelation of that wave, for both signs of the distance together.
    overlaps: Matrix,
    /// The gain at each pixel of analysis followed by synthesis.
    window: [f32; SIZE],
    /// The coefficients of a flat block, scaled to unit length.
    pub flat: Matrix,
}

impl Basis {
    /// The discrete cosine transform (DCT-II), with a gentle window on the way back to hide block edges.
    pub fn cosine() -> Self {
        let wave = |frequency: usize, pixel: usize| {
            (PI * frequency as f32 * (pixel as f32 + 0.5) / SIZE as f32).cos()
                * if frequency == 0 { 0.5_f32.sqrt() } else { 1.0 }
        };
        Self::new(wave, |_| 1.0, |pixel| WINDOW_PEDESTAL + (1.0 - WINDOW_PEDESTAL) * sine_window(pixel))
    }

    /// A Fourier transform with a sine window, at the odd frequencies: eight cosines, then the eight sines of the same frequencies.
    pub fn fourier() -> Self {
        let wave = |frequency: usize, pixel: usize| {
            let radians = 2.0 * PI * ((frequency % (SIZE / 2)) as f32 + 0.5) * (pixel as f32 + 0.5) / SIZE as f32;
            if frequency < SIZE / 2 { radians.cos() } else { radians.sin() }
        };
        Self::new(wave, |pixel| 2.0_f32.sqrt() * sine_window(pixel), sine_window)
    }

    fn new(wave: impl Fn(usize, usize) -> f32, before: impl Fn(usize) -> f32, after: impl Fn(usize) -> f32) -> Self {
        let matrix = |entry: &dyn Fn(usize, usize) -> f32| -> Matrix {
            std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
        };
        let scale = (2.0 / SIZE as f32).sqrt();
        let analysis = matrix(&|frequency, pixel| scale * wave(frequency, pixel) * before(pixel));
        let synthesis = matrix(&|frequency, pixel| scale * wave(frequency, pixel) * after(pixel));
        let overlap = |distance: usize, frequency: usize| {
            let wave = &analysis[frequency];
            wave.iter().zip(&wave[distance..]).map(|(a, b)| a * b).sum::<f32>() * if distance == 0 { 1.0 } else { 2.0 }
        };
        let sums = analysis.map(|row| row.iter().sum::<f32>());
        let length: f32 = sums.iter().map(|sum| sum * sum).sum();
        Self {
            analysis,
            analysis_by_pixel: matrix(&|pixel, frequency| analysis[frequency][pixel]),
            synthesis,
            synthesis_by_pixel: matrix(&|pixel, frequency| synthesis[frequency][pixel]),
            overlaps: matrix(&overlap),
            window: std::array::from_fn(|pixel| before(pixel) * after(pixel)),
            flat: matrix(&|vertical, horizontal| sums[vertical] * sums[horizontal] / length),
        }
    }

    /// The noise's variance at each horizontal frequency, in a block whose rows have the given noise.
    fn variances<'a>(&self, rows: impl Iterator<Item = &'a RowNoise>) -> [f32; SIZE] {
        let mut covariance = [0.0; SIZE];
        let total: f32 = self.window.iter().sum();
        for (row, weight) in rows.zip(self.window) {
            covariance.iter_mut().zip(row).for_each(|(sum, value)| *sum += value * weight / total);
        }
        let mut variances = [0.0; SIZE];
        for (overlaps, covariance) in self.overlaps.iter().zip(covariance) {
            add_scaled(&mut variances, overlaps, covariance);
        }
        variances.map(|variance| variance.max(LEAST_VARIANCE))
    }
}

/// The sine window.
fn sine_window(pixel: usize) -> f32 {
    (PI * (pixel as f32 + 0.5) / SIZE as f32).sin()
}

/// The coefficients at one place: those of the plane that is filtered, then those of up to two planes that guide it.
pub(super) type Blocks = [Matrix; 3];

/// Decides what is kept of a block. It changes the first of `blocks`, and returns how far the result is to be trusted.
pub(super) type Shrink = fn(blocks: &mut Blocks, flat: &Matrix, variances: &[f32; SIZE]) -> f32;

/// The index in `0..length` that `padded` mirrors.
fn mirror(padded: usize, length: usize) -> usize {
    let index = padded as isize - BORDER as isize;
    (index.max(-1 - index).min(2 * length as isize - 1 - index)) as usize
}

vectorised! {
    /// Transforms every block of the `planes`, shrinks it, and returns the weighted mean of the results.
    pub(super) fn filter(basis: &Basis, overlap: Overlap, planes: &[&Plane], noise: &[RowNoise], shrink: Shrink) -> Plane {
        let (width, height) = (planes[0].width, planes[0].height());
        let padded_width = (width + 2 * BORDER).next_multiple_of(LANES);
        let mut pixels = vec![0.0; SIZE * padded_width];
        let mut bands = vec![pixels.clone(); planes.len()];
        let (mut kept, mut band_weights) = (pixels.clone(), vec![0.0; padded_width]);
        let (mut sum, mut weights) = (Plane::filled(width, height, 0.0), Plane::filled(width, height, 0.0));
        let mut blocks = Blocks::default();

        for (band, top) in (0..height + BORDER).step_by(overlap as usize).enumerate() {
            for (plane, band) in planes.iter().zip(&mut bands) {
                for (row, padded) in pixels.chunks_exact_mut(padded_width).enumerate() {
                    pad(plane.row(mirror(top + row, height)), padded);
                }
                transform_columns(&basis.analysis, &pixels, band);
            }
            let variances = basis.variances((top..top + SIZE).map(|row| &noise[mirror(row, height)]));
            kept.fill(0.0);
            band_weights.fill(0.0);
            for left in (band % 2 * STEP / 2..width + BORDER).step_by(STEP) {
                for (block, band) in blocks.iter_mut().zip(&bands) {
                    for (pair, rows) in block.as_chunks_mut::<2>().0.iter_mut().zip(band.chunks_exact(2 * padded_width)) {
                        *pair = multiply_rows([&rows[left..], &rows[padded_width + left..]], &basis.analysis_by_pixel);
                    }
                }
                let weight = shrink(&mut blocks, &basis.flat, &variances);
                for (pair, rows) in blocks[0].as_chunks::<2>().0.iter().zip(kept.chunks_exact_mut(2 * padded_width)) {
                    let [upper, lower] = multiply_rows([&pair[0], &pair[1]], &basis.synthesis);
                    add_scaled(&mut rows[left..][..SIZE], &upper, weight);
                    add_scaled(&mut rows[padded_width + left..][..SIZE], &lower, weight);
                }
                add_scaled(&mut band_weights[left..][..SIZE], &basis.window, weight);
            }
            transform_columns(&basis.synthesis_by_pixel, &kept, &mut pixels);
            for (row, padded) in pixels.chunks_exact(padded_width).enumerate() {
                if let Some(target) = (top + row).checked_sub(BORDER).filter(|&target| target < height) {
                    add_scaled(sum.row_mut(target), &padded[BORDER..], 1.0);
                    add_scaled(weights.row_mut(target), &band_weights[BORDER..], basis.window[row]);
                }
            }
        }
        sum.codes.iter_mut().zip(weights.codes).for_each(|(code, weight)| *code /= weight);
        sum
    }
}

#[inline(always)]
fn pad(row: &[f32], padded: &mut [f32]) {
    padded[BORDER..][..row.len()].copy_from_slice(row);
    for index in (0..BORDER).chain(BORDER + row.len()..padded.len()) {
        padded[index] = row[mirror(index, row.len())];
    }
}

#[inline(always)]
fn add_scaled(sum: &mut [f32], values: &[f32], scale: f32) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += value * scale);
}

/// For each of two rows, the rows of `matrix` weighted by its first values. Doing two shares the loads.
#[inline(always)]
fn multiply_rows(rows: [&[f32]; 2], matrix: &Matrix) -> [[f32; SIZE]; 2] {
    let (first, second) = (&rows[0][..SIZE], &rows[1][..SIZE]);
    let (mut upper, mut lower) = ([0.0; SIZE], [0.0; SIZE]);
    for index in 0..SIZE {
        for lane in 0..SIZE {
            upper[lane] += first[index] * matrix[index][lane];
            lower[lane] += second[index] * matrix[index][lane];
        }
    }
    [upper, lower]
}

/// `out = matrix * band`, where each has [`SIZE`] rows.
#[inline(always)]
fn transform_columns(matrix: &Matrix, band: &[f32], out: &mut [f32]) {
    let width = band.len() / SIZE;
    for (weights, out) in matrix.iter().zip(out.chunks_exact_mut(width)) {
        out.fill(0.0);
        for (weights, rows) in weights.as_chunks::<4>().0.iter().zip(band.chunks_exact(4 * width)) {
            let (a, b, c, d) =
                (&rows[..width], &rows[width..][..width], &rows[2 * width..][..width], &rows[3 * width..][..width]);
            for column in 0..width {
                out[column] += (a[column] * weights[0] + b[column] * weights[1])
                    + (c[column] * weights[2] + d[column] * weights[3]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_nothing_shrunk_both_transforms_give_the_plane_back() {
        let mut random = fastrand::Rng::with_seed(1);
        let plane = Plane { width: 40, codes: (0..40 * 30).map(|_| 255.0 * random.f32()).collect() };
        for (basis, overlap) in [(Basis::cosine(), Overlap::Dense), (Basis::fourier(), Overlap::Sparse)] {
            let back = filter(&basis, overlap, &[&plane], &[RowNoise::default(); 30], |_, _, _| 1.0);
            assert!(back.codes.iter().zip(&plane.codes).all(|(got, sent)| (got - sent).abs() < 0.01));
        }
    }

    #[test]
    fn white_noise_has_its_own_variance_at_every_frequency() {
        let white: RowNoise = std::array::from_fn(|distance| if distance == 0 { 9.0 } else { 0.0 });
        assert!(Basis::cosine().variances([white; SIZE].iter()).iter().all(|variance| (variance - 9.0).abs() < 1e-3));
    }
}
