//! What else is on the air in a town.

use num_complex::Complex32;

use super::biquad::Biquad;
use super::noise::{Noise, Wander};
use super::stream::wrapped_radians;
use crate::dsp::{phasor, phasors};
use crate::fm::CNR_BANDWIDTH_HZ;

/// Half a cycle of the mains, and how long an insulator arcs in each.
const MAINS_SECONDS: f64 = 0.01;
const ARC_SECONDS: f64 = 0.0012;
/// A transmitter's on and off edges are filtered to this, which softens its key clicks.
const KEYING_BANDWIDTH_HZ: f64 = 600.0;
/// FSK symbols are low-pass filtered at this share of their rate, a little over the Nyquist bandwidth.
const SHAPING_HZ_PER_BAUD: f64 = 0.6;
/// The peak deviation of a voice or a test tone in a 12.5 kHz channel.
const VOICE_DEVIATION_HZ: f64 = 2500.0;
/// The tone that opens a repeater, which lies among the picture tones.
const TEST_TONE_HZ: f64 = 1750.0;
/// How often the level of speech changes.
const SYLLABLES_PER_SECOND: f64 = 4.0;
/// The band of the noise that stands for speech.
const SPEECH_HZ: [f64; 2] = [300.0, 2000.0];
/// About the noise bandwidth of those two filters.
const SPEECH_NOISE_BANDWIDTH_HZ: f64 = 1900.0;
/// The cutoff of the filter after a radio's speech clipper.
const SPLATTER_FILTER_HZ: f64 = 3000.0;
/// How often a spur's drift changes direction.
const SPUR_DRIFTS_PER_SECOND: f64 = 0.2;

/// Something unwanted in a receiver's samples.
#[derive(Clone, Copy, Debug)]
pub struct Interference {
    /// What it is.
    pub kind: Interferer,
    /// Its distance from the wanted transmitter's frequency.
    pub offset_hz: f64,
    /// Its power over the wanted carrier's. For noise, that is the power in 12.5 kHz.
    pub level_db: f64,
    /// When it begins, from the start of the IQ.
    pub from_seconds: f64,
}

/// A kind of interference.
#[derive(Clone, Copy, Debug)]
pub enum Interferer {
    /// Speech on narrow FM, as from a repeater.
    Voice,
    /// A steady tone on narrow FM, among those of SSTV.
    TestTone,
    /// Four-level FSK at 4800 Bd, on and off every 30 ms, as DMR is.
    Hotspot,
    /// Two-level FSK at 1200 Bd and 4.5 kHz deviation, for two seconds in every five, as POCSAG is.
    Pager,
    /// A line from a switching supply or a clock.
    Spur {
        /// The deviation of its slow drift.
        wander_hz: f64,
        /// Its peak deviation at twice the mains frequency.
        hum_hz: f64,
    },
    /// A band of noise.
    Hump {
        /// Its width at half power.
        width_hz: f64,
    },
    /// Impulses at random times, as from a car's ignition. The level is the mean.
    Sparks {
        /// Their mean rate.
        per_second: f64,
    },
    /// Bursts of noise on each half cycle of the mains, from an arcing insulator. The level is the burst's.
    PowerLine,
    /// Short packets at random times, as sensors and remote controls send on 433 MHz. The level is a pulse's.
    Packets {
        /// Their mean rate.
        per_second: f64,
        /// The length of each.
        seconds: f64,
        /// The length of the pulses in which the carrier is keyed on and off, or `None` for FSK.
        pulse_seconds: Option<f64>,
    },
}

/// Gives a signal's value at the time of each sample in turn, in seconds.
type Generator<T> = Box<dyn FnMut(f64) -> T + Send>;
/// Adds a signal to each block of samples in turn.
pub(super) type AddToBlock = Box<dyn FnMut(&mut [Complex32]) + Send>;

impl Interference {
    /// One that is there from the start.
    pub fn new(kind: Interferer, offset_hz: f64, level_db: f64) -> Self {
        Self { kind, offset_hz, level_db, from_seconds: 0.0 }
    }

