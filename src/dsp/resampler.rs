//! A polyphase filter that changes the sample rate by any ratio.

use std::f64::consts::PI;

use super::half_band::HalfBand;
use super::{LANES, sum_lanes, vectorised};

/// The Kaiser window's shape, and the length that it needs in samples per unit of transition width, for a
/// stopband 70 dB down: more than an 8-bit radio's range.
const KAISER_BETA: f64 = 6.76;
const KAISER_LENGTH: f64 = 4.32;
/// Output times are rounded to this fraction of a sample at the lower rate, which adds noise 69 dB down.
const TIME_STEPS: f64 = 2048.0;
/// The input position is kept in fixed point, so that it does not depend on how the input is cut.
const FRACTION_BITS: u32 = 32;

/// A filter's half-amplitude edges, and the width of the slope centred on each.
#[derive(Clone, Copy)]
pub(crate) struct Passband {
    pub low_hz: f64,
    pub high_hz: f64,
    pub transition_hz: f64,
}

impl Passband {
    /// Keeps all that both rates can carry, less a slope whose aliases fall only on itself.
    pub fn widest(input_hz: f64, output_hz: f64) -> Self {
        let lower_hz = input_hz.min(output_hz);
        Self { low_hz: 0.0, high_hz: lower_hz / 2.0, transition_hz: lower_hz * 0.16 }
    }

    /// The highest frequency that passes untouched.
    pub fn flat_hz(self) -> f64 {
        self.high_hz - self.transition_hz / 2.0
    }
}

/// Filters and resamples `CHANNELS` streams in step. Output `n` lies at `n / output_hz` seconds: there is
/// no delay in the result, only in when it is known.
pub(crate) struct Resampler<const CHANNELS: usize> {
    /// For each channel, the stages that first bring a high rate down.
    halvers: [Vec<HalfBand>; CHANNELS],
    /// One row of taps for each fraction of an input sample, from 0 to 1 inclusive.
    taps: Vec<f32>,
    length: usize,
    phases: u64,
    step: u64,
    position: u64,
    pending: [Vec<f32>; CHANNELS],
}

impl<const CHANNELS: usize> Resampler<CHANNELS> {
    pub fn new(input_hz: f64, output_hz: f64, band: Passband) -> Self {
        let halvings =
            (0..).take_while(|&done| band.high_hz <= HalfBand::CLEAN_SHARE * input_hz / 2_f64.powi(done)).count();
        let input_hz = input_hz / 2_f64.powi(halvings as i32);
        let length = ((KAISER_LENGTH * input_hz / band.transition_hz).ceil() as usize).next_multiple_of(LANES);
        // A whole-number ratio needs no fractions.
        let phases =
            if input_hz % output_hz == 0.0 { 1 } else { (TIME_STEPS * (output_hz / input_hz).min(1.0)).ceil() as u64 };
        let centre = length / 2 - 1;
        let tap = |samples: f64| {
            let low_pass = |hz: f64| {
                if samples == 0.0 {
                    2.0 * hz / input_hz
                } else {
                    (2.0 * PI * hz / input_hz * samples).sin() / (PI * samples)
                }
            };
            ((low_pass(band.high_hz) - low_pass(band.low_hz)) * kaiser(2.0 * samples / length as f64)) as f32
        };
        let row =
            |phase: u64| (0..length).map(move |index| index as f64 - centre as f64 - phase as f64 / phases as f64);
        Self {
            halvers: std::array::from_fn(|_| vec![HalfBand::new(); halvings]),
            taps: (0..=phases).flat_map(row).map(tap).collect(),
            length,
            phases,
            step: (input_hz / output_hz * (1_u64 << FRACTION_BITS) as f64).round() as u64,
            position: 0,
            pending: std::array::from_fn(|_| vec![0.0; centre]),
        }
    }

