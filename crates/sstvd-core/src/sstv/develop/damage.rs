//! Mends the pixels that a dip, a burst or a loss of samples spoilt.
//!
//! The noise filter takes a row's noise to be even, so such damage would pass through it as a streak. Each pixel is
//! given a trust from 0 to 1, and is drawn toward an estimate from the trusted pixels above and below it. Repeated with
//! each better estimate, that is the expectation-maximisation algorithm for noise that is not even.

use super::blocks::RowNoise;
use super::quality::{RowSnr, SNR_RANGE};
use super::timing::SettledLine;
use crate::dsp::{around, mean, median, moving_mean, vectorised};
use crate::sstv::MarkedAudio;
use crate::sstv::plane::Plane;

/// A weight is compared with the usual one in this many lines on each side.
const NEIGHBOUR_LINES: usize = 12;
/// A pixel is trusted fully down to this share of the usual weight, and less in proportion below that. Found by trial.
const FULL_TRUST_SHARE: f32 = 0.35;
/// A pixel that was read has at least this trust, since none at all marks a row that never came.
const LEAST_TRUST: f32 = 0.01;
/// The tone filter spreads a fault over about this long on each side.
const TRUST_REACH_MS: f64 = 1.0;
/// A picture with less doubt than this, on average, is left as it is.
const LEAST_DOUBT: f32 = 0.002;
/// A gap is short if it has no more rows than this. A loss of under a line, or a packet, spoils up to two lines of PD.
const MOST_FILLED_ROWS: usize = 4;
/// A pixel is estimated from this many rows on each side.
const NEIGHBOUR_ROWS: usize = 8;
/// A pixel's own weight in its estimate, which counts only where no neighbour is trusted.
const OWN_WEIGHT: f32 = 1e-9;
/// A row is trusted fully up to this many times the noise of the rows round it, and less in proportion above that.
const ODD_ROW_VARIANCES: f32 = 2.5;

/// For each mark's line, the trust in each of its milliseconds, from the weights that an FM demodulator gives.
pub(super) struct Doubt(Vec<Vec<f32>>);

impl Doubt {
    /// `None` if there are no weights, or nothing to doubt.
    pub fn measure(marked: &MarkedAudio, lines: &[SettledLine]) -> Option<Self> {
        let all_weights = marked.weights.as_ref()?;
        let of_line = |line: &SettledLine| {
            let mut own = vec![0.0; marked.ms_per_line()];
            all_weights.copy_to(line.timing.at(marked.mode, 0.0).round() as i64, &mut own);
            own
        };
        let weights: Vec<Vec<f32>> = lines.iter().map(of_line).collect();
        let means: Vec<Option<f32>> = weights
            .iter()
            .zip(&marked.heard)
            .map(|(weights, heard)| heard.then(|| mean(weights.iter().copied())))
            .collect();
        let trust_in = |(index, weights): (usize, &Vec<f32>)| {
            let usual = median(around(&means, index, NEIGHBOUR_LINES).iter().flatten().copied());
            weights
                .iter()
                .map(|weight| (weight / (FULL_TRUST_SHARE * usual + f32::MIN_POSITIVE)).clamp(LEAST_TRUST, 1.0))
                .collect()
        };
        let trust: Vec<Vec<f32>> = weights.iter().enumerate().map(trust_in).collect();
        let heard = trust.iter().zip(&marked.heard).filter(|(_, heard)| **heard);
        (mean(heard.map(|(trust, _)| 1.0 - mean(trust.iter().copied()))) > LEAST_DOUBT).then_some(Self(trust))
    }

    /// The trust in the line with this mark, at some milliseconds after its start.
    pub fn trust(&self, mark: usize, ms: f64) -> f32 {
        let trust = &self.0[mark];
        trust[(ms as usize).min(trust.len() - 1)]
    }

    /// Lowers the trust in each pixel of `planes` to that in its moment.
    pub fn lower(&self, marked: &MarkedAudio, planes: &mut [Plane]) {
        let stretch = marked.period_ms / marked.mode.line_ms();
        for mark in (0..self.0.len()).filter(|&mark| marked.heard[mark]) {
            for scan in marked.mode.scans(marked.first_line + mark) {
                let row = planes[scan.plane].row_mut(scan.row);
                let pixel_ms = scan.ms / row.len() as f64;
                let own =
                    (0..row.len()).map(|x| self.trust(mark, stretch * (scan.start_ms + (x as f64 + 0.5) * pixel_ms)));
                let smoothed = moving_mean(&own.collect::<Vec<_>>(), (TRUST_REACH_MS / pixel_ms) as usize);
                row.iter_mut().zip(smoothed).for_each(|(trust, own)| *trust *= own);
            }
        }
    }
}