    /// Its amplitude over the wanted carrier's.
    pub(super) fn gain(&self) -> f64 {
        10_f64.powf(self.level_db / 20.0)
    }

    /// The wanted carrier has amplitude 1, at `carrier_hz`.
    pub(super) fn generator(&self, rate_hz: f64, carrier_hz: f64, seed: u64) -> AddToBlock {
        let (mut envelope, mut deviation_hz) =
            (self.kind.envelope(rate_hz, seed), self.kind.deviation_hz(rate_hz, seed));
        let (gain, hz, from_seconds) = (self.gain() as f32, carrier_hz + self.offset_hz, self.from_seconds);
        let (mut first_sample, mut cycles) = (0_i64, 0.0);
        Box::new(move |block| {
            let seconds = |index: usize| (first_sample + index as i64) as f64 / rate_hz;
            let mut radians = vec![0.0; block.len()];
            for (index, radians) in radians.iter_mut().enumerate() {
                cycles += (hz + deviation_hz(seconds(index))) / rate_hz;
                *radians = wrapped_radians(cycles);
            }
            for (index, (sample, phasor)) in block.iter_mut().zip(phasors(&radians)).enumerate() {
                if seconds(index) >= from_seconds {
                    *sample += envelope(seconds(index)) * phasor * gain;
                }
            }
            cycles %= 1.0;
            first_sample += block.len() as i64;
        })
    }
}

impl Interferer {
    /// The complex amplitude, at a level of 0 dB.
    fn envelope(self, rate_hz: f64, seed: u64) -> Generator<Complex32> {
        let (mut noise, mut random) = (Noise::new(seed), fastrand::Rng::with_seed(!seed));
        // White noise of this deviation in each part has unit power in the bandwidth of a CNR.
        let noise_rms = (rate_hz / f64::from(CNR_BANDWIDTH_HZ) / 2.0).sqrt() as f32;
        let keyed = |on_seconds: f64, period_seconds: f64| -> Generator<Complex32> {
            let mut edges = Biquad::low_pass(KEYING_BANDWIDTH_HZ, rate_hz);
            Box::new(move |seconds| (edges.process(f64::from(seconds % period_seconds < on_seconds)) as f32).into())
        };
        match self {
            Self::Voice | Self::TestTone | Self::Spur { .. } => Box::new(|_| Complex32::ONE),
            Self::Hotspot => keyed(0.03, 0.06),
            Self::Pager => keyed(2.0, 5.0),
            Self::Hump { width_hz } => {
                let mut filters = [(); 2].map(|()| Biquad::low_pass(width_hz / 2.0, rate_hz));
                let rms = (rate_hz / width_hz / 2.0).sqrt();
                Box::new(move |_| {
                    let white = noise.sample();
                    let mut part = |index: usize, value: f32| (rms * filters[index].process(value.into())) as f32;
                    Complex32::new(part(0, white.re), part(1, white.im))
                })
            }
            Self::Sparks { per_second } => {
                let chance = per_second / rate_hz;
                let rms = noise_rms / chance.sqrt() as f32;
                Box::new(move |_| if random.f64() < chance { noise.sample() * rms } else { Complex32::ZERO })
            }
            Self::PowerLine => Box::new(move |seconds| {
                if seconds % MAINS_SECONDS < ARC_SECONDS { noise.sample() * noise_rms } else { Complex32::ZERO }
            }),
            Self::Packets { per_second, seconds: length_seconds, pulse_seconds } => {
                let mut start_seconds = f64::MIN;
                Box::new(move |seconds| {
                    if random.f64() < per_second / rate_hz {
                        start_seconds = seconds;
                    }
                    let into_seconds = seconds - start_seconds;
                    let is_keyed = |pulse_seconds: f64| into_seconds % (2.0 * pulse_seconds) < pulse_seconds;
                    f32::from(into_seconds < length_seconds && pulse_seconds.is_none_or(is_keyed)).into()
                })
            }
        }
    }

