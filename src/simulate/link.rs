//! Audio to the IQ that a ground station hears: an FM transmitter, an orbit, fades and noise.

use std::f64::consts::{PI, SQRT_2, TAU};
use std::iter::repeat_n;

use num_complex::{Complex32, Complex64};

use super::noise::Noise;
use crate::dsp::phasor;
use crate::fm::CNR_BANDWIDTH_HZ;

/// The noise's power per hertz: 0.02 rms in 48 kHz, which an 8-bit converter resolves at any rate.
const NOISE_DENSITY: f64 = 0.02 * 0.02 / 48_000.0;
const LOUDEST_CARRIER: f64 = 0.5;
/// The carrier is on for this long before and after the audio.
const KEYING_SECONDS: f64 = 0.5;
/// Doppler and fades are worked out afresh this often.
const UPDATE_SECONDS: f64 = 0.001;
const SPEED_KM_PER_SECOND: f64 = 7.3;
const CLOSEST_KM: f64 = 600.0;
const LIGHT_KM_PER_SECOND: f64 = 299_792.458;

/// The path from a transmitter's microphone socket to a receiver's samples.
#[derive(Clone, Debug)]
pub struct Link {
    /// The sample rate of both the audio and the IQ.
    pub rate_hz: f64,
    /// Carrier power over the noise in 12.5 kHz. Infinity means no noise.
    pub cnr_db: f64,
    /// The peak deviation for a 1900 Hz tone.
    pub deviation_hz: f64,
    /// Whether the transmitter has 750 µs pre-emphasis.
    pub pre_emphasis: bool,
    /// The radio frequency, which sets the size of the Doppler shift.
    pub frequency_hz: f64,
    /// The carrier's distance from the centre of the samples, before Doppler.
    pub offset_hz: f64,
    /// When the satellite is nearest, from the start of the IQ. `None` means no Doppler.
    pub closest_seconds: Option<f64>,
    /// Dips in the carrier's level.
    pub fades: Vec<Fade>,
    /// How long there is only noise before and after the transmission.
    pub quiet_seconds: f64,
    /// Picks the noise.
    pub seed: u64,
}

/// A bell-shaped dip in the carrier's level.
#[derive(Clone, Copy, Debug)]
pub struct Fade {
    /// Its middle, from the start of the IQ.
    pub at_seconds: f64,
    /// Its width at half its depth.
    pub width_seconds: f64,
    /// Its depth.
    pub depth_db: f64,
}

impl Default for Link {
    fn default() -> Self {
        Self {
            rate_hz: 48_000.0,
            cnr_db: 20.0,
            deviation_hz: 3500.0,
            pre_emphasis: true,
            frequency_hz: 145.8e6,
            offset_hz: 0.0,
            closest_seconds: None,
            fades: Vec::new(),
            quiet_seconds: 2.0,
            seed: 1,
        }
    }
}

impl Link {
    /// What the receiver hears while `audio`, at [`Link::rate_hz`], is sent.
    pub fn iq<A: Iterator<Item = f32>>(&self, audio: A) -> impl Iterator<Item = Complex32> + use<A> {
        let samples = |seconds: f64| (seconds * self.rate_hz) as usize;
        let (quiet, keyed) = (repeat_n(None, samples(self.quiet_seconds)), repeat_n(0.0, samples(KEYING_SECONDS)));
        let on_air = quiet.clone().chain(keyed.clone().chain(audio).chain(keyed).map(Some)).chain(quiet);

        let cnr = 10_f64.powf(self.cnr_db / 10.0);
        let density = NOISE_DENSITY.min(LOUDEST_CARRIER.powi(2) / cnr / f64::from(CNR_BANDWIDTH_HZ));
        let amplitude = (NOISE_DENSITY * f64::from(CNR_BANDWIDTH_HZ) * cnr).sqrt().min(LOUDEST_CARRIER);
        let noise_rms = (density * self.rate_hz / 2.0).sqrt() as f32;
        let update_samples = samples(UPDATE_SECONDS).max(1);

        let (link, mut noise, mut filter) =
            (self.clone(), Noise::new(self.seed), AudioPath::new(self.rate_hz, self.pre_emphasis));
        let (mut cycles, mut carrier_hz, mut level) = (0.0, 0.0, 0.0);
        on_air.enumerate().map(move |(index, sample)| {
            if index % update_samples == 0 {
                let seconds = index as f64 / link.rate_hz;
                (cycles, carrier_hz, level) =
                    (cycles % 1.0, link.carrier_hz(seconds), (amplitude * link.fading(seconds)) as f32);
            }
            let carrier = sample.map_or(Complex32::ZERO, |sample| {
                cycles += (carrier_hz + link.deviation_hz * filter.process(sample.into())) / link.rate_hz;
                phasor((TAU * (cycles - cycles as i64 as f64)) as f32) * level
            });
            carrier + noise.sample() * noise_rms
        })
    }

