//! How well the samples use the radio's converter, over the whole band that is sampled. It is what the gain is set by.

use std::f32::consts::FRAC_PI_2;

use num_complex::Complex32;

use super::Input;
use crate::dsp::{Periodogram, decibels, greatest, median, quantile, vectorised};

/// Only this many values of each period are looked at, so the cost does not grow with the sample rate.
const WINDOW_VALUES: usize = 8192;
/// The window is judged in this many frames, so that a spark in a few of them does not count as an overload.
const FRAMES: usize = 16;
/// A value this near full scale counts as clipped.
const CLIPPING_LEVEL: f32 = 0.99;
/// Floats can be on any scale. Beyond this, theirs is not that of a converter.
const LARGEST_ON_SCALE: f32 = 1.02;
/// A lesser share of clipped values does no harm that a lower gain would be worth. Audio holds one tone at a time, which
/// outlasts much more.
const HARMLESS_IQ_SHARE: f32 = 0.005;
const HARMLESS_AUDIO_SHARE: f32 = 0.3;
/// Beyond this, the share of clipped values says little of how far the signal is over full scale.
const MOST_OVERDRIVE_DB: f32 = 12.0;
const BINS: usize = 256;
/// The radio's filter falls away in this many bins at each edge.
const EDGE_BINS: usize = 26;
/// The noise floor is this quantile of the bins, so signals may fill most of the band.
const FLOOR_QUANTILE: f32 = 0.3;
/// What that quantile is in white noise, as a share of the mean.
const FLOOR_BIAS: f32 = 0.89;
/// Stands for silence.
const LEAST_POWER: f32 = 1e-15;

/// What one period's samples show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ConverterReading {
    /// The peak that is reached most of the time. Above zero the converter clips, and it is then an estimate. `None` for
    /// floats that go beyond full scale without clipping.
    pub peak_dbfs: Option<f32>,
    /// The power of the noise in the whole band, without the signals. Audio has none.
    pub floor_dbfs: Option<f32>,
    /// The power of the noise that rounding to the converter's steps adds.
    pub rounding_dbfs: f32,
}

impl ConverterReading {
    /// Each reading stands for this long.
    pub const PERIOD_SECONDS: f32 = 0.1;

    pub fn is_clipping(&self) -> bool {
        self.peak_dbfs.is_some_and(|peak_dbfs| peak_dbfs > 0.0)
    }
}

pub struct ConverterMeter {
    input: Input,
    periodogram: Periodogram,
    window: Vec<f32>,
    /// How many values are to go by before the next window.
    skip_values: usize,
}

impl ConverterMeter {
    /// It passes over the first `skip_seconds`.
    pub fn new(input: Input, skip_seconds: f64) -> Self {
        let skip_values = values_in(input, skip_seconds);
        Self { input, periodogram: Periodogram::new(BINS), window: Vec::new(), skip_values }
    }

    /// Takes samples as the receiver does, and returns a reading for each window that they complete.
    pub fn feed(&mut self, mut samples: &[f32]) -> Vec<ConverterReading> {
        let period_values = values_in(self.input, ConverterReading::PERIOD_SECONDS.into());
        let (window_values, mut readings) = (WINDOW_VALUES.min(period_values), Vec::new());
        while !samples.is_empty() {
            let skipped = self.skip_values.min(samples.len());
            let taken = (window_values - self.window.len()).min(samples.len() - skipped);
            self.window.extend(samples[skipped..][..taken].iter().map(|&it| if it.is_finite() { it } else { 0.0 }));
            (self.skip_values, samples) = (self.skip_values - skipped, &samples[skipped + taken..]);
            if self.window.len() == window_values {
                readings.push(self.read());
                self.window.clear();
                self.skip_values = period_values - window_values;
            }
        }
        readings
    }

    fn read(&mut self) -> ConverterReading {
        let is_iq = matches!(self.input, Input::Iq { .. });
        let step = converter_step(&self.window);
        ConverterReading {
            peak_dbfs: peak_dbfs(&self.window, if is_iq { HARMLESS_IQ_SHARE } else { HARMLESS_AUDIO_SHARE }),
            floor_dbfs: is_iq.then(|| self.floor_dbfs()),
            // A twelfth of the step's square, in each of I and Q.
            rounding_dbfs: decibels((step * step / 6.0).max(LEAST_POWER)),
        }
    }

