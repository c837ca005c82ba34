//! Keeps a sum from being worse than one of its parts.

use crate::dsp::{around, mean};
use crate::sstv::Picture;

/// Rows are judged with this many on each side, since one row measures its noise roughly.
const NEIGHBOUR_ROWS: usize = 4;
/// A sum that measures this much worse than a part has gone wrong there.
const SURE_LOSS_DB: f32 = 1.0;
/// From this signal-to-noise ratio up, the rounding of a stored capture shows.
const CLEAN_DB: f32 = 33.0;
/// A sum must then measure this much better than the part to be kept.
const SURE_GAIN_DB: f32 = 1.5;

/// Copies into `sum` the rows that a part's own picture has better. That picture lies `drop_lines` lower in the sum, and
/// `rgb` fetches its pixels.
pub fn keep_better_rows(
    sum: &mut Picture,
    row_snr_db: &[Option<f32>],
    drop_lines: isize,
    rgb: impl FnOnce() -> Option<Vec<u8>>,
) {
    let drop_rows = drop_lines * sum.mode.rows_per_line() as isize;
    let own_row = |row: usize| row.checked_add_signed(-drop_rows).filter(|&row| row < row_snr_db.len());
    let own_db = |row: usize| row_snr_db[own_row(row)?];
    let lead = |row: usize| {
        let (own_db, sum_db) = (own_db(row)?, sum.row_snr_db[row]?);
        Some(own_db - sum_db + if own_db < CLEAN_DB { -SURE_LOSS_DB } else { SURE_GAIN_DB })
    };
    let leads: Vec<Option<f32>> = (0..sum.mode.height()).map(lead).collect();
    let is_better = |row: &usize| {
        own_db(*row).is_some()
            && leads[*row]
                .is_none_or(|own| own.min(mean(around(&leads, *row, NEIGHBOUR_ROWS).iter().flatten().copied())) > 0.0)
    };
    let better: Vec<usize> = (0..leads.len()).filter(is_better).collect();
    let Some(rgb) = (!better.is_empty()).then(rgb).flatten().filter(|rgb| rgb.len() == sum.rgb.len()) else { return };
    let bytes = 3 * sum.mode.width();
    for (row, own) in better.into_iter().filter_map(|row| Some((row, own_row(row).filter(|&own| own < leads.len())?))) {
        sum.rgb[row * bytes..][..bytes].copy_from_slice(&rgb[own * bytes..][..bytes]);
        sum.row_snr_db[row] = row_snr_db[own];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::flat;

    #[test]
    fn a_part_gives_the_rows_that_the_sum_lacks_or_has_worse_and_no_others() {
        let (mut sum, mut part) = (flat(1), flat(2));
        sum.row_snr_db[10] = None;
        part.row_snr_db[98..148].fill(Some(30.0));
        keep_better_rows(&mut sum, &part.row_snr_db, 2, || Some(part.rgb.clone()));
        let taken: Vec<usize> = (0..240).filter(|row| sum.rgb[row * 960] == 2).collect();
        assert_eq!(taken, [10].into_iter().chain(100..150).collect::<Vec<_>>());
    }
}
