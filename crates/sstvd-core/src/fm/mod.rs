//! IQ to audio: narrow FM from a carrier that is weak, off frequency, moving, and among others.
//!
//! ```text
//! IQ -> band -> survey -> carriers -> channel -> phase -> the chosen carrier's audio and weights
//!       blank,  floor,    a few,      cut out,   demodulate,
//!       guard   spurs     tracked     excise     judge the content
//! ```
//!
//! The audio is the carrier's phase modulation, in radians, so its noise is white. It is silent while there
//! is no modulated carrier, and always as long as the IQ.

mod access_tone;
mod band;
mod blanker;
mod block;
mod carriers;
mod channel;
mod content;
mod demodulator;
mod discriminator;
mod estimator;
mod excision;
mod fading;
mod floor;
mod guard;
mod spurs;
mod survey;
mod symmetry;
#[cfg(test)]
mod testing;

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use crate::dsp::{Spectrum, decibels};
use band::{Band, BandBlock};
use block::HOP;
pub use block::NARROW_IQ_RATE_HZ;
pub(crate) use block::{CNR_BANDWIDTH_HZ, HOP_SECONDS};
use carriers::{CarrierTracker, TrackedCarrier};
use channel::Channeliser;
pub use demodulator::Demodulator;
use demodulator::{Modulation, PhaseDemodulator, SAMPLES_PER_WEIGHT};
use spurs::{SpurAge, Spurs};
pub use survey::Emission;
use survey::{Survey, WINDOW_BLOCKS};

/// This much silence pushes out all the audio before it, and leaves the survey's window empty.
pub(crate) const LATENCY_SECONDS: f64 = (WINDOW_BLOCKS + 2) as f64 * HOP_SECONDS;
/// How far from the nominal frequency a carrier is sought, as a fraction of it: 100 ppm for the receiver's crystal, and
/// 24 ppm for the ISS's Doppler shift.
const SEARCH_FRACTION: f64 = 100e-6 + 24e-6;
/// The limits on that distance. The least is the width of a channel, and the most is what 70 cm needs.
const SEARCH_LIMITS_HZ: Range<f64> = 13_000.0..55_000.0;
/// The band reaches this far beyond the search, so that a carrier at its edge keeps its sidebands.
const SIDEBANDS_HZ: f64 = 8000.0;
/// A carrier must lie this far inside the band, which leaves room for the first sideband of the highest tone.
const LEAST_SIDEBANDS_HZ: f32 = 2500.0;
/// Two measurements that are nearer than this are of one signal.
const SAME_SIGNAL_HZ: f32 = 2000.0;

/// The output for one hop: the 128 ms by which each block moves on from the last.
pub(crate) struct Hop {
    /// The carrier's phase modulation in radians, at 12 kS/s.
    pub audio: Vec<f32>,
    /// For each millisecond, the carrier-to-noise ratio, to which the audio's noise power is inverse. It is zero where
    /// samples were blanked or lost.
    pub weights: Vec<f32>,
    /// The carrier that the audio came from.
    pub carrier: Option<Emission>,
    /// The same hop with that carrier at 0 Hz, if it was asked for.
    pub narrow_iq: Vec<Complex32>,
}

/// The whole chain, from the radio's samples to one carrier's audio.
pub(crate) struct FmReceiver {
    band: Band,
    /// Blocks that are surveyed and wait to be demodulated. The delay centres the survey's window on the oldest.
    blocks: VecDeque<BandBlock>,
    survey: Survey,
    spurs: Spurs,
    carriers: CarrierTracker,
    channeliser: Channeliser,
    demodulator: PhaseDemodulator,
    keeps_iq: bool,
    chosen: Option<Emission>,
    signals: Vec<Emission>,
}

