//! IQ to audio: narrow FM from a carrier that is weak, off frequency, moving, and among others.
//!
//! ```text
//! IQ -> band -> survey -> carriers -> channel -> phase -> the chosen carrier's audio and weights
//!       blank   floor,    a few,      cut out,   demodulate,
//!               spurs     tracked     excise     judge the content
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
mod discriminator;
mod estimator;
mod excision;
mod fading;
mod floor;
mod phase;
mod spurs;
mod survey;
mod symmetry;

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use crate::dsp::{Spectrum, decibels};
use band::{Band, Block};
use block::HOP;
pub(crate) use block::{CNR_BANDWIDTH_HZ, HOP_SECONDS, NARROW_IQ_RATE_HZ};
use carriers::Carriers;
use channel::Channeliser;
pub use phase::Demodulator;
use phase::{Modulation, PhaseDemodulator, SAMPLES_PER_WEIGHT};
use spurs::{Age, Spurs};
pub(crate) use survey::Emission;
use survey::{Survey, WINDOW_BLOCKS};

/// This much silence pushes out all the audio before it, and leaves the survey's window empty.
pub(crate) const LATENCY_SECONDS: f64 = (WINDOW_BLOCKS + 2) as f64 * HOP_SECONDS;
/// A carrier is sought this share of the frequency away: a crystal 100 ppm off, and the ISS's Doppler shift.
const SEARCH_SHARE: f64 = 100e-6 + 24e-6;
/// Bounds on that. The least is the width of a channel, and the most is what 70 cm needs.
const SEARCH_HZ: Range<f64> = 13_000.0..55_000.0;
/// Room beyond a carrier for its sidebands, and the least that it can be heard with.
const SIDEBANDS_HZ: f64 = 8000.0;
const LEAST_SIDEBANDS_HZ: f32 = 2500.0;
/// Two measurements that are nearer than this are of one signal.
const SAME_SIGNAL_HZ: f32 = 2000.0;

/// One hop of what was received.
pub(crate) struct Hop {
    pub audio: Vec<f32>,
    /// For each millisecond, the inverse of the audio's noise, as a carrier-to-noise ratio. It is zero in a hole.
    pub weights: Vec<f32>,
    /// The carrier that the audio came from.
    pub carrier: Option<Emission>,
    /// The same hop with that carrier at 0 Hz, if it was asked for.
    pub narrow_iq: Vec<Complex32>,
}

pub(crate) struct FmReceiver {
    band: Band,
    /// The newest blocks. The oldest is in the middle of the survey's window.
    blocks: VecDeque<Block>,
    survey: Survey,
    spurs: Spurs,
    carriers: Carriers,
    channeliser: Channeliser,
    demodulator: PhaseDemodulator,
    keeps_iq: bool,
    chosen: Option<Emission>,
    signals: Vec<Emission>,
}

impl FmReceiver {
    /// For IQ centred on `center_hz`, in which a transmitter near `frequency_hz` is sought.
    pub fn new(rate_hz: f64, frequency_hz: f64, center_hz: f64, demodulator: Demodulator) -> Self {
        let reach_hz = (frequency_hz * SEARCH_SHARE).clamp(SEARCH_HZ.start, SEARCH_HZ.end);
        let band = Band::new(rate_hz, frequency_hz - center_hz, reach_hz + SIDEBANDS_HZ);
        let (covered_hz, survey) = (band.covered_hz(), Survey::new(band.covered_hz()));
        let search_hz = (covered_hz.start + LEAST_SIDEBANDS_HZ).max(-reach_hz as f32)
            ..(covered_hz.end - LEAST_SIDEBANDS_HZ).min(reach_hz as f32);
        Self {
            band,
            blocks: VecDeque::new(),
            spurs: Spurs::new(survey.axis.bins),
            survey,
            carriers: Carriers::new(search_hz),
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

    /// Takes the place of lost samples.
    pub fn skip(&mut self, seconds: f64) {
        self.band.skip(seconds);
    }

    /// The next hop that the samples so far complete. `is_receiving` says that a picture is in progress in the audio.
    pub fn next_hop(&mut self, is_receiving: bool) -> Option<Hop> {
        while self.blocks.len() <= WINDOW_BLOCKS / 2 {
            let block = self.band.next_block()?;
            self.look_at(&block);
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

    pub fn spectrum(&self) -> Spectrum {
        self.survey.spectrum()
    }

    fn look_at(&mut self, block: &Block) {
        self.survey.update(block);
        self.carriers.follow(&self.survey, self.survey.prominence(&self.spurs));
        if self.survey.is_steady() {
            let hopeful = self.carriers.iter().filter(|carrier| carrier.may_be_sstv());
            let bins: Vec<f32> = hopeful.map(|carrier| self.survey.axis.bin_of(carrier.offset_hz())).collect();
            self.spurs.learn(&self.survey.power, &self.survey.close_floor, &bins);
        }
        self.signals = self.survey.signals(&self.spurs, self.carriers.search_hz());
    }

    fn demodulate(&mut self, block: &Block, is_receiving: bool) -> Hop {
        let Self { survey, carriers, channeliser, demodulator, .. } = self;
        let spurs_hz = |age: Age| {
            let hz = |bins: &Range<usize>| {
                survey.axis.hz_of(bins.start as f32 - 0.5)..survey.axis.hz_of(bins.end as f32 - 0.5)
            };
            self.spurs.extents(age).iter().map(hz)
        };
        let listen = |carrier: &mut carriers::Carrier| {
            let offset_hz = carrier.offset_hz();
            // A new line at the carrier is more likely the carrier's own, from before its modulation began.
            let spurs_hz = spurs_hz(Age::New).filter(|hz| !hz.contains(&offset_hz)).chain(spurs_hz(Age::Established));
            let channel = channeliser.cut_out(block, offset_hz, survey.noise_density(offset_hz)?, spurs_hz)?;
            let modulation = demodulator.demodulate(&channel, channeliser);
            carrier.weigh(modulation.evidence);
            tracing::trace!(
                offset_hz,
                cnr_db = decibels(modulation.cnr),
                evidence = modulation.evidence.for_sstv,
                "judged a carrier"
            );
            Some((Emission { offset_hz, cnr_db: decibels(modulation.cnr) }, modulation))
        };
        let mut heard: Vec<Option<(Emission, Modulation)>> = carriers.iter_mut().map(listen).collect();
        for (carrier, heard) in carriers.iter().zip(&heard) {
            // A carrier that is followed is measured better than the survey can.
            if let Some((signal, _)) = heard.as_ref().filter(|_| carrier.is_seen()) {
                self.signals.retain(|other| (other.offset_hz - signal.offset_hz).abs() > SAME_SIGNAL_HZ);
                self.signals.push(*signal);
            }
        }
        let chosen = carriers.choose(is_receiving).and_then(|index| heard.swap_remove(index));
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
