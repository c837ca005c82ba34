//! An FM transmitter with its audio path, as it is heard through Doppler and fades.

use std::f64::consts::TAU;
use std::iter::{Chain, RepeatN, repeat_n};

use num_complex::{Complex32, Complex64};

use super::biquad::Biquad;
use super::link::Link;
use super::stream::{Values, wrapped_radians};
use crate::dsp::phasors;

/// The lowest CTCSS tone, which swings the carrier's phase the furthest.
const ACCESS_TONE_HZ: f64 = 67.0;
/// The carrier is on for this long before and after the audio.
pub(super) const KEYING_SECONDS: f64 = 0.5;
/// Doppler and fades are worked out afresh this often.
const UPDATE_SECONDS: f64 = 0.001;
/// The time constant of a voice radio's pre-emphasis and de-emphasis.
pub(super) const EMPHASIS_SECONDS: f64 = 750e-6;
/// The tone for which the deviation is stated.
const REFERENCE_TONE_HZ: f64 = 1900.0;

/// It gives the wanted signal as it reaches the receiver, with silence before and after it.
pub(super) struct Transmitter {
    link: Link,
    amplitude: f64,
    /// The audio, and the bare carrier on each side of it.
    audio: Chain<Chain<RepeatN<f32>, Values>, RepeatN<f32>>,
    filter: AudioPath,
    /// How many samples of silence are still to come before the carrier, and after it.
    quiet_before: usize,
    quiet_after: usize,
    next_sample: usize,
    cycles: f64,
}

impl Transmitter {
    pub fn new(link: &Link, audio: Values, amplitude: f64) -> Self {
        let keyed = repeat_n(0.0, link.samples(KEYING_SECONDS));
        Self {
            link: link.clone(),
            amplitude,
            audio: keyed.clone().chain(audio).chain(keyed),
            filter: AudioPath::new(link),
            quiet_before: link.samples(link.quiet_seconds),
            quiet_after: link.samples(link.quiet_seconds),
            next_sample: 0,
            cycles: 0.0,
        }
    }

    /// The least and the most samples that are still to come.
    pub fn samples_left(&self) -> (usize, Option<usize>) {
        let (quiet, (least, most)) = (self.quiet_before + self.quiet_after, self.audio.size_hint());
        (least.saturating_add(quiet), most.and_then(|most| most.checked_add(quiet)))
    }

    /// The samples of the next [`UPDATE_SECONDS`], or as many as are left.
    pub fn next_block(&mut self) -> Vec<Complex32> {
        let link = &self.link;
        let (length, seconds) = (link.samples(UPDATE_SECONDS).max(1), self.next_sample as f64 / link.rate_hz);
        let access_tone_hz = link.access_tone_deviation_hz * (TAU * ACCESS_TONE_HZ * seconds).sin();
        let carrier_hz = link.carrier_hz(seconds) + access_tone_hz;
        let gain = link.fading(seconds) * self.amplitude;
        let level = Complex32::new(gain.re as f32, gain.im as f32);

        let before = self.quiet_before.min(length);
        let mut radians = Vec::with_capacity(length);
        self.cycles %= 1.0;
        for sample in self.audio.by_ref().take(length - before) {
            self.cycles += (carrier_hz + link.deviation_hz * self.filter.process(sample.into())) / link.rate_hz;
            radians.push(wrapped_radians(self.cycles));
        }
        let after = self.quiet_after.min(length - before - radians.len());

        let mut block = Vec::with_capacity(length);
        block.resize(before, Complex32::ZERO);
        block.extend(phasors(&radians).iter().map(|phasor| phasor * level));
        block.resize(block.len() + after, Complex32::ZERO);
        self.quiet_before -= before;
        self.quiet_after -= after;
        self.next_sample += length;
        block
    }
}

/// A transmitter's audio path: its filters and any pre-emphasis, with unit gain at 1900 Hz.
struct AudioPath {
    sections: [Biquad; 3],
    gain: f64,
}

impl AudioPath {
    fn new(&Link { rate_hz, pre_emphasis, high_pass_hz, low_pass_hz, .. }: &Link) -> Self {
        let through = || Biquad::new([1.0, 0.0, 0.0], [0.0; 2]);
        let emphasis = if pre_emphasis { (-1.0 / (EMPHASIS_SECONDS * rate_hz)).exp() } else { 0.0 };
        let sections = [
            high_pass_hz.map_or_else(through, |hz| Biquad::high_pass(hz, rate_hz)),
            low_pass_hz.map_or_else(through, |hz| Biquad::low_pass(hz, rate_hz)),
            Biquad::new([1.0, -emphasis, 0.0], [0.0; 2]),
        ];
        let delay = Complex64::cis(-TAU * REFERENCE_TONE_HZ / rate_hz);
        Self { gain: 1.0 / sections.iter().map(|section| section.gain(delay)).product::<f64>(), sections }
    }

    fn process(&mut self, sample: f64) -> f64 {
        Biquad::cascade(&mut self.sections, sample * self.gain)
    }
}