    /// The carrier's distance from the centre of the samples, Doppler included.
    pub fn carrier_hz(&self, seconds: f64) -> f64 {
        let receding_km_per_second = self.closest_seconds.map_or(0.0, |closest| {
            let along_km = SPEED_KM_PER_SECOND * (seconds - closest);
            SPEED_KM_PER_SECOND * along_km / along_km.hypot(CLOSEST_KM)
        });
        self.offset_hz - self.frequency_hz * receding_km_per_second / LIGHT_KM_PER_SECOND
    }

    fn fading(&self, seconds: f64) -> f64 {
        let loss_db = |fade: &Fade| {
            fade.depth_db * 0.5_f64.powf((2.0 * (seconds - fade.at_seconds) / fade.width_seconds).powi(2))
        };
        10_f64.powf(-self.fades.iter().map(loss_db).sum::<f64>() / 20.0)
    }
}

/// A voice radio's audio path: 300 to 3400 Hz, perhaps with pre-emphasis, and unit gain at 1900 Hz.
struct AudioPath {
    sections: [Biquad; 3],
    gain: f64,
}

impl AudioPath {
    fn new(rate_hz: f64, pre_emphasis: bool) -> Self {
        let butterworth = |hz: f64, high_pass: bool| {
            let k = (PI * hz / rate_hz).tan();
            let scale = 1.0 / (1.0 + SQRT_2 * k + k * k);
            let zeros = if high_pass { [1.0, -2.0, 1.0] } else { [k * k, 2.0 * k * k, k * k] };
            Biquad::new(
                zeros.map(|zero| zero * scale),
                [2.0 * (k * k - 1.0) * scale, (1.0 - SQRT_2 * k + k * k) * scale],
            )
        };
        let emphasis = if pre_emphasis { (-1.0 / (750e-6 * rate_hz)).exp() } else { 0.0 };
        let sections =
            [butterworth(300.0, true), butterworth(3400.0, false), Biquad::new([1.0, -emphasis, 0.0], [0.0; 2])];
        let delay = Complex64::cis(-TAU * 1900.0 / rate_hz);
        Self { gain: 1.0 / sections.iter().map(|section| section.gain(delay)).product::<f64>(), sections }
    }

    fn process(&mut self, sample: f64) -> f64 {
        self.sections.iter_mut().fold(sample * self.gain, |sample, section| section.process(sample))
    }
}

struct Biquad {
    zeros: [f64; 3],
    poles: [f64; 2],
    state: [f64; 2],
}

impl Biquad {
    fn new(zeros: [f64; 3], poles: [f64; 2]) -> Self {
        Self { zeros, poles, state: [0.0; 2] }
    }

    fn gain(&self, delay: Complex64) -> f64 {
        let Self { zeros, poles, .. } = self;
        ((zeros[0] + delay * (zeros[1] + delay * zeros[2])) / (1.0 + delay * (poles[0] + delay * poles[1]))).norm()
    }

    fn process(&mut self, input: f64) -> f64 {
        let Self { zeros, poles, state } = *self;
        let output = zeros[0] * input + state[0];
        // The offset keeps a decaying state out of the subnormal numbers, which are very slow.
        self.state = [zeros[1] * input - poles[0] * output + state[1], zeros[2] * input - poles[1] * output + 1e-30];
        output
    }
}
