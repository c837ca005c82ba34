//! One component of a picture, as a grid of codes.

/// Codes on the scale of 0 to 255, neither rounded nor clipped, row by row.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Plane {
    pub width: usize,
    pub codes: Vec<f32>,
}

impl Plane {
    pub fn filled(width: usize, height: usize, code: f32) -> Self {
        Self { width, codes: vec![code; width * height] }
    }

    pub fn height(&self) -> usize {
        self.codes.len() / self.width
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.codes[row * self.width..][..self.width]
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        &mut self.codes[row * self.width..][..self.width]
    }

    /// This plane with `height` rows, each the mean of the rows that it replaces.
    pub fn with_rows_merged_to(&self, height: usize) -> Self {
        let (mut merged, sharing) = (Self::filled(self.width, height, 0.0), self.height() / height);
        for row in 0..self.height() {
            merged
                .row_mut(row / sharing)
                .iter_mut()
                .zip(self.row(row))
                .for_each(|(sum, code)| *sum += code / sharing as f32);
        }
        merged
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_rows_are_the_means_of_their_pairs() {
        let plane = Plane { width: 1, codes: vec![0.0, 2.0, 10.0, 30.0] };
        assert_eq!(plane.with_rows_merged_to(2).codes, [1.0, 20.0]);
    }
}