    /// Appends to `out` every output that `input` completes.
    pub fn process(&mut self, input: [&[f32]; CHANNELS], out: &mut Vec<[f32; CHANNELS]>) {
        for ((pending, halvers), input) in self.pending.iter_mut().zip(&mut self.halvers).zip(input) {
            pending.extend_from_slice(halvers.iter_mut().fold(input, |samples, halver| halver.process(samples)));
        }
        convolve(self, out);
        let used = self.position >> FRACTION_BITS;
        self.position -= used << FRACTION_BITS;
        for pending in &mut self.pending {
            pending.drain(..used as usize);
        }
    }
}

vectorised! {
    fn convolve<const CHANNELS: usize>(filter: &mut Resampler<CHANNELS>, out: &mut Vec<[f32; CHANNELS]>) {
        let Resampler { ref taps, ref pending, length, phases, step, mut position, .. } = *filter;
        let end = ((pending[0].len() + 1).saturating_sub(length) as u64) << FRACTION_BITS;
        let done = out.len();
        out.resize(done + end.saturating_sub(position).div_ceil(step) as usize, [0.0; CHANNELS]);
        for frame in &mut out[done..] {
            let start = (position >> FRACTION_BITS) as usize;
            let phase = ((position & ((1 << FRACTION_BITS) - 1)) * phases + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS;
            let taps = &taps[phase as usize * length..][..length];
            for (sample, pending) in frame.iter_mut().zip(pending) {
                *sample = dot(taps, &pending[start..start + length]);
            }
            position += step;
        }
        filter.position = position;
    }
}

/// The length is a multiple of [`LANES`]. Four running sums hide the latency of an addition.
#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a_wide, a_rest), (b_wide, b_rest)) = (a.as_chunks::<{ 4 * LANES }>(), b.as_chunks::<{ 4 * LANES }>());
    let mut wide = [0.0; 4 * LANES];
    for (a, b) in a_wide.iter().zip(b_wide) {
        for lane in 0..4 * LANES {
            wide[lane] += a[lane] * b[lane];
        }
    }
    let mut sums = [0.0; LANES];
    for lane in 0..LANES {
        sums[lane] = (wide[lane] + wide[lane + LANES]) + (wide[lane + 2 * LANES] + wide[lane + 3 * LANES]);
    }
    for (a, b) in a_rest.as_chunks::<LANES>().0.iter().zip(b_rest.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sum_lanes(sums)
}

/// The Kaiser window over -1..1.
pub(super) fn kaiser(x: f64) -> f64 {
    let bessel_i0 = |x: f64| (1..20).rev().fold(1.0, |tail, k| 1.0 + tail * (x / f64::from(2 * k)).powi(2));
    bessel_i0(KAISER_BETA * (1.0 - x * x).max(0.0).sqrt()) / bessel_i0(KAISER_BETA)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sine(hz: f64, rate_hz: f64) -> impl Iterator<Item = f32> {
        (0..rate_hz as usize / 10).map(move |index| (2.0 * PI * hz * index as f64 / rate_hz).sin() as f32)
    }

    fn resampled(hz: f64, input_hz: f64) -> Vec<f32> {
        let mut out = Vec::new();
        let mut resampler = Resampler::new(input_hz, 12_000.0, Passband::widest(input_hz, 12_000.0));
        for block in sine(hz, input_hz).collect::<Vec<_>>().chunks(333) {
            resampler.process([block], &mut out);
        }
        out.into_flattened()
    }

    #[test]
    fn a_tone_keeps_its_level_and_its_time_at_any_ratio() {
        for input_hz in [8_000.0, 11_025.0, 12_000.0, 44_100.0, 192_000.0, 1_234_567.0] {
            let errors = resampled(2300.0, input_hz)
                .into_iter()
                .zip(sine(2300.0, 12_000.0))
                .skip(50)
                .map(|(got, want)| (got - want).abs());
            assert!(errors.reduce(f32::max).unwrap() < 2e-3, "{input_hz}");
        }
    }

    #[test]
    fn a_tone_that_would_alias_is_stopped() {
        for (hz, input_hz) in [(7100.0, 44_100.0), (26_000.0, 60_000.0), (93_000.0, 192_000.0)] {
            assert!(resampled(hz, input_hz)[50..].iter().all(|sample| sample.abs() < 1e-3), "{hz}");
        }
    }
}
