//! Audio to the IQ that a ground station hears: an FM transmitter, an orbit, fades, interference and noise.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::interference::{AddToBlock, Interference};
use super::noise::{Noise, spread};
use super::stream::{Iq, Values};
use super::transmitter::Transmitter;
use crate::fm::CNR_BANDWIDTH_HZ;

/// The noise's power per hertz: 0.02 rms in 48 kHz, which an 8-bit converter resolves at any rate.
const NOISE_DENSITY: f64 = 0.02 * 0.02 / 48_000.0;
/// The most that the carrier and the interference reach together, which leaves a converter room for the noise.
const LOUDEST_AMPLITUDE: f64 = 0.5;
/// The pass is a straight line, flown at the ISS's speed.
const SPEED_KM_PER_SECOND: f64 = 7.3;
/// Its least range, which is that of a fairly high pass.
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
    /// The corner of its audio high-pass filter, if it has one. A voice radio's is 300 Hz.
    pub high_pass_hz: Option<f64>,
    /// The same for its low-pass filter. A voice radio's is 3400 Hz.
    pub low_pass_hz: Option<f64>,
    /// The peak deviation of a 67 Hz access tone.
    pub access_tone_deviation_hz: f64,
    /// The radio frequency, which sets the size of the Doppler shift.
    pub frequency_hz: f64,
    /// The carrier's distance from the centre of the samples, before Doppler.
    pub offset_hz: f64,
    /// How fast the receiver's crystal runs. A fast one puts every signal low.
    pub crystal_error_ppm: f64,
    /// When the satellite is nearest, from the start of the IQ. `None` means no Doppler.
    pub closest_seconds: Option<f64>,
    /// Dips in the carrier's level.
    pub fades: Vec<Fade>,
    /// A second ray.
    pub flutter: Option<Flutter>,
    /// What else is on the air.
    pub interference: Vec<Interference>,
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

/// A reflection from the ground or an aircraft, which beats with the direct ray.
#[derive(Clone, Copy, Debug)]
pub struct Flutter {
    /// How often the two cancel.
    pub hz: f64,
    /// Its amplitude over the direct ray's.
    pub echo: f64,
}

impl Default for Link {
    fn default() -> Self {
        Self {
            rate_hz: 48_000.0,
            cnr_db: 20.0,
            deviation_hz: 3500.0,
            pre_emphasis: true,
            high_pass_hz: Some(300.0),
            low_pass_hz: Some(3400.0),
            access_tone_deviation_hz: 0.0,
            frequency_hz: 145.8e6,
            offset_hz: 0.0,
            crystal_error_ppm: 0.0,
            closest_seconds: None,
            fades: Vec::new(),
            flutter: None,
            interference: Vec::new(),
            quiet_seconds: 2.0,
            seed: 1,
        }
    }
}

impl Link {
    /// What the receiver hears while `audio`, at [`Link::rate_hz`], is sent.
    pub fn iq(&self, audio: impl Iterator<Item = f32> + Send + 'static) -> Iq {
        self.modulate(Values(Box::new(audio)))
    }

    fn modulate(&self, audio: Values) -> Iq {
        // The noise is fixed and the carrier is set above it, unless that would be too loud. Then the noise is lowered
        // instead.
        let cnr = 10_f64.powf(self.cnr_db / 10.0);
        let loudest = LOUDEST_AMPLITUDE / (1.0 + self.interference.iter().map(Interference::gain).sum::<f64>());
        let density = NOISE_DENSITY.min(loudest.powi(2) / cnr / f64::from(CNR_BANDWIDTH_HZ));
        let amplitude = (NOISE_DENSITY * f64::from(CNR_BANDWIDTH_HZ) * cnr).sqrt().min(loudest);
        let generator = |(index, other): (u64, &Interference)| {
            other.generator(self.rate_hz, self.nominal_hz(), self.seed.wrapping_add(index << 32))
        };
        Iq(Box::new(Air {
            transmitter: Transmitter::new(self, audio, amplitude),
            others: (1..).zip(&self.interference).map(generator).collect(),
            amplitude: amplitude as f32,
            noise: Noise::new(spread(self.seed)),
            noise_rms: (density * self.rate_hz / 2.0).sqrt() as f32,
            ready: Default::default(),
        }))
    }

