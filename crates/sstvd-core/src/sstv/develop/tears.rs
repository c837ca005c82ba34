//! Conceals the line that a short loss of samples tore.
//!
//! Part of such a line is read at the wrong time, and would show as a vivid streak. It is left out of the reading, and
//! drawn by linear interpolation between the rows above and below. A longer gap, or one in a fade, is left grey.

use super::quality::{RowSnr, SNR_RANGE};
use crate::sstv::MarkedAudio;
use crate::sstv::marked_audio::Jump;
use crate::sstv::plane::Plane;

/// A loss of under a line touches this many at most.
const MOST_LINES: usize = 2;

/// The rows to conceal, each as its plane and its row in that plane.
pub(super) struct Tears(Vec<(usize, usize)>);

impl Tears {
    pub fn of(marked: &MarkedAudio) -> Self {
        let can_be_concealed = |jump: &Jump| {
            jump.to_mark - jump.from_mark <= MOST_LINES && marked.heard[jump.from_mark] && marked.heard[jump.to_mark]
        };
        let torn = |mark: usize| {
            let is_concealed = move |scan: &_| marked.tear_in(mark, scan).is_some_and(can_be_concealed);
            marked.mode.scans(marked.first_line + mark).filter(is_concealed).map(|scan| (scan.plane, scan.row))
        };
        Self(marked.jumps.iter().flat_map(|jump| jump.from_mark..=jump.to_mark).flat_map(torn).collect())
    }

    /// `snr` with these rows counted as received, at the lowest ratio that is ever reported.
    pub fn counted_in(&self, snr: &RowSnr) -> RowSnr {
        let mut snr = snr.clone();
        self.0.iter().for_each(|&(plane, row)| snr[plane][row] = Some(SNR_RANGE.0));
        snr
    }

    /// `snr` says which rows were read.
    pub fn conceal(&self, planes: &mut [Plane], snr: &RowSnr) {
        for &(plane, row) in &self.0 {
            let was_read = |other: &usize| snr[plane][*other].is_some();
            let (above, below) = ((0..row).rfind(was_read), (row..snr[plane].len()).find(was_read));
            let Some((above, below)) = above.or(below).zip(below.or(above)) else { continue };
            let share = if above == below { 0.0 } else { (row - above) as f32 / (below - above) as f32 };
            let plane = &mut planes[plane];
            let between: Vec<f32> = plane
                .row(above)
                .iter()
                .zip(plane.row(below))
                .map(|(above, below)| above + share * (below - above))
                .collect();
            plane.row_mut(row).copy_from_slice(&between);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn torn_rows_lie_on_the_line_between_their_neighbours_and_the_last_copies_its_own() {
        let mut planes = [Plane { width: 1, codes: vec![10.0, 99.0, 99.0, 40.0, 99.0] }];
        let snr = vec![vec![Some(1.0), None, None, Some(1.0), None]];
        Tears(vec![(0, 1), (0, 2), (0, 4)]).conceal(&mut planes, &snr);
        assert_eq!(planes[0].codes, [10.0, 20.0, 30.0, 40.0, 40.0]);
    }
}
