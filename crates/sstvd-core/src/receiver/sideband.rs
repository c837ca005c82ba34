//! A single-sideband demodulator, by Weaver's method: the middle of the sideband is moved to 0 Hz, low-pass filtered there, and
//! moved up to its pitch.
//!
//! It has no blanker and no automatic gain. Blanking would splatter a strong neighbour into the passband, and the finishing
//! pass finds static crashes and fades from the audio's envelope, which both would flatten.

use num_complex::Complex32;

use super::meter::BandView;
use crate::dsp::{ComplexResampler, History, Mixer, Passband, Periodogram, Spectrum, decibels};
use crate::sstv::RATE_HZ;

/// The passband is flat from 300 to 2900 Hz, as a transmitter's is, and ends 200 Hz beyond. A station on a dial 3 kHz away
/// begins at 3300 Hz.
const MIDDLE_HZ: f64 = 1600.0;
const FILTER: Passband = Passband { low_hz: 0.0, high_hz: 1400.0, transition_hz: 200.0 };
const SPECTRUM_BINS: usize = 256;
const SPECTRUM_SAMPLES: i64 = 2048;

pub(super) struct SidebandDemodulator {
    rate_hz: f64,
    /// From the dial to the middle of the sideband. It is negative for the lower one.
    middle_hz: f64,
    down: Mixer,
    resampler: ComplexResampler,
    filter: ComplexResampler,
    up: Mixer,
    /// The latest of the band round the sideband, for its spectrum.
    band: History<Complex32>,
    /// The real and the imaginary parts of each stage's output in turn.
    parts: [Vec<f32>; 2],
}

impl SidebandDemodulator {
    /// `dial_offset_hz` is the dial's distance from the centre of the samples.
    pub fn new(rate_hz: f64, dial_offset_hz: f64, is_upper: bool) -> Self {
        let middle_hz = if is_upper { MIDDLE_HZ } else { -MIDDLE_HZ };
        Self {
            rate_hz,
            middle_hz,
            down: Mixer::new(-(dial_offset_hz + middle_hz), rate_hz),
            resampler: ComplexResampler::new(rate_hz, RATE_HZ, Passband::widest(rate_hz, RATE_HZ)),
            filter: ComplexResampler::new(RATE_HZ, RATE_HZ, FILTER),
            up: Mixer::new(middle_hz, RATE_HZ),
            band: History::new(),
            parts: Default::default(),
        }
    }

    /// Returns the audio that these samples complete.
    pub fn process(&mut self, iq: &[[f32; 2]]) -> &[f32] {
        self.down.process(iq, &mut self.parts);
        let band: Vec<Complex32> = self.resampler.process(&self.parts).collect();
        self.parts = [band.iter().map(|it| it.re).collect(), band.iter().map(|it| it.im).collect()];
        self.band.extend(band);
        self.band.release_before(self.band.end() - SPECTRUM_SAMPLES);
        let sideband: Vec<[f32; 2]> = self.filter.process(&self.parts).map(|it| [it.re, it.im]).collect();
        self.up.process(&sideband, &mut self.parts);
        &self.parts[0]
    }

    pub fn skip(&mut self, seconds: f64) -> &[f32] {
        self.process(&vec![[0.0; 2]; (seconds * self.rate_hz).round() as usize])
    }

    /// The spectrum round the dial, and the passband in it.
    pub fn band(&self) -> BandView {
        let mut power = [0.0; SPECTRUM_BINS];
        Periodogram::new(SPECTRUM_BINS).measure(self.band.items(), &mut power);
        let (middle_hz, half_width_hz) = (self.middle_hz as f32, FILTER.high_hz as f32);
        let spectrum = Spectrum {
            first_hz: middle_hz - RATE_HZ as f32 / 2.0,
            step_hz: RATE_HZ as f32 / SPECTRUM_BINS as f32,
            power_db: power.map(decibels).into(),
        };
        BandView { spectrum, search_hz: middle_hz - half_width_hz..middle_hz + half_width_hz }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::dsp::mean;

    /// The audio's level in dB, for a carrier this far from the dial.
    fn level_db(is_upper: bool, offset_hz: f64) -> f32 {
        let (rate_hz, dial_offset_hz) = (240e3, -60e3);
        let radians = |index: usize| TAU * (dial_offset_hz + offset_hz) * index as f64 / rate_hz;
        let iq: Vec<[f32; 2]> =
            (0..48_000).map(|index| [radians(index).cos() as f32, radians(index).sin() as f32]).collect();
        let mut demodulator = SidebandDemodulator::new(rate_hz, dial_offset_hz, is_upper);
        decibels(2.0 * mean(demodulator.process(&iq)[600..].iter().map(|value| value * value)))
    }

    #[test]
    fn only_the_chosen_sideband_is_heard() {
        for (is_upper, sign) in [(true, 1.0), (false, -1.0)] {
            for pitch_hz in [300.0, 1200.0, 2300.0, 2900.0] {
                assert!(level_db(is_upper, sign * pitch_hz).abs() < 0.1, "{pitch_hz} Hz");
            }
            for pitch_hz in [-13_000.0, -1900.0, 0.0, 3150.0, 4900.0, 13_600.0] {
                assert!(level_db(is_upper, sign * pitch_hz) < -60.0, "{pitch_hz} Hz");
            }
        }
    }
}
