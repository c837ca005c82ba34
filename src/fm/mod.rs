//! IQ to audio: narrow FM from a carrier that is weak, off frequency and moving.
//!
//! ```text
//! IQ -> channel -> less birdies -> carrier to 0 Hz -> phase -> audio
//!          \-> spectrum -> carrier tracker ---^
//! ```
//!
//! The audio is the carrier's phase modulation, in radians, so its noise is white. It is silent while there
//! is no modulated carrier, and always as long as the IQ.

mod birdies;
mod channel;
mod discriminator;
mod estimator;
mod phase;
mod symmetry;
mod tracker;

use std::f64::consts::TAU;

use num_complex::Complex32;

use crate::dsp::{ComplexResampler, History, Passband, Spectrum, phasor, vectorised};
use channel::{CHANNEL_RATE_HZ, Channel};
use phase::PhaseDemodulator;
pub(crate) use tracker::Lock;
use tracker::{HOP_SAMPLES, Tracker, WINDOW_HOPS};

/// Every carrier-to-noise ratio is measured in this bandwidth.
pub(crate) const CNR_BANDWIDTH_HZ: f32 = 12_500.0;
/// The sample rate of the IQ once its carrier is at 0 Hz. The audio has half of it.
pub(crate) const NARROW_IQ_RATE_HZ: f64 = 24_000.0;
/// How often the carrier is measured.
pub(crate) const HOP_SECONDS: f64 = HOP_SAMPLES as f64 / CHANNEL_RATE_HZ;
/// This much silence pushes out all the audio before it, and leaves the tracker's window empty.
pub(crate) const LATENCY_SECONDS: f64 = (WINDOW_HOPS + 1) as f64 * HOP_SECONDS;
/// Wide enough for 5 kHz deviation, and closed to a neighbour 20 kHz away.
const NARROW_BAND: Passband = Passband { low_hz: 0.0, high_hz: 10_000.0, transition_hz: 3000.0 };

/// How FM is turned into audio.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Demodulator {
    /// Estimates the carrier's phase, which makes no clicks however weak the signal.
    #[default]
    Estimator,
    /// The limiter and discriminator of an ordinary FM receiver.
    Discriminator,
}

/// What one call produced. The three streams keep the same time.
#[derive(Default)]
pub(crate) struct Output {
    pub audio: Vec<f32>,
    pub narrow_iq: Vec<Complex32>,
    /// The carrier, once for each hop.
    pub locks: Vec<Option<Lock>>,
}

pub(crate) struct FmReceiver {
    channel: Channel,
    samples: History<Complex32>,
    measured_hops: i64,
    tracker: Tracker,
    carrier_cycles: f64,
    hop: Vec<Complex32>,
    centred: [Vec<f32>; 2],
    narrow_filter: ComplexResampler,
    phase: PhaseDemodulator,
}

impl FmReceiver {
    /// For IQ centred on `center_hz`, in which a transmitter near `frequency_hz` is sought.
    pub fn new(rate_hz: f64, frequency_hz: f64, center_hz: f64, demodulator: Demodulator) -> Self {
        let channel = Channel::new(rate_hz, frequency_hz - center_hz);
        Self {
            tracker: Tracker::new(search_range_hz(frequency_hz), channel.flat_hz()),
            channel,
            samples: History::new(),
            measured_hops: 0,
            carrier_cycles: 0.0,
            hop: vec![Complex32::ZERO; HOP_SAMPLES],
            centred: [vec![0.0; HOP_SAMPLES], vec![0.0; HOP_SAMPLES]],
            narrow_filter: ComplexResampler::new(CHANNEL_RATE_HZ, NARROW_IQ_RATE_HZ, NARROW_BAND),

            phase: PhaseDemodulator::new(demodulator),
        }
    }

    /// Takes pairs of I and Q, and appends to `out`.
    pub fn process(&mut self, iq: &[[f32; 2]], out: &mut Output) {
        self.samples.extend(self.channel.process(iq));
        self.advance(out);
    }