impl FmReceiver {
    /// For IQ centred on `center_hz`, in which a transmitter near `frequency_hz` is sought.
    pub fn new(rate_hz: f64, frequency_hz: f64, center_hz: f64, demodulator: Demodulator) -> Self {
        let reach_hz = (frequency_hz * SEARCH_FRACTION).clamp(SEARCH_LIMITS_HZ.start, SEARCH_LIMITS_HZ.end);
        let band = Band::new(rate_hz, frequency_hz - center_hz, reach_hz + SIDEBANDS_HZ);
        let (covered_hz, survey) = (band.covered_hz(), Survey::new(band.covered_hz()));
        let search_hz = (covered_hz.start + LEAST_SIDEBANDS_HZ).max(-reach_hz as f32)
            ..(covered_hz.end - LEAST_SIDEBANDS_HZ).min(reach_hz as f32);
        Self {
            band,
            blocks: VecDeque::new(),
            spurs: Spurs::new(survey.axis.bins),
            survey,
            carriers: CarrierTracker::new(search_hz),
            channeliser: Channeliser::new(covered_hz),
            demodulator: PhaseDemodulator::new(demodulator),
            keeps_iq: false,
            chosen: None,
            signals: Vec::new(),
        }
    }

    /// Gives each hop its narrow IQ.
    pub fn keep_iq(&mut self) {
        self.keeps_iq = true;
    }

    /// Takes pairs of I and Q.
    pub fn push(&mut self, iq: &[[f32; 2]]) {
        self.band.push(iq);
    }

    /// Inserts silence for lost samples, so that the audio keeps its timing.
    pub fn skip(&mut self, seconds: f64) {
        self.band.skip(seconds);
    }

    /// The next hop that the samples so far complete. `is_receiving` says that a picture is in progress in the audio.
    pub fn next_hop(&mut self, is_receiving: bool) -> Option<Hop> {
        while self.blocks.len() <= WINDOW_BLOCKS / 2 {
            let block = self.band.next_block(self.carriers.sstv_offset_hz())?;
            self.survey_block(&block);
            self.blocks.push_back(block);
        }
        let block = self.blocks.pop_front()?;
        let hop = self.demodulate(&block, is_receiving);
        self.band.recycle(block);
        Some(hop)
    }

    /// Forgets the carriers, as after a retune. What has been learnt of spurs is kept.
    pub fn release(&mut self) {
        self.carriers.clear();
        (self.chosen, self.signals) = (None, Vec::new());
    }

    /// The modulated carrier being listened to, if any.
    pub fn chosen(&self) -> Option<Emission> {
        self.chosen
    }

    /// Every signal in the range that is searched, modulated or not, that is not a known spur.
    pub fn signals(&self) -> &[Emission] {
        &self.signals
    }

    /// How far below and above the nominal frequency a carrier is sought.
    pub fn search_hz(&self) -> Range<f32> {
        self.carriers.search_hz().clone()
    }

    /// The mean power in the channel.
    pub fn power(&self) -> f32 {
        self.survey.channel_power()
    }

    /// The band's spectrum, for display.
    pub fn spectrum(&self) -> Spectrum {
        self.survey.spectrum()
    }

    /// Adds a block to the survey, and updates the carriers, spurs and signals from it.
    fn survey_block(&mut self, block: &BandBlock) {
        self.survey.update(block);
        self.carriers.follow(&self.survey, self.survey.prominence(&self.spurs));
        if self.survey.is_steady() {
            let possible_sstv = self.carriers.iter().filter(|carrier| carrier.may_be_sstv());
            let bins: Vec<f32> = possible_sstv.map(|carrier| self.survey.axis.bin_of(carrier.offset_hz())).collect();
            self.spurs.learn(&self.survey.power, &self.survey.local_floor, &bins);
        }
        self.signals = self.survey.signals(&self.spurs, self.carriers.search_hz());
    }

