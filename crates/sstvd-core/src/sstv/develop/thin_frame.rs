//! Restores the colour of a frame that is only a few pixels wide.
//!
//! In the Robot modes a chroma scan is so quick that the sync pulse after it hides its last pixels. But a frame is the same
//! at both sides, and at the left the scan follows a porch of no colour, which takes little from it. Luma is slower, and
//! shows whether there is such a frame and how wide it is.

use crate::dsp::median;
use crate::sstv::plane::Plane;

/// A wider frame keeps its own colour.
const MOST_COLUMNS: usize = 5;
/// Inside the frame, the picture must differ from it by this many codes.
const LEAST_CONTRAST: f32 = 15.0;
/// A column is the frame's if it differs by less than this share of that.
const FRAME_SHARE: f32 = 0.4;

#[derive(Clone, Copy)]
pub(super) struct ThinFrame {
    columns: usize,
}

/// A frame's code in each row of one plane of chroma.
pub(super) struct FrameColour {
    columns: usize,
    codes: Vec<f32>,
}

impl ThinFrame {
    /// The frame that both sides of `luma` share in these `rows`. The outermost column is too blurred to tell.
    pub fn find(luma: &Plane, rows: impl Iterator<Item = usize> + Clone) -> Option<Self> {
        let codes = |column: usize| rows.clone().map(move |row| luma.row(row)[column]);
        let frame = median(codes(1));
        let difference = |column: usize| median(codes(column).map(|code| (code - frame).abs()));
        let differences = |depth: usize| [depth, luma.width - 1 - depth].map(difference);
        let [left, right] = differences(MOST_COLUMNS + 1);
        let contrast = Some(left.min(right)).filter(|&contrast| contrast > LEAST_CONTRAST)?;
        let is_frame = |depth: &usize| differences(*depth).iter().all(|&it| it < FRAME_SHARE * contrast);
        (1..MOST_COLUMNS).take_while(is_frame).last().map(|depth| Self { columns: depth + 1 })
    }

    /// Reads the middle of its left side.
    pub fn colour_in(self, chroma: &Plane) -> FrameColour {
        let codes = chroma.codes.chunks_exact(chroma.width).map(|row| row[self.columns / 2]).collect();
        FrameColour { columns: self.columns, codes }
    }
}

impl FrameColour {
    pub fn paint(&self, chroma: &mut Plane) {
        let width = chroma.width;
        for (row, &code) in chroma.codes.chunks_exact_mut(width).zip(&self.codes) {
            row[..self.columns].fill(code);
            row[width - self.columns..].fill(code);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_thin_frame_that_both_sides_share_counts() {
        let columns_of = |left: &[f32], right: &[f32]| {
            let row = |row: u8| [left, &[f32::from(100 + row); 20], right].concat();
            let luma = Plane { width: row(0).len(), codes: (0..40).flat_map(row).collect() };
            ThinFrame::find(&luma, 0..40).map(|frame| frame.columns)
        };
        assert_eq!([2, 3, 5].map(|width| columns_of(&vec![220.0; width], &vec![220.0; width])), [2, 3, 5].map(Some));
        let others: [(&[f32], &[f32]); 4] =
            [(&[], &[]), (&[220.0; 3], &[]), (&[220.0; 3], &[30.0; 3]), (&[220.0; 12], &[220.0; 12])];
        assert_eq!(others.map(|(left, right)| columns_of(left, right)), [None; 4]);
    }
}