    /// Takes the place of lost samples.
    pub fn skip(&mut self, seconds: f64, out: &mut Output) {
        self.samples.extend(std::iter::repeat_n(Complex32::ZERO, (seconds * CHANNEL_RATE_HZ).round() as usize));
        self.advance(out);
    }

    /// Forgets the carrier, as after a retune. What has been learnt of birdies is kept.
    pub fn release(&mut self) {
        self.tracker.release();
    }

    /// The modulated carrier being followed, if any.
    pub fn lock(&self) -> Option<Lock> {
        self.tracker.lock()
    }

    /// Whether there is a carrier, modulated or not, that is not a known birdie.
    pub fn hears_carrier(&self) -> bool {
        self.tracker.hears_carrier()
    }

    /// The mean power in the channel.
    pub fn power(&self) -> f32 {
        self.tracker.power()
    }

    pub fn spectrum(&self) -> Spectrum {
        self.tracker.spectrum()
    }

    /// Measures each new hop, and demodulates the one in the middle of the tracker's window.
    fn advance(&mut self, out: &mut Output) {
        let (hop, window) = (HOP_SAMPLES as i64, WINDOW_HOPS as i64);
        while self.samples.end() >= (self.measured_hops + 1) * hop {
            self.tracker.update(self.samples.get(self.measured_hops * hop..(self.measured_hops + 1) * hop));
            self.measured_hops += 1;
            let middle = self.measured_hops - 1 - window / 2;
            if middle >= 0 {
                self.demodulate(middle * hop, (self.measured_hops - window) * hop, out);
            }
            self.samples.release_before((self.measured_hops - window) * hop);
        }
    }

    fn demodulate(&mut self, start: i64, window_start: i64, out: &mut Output) {
        let lock = self.tracker.lock();
        if let Some(lock) = lock {
            self.samples.copy_to(start, &mut self.hop);
            let window = self.samples.get(window_start..self.measured_hops * HOP_SAMPLES as i64);
            self.tracker.birdies().cancel(
                lock.offset_hz,
                window,
                (start - window_start.max(0)) as usize,
                &mut self.hop,
            );
            let cycles_per_sample = f64::from(lock.offset_hz) / CHANNEL_RATE_HZ;
            centre(&self.hop, self.carrier_cycles, cycles_per_sample, &mut self.centred);
            self.carrier_cycles = (self.carrier_cycles + cycles_per_sample * HOP_SAMPLES as f64).fract();
        } else {
            self.centred.iter_mut().for_each(|part| part.fill(0.0));
        }
        let fresh = out.narrow_iq.len();
        out.narrow_iq.extend(self.narrow_filter.process(&self.centred));
        self.phase.process(&out.narrow_iq[fresh..], lock.map(|lock| lock.noise_density), &mut out.audio);
        out.locks.push(lock);
    }
}

/// How far from the nominal frequency a carrier is sought. On 2 m this is 3.5 kHz of Doppler and a crystal
/// 60 ppm off. On 70 cm Doppler alone is 10 kHz, and the channel has room for 11 ppm more.
fn search_range_hz(frequency_hz: f64) -> f32 {
    if frequency_hz < 300e6 { 13_000.0 } else { 15_000.0 }
}

vectorised! {
    /// Moves the carrier to 0 Hz. Its phase is worked out afresh for each short run, where `f32` is exact enough.
    fn centre(hop: &[Complex32], start_cycles: f64, cycles_per_sample: f64, out: &mut [Vec<f32>; 2]) {
        const RUN: usize = 32;
        let [real, imaginary] = out.each_mut().map(|part| part.as_chunks_mut::<RUN>().0);
        let step = (-TAU * cycles_per_sample) as f32;
        for (run, ((samples, real), imaginary)) in hop.as_chunks::<RUN>().0.iter().zip(real).zip(imaginary).enumerate() {
            let start = (-TAU * (start_cycles + cycles_per_sample * (run * RUN) as f64).fract()) as f32;
            for index in 0..RUN {
                let shifted = samples[index] * phasor(start + step * index as f32);
                (real[index], imaginary[index]) = (shifted.re, shifted.im);
            }
        }
    }
}
