//! Divides a sample rate by a whole number, with a symmetric FIR filter in polyphase form.
//!
//! Every output has the same taps, so many are worked out at once.

use super::{LANES, Passband, vectorised};

/// Outputs are summed this many at a time, in registers.
const BATCH: usize = 8 * LANES;
/// A long input is taken this many outputs at a time, which stay in the processor's first cache.
const MOST_OUTPUTS: usize = 12 * BATCH;
/// A smaller tap is a zero crossing of the sinc, as every second tap of a half-band filter is, and is left out.
const LEAST_TAP: f32 = 1e-9;

/// Output `n` lies at input `n * factor`.
pub(super) struct Decimator {
    factor: usize,
    /// How many inputs the filter spans, less one.
    span: usize,
    /// Each tap that is not zero, with where in the branches its two mirrored samples lie.
    taps: Vec<(f32, [usize; 2])>,
    /// The inputs split into `factor` polyphase branches, end to end, so that the samples under one tap are side by side.
    branches: Vec<f32>,
    branch_length: usize,
    /// How many inputs the branches hold.
    held: usize,
    out: Vec<f32>,
}

impl Decimator {
    pub fn new(input_hz: f64, factor: usize, band: Passband) -> Self {
        let reach = band.length(input_hz).div_ceil(2);
        let branch_length = MOST_OUTPUTS + 2 * reach / factor + 1;
        let place = |index: usize| index % factor * branch_length + index / factor;
        let tap = |distance: usize| {
            // Each tap is applied to a mirrored pair, so the middle sample is counted twice.
            let weight = band.tap(input_hz, 2 * reach + 1, distance as f64) * if distance == 0 { 0.5 } else { 1.0 };
            (weight.abs() > LEAST_TAP).then(|| (weight, [place(reach - distance), place(reach + distance)]))
        };
        let taps = (0..=reach).filter_map(tap).collect();
        Self {
            factor,
            span: 2 * reach,
            taps,
            branches: vec![0.0; factor * branch_length],
            branch_length,
            held: reach,
            out: Vec::new(),
        }
    }

    pub fn process(&mut self, input: &[f32]) -> &[f32] {
        self.out.resize(self.out.len().max(input.len() / self.factor + 1 + BATCH), 0.0);
        let mut done = 0;
        for piece in input.chunks(MOST_OUTPUTS * self.factor) {
            deinterleave(self, piece);
            let count = self.held.saturating_sub(self.span).div_ceil(self.factor);
            convolve(&self.branches, &self.taps, &mut self.out[done..][..count.next_multiple_of(BATCH)]);
            (done, self.held) = (done + count, self.held - count * self.factor);
            for branch in self.branches.chunks_mut(self.branch_length) {
                branch.copy_within(count..count + self.held.div_ceil(self.factor), 0);
            }
        }
        &self.out[..done]
    }
}

vectorised! {
    fn deinterleave(filter: &mut Decimator, samples: &[f32]) {
        let Decimator { factor, branch_length, held, ref mut branches, .. } = *filter;
        let before_round = (held.next_multiple_of(factor) - held).min(samples.len());
        let (rounds, first_round) = (&samples[before_round..], held.div_ceil(factor));
        let done = match factor {
            2 => split_rounds::<2>(rounds, branches, branch_length, first_round),
            4 => split_rounds::<4>(rounds, branches, branch_length, first_round),
            5 => split_rounds::<5>(rounds, branches, branch_length, first_round),
            _ => 0,
        };
        for left_over in [0..before_round, before_round + done..samples.len()] {
            for first in left_over.clone().take(factor) {
                let branch = &mut branches[(held + first) % factor * branch_length + (held + first) / factor..];
                branch.iter_mut().zip(samples[first..left_over.end].iter().step_by(factor)).for_each(|(out, sample)| *out = *sample);
            }
        }
        filter.held += samples.len();
    }
}

/// Gives each branch its sample of every whole round, from its place `first` on, and returns how many samples that took. With
/// the factor known, the compiler does this by shuffling vectors.
#[inline(always)]
fn split_rounds<const FACTOR: usize>(
    samples: &[f32],
    branches: &mut [f32],
    branch_length: usize,
    first: usize,
) -> usize {
    let (rounds, mut branches) = (samples.as_chunks::<FACTOR>().0, branches.chunks_exact_mut(branch_length));
    let branches: [&mut [f32]; FACTOR] = std::array::from_fn(|_| {
        &mut branches.next().expect("there is a branch for each phase")[first..][..rounds.len()]
    });
    for index in 0..rounds.len() {
        for phase in 0..FACTOR {
            branches[phase][index] = rounds[index][phase];
        }
    }
    FACTOR * rounds.len()
}

vectorised! {
    /// The last few outputs may rest on stale samples, and are not used.
    fn convolve(branches: &[f32], taps: &[(f32, [usize; 2])], out: &mut [f32]) {
        for (batch, out) in out.as_chunks_mut::<BATCH>().0.iter_mut().enumerate() {
            let (branches, mut sums) = (&branches[batch * BATCH..], [0.0; BATCH]);
            for &(weight, [before, after]) in taps {
                let (before, after) = (&branches[before..before + BATCH], &branches[after..after + BATCH]);
                for lane in 0..BATCH {
                    sums[lane] += weight * (before[lane] + after[lane]);
                }
            }
            *out = sums;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_output_is_the_convolution_sum_however_the_input_is_cut() {
        let mut random = fastrand::Rng::with_seed(1);
        let input: Vec<f32> = (0..12_000).map(|_| random.f32() - 0.5).collect();
        for factor in 1..=8 {
            let rate_hz = factor as f64;
            let band = Passband::widest(rate_hz, 1.0);
            let (mut decimator, mut rest, mut output) = (Decimator::new(rate_hz, factor, band), &input[..], Vec::new());
            while !rest.is_empty() {
                let longest = if random.bool() { 9 } else { 7000 };
                let block = rest.split_off(..random.usize(..longest).min(rest.len())).unwrap();
                output.extend_from_slice(decimator.process(block));
            }
            let reach = band.length(rate_hz).div_ceil(2);
            let taps: Vec<f32> =
                (0..=2 * reach).map(|index| band.tap(rate_hz, 2 * reach + 1, index as f64 - reach as f64)).collect();
            let padded = [vec![0.0; reach], input.clone()].concat();
            let sums =
                padded.windows(taps.len()).step_by(factor).map(|near| near.iter().zip(&taps).map(|(a, b)| a * b).sum());
            assert_eq!(output.len(), sums.len(), "{factor}");
            assert!(output.iter().zip(sums).all(|(got, sum): (_, f32)| (got - sum).abs() < 1e-5), "{factor}");
        }
    }
}
