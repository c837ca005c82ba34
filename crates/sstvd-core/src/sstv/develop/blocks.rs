//! Transform-domain filtering of a plane, in overlapping blocks that are added back with weights.
//!
//! Both transforms are separable, so the vertical one is done once for a whole band of blocks, and each block
//! costs only a matrix product. Each wave is even or odd about the block's middle, so that product splits into two of half
//! the size, one on the sums of mirrored pixels and one on their differences: the even-odd decomposition.

use std::f32::consts::PI;

use crate::dsp::{LANES, vectorised};
use crate::sstv::plane::Plane;

pub(super) const SIZE: usize = 16;
/// The waves before this index are even, and the rest are odd.
pub(super) const HALF: usize = SIZE / 2;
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

/// The matrix of the even waves above that of the odd ones, over the first half of the pixels.
type HalfMatrices = [[f32; HALF]; SIZE];

/// A one-dimensional transform, used along both axes.
pub(super) struct Basis {
    /// Each way by frequency and then by pixel, and the same with each half transposed.
    analysis: HalfMatrices,
    analysis_by_pixel: HalfMatrices,
    synthesis: HalfMatrices,
    synthesis_by_pixel: HalfMatrices,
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
        let wave = |index: usize, pixel: usize| {
            let frequency = 2 * (index % HALF) + index / HALF;
            (PI * frequency as f32 * (pixel as f32 + 0.5) / SIZE as f32).cos()
                * if frequency == 0 { 0.5_f32.sqrt() } else { 1.0 }
        };
        Self::new(wave, |_| 1.0, |pixel| WINDOW_PEDESTAL + (1.0 - WINDOW_PEDESTAL) * sine_window(pixel))
    }

    /// A Fourier transform with a sine window, at the odd frequencies: eight cosines, then the eight sines of the same frequencies.
    pub fn fourier() -> Self {
        let wave = |frequency: usize, pixel: usize| {
            let radians =
                2.0 * PI * ((frequency % HALF) as f32 + 0.5) * (pixel as f32 + 0.5 - HALF as f32) / SIZE as f32;
            if frequency < HALF { radians.cos() } else { radians.sin() }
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
        let halves = |full: Matrix| full.map(|wave| std::array::from_fn(|pixel| wave[pixel]));
        let by_pixel = |full: Matrix| {
            std::array::from_fn(|row| std::array::from_fn(|wave| full[row / HALF * HALF + wave][row % HALF]))
        };
        Self {
            analysis: halves(analysis),
            analysis_by_pixel: by_pixel(analysis),
            synthesis: halves(synthesis),
            synthesis_by_pixel: by_pixel(synthesis),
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
        let (mut blocks, mut folded) = (Blocks::default(), Matrix::default());

        for (band, top) in (0..height + BORDER).step_by(overlap as usize).enumerate() {
            for (plane, band) in planes.iter().zip(&mut bands) {
                for (row, padded) in pixels.chunks_exact_mut(padded_width).enumerate() {
                    pad(plane.row(mirror(top + paired(row), height)), padded);
                }
                butterfly_rows(&mut pixels);
                multiply_columns(&basis.analysis, &pixels, band);
            }
            let variances = basis.variances((top..top + SIZE).map(|row| &noise[mirror(row, height)]));
            kept.fill(0.0);
            band_weights.fill(0.0);
            for left in (band % 2 * STEP / 2..width + BORDER).step_by(STEP) {
                for (block, band) in blocks.iter_mut().zip(&bands) {
                    for (folded, row) in folded.iter_mut().zip(band.chunks_exact(padded_width)) {
                        *folded = fold(&row[left..]);
                    }
                    multiply_rows(&folded, &basis.analysis_by_pixel, block);
                }
                let weight = shrink(&mut blocks, &basis.flat, &variances);
                multiply_rows(&blocks[0], &basis.synthesis, &mut folded);
                for (folded, row) in folded.iter().zip(kept.chunks_exact_mut(padded_width)) {
                    add_scaled(&mut row[left..][..SIZE], &unfold(folded), weight);
                }
                add_scaled(&mut band_weights[left..][..SIZE], &basis.window, weight);
            }
            multiply_columns(&basis.synthesis_by_pixel, &kept, &mut pixels);
            butterfly_rows(&mut pixels);
            for (row, padded) in (0..SIZE).map(paired).zip(pixels.chunks_exact(padded_width)) {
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

/// The order that puts each row of a block's second half [`HALF`] after its mirror image.
#[inline(always)]
fn paired(row: usize) -> usize {
    if row < HALF { row } else { SIZE + HALF - 1 - row }
}

/// Replaces the two halves of a band by their sum and their difference.
#[inline(always)]
fn butterfly_rows(band: &mut [f32]) {
    let (upper, lower) = band.split_at_mut(band.len() / 2);
    upper.iter_mut().zip(lower).for_each(|(upper, lower)| (*upper, *lower) = (*upper + *lower, *upper - *lower));
}

/// The sums of a block's mirrored pixels, and then their differences.
#[inline(always)]
fn fold(row: &[f32]) -> [f32; SIZE] {
    let (row, mut folded) = (&row[..SIZE], [0.0; SIZE]);
    for pixel in 0..HALF {
        folded[pixel] = row[pixel] + row[SIZE - 1 - pixel];
        folded[HALF + pixel] = row[pixel] - row[SIZE - 1 - pixel];
    }
    folded
}

/// A row from the first halves of its even part and of its odd part.
#[inline(always)]
fn unfold(parts: &[f32; SIZE]) -> [f32; SIZE] {
    let mut row = [0.0; SIZE];
    for pixel in 0..HALF {
        row[pixel] = parts[pixel] + parts[HALF + pixel];
        row[SIZE - 1 - pixel] = parts[pixel] - parts[HALF + pixel];
    }
    row
}

/// Multiplies each half of each row of `block` by its own matrix.
#[inline(always)]
fn multiply_rows(block: &Matrix, matrices: &HalfMatrices, out: &mut Matrix) {
    for (half, matrix) in matrices.as_chunks::<HALF>().0.iter().enumerate() {
        for (row, out) in block.iter().zip(&mut *out) {
            let mut sums = [0.0; HALF];
            for (value, weights) in row[half * HALF..].iter().zip(matrix) {
                add_scaled(&mut sums, weights, *value);
            }
            out[half * HALF..][..HALF].copy_from_slice(&sums);
        }
    }
}

/// Multiplies each half of a `band` of [`SIZE`] rows by its own matrix, from the left.
#[inline(always)]
fn multiply_columns(matrices: &HalfMatrices, band: &[f32], out: &mut [f32]) {
    let width = band.len() / SIZE;
    for (index, (weights, out)) in matrices.iter().zip(out.chunks_exact_mut(width)).enumerate() {
        let row = |row: usize| &band[(index / HALF * HALF + row) * width..][..width];
        let [a, b, c, d, e, f, g, h] = [row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)];
        for x in 0..width {
            out[x] = ((a[x] * weights[0] + b[x] * weights[1]) + (c[x] * weights[2] + d[x] * weights[3]))
                + ((e[x] * weights[4] + f[x] * weights[5]) + (g[x] * weights[6] + h[x] * weights[7]));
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
