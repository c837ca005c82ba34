//! Divides a sample rate by a whole number. Every output then has the same taps, so many are worked out at once.

use super::{LANES, Passband, vectorised};

/// Outputs are summed this many at a time, in registers.
const BATCH: usize = 8 * LANES;
/// A long input is taken this many outputs at a time, which stay in the processor's first cache.
const MOST_OUTPUTS: usize = 12 * BATCH;

/// Output `n` lies at input `n * factor`.
pub(super) struct Decimator {
    factor: usize,
    /// How many inputs the filter spans, less one.
    span: usize,
    /// Each tap that is not zero, with where in the strands its two mirrored samples lie.
    taps: Vec<(f32, [usize; 2])>,
    /// The inputs dealt into `factor` strands, end to end, so that the samples under one tap are side by side.
    strands: Vec<f32>,
    strand_length: usize,
    /// How many inputs the strands hold.
    held: usize,
    out: Vec<f32>,
}

impl Decimator {
    pub fn new(input_hz: f64, factor: usize, band: Passband) -> Self {
        let reach = band.length(input_hz).div_ceil(2);
        let strand_length = MOST_OUTPUTS + 2 * reach / factor + 1;
        let place = |index: usize| index % factor * strand_length + index / factor;
        let tap = |distance: usize| {
            let weight = band.tap(input_hz, 2 * reach + 1, distance as f64) * if distance == 0 { 0.5 } else { 1.0 };
            (weight.abs() > 1e-9).then(|| (weight, [place(reach - distance), place(reach + distance)]))
        };
        let taps = (0..=reach).filter_map(tap).collect();
        Self {
            factor,
            span: 2 * reach,
            taps,
            strands: vec![0.0; factor * strand_length],
            strand_length,
            held: reach,
            out: Vec::new(),
        }
    }

    pub fn process(&mut self, input: &[f32]) -> &[f32] {
        self.out.resize(self.out.len().max(input.len() / self.factor + 1 + BATCH), 0.0);
        let mut done = 0;
        for piece in input.chunks(MOST_OUTPUTS * self.factor) {
            deal(self, piece);
            let count = self.held.saturating_sub(self.span).div_ceil(self.factor);
            convolve(&self.strands, &self.taps, &mut self.out[done..][..count.next_multiple_of(BATCH)]);
            (done, self.held) = (done + count, self.held - count * self.factor);
            for strand in self.strands.chunks_mut(self.strand_length) {
                strand.copy_within(count..count + self.held.div_ceil(self.factor), 0);
            }
        }
        &self.out[..done]
    }
}

vectorised! {
    fn deal(filter: &mut Decimator, samples: &[f32]) {
        let Decimator { factor, strand_length, held, ref mut strands, .. } = *filter;
        for first in 0..factor.min(samples.len()) {
            let strand = &mut strands[(held + first) % factor * strand_length + (held + first) / factor..];
            match factor {
                2 => take_every::<2>(&samples[first..], strand),
                4 => take_every::<4>(&samples[first..], strand),
                5 => take_every::<5>(&samples[first..], strand),
                _ => strand.iter_mut().zip(samples[first..].iter().step_by(factor)).for_each(|(dealt, sample)| *dealt = *sample),
            }
        }
        filter.held += samples.len();
    }
}

/// With the step known, the compiler does this by shuffling vectors.
#[inline(always)]
fn take_every<const STEP: usize>(samples: &[f32], strand: &mut [f32]) {
    let (rounds, rest) = samples.as_chunks::<STEP>();
    strand.iter_mut().zip(rounds).for_each(|(dealt, round)| *dealt = round[0]);
    if let Some(&last) = rest.first() {
        strand[rounds.len()] = last;
    }
}

vectorised! {
    /// The last few outputs may rest on stale samples, and are not used.
    fn convolve(strands: &[f32], taps: &[(f32, [usize; 2])], out: &mut [f32]) {
        for (batch, out) in out.as_chunks_mut::<BATCH>().0.iter_mut().enumerate() {
            let (strands, mut sums) = (&strands[batch * BATCH..], [0.0; BATCH]);
            for &(weight, [before, after]) in taps {
                let (before, after) = (&strands[before..before + BATCH], &strands[after..after + BATCH]);
                for lane in 0..BATCH {
                    sums[lane] += weight * (before[lane] + after[lane]);
                }
            }
            *out = sums;
        }
    }
}
