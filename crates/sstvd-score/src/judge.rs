//! Compares the pictures that came with those that were due.

use std::fmt;
use std::ops::Range;

use sstvd_core::simulate::psnr_db;
use sstvd_core::{Mode, Picture};

/// The colour of a row that never came.
const GREY: u8 = 128;
/// How many columns at each side count as the edge.
const EDGE_COLUMNS: usize = 8;
/// A row is compared as the mean of each colour in this many cells, so that noise counts for little.
const CELLS: usize = 16;
/// A row is torn if its cells are out by more than this many codes plus this many times the picture's usual error, or
/// in any case by more than the last.
const TORN_CODES: f64 = 6.0;
const TORN_RATIO: f64 = 3.0;
const ALWAYS_TORN_CODES: f64 = 40.0;
/// A row is misplaced if it and this many on each side fit clearly better at one of these shifts.
const NEIGHBOUR_ROWS: usize = 3;
const SHIFTS: [isize; 8] = [-4, -3, -2, -1, 1, 2, 3, 4];
/// Clearly better is this share of the error, less this many codes, which the best of several shifts gains by chance.
const CLEARLY_BETTER: f64 = 0.7;
const CHANCE_CODES: f64 = 0.5;

/// A picture that is due.
#[derive(Clone)]
pub struct Expected {
    pub mode: &'static Mode,
    pub rgb: Vec<u8>,
    /// For each row, whether it reaches the receiver untouched.
    pub is_due: Vec<bool>,
    /// From its first row to the end of its last, before any samples were lost or added.
    pub seconds: Range<f64>,
}

impl Expected {
    pub fn new(mode: &'static Mode, rgb: Vec<u8>, seconds: Range<f64>) -> Self {
        Self { mode, rgb, is_due: vec![true; mode.height()], seconds }
    }

    /// Notes a fault. The rows that it touches are no longer due, and those well inside it should be grey.
    pub fn spoil(&mut self, seconds: Range<f64>) {
        let row_seconds = (self.seconds.end - self.seconds.start) / self.mode.height() as f64;
        let row_bytes = 3 * self.mode.width();
        for (row, is_due) in self.is_due.iter_mut().enumerate() {
            // Two rows can share a line, or their colour.
            let pair_start = self.seconds.start + (row - row % 2) as f64 * row_seconds;
            let pair_end = pair_start + 2.0 * row_seconds;
            *is_due &= pair_end < seconds.start || pair_start > seconds.end;
            if pair_start - row_seconds > seconds.start && pair_end + row_seconds < seconds.end {
                self.rgb[row * row_bytes..][..row_bytes].fill(GREY);
            }
        }
    }

    fn rows_in_place(&self, picture: &Picture) -> usize {
        let (got, sent) = (cells(&picture.rgb, self.mode), cells(&self.rgb, self.mode));
        let error = |row: usize, shift: isize| {
            let other = row.checked_add_signed(shift).filter(|&other| other < sent.len()).unwrap_or(row);
            got[row].iter().zip(&sent[other]).map(|(got, sent)| (got - sent).abs()).sum::<f64>() / got[row].len() as f64
        };
        let came = |row: &usize| self.is_due[*row] && picture.row_snr_db[*row].is_some();
        let mut errors: Vec<f64> = (0..sent.len()).filter(came).map(|row| error(row, 0)).collect();
        errors.sort_by(f64::total_cmp);
        let usual = errors.get(errors.len() / 2).copied().unwrap_or_default();
        let is_whole = |row: &usize| error(*row, 0) < (TORN_CODES + TORN_RATIO * usual).min(ALWAYS_TORN_CODES);
        let is_unshifted = |row: &usize| {
            let near = row.saturating_sub(NEIGHBOUR_ROWS)..(row + NEIGHBOUR_ROWS + 1).min(sent.len());
            let count = near.clone().filter(came).count() as f64;
            let mean = |shift| near.clone().filter(came).map(|row| error(row, shift)).sum::<f64>() / count;
            let own = mean(0);
            SHIFTS.into_iter().all(|shift| mean(shift) >= CLEARLY_BETTER * own - CHANCE_CODES)
        };
        (0..sent.len()).filter(came).filter(is_whole).filter(is_unshifted).count()
    }

    fn edge_psnr_db(&self, rgb: &[u8]) -> f64 {
        let edges = |rgb: &[u8]| -> Vec<u8> {
            let rows = rgb.chunks(3 * self.mode.width());
            rows.flat_map(|row| [&row[..3 * EDGE_COLUMNS], &row[row.len() - 3 * EDGE_COLUMNS..]].concat()).collect()
        };
        psnr_db(&edges(rgb), &edges(&self.rgb))
    }
}

