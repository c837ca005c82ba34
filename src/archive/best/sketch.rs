//! A picture with its finest detail smoothed away, and most of the noise with it. Noise grows steeply with horizontal
//! frequency and is independent between lines, so rows are smoothed along their length and never with each other.

use super::stack::Stack;
use crate::sstv::colour::luma;
use crate::sstv::plane::Plane;

/// How many pixels make one column.
pub(super) const STEP: usize = 2;
const KERNEL: [f32; 7] = [1.0, 2.0, 3.0, 4.0, 3.0, 2.0, 1.0];

/// Luma, then the two colour differences at about luma's scale.
pub(super) struct Sketch(pub [Plane; 3]);

impl Sketch {
    pub fn of(stack: &Stack) -> Self {
        let (width, height) = (stack.mode.width(), stack.mode.height());
        let mut planes = [(); 3].map(|()| Plane::filled(width / STEP, height, 0.0));
        let (margin, scale) = (KERNEL.len() / 2, 1.0 / KERNEL.iter().sum::<f32>());
        for row in (0..height).filter(|&row| stack.weights[row] > 0.0) {
            let pixels = stack.row(row);
            let padded: Vec<_> = (0..width + 2 * margin)
                .map(|at| pixels[at.saturating_sub(margin).min(width - 1)].map(f32::from))
                .collect();
            for (column, window) in padded.windows(KERNEL.len()).step_by(STEP).enumerate() {
                let smooth = |colour: usize| {
                    window.iter().zip(KERNEL).map(|(pixel, tap)| pixel[colour] * tap).sum::<f32>() * scale
                };
                let rgb = [0, 1, 2].map(smooth);
                let brightness = luma(rgb);
                for (plane, value) in
                    planes.iter_mut().zip([brightness, 0.56 * (rgb[2] - brightness), 0.71 * (rgb[0] - brightness)])
                {
                    plane.row_mut(row)[column] = value;
                }
            }
        }
        Self(planes)
    }

    pub fn luma(&self) -> &Plane {
        &self.0[0]
    }
}

/// The sum of the products of two rows, in an order that vectorises.
pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

pub(super) fn difference(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// A row less its mean.
pub(super) fn centred(row: &[f32]) -> Vec<f32> {
    let mean = crate::dsp::mean(row.iter().copied());
    row.iter().map(|value| value - mean).collect()
}

/// How fast a row changes at each column.
pub(super) fn slope(row: &[f32]) -> Vec<f32> {
    [0.0].into_iter().chain(row.windows(3).map(|three| (three[2] - three[0]) / 2.0)).chain([0.0]).collect()
}

/// The mean of two rows that has the least noise. Its noise is independent of that of their difference.
pub(super) fn blend(ours: &[f32], theirs: &[f32], their_share: f32) -> Vec<f32> {
    ours.iter().zip(theirs).map(|(ours, theirs)| ours + their_share * (theirs - ours)).collect()
}