/// `snr`, with the lowest ratio there is for each row of a short gap, which is drawn from its neighbours. A longer gap,
/// and whatever lies beyond the lines that were heard, is left grey.
pub(super) fn with_short_gaps_filled(marked: &MarkedAudio, snr: &RowSnr) -> RowSnr {
    let mut snr = snr.clone();
    for (plane, rows) in snr.iter_mut().enumerate() {
        let [first, end] = [0, marked.marks.len()].map(|mark| marked.mode.rows_before(marked.first_line + mark, plane));
        let stretches = rows[first..end].chunk_by_mut(|a, b| a.is_some() == b.is_some());
        stretches
            .filter(|rows| rows[0].is_none() && rows.len() <= MOST_FILLED_ROWS)
            .for_each(|rows| rows.fill(Some(SNR_RANGE.0)));
    }
    snr
}

/// Full trust in each row that was read, as `snr` says, and none in the others.
pub(super) fn trust_by_row(width: usize, snr: &[Option<f32>]) -> Plane {
    let mut trust = Plane::filled(width, snr.len(), 1.0);
    (0..snr.len()).filter(|&row| snr[row].is_none()).for_each(|row| trust.row_mut(row).fill(0.0));
    trust
}

/// Lowers the trust in each row that is far noisier than those round it.
pub(super) fn doubt_odd_rows(noise: &[RowNoise], trust: &mut Plane) {
    for row in 0..noise.len() {
        let usual = median(around(noise, row, NEIGHBOUR_ROWS).iter().map(|noise| noise[0]));
        let share = (ODD_ROW_VARIANCES * usual / noise[row][0]).min(1.0);
        trust.row_mut(row).iter_mut().for_each(|trust| *trust *= share);
    }
}

/// Draws each pixel toward the trusted pixels above and below it, as far as it is not trusted.
pub(super) fn mend(plane: &mut Plane, trust: &Plane) {
    let estimate = interpolate(plane, trust);
    draw_toward(&mut plane.codes, &estimate.codes, &trust.codes);
}

vectorised! {
    /// Each pixel's estimate from the trusted pixels above and below it, by inverse distance weighting.
    fn interpolate(plane: &Plane, trust: &Plane) -> Plane {
        let mut estimate = plane.clone();
        for row in (0..plane.height()).filter(|&row| trust.row(row).iter().any(|&trust| trust < 1.0)) {
            let mut sums: Vec<f32> = plane.row(row).iter().map(|code| OWN_WEIGHT * code).collect();
            let mut weights = vec![OWN_WEIGHT; plane.width];
            let near = row.saturating_sub(NEIGHBOUR_ROWS)..(row + NEIGHBOUR_ROWS + 1).min(plane.height());
            for other in near.filter(|&other| other != row) {
                let nearness = (other.abs_diff(row) as f32).powi(-3);
                let pixels = plane.row(other).iter().zip(trust.row(other));
                for ((sum, weight), (code, trust)) in sums.iter_mut().zip(&mut weights).zip(pixels) {
                    *sum += nearness * trust * trust * code;
                    *weight += nearness * trust * trust;
                }
            }
            for (code, (sum, weight)) in estimate.row_mut(row).iter_mut().zip(sums.iter().zip(weights)) {
                *code = sum / weight;
            }
        }
        estimate
    }
}

/// Draws each of some `codes` toward its estimate, as far as it is not trusted.
pub(super) fn draw_toward(codes: &mut [f32], estimates: &[f32], trust: &[f32]) {
    for (code, (estimate, trust)) in codes.iter_mut().zip(estimates.iter().zip(trust)) {
        *code = estimate + trust * (*code - estimate);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_streak_is_filled_from_the_rows_round_it_and_trusted_pixels_stay() {
        let ramp = Plane { width: 4, codes: (0..20_u8).flat_map(|row| [f32::from(10 * row); 4]).collect() };
        let (mut plane, mut trust) = (ramp.clone(), Plane::filled(4, 20, 1.0));
        (plane.row_mut(10)[1], trust.row_mut(10)[1]) = (255.0, 0.0);
        mend(&mut plane, &trust);
        assert!(plane.codes.iter().zip(&ramp.codes).all(|(got, sent)| (got - sent).abs() < 0.01), "{:?}", plane.codes);
    }

    #[test]
    fn torn_rows_lie_between_their_neighbours_and_the_last_follows_its_own() {
        let mut plane = Plane { width: 1, codes: vec![10.0, 99.0, 99.0, 40.0, 99.0] };
        mend(&mut plane, &trust_by_row(1, &[Some(1.0), None, None, Some(1.0), None]));
        assert_eq!(plane.codes.iter().map(|code| code.round()).collect::<Vec<_>>(), [10.0, 13.0, 37.0, 40.0, 40.0]);
    }

    #[test]
    fn only_a_short_gap_among_the_lines_that_were_heard_is_filled() {
        let mut marked = crate::sstv::testing::flat_capture(1900.0, 100.0);
        marked.marks.truncate(117);
        let is_read = |row: usize| !matches!(row, 10..14 | 30..35 | 117..);
        let snr = with_short_gaps_filled(&marked, &vec![(0..120).map(|row| is_read(row).then_some(9.0)).collect()]);
        assert!((0..120).filter(|&row| snr[0][row].is_none()).eq((30..35).chain(117..120)));
    }
}
