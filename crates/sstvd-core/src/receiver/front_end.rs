//! Brings each kind of input to the audio that the SSTV decoder takes.

use std::ops::Range;

use num_complex::Complex32;

use super::meter::BandView;
use super::options::{Input, Modulation, Options};
use super::sideband::SidebandDemodulator;
use crate::dsp::{History, Passband, Resampler, median};
use crate::fm::{self, Emission, FmReceiver, HOP_SECONDS, NARROW_IQ_RATE_HZ};
use crate::sstv::{Carrier, Listener, LiveEvent, RATE_HZ};

/// Longer than the audio filters delay a sample.
const FILTER_DELAY_SECONDS: f64 = 0.02;

pub(super) enum FrontEnd {
    Audio(AudioFrontEnd),
    Radio(Box<RadioFrontEnd>),
    Sideband(Box<SidebandDemodulator>),
}

impl FrontEnd {
    pub fn new(input: Input, options: &Options) -> Self {
        match input {
            Input::Audio { rate_hz } => Self::Audio(AudioFrontEnd {
                rate_hz,
                resampler: Resampler::new(rate_hz, RATE_HZ, Passband::widest(rate_hz, RATE_HZ)),
            }),
            Input::Iq { rate_hz, frequency_hz, center_hz } if options.modulation != Modulation::Fm => {
                let is_upper = options.modulation == Modulation::Usb;
                Self::Sideband(Box::new(SidebandDemodulator::new(rate_hz, frequency_hz - center_hz, is_upper)))
            }
            Input::Iq { rate_hz, frequency_hz, center_hz } => Self::Radio(Box::new(RadioFrontEnd {
                fm: FmReceiver::new(rate_hz, frequency_hz, center_hz, options.demodulator),
                carriers: History::new(),
                weights: History::new(),
                iq: None,
            })),
        }
    }

    /// Takes whole samples, or whole pairs of I and Q, and gives `listener` the audio that they complete.
    pub fn process(&mut self, samples: &[f32], listener: &mut Listener) -> Vec<LiveEvent> {
        match self {
            Self::Audio(audio) => listener.feed(audio.resampler.process(samples)),
            Self::Sideband(sideband) => listener.feed(sideband.process(samples.as_chunks().0)),
            Self::Radio(radio) => {
                radio.fm.push(samples.as_chunks().0);
                radio.drain_into(listener)
            }
        }
    }

    /// The same for a stretch of silence.
    pub fn skip(&mut self, seconds: f64, listener: &mut Listener) -> Vec<LiveEvent> {
        match self {
            Self::Audio(audio) => {
                listener.feed(audio.resampler.process(&vec![0.0; (seconds * audio.rate_hz).round() as usize]))
            }
            Self::Sideband(sideband) => listener.feed(sideband.skip(seconds)),
            Self::Radio(radio) => {
                radio.fm.skip(seconds);
                radio.drain_into(listener)
            }
        }
    }

    /// The length of the silence that pushes out all that has been taken.
    pub fn latency_seconds(&self) -> f64 {
        match self {
            Self::Audio(_) | Self::Sideband(_) => FILTER_DELAY_SECONDS,
            Self::Radio(_) => fm::LATENCY_SECONDS + FILTER_DELAY_SECONDS,
        }
    }

    pub fn band(&self) -> Option<BandView> {
        match self {
            Self::Audio(_) => None,
            Self::Radio(radio) => Some(BandView { spectrum: radio.fm.spectrum(), search_hz: radio.fm.search_hz() }),
            Self::Sideband(sideband) => Some(sideband.band()),
        }
    }

    pub fn radio(&self) -> Option<&RadioFrontEnd> {
        if let Self::Radio(radio) = self { Some(radio) } else { None }
    }

    pub fn radio_mut(&mut self) -> Option<&mut RadioFrontEnd> {
        if let Self::Radio(radio) = self { Some(radio) } else { None }
    }
}

pub(super) struct AudioFrontEnd {
    rate_hz: f64,
    resampler: Resampler,
}

/// The FM receiver, and a record of what it heard for as long as the audio is kept.
pub(super) struct RadioFrontEnd {
    pub fm: FmReceiver,
    /// One for each hop.
    carriers: History<Option<Emission>>,
    /// One for each millisecond.
    weights: History<f32>,
    iq: Option<History<Complex32>>,
}

impl RadioFrontEnd {
    /// Call this before the first samples.
    pub fn keep_iq(&mut self) {
        self.fm.keep_iq();
        self.iq = Some(History::new());
    }

    pub fn release_before(&mut self, seconds: f64) {
        self.carriers.release_before((seconds / HOP_SECONDS) as i64);
        self.weights.release_before((seconds * 1000.0) as i64);
        self.iq.iter_mut().for_each(|iq| iq.release_before((seconds * NARROW_IQ_RATE_HZ) as i64));
    }

    pub fn carrier(&self, seconds: Range<f64>) -> Option<Carrier> {
        let hops = self.carriers.get((seconds.start / HOP_SECONDS) as i64..(seconds.end / HOP_SECONDS) as i64);
        let carriers = || hops.iter().flatten();
        Some(Carrier {
            start_offset_hz: carriers().next()?.offset_hz,
            end_offset_hz: carriers().next_back()?.offset_hz,
            cnr_db: median(carriers().map(|carrier| carrier.cnr_db)),
        })
    }

    pub fn weights(&self, seconds: Range<f64>) -> History<f32> {
        self.weights.part((seconds.start * 1000.0) as i64..(seconds.end * 1000.0) as i64)
    }

    pub fn iq(&self, seconds: Range<f64>) -> Option<Vec<Complex32>> {
        Some(
            self.iq
                .as_ref()?
                .get((seconds.start * NARROW_IQ_RATE_HZ) as i64..(seconds.end * NARROW_IQ_RATE_HZ) as i64)
                .to_vec(),
        )
    }

    /// Each hop is chosen knowing what the listener made of the last, however the samples were cut.
    fn drain_into(&mut self, listener: &mut Listener) -> Vec<LiveEvent> {
        let mut heard = Vec::new();
        while let Some(hop) = self.fm.next_hop(listener.is_receiving()) {
            self.carriers.extend([hop.carrier]);
            self.weights.extend(hop.weights);
            if let Some(iq) = &mut self.iq {
                iq.extend(hop.narrow_iq);
            }
            heard.extend(listener.feed(&hop.audio));
        }
        heard
    }
}
