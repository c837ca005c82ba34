//! How far each pixel can be trusted, where the signal dipped or a burst fell on it.
//!
//! The noise filter takes a row's noise to be even, so a short fade or burst would pass through it as a streak. Each
//! reading is therefore drawn toward an estimate from the rows round it, as far as it is in doubt. Repeated with each
//! better estimate, that is the expectation-maximisation algorithm for noise that is not even.
//!
//! An FM demodulator gives a weight for each millisecond. For plain audio the weight comes from the tone's envelope.

use super::timing::SettledLine;
use crate::dsp::{around, mean, median, median_of_each, moving_mean, vectorised};
use crate::sstv::MarkedAudio;
use crate::sstv::plane::Plane;

/// A weight is compared with the usual one in this many lines on each side.
pub(super) const NEIGHBOUR_LINES: usize = 12;
/// A pixel is trusted fully down to this share of the usual weight, and less in proportion below that. Found by trial.
const FULL_TRUST_SHARE: f32 = 0.35;
/// The tone filter spreads a fault over about this long on each side.
const TRUST_REACH_MS: f64 = 1.0;
/// A picture with less doubt than this, on average, is left as it is.
const LEAST_DOUBT: f32 = 0.002;
/// A doubted pixel is first estimated from this many rows on each side.
const NEIGHBOUR_ROWS: usize = 8;
/// The envelope is smoothed over this many milliseconds on each side.
const ENVELOPE_REACH_MS: usize = 2;
/// The usual envelope at each place in a line is the median over this many lines on each side.
const ENVELOPE_NEIGHBOUR_LINES: usize = 4;
/// An envelope within this factor of the usual power is ordinary, since a radio favours some tones over others.
const ORDINARY_POWER_RATIO: f32 = 2.0;
/// Power beyond that is taken for noise, added to that of a line with this signal-to-noise ratio. Found by trial.
const USUAL_SNR: f32 = 4.0;
/// A pixel's own weight in its estimate, which counts only where no neighbour is trusted.
const OWN_WEIGHT: f32 = 1e-6;

/// For each mark's line, the trust in each of its milliseconds, from 0 to 1.
pub(super) struct Doubt(Vec<Vec<f32>>);

