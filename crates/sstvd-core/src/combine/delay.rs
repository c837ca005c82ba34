//! Measures how much later one reception's envelope is than another's, all the way down the picture.
//!
//! Each part of each line is cross-correlated. The curves of as many neighbouring parts are then averaged as the
//! Cramér-Rao bound says that a precise peak needs. So a strong signal is followed inside a line, and a weak one gets a
//! steady delay and no jitter.

use num_complex::Complex32;

use super::envelope::{Envelope, PADDING_SAMPLES, Repeat, SAMPLES_PER_MS};
use crate::dsp::{argmax, around, correlate, mean, median, quantile};
use crate::sstv::SNR_BANDWIDTH_HZ;

/// A correlation is summed coherently over a block of 24 ms, which a few hertz of mistuning do not spoil.
const BLOCK_SAMPLES: usize = 72;
/// Each line is cut into parts of about two blocks, and each part gets a delay of its own.
const PART_SAMPLES: usize = 2 * BLOCK_SAMPLES;
/// The lags searched on each side, in samples. The first pass reaches 2 ms. The second starts from its result, where
/// parabolic interpolation no longer has a bias.
const SEARCH_REACHES: [usize; 2] = [6, 1];
/// The standard deviation that is aimed for: a twelfth of a PD120 pixel.
const PRECISION_SAMPLES: f32 = 0.045;
/// The product of the two noises fills the band, so it moves a peak more than its power suggests. This is the factor:
/// the square of the band's width over that of a picture's spectrum.
const NOISE_SPREAD: f32 = 12.0;
/// A stroke that lies elsewhere in another slide could pass for a delay, so the delays go through a Hampel filter. One
/// that is further than this from the median of those round it may be replaced by that median.
const OUTLIER_SAMPLES: f32 = 0.75;
/// It must also be this many times the median absolute deviation away, so that an unsteady sender is still followed.
const OUTLIER_RATIO: f32 = 8.0;
/// That median is taken over this many lines on each side. More would outvote a taller stroke, but follow a wandering
/// delay less well.
const NEIGHBOUR_LINES: usize = 8;
/// The jitter is this quantile of the changes in delay, which ignores a few wild ones.
const JITTER_QUANTILE: f32 = 0.9;
/// The least loss that leaves a clean step in the phase moves the delay by twice this.
const STEADY_SAMPLES: f32 = 0.06;
/// The noise changes slowly, so its mean is taken from one sample in this many.
const NOISE_STRIDE: usize = 3;

/// The delay in samples at the middle of each part of each of our lines.
pub(super) struct Delays {
    parts_per_line: usize,
    parts_per_sample: f32,
    samples: Vec<f32>,
}

impl Delays {
    /// The lines of `theirs` lie `line_offset` lower in `ours`.
    pub fn measure(ours: &Repeat, theirs: &Repeat, line_offset: isize) -> Self {
        let line_samples = ours.capture.mode.line_ms() * SAMPLES_PER_MS;
        let parts_per_line = ((line_samples / PART_SAMPLES as f64).round() as usize).max(1);
        let mut delays = Self {
            parts_per_line,
            parts_per_sample: parts_per_line as f32 / line_samples as f32,
            samples: vec![0.0; parts_per_line * ours.lines.len()],
        };
        for reach in SEARCH_REACHES {
            let mut curves = vec![vec![0.0; 2 * reach + 1]; delays.samples.len()];
            for (line, curves) in curves.chunks_mut(parts_per_line).enumerate() {
                if let Some(pair) = ours.line(line as isize).zip(theirs.line(line as isize - line_offset)) {
                    let is_first = reach == SEARCH_REACHES[0];
                    let moved = if is_first { pair.1.samples.clone() } else { pair.1.advanced(delays.in_line(line)) };
                    correlate_parts(pair, &moved, curves);
                }
            }
            delays.samples.iter_mut().zip(peaks(&curves)).for_each(|(delay, more)| *delay += more);
        }
        delays.remove_outliers();
        delays
    }

    /// The delay at each sample of a line. One that lies outside ours has that of the nearest.
    pub fn in_line(&self, line: usize) -> impl Fn(f32) -> f32 {
        let first = (line * self.parts_per_line).min(self.samples.len() - self.parts_per_line);
        let (parts, parts_per_sample) = (&self.samples[first..][..self.parts_per_line], self.parts_per_sample);
        move |sample| {
            let place = (sample * parts_per_sample - 0.5).max(0.0);
            let [early, late] = [0, 1].map(|step| parts[((place as i32) as usize + step).min(parts.len() - 1)]);
            early + (late - early) * (place - (place as i32) as f32)
        }
    }

    pub fn median(&self) -> f32 {
        median(self.samples.iter().copied())
    }

    /// How much the delay changes from one part to the next, where it is least steady.
    pub fn jitter_samples(&self) -> f32 {
        quantile(self.samples.windows(2).map(|pair| (pair[1] - pair[0]).abs()), JITTER_QUANTILE)
    }

    /// Whether the lines on each side of this one have the same delay, which shows that no samples were lost in it.
    pub fn is_steady_across(&self, line: usize) -> bool {
        let mean_of = |line: usize| Some(mean(self.samples.chunks(self.parts_per_line).nth(line)?.iter().copied()));
        let sides = line.checked_sub(1).and_then(mean_of).zip(mean_of(line + 1));
        sides.is_some_and(|(before, after)| (after - before).abs() < STEADY_SAMPLES)
    }