fn cells(rgb: &[u8], mode: &Mode) -> Vec<Vec<f64>> {
    let means = |cell: &[u8]| {
        [0, 1, 2].map(|colour| {
            cell[colour..].iter().step_by(3).map(|&code| f64::from(code)).sum::<f64>() * 3.0 / cell.len() as f64
        })
    };
    rgb.chunks(3 * mode.width()).map(|row| row.chunks(3 * (mode.width() / CELLS)).flat_map(means).collect()).collect()
}

/// What came of one trial.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub due: usize,
    pub found: usize,
    /// Pictures beyond those that were due: of nothing, in the wrong mode, split off, or mixed from two.
    pub invented: usize,
    pub rows_due: usize,
    pub rows_in_place: usize,
    /// One for each picture that was due. A missing one counts as grey.
    pub psnrs_db: Vec<f64>,
    pub edge_psnrs_db: Vec<f64>,
    /// By how much PSNR a plain FM receiver in front of the same decoder did better, where there was IQ to give it.
    pub plain_lead_db: Option<f64>,
}

impl Outcome {
    /// A picture with no error at all would make every mean infinite.
    const MOST_DB: f64 = 50.0;

    pub fn of(expected: &[Expected], pictures: &[Picture]) -> Self {
        let mut unclaimed: Vec<&Picture> = pictures.iter().collect();
        let mut outcome = Self { due: expected.len(), ..Self::default() };
        for expected in expected {
            let psnr_of = |index: &usize| psnr_db(&unclaimed[*index].rgb, &expected.rgb);
            let in_its_mode = (0..unclaimed.len()).filter(|&index| unclaimed[index].mode == expected.mode);
            let nearest = in_its_mode.max_by(|a, b| psnr_of(a).total_cmp(&psnr_of(b)));
            let picture = nearest.map(|index| unclaimed.remove(index));
            let grey = vec![GREY; expected.rgb.len()];
            let rgb = picture.map_or(&grey, |picture| &picture.rgb);
            outcome.found += usize::from(picture.is_some());
            outcome.rows_due += expected.is_due.iter().filter(|&&is_due| is_due).count();
            outcome.rows_in_place += picture.map_or(0, |picture| expected.rows_in_place(picture));
            outcome.psnrs_db.push(psnr_db(rgb, &expected.rgb).min(Self::MOST_DB));
            outcome.edge_psnrs_db.push(expected.edge_psnr_db(rgb).min(Self::MOST_DB));
        }
        Self { invented: unclaimed.len(), ..outcome }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { due, found, invented, rows_due, rows_in_place, psnrs_db, edge_psnrs_db, plain_lead_db } = self;
        write!(formatter, "found {found} of {due}, invented {invented}, rows {rows_in_place} of {rows_due}, ")?;
        write!(formatter, "PSNR {psnrs_db:.2?}, edges {edge_psnrs_db:.1?}")?;
        plain_lead_db.map_or(Ok(()), |db| write!(formatter, ", plain FM {db:+.2} dB"))
    }
}

#[cfg(test)]
mod tests {
    use sstvd_core::testing::flat;

    use super::*;

    /// Each row has a shade of its own, and the rows from `from_row` on lie `shift` rows too high.
    fn stripes(from_row: usize, shift: usize) -> Picture {
        let mut picture = flat(0);
        for (row, bytes) in picture.rgb.chunks_mut(960).enumerate() {
            bytes.fill((if row < from_row { row } else { row + shift } * 37) as u8);
        }
        picture
    }

    fn expected() -> Expected {
        Expected::new(Mode::ROBOT36, stripes(0, 0).rgb, 0.0..36.0)
    }

    #[test]
    fn rows_that_moved_or_never_came_are_not_in_place() {
        let rows = |picture| Outcome::of(&[expected()], &[picture]).rows_in_place;
        let mut short = stripes(0, 0);
        short.row_snr_db[200..].fill(None);
        assert_eq!([rows(stripes(0, 0)), rows(short), rows(stripes(0, 1))], [240, 200, 0]);
        assert!((146..=150).contains(&rows(stripes(150, 2))));
    }

    #[test]
    fn a_second_picture_is_invented_and_a_missing_one_counts_as_grey() {
        let two = Outcome::of(&[expected()], &[flat(9), stripes(0, 0)]);
        assert_eq!((two.found, two.invented, two.psnrs_db), (1, 1, vec![Outcome::MOST_DB]));
        let none = Outcome::of(&[expected()], &[]);
        assert!(none.found == 0 && none.psnrs_db == Outcome::of(&[expected()], &[flat(GREY)]).psnrs_db);
    }

    #[test]
    fn a_fault_spoils_the_pairs_of_rows_that_it_touches() {
        let mut spoilt = expected();
        spoilt.spoil(3.1..4.6);
        assert_eq!((0..240).filter(|&row| !spoilt.is_due[row]).collect::<Vec<_>>(), (20..32).collect::<Vec<_>>());
        assert!(spoilt.rgb[25 * 960] == GREY && spoilt.rgb[20 * 960] != GREY);
    }
}