impl Doubt {
    /// `None` if there is nothing to doubt. `envelopes` stand in where the audio has no weights.
    pub fn measure(marked: &MarkedAudio, lines: &[SettledLine], envelopes: Vec<Vec<f32>>) -> Option<Self> {
        let weights: Vec<Vec<f32>> = match &marked.weights {
            Some(weights) => {
                let of_line = |line: &SettledLine| {
                    let mut own = vec![0.0; marked.ms_per_line()];
                    weights.copy_to(line.timing.at(marked.mode, 0.0).round() as i64, &mut own);
                    own
                };
                lines.iter().map(of_line).collect()
            }
            None => from_envelopes(envelopes),
        };
        let means: Vec<Option<f32>> = weights
            .iter()
            .zip(&marked.heard)
            .map(|(weights, heard)| heard.then(|| mean(weights.iter().copied())))
            .collect();
        let trust_in = |(index, weights): (usize, &Vec<f32>)| {
            let usual = median(around(&means, index, NEIGHBOUR_LINES).iter().flatten().copied());
            weights.iter().map(|weight| (weight / (FULL_TRUST_SHARE * usual + f32::MIN_POSITIVE)).min(1.0)).collect()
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

    /// The trust in each pixel of planes like `blank`. Rows that never came have none.
    pub fn planes(&self, marked: &MarkedAudio, blank: &[Plane]) -> Vec<Plane> {
        let mut planes: Vec<Plane> =
            blank.iter().map(|plane| Plane::filled(plane.width, plane.height(), 0.0)).collect();
        let stretch = marked.period_ms / marked.mode.line_ms();
        for mark in (0..self.0.len()).filter(|&mark| marked.heard[mark]) {
            for scan in marked.mode.scans(marked.first_line + mark) {
                let row = planes[scan.plane].row_mut(scan.row);
                let pixel_ms = scan.ms / row.len() as f64;
                let own =
                    (0..row.len()).map(|x| self.trust(mark, stretch * (scan.start_ms + (x as f64 + 0.5) * pixel_ms)));
                row.copy_from_slice(&moving_mean(&own.collect::<Vec<_>>(), (TRUST_REACH_MS / pixel_ms) as usize));
            }
        }
        planes
    }
}

/// A tone's amplitude is constant, so where its envelope sinks it has faded, and where it swells something was added.
fn from_envelopes(mut envelopes: Vec<Vec<f32>>) -> Vec<Vec<f32>> {
    envelopes.iter_mut().for_each(|powers| *powers = moving_mean(powers, ENVELOPE_REACH_MS));
    let weights = |index: usize| {
        let usual = median_of_each(around(&envelopes, index, ENVELOPE_NEIGHBOUR_LINES));
        let weight = |(power, usual): (&f32, f32)| {
            let ratio = power / (usual + f32::MIN_POSITIVE);
            let excess = (ratio - ORDINARY_POWER_RATIO).max(0.0);
            (ratio * ORDINARY_POWER_RATIO).min(1.0) / (1.0 + USUAL_SNR * excess)
        };
        envelopes[index].iter().zip(usual).map(weight).collect()
    };
    (0..envelopes.len()).map(weights).collect()
}

vectorised! {
    /// Each pixel's estimate from the trusted pixels above and below it, by inverse distance weighting.
    pub(super) fn interpolate(plane: &Plane, trust: &Plane) -> Plane {
        let mut estimate = plane.clone();
        for row in (0..plane.height()).filter(|&row| trust.row(row).iter().any(|&trust| trust < 1.0)) {
            let (mut sums, mut weights): (Vec<f32>, _) = (plane.row(row).iter().map(|code| OWN_WEIGHT * code).collect(), vec![OWN_WEIGHT; plane.width]);
            for other in (row.saturating_sub(NEIGHBOUR_ROWS)..(row + NEIGHBOUR_ROWS + 1).min(plane.height())).filter(|&other| other != row) {
                let nearness = (other.abs_diff(row) as f32).powi(-2);
                for ((sum, weight), (code, trust)) in sums.iter_mut().zip(&mut weights).zip(plane.row(other).iter().zip(trust.row(other))) {
                    *sum += nearness * trust * trust * code;
                    *weight += nearness * trust * trust;
                }
            }
            estimate.row_mut(row).iter_mut().zip(sums.iter().zip(weights)).for_each(|(code, (sum, weight))| *code = sum / weight);
        }
        estimate
    }
}

/// Draws each pixel of `plane` toward `estimate`, as far as it is not trusted.
pub(super) fn draw_toward(plane: &mut Plane, estimate: &Plane, trust: &Plane) {
    for (code, (estimate, trust)) in plane.codes.iter_mut().zip(estimate.codes.iter().zip(&trust.codes)) {
        *code = estimate + trust * (*code - estimate);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fade_and_a_burst_lose_their_weight_and_a_tone_that_is_always_soft_does_not() {
        let mut envelopes = vec![[[0.1; 10], [1.0; 10], [1.0; 10]].concat(); 9];
        envelopes[4][10..20].fill(0.05);
        envelopes[4][20..].fill(3.0);
        let weights = &from_envelopes(envelopes)[4];
        assert!(
            [(5, 1.0), (15, 0.1), (25, 0.2)].iter().all(|&(ms, due)| (weights[ms] - due).abs() < 1e-4),
            "{weights:?}"
        );
    }

    #[test]
    fn a_streak_is_filled_from_the_rows_round_it_and_trusted_pixels_stay() {
        let ramp = Plane { width: 4, codes: (0..20_u8).flat_map(|row| [f32::from(10 * row); 4]).collect() };
        let (mut plane, mut trust) = (ramp.clone(), Plane::filled(4, 20, 1.0));
        (plane.row_mut(10)[1], trust.row_mut(10)[1]) = (255.0, 0.0);
        let estimate = interpolate(&plane, &trust);
        draw_toward(&mut plane, &estimate, &trust);
        assert!(plane.codes.iter().zip(&ramp.codes).all(|(got, sent)| (got - sent).abs() < 0.01), "{:?}", plane.codes);
    }
}
