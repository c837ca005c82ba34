//! A picture's planes as they were read, and the noise in each of their rows.

use super::blocks::RowNoise;
use super::{damage, noise};
use crate::dsp::dot;
use crate::sstv::mode::Colour;
use crate::sstv::plane::Plane;

pub(super) struct Reading {
    pub colour: Colour,
    pub planes: Vec<Plane>,
    pub noise: Vec<Vec<RowNoise>>,
}

impl Reading {
    /// `predicted` is each row's noise in theory, or `None` if the row never came.
    pub fn new(colour: Colour, mut planes: Vec<Plane>, predicted: Vec<Vec<Option<RowNoise>>>) -> Self {
        let noise_of = |(plane, predicted): (&mut Plane, Vec<Option<RowNoise>>)| {
            let mut noise = fill_gaps(plane, &predicted, RowNoise::default());
            noise::calibrate(plane, &mut noise);
            noise
        };
        let noise = planes.iter_mut().zip(predicted).map(noise_of).collect();
        Self { colour, planes, noise }
    }

    /// Draws each pixel toward `estimate`, as far as it is not trusted. That takes as much of its noise away.
    pub fn draw_toward(&mut self, estimate: &[Plane], trust: &[Plane]) {
        for (index, trust) in trust.iter().enumerate() {
            for (row, noise) in self.noise[index].iter_mut().enumerate() {
                let kept = dot(trust.row(row), trust.row(row)) / trust.width as f32;
                // A row that never came holds the mirror image of one that did, with its noise.
                if kept > 0.0 && kept < 1.0 {
                    damage::draw_toward(self.planes[index].row_mut(row), estimate[index].row(row), trust.row(row));
                    noise.iter_mut().for_each(|covariance| *covariance *= kept);
                }
            }
        }
    }
}

/// Gives each row that never came the content and the facts of its mirror image among those that did, so that a
/// filter sees no edge there. Copies of one row would pass its noise off as picture. Such rows are painted grey
/// in the end.
pub(super) fn fill_gaps<T: Copy>(plane: &mut Plane, facts: &[Option<T>], otherwise: T) -> Vec<T> {
    let fill = |row: usize| {
        let mut outward = (0..facts.len()).flat_map(|distance| [row.wrapping_sub(distance), row + distance]);
        let known = |other: usize| Some((other, (*facts.get(other)?)?));
        let Some(nearest) = outward.find_map(known) else { return otherwise };
        let (source, fact) = known((2 * nearest.0).wrapping_sub(row)).unwrap_or(nearest);
        plane.codes.copy_within(source * plane.width..(source + 1) * plane.width, row * plane.width);
        fact
    };
    (0..facts.len()).map(fill).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_rows_mirror_the_nearest_that_came() {
        let mut plane = Plane { width: 1, codes: vec![0.0, 0.0, 2.0, 3.0, 4.0, 0.0] };
        assert_eq!(
            fill_gaps(&mut plane, &[None, None, Some('a'), Some('b'), Some('c'), None], '?'),
            ['c', 'b', 'a', 'b', 'c', 'b']
        );
        assert_eq!(plane.codes, [4.0, 3.0, 2.0, 3.0, 4.0, 3.0]);
    }
}