    /// The carrier's distance from the centre of the samples, Doppler included.
    pub fn carrier_hz(&self, seconds: f64) -> f64 {
        let receding_km_per_second = self.closest_seconds.map_or(0.0, |closest| {
            let along_km = SPEED_KM_PER_SECOND * (seconds - closest);
            SPEED_KM_PER_SECOND * along_km / along_km.hypot(CLOSEST_KM)
        });
        self.nominal_hz() - self.frequency_hz * receding_km_per_second / LIGHT_KM_PER_SECOND
    }

    /// The same with no Doppler.
    pub fn nominal_hz(&self) -> f64 {
        self.offset_hz - self.frequency_hz * self.crystal_error_ppm * 1e-6
    }

    pub(super) fn samples(&self, seconds: f64) -> usize {
        (seconds * self.rate_hz) as usize
    }

    /// The path's complex gain: the two-ray model at unit mean power, times the fades.
    pub(super) fn fading(&self, seconds: f64) -> Complex64 {
        let rays = |Flutter { hz, echo }| (1.0 + echo * Complex64::cis(TAU * hz * seconds)) / echo.hypot(1.0);
        let loss_db = |fade: &Fade| {
            fade.depth_db * 0.5_f64.powf((2.0 * (seconds - fade.at_seconds) / fade.width_seconds).powi(2))
        };
        self.flutter.map_or(Complex64::ONE, rays) * 10_f64.powf(-self.fades.iter().map(loss_db).sum::<f64>() / 20.0)
    }
}

/// The sum of the wanted signal, the interference and the noise.
struct Air {
    transmitter: Transmitter,
    others: Vec<AddToBlock>,
    /// The wanted carrier's, on which the others' levels rest.
    amplitude: f32,
    noise: Noise,
    noise_rms: f32,
    ready: std::vec::IntoIter<Complex32>,
}

impl Air {
    fn next_block(&mut self) -> Vec<Complex32> {
        let mut block = self.transmitter.next_block();
        let mut interference = vec![Complex32::ZERO; block.len()];
        for add_to in &mut self.others {
            add_to(&mut interference);
        }
        for (sample, interference) in block.iter_mut().zip(interference) {
            *sample = *sample + interference * self.amplitude + self.noise.sample() * self.noise_rms;
        }
        block
    }
}

impl Iterator for Air {
    type Item = Complex32;

    fn next(&mut self) -> Option<Complex32> {
        if self.ready.len() == 0 {
            self.ready = self.next_block().into_iter();
        }
        self.ready.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (least, most) = self.transmitter.samples_left();
        (least.saturating_add(self.ready.len()), most.and_then(|most| most.checked_add(self.ready.len())))
    }
}

#[cfg(test)]
mod tests {
    use super::super::transmitter::KEYING_SECONDS;
    use super::*;

    #[test]
    fn the_doppler_shift_is_that_of_the_orbital_speed_far_off_and_zero_at_the_closest() {
        let link = Link { closest_seconds: Some(0.0), ..Link::default() };
        assert_eq!([-1e5, 0.0, 1e5].map(|seconds| link.carrier_hz(seconds).round()), [3550.0, 0.0, -3550.0]);
    }

    #[test]
    fn the_iq_knows_its_length_wherever_its_blocks_end() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20 {
            let link = Link { rate_hz: 8000.0 + 4000.0 * random.f64(), quiet_seconds: random.f64(), ..Link::default() };
            let (audio, taken) = (random.usize(..100), random.usize(..8000));
            let left = audio + 2 * (link.samples(link.quiet_seconds) + link.samples(KEYING_SECONDS)) - taken;
            let mut iq = link.iq(std::iter::repeat_n(0.0, audio));
            iq.by_ref().take(taken).for_each(drop);
            assert_eq!((iq.size_hint(), iq.count()), ((left, Some(left)), left));
        }
    }

    #[test]
    fn the_carrier_stands_the_stated_ratio_above_the_noise() {
        let link = Link { cnr_db: 10.0, quiet_seconds: 1.0, ..Link::default() };
        let iq: Vec<Complex32> = link.iq(std::iter::empty()).collect();
        let [noise, both] =
            [0, 48_000].map(|start| crate::dsp::mean(iq[start..][..48_000].iter().map(Complex32::norm_sqr)));
        let cnr = (both - noise) / (noise * CNR_BANDWIDTH_HZ / 48e3);
        assert!((cnr - 10.0).abs() < 0.3, "{cnr}");
    }
}
