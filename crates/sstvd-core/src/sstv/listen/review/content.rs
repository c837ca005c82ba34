//! What the picture tones between the pulses tell: whether a line is there, and how far apart two lines are.

use crate::dsp::mean;
use crate::sstv::Mode;
use crate::sstv::marked_audio::Mark;
use crate::sstv::tone_map::ToneMap;

/// How many cells a profile has. More would see finer detail, but each would be noisier.
const CELLS: usize = 24;
/// A line that varies less than this along its length is flat.
const LEAST_CONTRAST_HZ: f32 = 25.0;
/// Lines further apart than this are taken to be as unlike as those of two pictures.
const MOST_LAG: usize = 48;
/// Added to every distance, so that noise in two flat lines does not count.
const LEAST_DISTANCE_HZ: f32 = 4.0;
/// The bandwidth of the Gaussian kernel, on the logarithm of a distance.
const KERNEL_WIDTH: f32 = 0.3;
/// Added to every density, so that a distance never seen before does not rule a lag out.
const LEAST_DENSITY: f32 = 0.01;
/// A line repeats another if they differ by less than this share of its own contrast.
const REPEAT_SHARE: f32 = 0.5;
/// A lag with fewer pairs of lines than this says too little of its spread to be used.
const LEAST_PAIRS: usize = 20;

/// A coarse copy of the first scan after a pulse: the mean pitch in each of a few cells.
#[derive(Clone, Copy)]
pub(super) struct Profile([f32; CELLS]);

impl Profile {
    pub fn of(map: &ToneMap, mode: &Mode, mark: &Mark, period_ms: f64) -> Self {
        let (sync_ms, stretch) = (mode.sync_start_ms(), period_ms / mode.line_ms());
        let scan = mode.scans(0).find(|scan| scan.start_ms >= sync_ms);
        let (start_ms, ms) = scan.map_or((0.0, mode.line_ms()), |scan| (scan.start_ms - sync_ms, scan.ms));
        // A cell at each end is left out, since the map blurs the neighbouring tones into it.
        let edge = |cell: usize| {
            (mark.at_ms + stretch * (start_ms + ms * (cell + 1) as f64 / (CELLS + 2) as f64)).round() as i64
        };
        Self(std::array::from_fn(|cell| map.pitch_hz(edge(cell)..edge(cell + 1), mode.band, mark.offset_hz)))
    }

    /// Whether the line could be any steady tone.
    pub fn is_flat(&self) -> bool {
        self.contrast_hz() < LEAST_CONTRAST_HZ
    }

    /// Whether `other` differs from the line by much less than the line varies.
    pub fn repeats(&self, other: &Self) -> bool {
        self.distance_hz(other) < REPEAT_SHARE * self.contrast_hz().max(LEAST_CONTRAST_HZ)
    }

    /// The mean absolute deviation along the line.
    fn contrast_hz(&self) -> f32 {
        self.distance_hz(&Self([mean(self.0); CELLS]))
    }

    fn distance_hz(&self, other: &Self) -> f32 {
        mean(self.0.iter().zip(other.0).map(|(own, other)| (own - other).abs()))
    }

    fn log_distance(&self, other: &Self) -> f32 {
        (self.distance_hz(other) + LEAST_DISTANCE_HZ).ln()
    }
}

/// The distribution of the distance between this picture's lines, at each lag.
pub(super) struct LagModel {
    /// For each lag from 1 up, the log distances of all the pairs at that lag.
    log_distances: Vec<Vec<f32>>,
}

impl LagModel {
    /// Each of `runs` is the profiles of some consecutive lines.
    pub fn of(runs: &[Vec<Profile>]) -> Self {
        let at_lag = |lag: usize| -> Vec<f32> {
            runs.iter().flat_map(|run| run.iter().zip(run.iter().skip(lag))).map(|(a, b)| a.log_distance(b)).collect()
        };
        Self { log_distances: (1..=MOST_LAG).map(at_lag).take_while(|pairs| pairs.len() >= LEAST_PAIRS).collect() }
    }

    /// For each lag from 1 up, the log-likelihood ratio that two lines are that far apart rather than as far as the
    /// longest lag. The densities are kernel estimates.
    pub fn of_pair(&self, a: &Profile, b: &Profile) -> Vec<f32> {
        let own = a.log_distance(b);
        let log_density = |pairs: &Vec<f32>| {
            (mean(pairs.iter().map(|other| (-0.5 * ((own - other) / KERNEL_WIDTH).powi(2)).exp())) + LEAST_DENSITY).ln()
        };
        let far = self.log_distances.last().map_or(0.0, log_density);
        self.log_distances.iter().map(|pairs| log_density(pairs) - far).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::argmax;

    /// A line of a picture of diagonal waves.
    fn line(number: usize) -> Profile {
        Profile(std::array::from_fn(|cell| 1900.0 + 300.0 * (cell as f32 * 0.8 + number as f32 * 0.04).sin()))
    }

    #[test]
    fn the_likeliest_lag_of_two_lines_is_the_true_one() {
        let model = LagModel::of(&[(0..100).map(line).collect()]);
        for lag in [1, 3, 12] {
            let ratios = model.of_pair(&line(150), &line(150 + lag));
            assert_eq!(argmax(1..=ratios.len(), |lag| ratios[lag - 1]).unwrap().0, lag);
        }
    }

    #[test]
    fn a_line_repeats_only_its_neighbours_and_a_steady_tone_is_flat() {
        assert!(line(0).repeats(&line(1)) && !line(0).repeats(&line(40)));
        assert!(Profile([1900.0; CELLS]).is_flat() && !line(0).is_flat());
    }
}