    fn floor_dbfs(&mut self) -> f32 {
        let iq: Vec<Complex32> = self.window.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)).collect();
        let mut power = [0.0; BINS];
        self.periodogram.measure(&iq, &mut power);
        let floor = quantile(power[EDGE_BINS..BINS - EDGE_BINS].iter().copied(), FLOOR_QUANTILE);
        decibels((floor * BINS as f32 / FLOOR_BIAS).max(LEAST_POWER))
    }
}

fn values_in(input: Input, seconds: f64) -> usize {
    (seconds * input.rate_hz()) as usize * if matches!(input, Input::Iq { .. }) { 2 } else { 1 }
}

vectorised! {
    /// The smallest change in a channel is the converter's step, whatever its number of bits.
    fn converter_step(window: &[f32]) -> f32 {
        let changes = window.iter().zip(&window[2..]).map(|(early, late)| (late - early).abs());
        // Positive floats are in the same order as their bits, whose minimum vectorises.
        let bits = changes.map(|change| if change > 0.0 { change } else { 1.0 }.to_bits());
        f32::from_bits(bits.fold(1.0_f32.to_bits(), u32::min))
    }
}

vectorised! {
    fn highest(frame: &[f32]) -> f32 {
        greatest(frame.iter().map(|value| value.abs()))
    }
}

fn peak_dbfs(window: &[f32], harmless_share: f32) -> Option<f32> {
    let frames = || window.chunks(window.len().div_ceil(FRAMES));
    let peak = median(frames().map(highest));
    if peak > LARGEST_ON_SCALE {
        return None;
    }
    let clipped = |frame: &[f32]| frame.iter().filter(|value| value.abs() >= CLIPPING_LEVEL).count() as f32;
    let share = if peak < CLIPPING_LEVEL { 0.0 } else { median(frames().map(|it| clipped(it) / it.len() as f32)) };
    if share <= harmless_share {
        return Some(decibels((peak * peak).clamp(LEAST_POWER, 1.0)));
    }
    // A sine of amplitude A spends the share (2 / π) acos(1 / A) of its time beyond full scale.
    let amplitude = 1.0 / (FRAC_PI_2 * share).cos().max(f32::EPSILON);
    Some(decibels(amplitude * amplitude).min(MOST_OVERDRIVE_DB))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::phasor;
    use crate::simulate::Noise;

    const IQ: Input = Input::Iq { rate_hz: 240e3, frequency_hz: 145.8e6, center_hz: 145.86e6 };

    /// A second of noise at -30 dBFS and a carrier, through an 8-bit converter.
    fn samples(amplitude: impl Fn(usize) -> f32) -> Vec<f32> {
        let mut noise = Noise::new(1);
        let analog = (0..240_000).map(|n| noise.sample() * 0.02236 + phasor(0.77 * (n % 8160) as f32) * amplitude(n));
        analog.flat_map(|z| [z.re, z.im]).map(|value| (value.clamp(-1.0, 1.0) * 127.0).round() / 127.0).collect()
    }

    #[test]
    fn the_floor_is_the_noise_alone_and_the_peak_is_the_carriers_even_beyond_full_scale() {
        let read = |amplitude: f32| ConverterMeter::new(IQ, 0.0).feed(&samples(|_| amplitude))[0];
        let [quiet, loud, clipped] = [0.0, 0.5, 2.0].map(read);
        assert!([quiet, loud].iter().all(|it| (it.floor_dbfs.unwrap() + 30.0).abs() < 0.4), "{quiet:?} {loud:?}");
        assert!((quiet.rounding_dbfs + 49.9).abs() < 0.1 && (-6.0..-4.5).contains(&loud.peak_dbfs.unwrap()));
        assert!(clipped.is_clipping() && (clipped.peak_dbfs.unwrap() - 6.0).abs() < 0.5, "{clipped:?}");
    }

    #[test]
    fn sparks_and_floats_on_another_scale_are_no_overload_and_cutting_changes_nothing() {
        let sparks = samples(|n| if n % 2400 < 200 { 5.0 } else { 0.0 });
        let whole = ConverterMeter::new(IQ, 0.2).feed(&sparks);
        assert!(whole.len() == 8 && !whole.iter().any(ConverterReading::is_clipping));
        let mut meter = ConverterMeter::new(IQ, 0.2);
        assert!(sparks.chunks(777).flat_map(|block| meter.feed(block)).eq(whole));
        let large: Vec<f32> = sparks.iter().map(|value| 32_768.0 * value).collect();
        assert_eq!(ConverterMeter::new(IQ, 0.0).feed(&large)[0].peak_dbfs, None);
    }
}