    /// Demodulates every tracked carrier, since only its audio shows whether it is SSTV, and returns the chosen one's.
    fn demodulate(&mut self, block: &BandBlock, is_receiving: bool) -> Hop {
        let Self { survey, carriers, channeliser, demodulator, .. } = self;
        let spurs_hz = |age: SpurAge| {
            let hz = |bins: &Range<usize>| {
                survey.axis.hz_of(bins.start as f32 - 0.5)..survey.axis.hz_of(bins.end as f32 - 0.5)
            };
            self.spurs.extents(age).iter().map(hz)
        };
        let demodulate_carrier = |carrier: &mut TrackedCarrier| {
            let offset_hz = carrier.offset_hz();
            // A new line at the carrier is more likely the carrier's own, from before its modulation began.
            let spurs_hz =
                spurs_hz(SpurAge::New).filter(|hz| !hz.contains(&offset_hz)).chain(spurs_hz(SpurAge::Established));
            let channel = channeliser.extract(block, offset_hz, survey.noise_density(offset_hz)?, spurs_hz)?;
            let modulation = demodulator.demodulate(&channel, channeliser);
            carrier.add_evidence(modulation.evidence);
            tracing::trace!(
                offset_hz,
                cnr_db = decibels(modulation.cnr),
                evidence = modulation.evidence.for_sstv,
                "judged a carrier"
            );
            Some((Emission { offset_hz, cnr_db: decibels(modulation.cnr) }, modulation))
        };
        let mut demodulated: Vec<Option<(Emission, Modulation)>> =
            carriers.iter_mut().map(demodulate_carrier).collect();
        for (carrier, demodulated) in carriers.iter().zip(&demodulated) {
            // The demodulator measures a tracked carrier better than the survey does, so its figures replace the
            // survey's.
            if let Some((signal, _)) = demodulated.as_ref().filter(|_| carrier.is_seen()) {
                self.signals.retain(|other| (other.offset_hz - signal.offset_hz).abs() > SAME_SIGNAL_HZ);
                self.signals.push(*signal);
            }
        }
        let chosen = carriers.choose(is_receiving).and_then(|index| demodulated.swap_remove(index));
        self.chosen = chosen.as_ref().map(|(signal, _)| *signal);

        let mut narrow_iq = Vec::new();
        match self.chosen {
            _ if !self.keeps_iq => {}
            Some(carrier) => self.channeliser.append_narrow_iq(block, carrier.offset_hz, &mut narrow_iq),
            None => narrow_iq.resize(HOP, Complex32::ZERO),
        }
        let silence = || (vec![0.0; HOP / 2], vec![0.0; HOP / SAMPLES_PER_WEIGHT]);
        let (audio, weights) = chosen.map_or_else(silence, |(_, modulation)| (modulation.audio, modulation.weights));
        Hop { audio, weights, carrier: self.chosen, narrow_iq }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Noise;

    #[test]
    fn a_modulated_carrier_is_found_off_frequency_and_noise_gives_silence() {
        let receive = |amplitude: f32| {
            let (mut receiver, mut noise) =
                (FmReceiver::new(48e3, 145.8e6, 145.8e6, Demodulator::Estimator), Noise::new(1));
            let cycle = |index: usize, period: usize| std::f32::consts::TAU * (index % period) as f32 / period as f32;
            // A carrier at 4 kHz, with a tone of 1920 Hz.
            let signal = |index| Complex32::cis(cycle(index, 12) + 1.8 * cycle(index, 25).sin()) * amplitude;
            receiver.push(
                &(0..60_000).map(|index| signal(index) + noise.sample()).map(|z| [z.re, z.im]).collect::<Vec<_>>(),
            );
            std::iter::from_fn(|| receiver.next_hop(false)).last().unwrap()
        };
        let hop = receive(2.0);
        assert!((hop.carrier.unwrap().offset_hz - 4000.0).abs() < 20.0, "{:?}", hop.carrier);
        let rms = crate::dsp::mean(hop.audio.iter().map(|radians| radians * radians)).sqrt();
        assert!((rms - 1.8 / 2.0_f32.sqrt()).abs() < 0.1, "{rms}");
        assert!(receive(0.0).audio.iter().all(|&radians| radians == 0.0));
    }
}
