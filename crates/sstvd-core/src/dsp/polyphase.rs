//! A polyphase FIR filter: it has a row of taps for each fraction of a sample, so it changes the rate by any ratio.

use super::{LANES, Passband, dot, vectorised};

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

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::dsp::{decibels, mean};

    #[test]
    fn the_error_at_an_irrational_ratio_is_over_sixty_decibels_down() {
        let (input_hz, output_hz) = (12_000.0 * std::f64::consts::SQRT_2, 12_000.0);
        let sine = |index: usize, rate_hz: f64| (TAU * 4000.0 * index as f64 / rate_hz).sin() as f32;
        let input: Vec<f32> = (0..8000).map(|index| sine(index, input_hz)).collect();
        let mut filter = Polyphase::new(input_hz, output_hz, Passband::widest(input_hz, output_hz));
        let errors = filter.process(&input).iter().enumerate().map(|(index, got)| got - sine(index, output_hz));
        assert!(decibels(mean(errors.skip(50).map(|error| error * error)) / 0.5) < -60.0);
    }
}
