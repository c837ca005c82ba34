//! Filters a stream and changes its sample rate by any ratio, in the cheapest stages that will do.

use num_complex::Complex32;

use super::Passband;
use super::decimator::Decimator;
use super::polyphase::Polyphase;

/// A rate is halved by a short half-band filter while it is at least this many times the band's upper edge.
const HALVING_RATIO: f64 = 10.0;
/// A whole ratio up to this is done in one stage, which is cheaper than halving and then a fractional ratio.
const LARGEST_WHOLE_RATIO: f64 = 8.0;

/// Output `n` lies at `n / output_hz` seconds: there is no delay in the result, only in when it is known.
pub(crate) struct Resampler {
    halvers: Vec<Decimator>,
    last: LastStage,
}

enum LastStage {
    Whole(Decimator),
    Fractional(Polyphase),
}

impl Resampler {
    pub fn new(mut input_hz: f64, output_hz: f64, band: Passband) -> Self {
        let is_whole = |input_hz: f64| input_hz % output_hz == 0.0;
        let mut halvers = Vec::new();
        let is_worth_halving = |hz: f64| !is_whole(hz) || is_whole(hz / 2.0) || hz > LARGEST_WHOLE_RATIO * output_hz;
        while input_hz >= HALVING_RATIO * band.high_hz && is_worth_halving(input_hz) {
            let transition_hz = input_hz / 2.0 - 2.0 * band.high_hz;
            halvers.push(Decimator::new(input_hz, 2, Passband { low_hz: 0.0, high_hz: input_hz / 4.0, transition_hz }));
            input_hz /= 2.0;
        }
        let last = if is_whole(input_hz) {
            LastStage::Whole(Decimator::new(input_hz, (input_hz / output_hz) as usize, band))
        } else {
            LastStage::Fractional(Polyphase::new(input_hz, output_hz, band))
        };
        Self { halvers, last }
    }

    /// Returns every output that `input` completes.
    pub fn process(&mut self, input: &[f32]) -> &[f32] {
        let samples = self.halvers.iter_mut().fold(input, |samples, halver| halver.process(samples));
        match &mut self.last {
            LastStage::Whole(decimator) => decimator.process(samples),
            LastStage::Fractional(polyphase) => polyphase.process(samples),
        }
    }
}

/// The same for a complex stream, given as its real and its imaginary parts.
pub(crate) struct ComplexResampler([Resampler; 2]);

impl ComplexResampler {
    pub fn new(input_hz: f64, output_hz: f64, band: Passband) -> Self {
        Self([(); 2].map(|()| Resampler::new(input_hz, output_hz, band)))
    }

    pub fn process<'a>(&'a mut self, parts: &[Vec<f32>; 2]) -> impl Iterator<Item = Complex32> + use<'a> {
        let [real, imaginary] = self.process_parts(parts);
        real.iter().zip(imaginary).map(|(&re, &im)| Complex32::new(re, im))
    }

    /// The same, with the parts left apart.
    pub fn process_parts(&mut self, parts: &[Vec<f32>; 2]) -> [&[f32]; 2] {
        let [real, imaginary] = &mut self.0;
        [real.process(&parts[0]), imaginary.process(&parts[1])]
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    fn sine(hz: f64, rate_hz: f64) -> impl Iterator<Item = f32> {
        (0..rate_hz as usize / 10).map(move |index| (2.0 * PI * hz * index as f64 / rate_hz).sin() as f32)
    }

    fn resampled(hz: f64, input_hz: f64) -> Vec<f32> {
        let mut out = Vec::new();
        let mut resampler = Resampler::new(input_hz, 12_000.0, Passband::widest(input_hz, 12_000.0));
        for block in sine(hz, input_hz).collect::<Vec<_>>().chunks(333) {
            out.extend(resampler.process(block));
        }
        out
    }

    #[test]
    fn a_tone_keeps_its_level_and_its_time_at_any_ratio() {
        for input_hz in [8_000.0, 11_025.0, 12_000.0, 36_000.0, 44_100.0, 48_000.0, 192_000.0, 1_234_567.0] {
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
