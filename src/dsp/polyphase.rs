//! A filter that gives its output at any times, so that it changes the sample rate by any ratio.

use super::{LANES, Passband, sum_lanes, vectorised};

/// Output times are rounded to this fraction of a sample at the lower rate, which adds noise 69 dB down.
const TIME_STEPS: f64 = 2048.0;
/// The input position is kept in fixed point, so that it does not depend on how the input is cut.
const FRACTION_BITS: u32 = 32;

pub(super) struct Polyphase {
    /// One row of taps for each fraction of an input sample, from 0 to 1 inclusive.
    taps: Vec<f32>,
    length: usize,
    phases: u64,
    step: u64,
    position: u64,
    pending: Vec<f32>,
    out: Vec<f32>,
}

impl Polyphase {
    pub fn new(input_hz: f64, output_hz: f64, band: Passband) -> Self {
        let length = band.length(input_hz).next_multiple_of(LANES);
        let phases = (TIME_STEPS * (output_hz / input_hz).min(1.0)).ceil() as u64;
        let centre = length / 2 - 1;
        let row =
            |phase: u64| (0..length).map(move |index| index as f64 - centre as f64 - phase as f64 / phases as f64);
        Self {
            taps: (0..=phases).flat_map(row).map(|samples| band.tap(input_hz, length, samples)).collect(),
            length,
            phases,
            step: (input_hz / output_hz * (1_u64 << FRACTION_BITS) as f64).round() as u64,
            position: 0,
            pending: vec![0.0; centre],
            out: Vec::new(),
        }
    }

    pub fn process(&mut self, input: &[f32]) -> &[f32] {
        self.pending.extend_from_slice(input);
        convolve(self);
        let used = self.position >> FRACTION_BITS;
        self.position -= used << FRACTION_BITS;
        self.pending.drain(..used as usize);
        &self.out
    }
}

vectorised! {
    fn convolve(filter: &mut Polyphase) {
        let Polyphase { ref taps, ref pending, ref mut out, length, phases, step, mut position } = *filter;
        let end = ((pending.len() + 1).saturating_sub(length) as u64) << FRACTION_BITS;
        out.resize(end.saturating_sub(position).div_ceil(step) as usize, 0.0);
        for sample in out {
            let phase = ((position & ((1 << FRACTION_BITS) - 1)) * phases + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS;
            *sample = dot(&taps[phase as usize * length..][..length], &pending[(position >> FRACTION_BITS) as usize..][..length]);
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