    fn remove_outliers(&mut self) {
        let reach = NEIGHBOUR_LINES * self.parts_per_line;
        let local_median: Vec<f32> = (0..self.samples.len())
            .step_by(self.parts_per_line)
            .flat_map(|part| vec![median(around(&self.samples, part, reach).iter().copied()); self.parts_per_line])
            .collect();
        let median_deviation =
            median(self.samples.iter().zip(&local_median).map(|(delay, local_median)| (delay - local_median).abs()));
        for (delay, local_median) in self.samples.iter_mut().zip(local_median) {
            if (*delay - local_median).abs() > OUTLIER_SAMPLES.max(OUTLIER_RATIO * median_deviation) {
                *delay = local_median;
            }
        }
    }
}

/// Fills each part's curve with the log-likelihood of each lag. `moved` stands in for the second envelope's samples.
fn correlate_parts((ours, theirs): (&Envelope, &Envelope), moved: &[Complex32], curves: &mut [Vec<f32>]) {
    let conjugates: Vec<Complex32> = ours.inside().iter().map(Complex32::conj).collect();
    let (blocks, parts) = (2 * curves.len(), curves.iter_mut());
    for (part, curve) in parts.enumerate() {
        for block in [2 * part, 2 * part + 1] {
            let span = block * conjugates.len() / blocks..(block + 1) * conjugates.len() / blocks;
            let [our_noise, their_noise] =
                [ours, theirs].map(|it| mean(it.noise[span.clone()].iter().step_by(NOISE_STRIDE).copied()));
            let independent = SNR_BANDWIDTH_HZ * span.len() as f32 / (1000.0 * SAMPLES_PER_MS as f32);
            let scale = independent
                / (our_noise + their_noise + NOISE_SPREAD * our_noise * their_noise)
                / (span.len() as f32).powi(2);
            let first = PADDING_SAMPLES + span.start - curve.len() / 2;
            for (lag, value) in curve.iter_mut().enumerate() {
                *value += scale * correlate(&conjugates[span.clone()], &moved[first + lag..]).norm_sqr();
            }
        }
    }
}

/// The lag of each curve's peak, counted from its middle. Log-likelihoods add, so neighbouring curves are summed until
/// the peak is sharp enough.
fn peaks(curves: &[Vec<f32>]) -> Vec<f32> {
    let lags = curves[0].len();
    let mut totals = vec![vec![0.0_f64; lags]];
    for curve in curves {
        totals
            .push(totals[totals.len() - 1].iter().zip(curve).map(|(total, &value)| total + f64::from(value)).collect());
    }
    let peak = |part: usize, reach: usize| {
        let (first, end) = (&totals[part.saturating_sub(reach)], &totals[(part + reach + 1).min(curves.len())]);
        let value = |lag: usize| end[lag] - first[lag];
        let above_middle = |lag: usize| (value(lag) - value(lags / 2)) as f32;
        let lag = argmax(1..lags - 1, above_middle).map_or(lags / 2, |(lag, _)| lag);
        let near = [lag - 1, lag, lag + 1].map(above_middle);
        // The curvature of a log-likelihood is the inverse of its peak's variance.
        let curvature = 2.0 * near[1] - near[0] - near[2];
        let offset = if curvature > 0.0 { (near[2] - near[0]) / (2.0 * curvature) } else { 0.0 };
        (
            lag as f32 - (lags / 2) as f32 + offset.clamp(-1.0, 1.0),
            curvature * PRECISION_SAMPLES * PRECISION_SAMPLES > 1.0,
        )
    };
    let precise_peak = |part: usize| {
        // The reach grows by half each time, so few trials are needed and none overshoots by much.
        let reaches = std::iter::successors(Some(0), |reach| Some(reach * 3 / 2 + 1));
        let mut peaks = reaches.map(|reach| (reach, peak(part, reach)));
        let found = peaks.find(|&(reach, (_, is_precise))| is_precise || reach >= curves.len());
        found.map_or((0, 0.0), |(reach, (lag, _))| (reach, lag))
    };
    // Neighbours can differ in their reach, so each peak is averaged over its own once more.
    let (reaches, lags): (Vec<usize>, Vec<f32>) = (0..curves.len()).map(precise_peak).unzip();
    reaches.iter().enumerate().map(|(part, reach)| mean(around(&lags, part, reach / 2).iter().copied())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sharp_curve_keeps_its_own_peak_and_a_blunt_one_takes_its_neighbours() {
        let curve =
            |peak: f32, sharpness: f32| (-2..=2_i8).map(|lag| -sharpness * (f32::from(lag) - peak).powi(2)).collect();
        let found = peaks(&[curve(0.3, 1e4), curve(-1.0, 1.0), curve(0.3, 1e4), curve(-0.8, 1e4)]);
        assert!(found.iter().zip([0.3, 0.3, 0.3, -0.8]).all(|(found, due)| (found - due).abs() < 0.01), "{found:?}");
    }

    #[test]
    fn a_delay_of_a_fraction_of_a_sample_is_measured_to_within_twice_the_precision_aimed_for() {
        use crate::combine::testing::{random_greys_hz, synthetic};
        // Five samples of audio are 1.25 of the envelope.
        let delays =
            Delays::measure(&synthetic(10.0, 0, 1, random_greys_hz), &synthetic(10.0, 5, 2, random_greys_hz), 0);
        let rms = mean(delays.samples.iter().map(|delay| (delay - 1.25).powi(2))).sqrt();
        assert!(rms < 2.0 * PRECISION_SAMPLES, "{rms}");
    }
}