    /// The frequency modulation.
    fn deviation_hz(self, rate_hz: f64, seed: u64) -> Generator<f64> {
        let sine = |hz: f64, seconds: f64| f64::from(phasor(wrapped_radians(hz * seconds)).im);
        let symbols = |baud: f64, levels_hz: &'static [f64]| -> Generator<f64> {
            let (mut random, mut symbol) = (fastrand::Rng::with_seed(seed), (u64::MAX, 0.0));
            let mut shaping = Biquad::low_pass(SHAPING_HZ_PER_BAUD * baud, rate_hz);
            Box::new(move |seconds| {
                if symbol.0 != (seconds * baud) as u64 {
                    symbol = ((seconds * baud) as u64, levels_hz[random.usize(..levels_hz.len())]);
                }
                shaping.process(symbol.1)
            })
        };
        match self {
            Self::Voice => {
                // Noise in the speech band, which swells with each syllable and is clipped and filtered as a radio
                // does.
                let (mut random, mut syllables) =
                    (fastrand::Rng::with_seed(seed), Wander::new(SYLLABLES_PER_SECOND, seed));
                let mut speech = [Biquad::high_pass(SPEECH_HZ[0], rate_hz), Biquad::low_pass(SPEECH_HZ[1], rate_hz)];
                let mut splatter = [(); 2].map(|()| Biquad::low_pass(SPLATTER_FILTER_HZ, rate_hz));
                // Uniform noise has a variance of 1/12. This gives what the filters leave of it a variance of 1.
                let gain = (12.0 * rate_hz / 2.0 / SPEECH_NOISE_BANDWIDTH_HZ).sqrt();
                Box::new(move |seconds| {
                    let sound =
                        Biquad::cascade(&mut speech, gain * (random.f64() - 0.5)) * syllables.at(seconds).max(0.0);
                    VOICE_DEVIATION_HZ * Biquad::cascade(&mut splatter, sound.clamp(-1.0, 1.0))
                })
            }
            Self::TestTone => Box::new(move |seconds| VOICE_DEVIATION_HZ * sine(TEST_TONE_HZ, seconds)),
            Self::Hotspot => symbols(4800.0, &[-1944.0, -648.0, 648.0, 1944.0]),
            Self::Pager => symbols(1200.0, &[-4500.0, 4500.0]),
            Self::Spur { wander_hz, hum_hz } => {
                let mut drift = Wander::new(SPUR_DRIFTS_PER_SECOND, seed);
                Box::new(move |seconds| wander_hz * drift.at(seconds) + hum_hz * sine(1.0 / MAINS_SECONDS, seconds))
            }
            Self::Packets { pulse_seconds: None, .. } => symbols(2400.0, &[-2400.0, 2400.0]),
            Self::Hump { .. } | Self::Sparks { .. } | Self::PowerLine | Self::Packets { .. } => Box::new(|_| 0.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{decibels, mean};

    #[test]
    fn each_kind_has_the_stated_power() {
        // Noise fills the band, of which a CNR's bandwidth is a quarter here.
        for (kind, share) in [
            (Interferer::Voice, 1.0),
            (Interferer::Hotspot, 0.5),
            (Interferer::Pager, 0.4),
            (Interferer::Hump { width_hz: 4000.0 }, 1.1),
            (Interferer::Sparks { per_second: 500.0 }, 4.0),
            (Interferer::PowerLine, 4.0 * 0.12),
            (Interferer::Packets { per_second: 200.0, seconds: 0.001, pulse_seconds: Some(0.0005) }, 0.095),
        ] {
            let mut samples = vec![Complex32::ZERO; 250_000];
            samples.chunks_mut(50).for_each(Interference::new(kind, 3000.0, 10.0).generator(50e3, 0.0, 1));
            let power = mean(samples.iter().map(Complex32::norm_sqr));
            assert!((decibels(power / share) - 10.0).abs() < 0.3, "{kind:?}: {power}");
        }
    }
}
