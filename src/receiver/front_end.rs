//! Brings either kind of input to the audio that the SSTV decoder takes.

use std::ops::Range;

use num_complex::Complex32;

use super::{Input, NARROW_IQ_RATE_HZ};
use crate::dsp::{History, Passband, Resampler, median};
use crate::fm::{self, FmReceiver, HOP_SECONDS, Lock};
use crate::sstv::RATE_HZ;
use crate::{Carrier, Demodulator};

pub(super) enum FrontEnd {
    Audio(AudioFrontEnd),
    Radio(Box<RadioFrontEnd>),
}

impl FrontEnd {
    pub fn new(input: Input, demodulator: Demodulator) -> Self {
        match input {
            Input::Audio { rate_hz } => Self::Audio(AudioFrontEnd {
                rate_hz,
                resampler: Resampler::new(rate_hz, RATE_HZ, Passband::widest(rate_hz, RATE_HZ)),
            }),
            Input::Iq { rate_hz, frequency_hz, center_hz } => Self::Radio(Box::new(RadioFrontEnd {
                fm: FmReceiver::new(rate_hz, frequency_hz, center_hz, demodulator),
                out: fm::Output::default(),
                locks: History::new(),
                iq: None,
            })),
        }
    }

    /// Takes whole samples, or whole pairs of I and Q, and returns the audio that they complete.
    pub fn process(&mut self, samples: &[f32]) -> &[f32] {
        match self {
            Self::Audio(audio) => audio.resampler.process(samples),
            Self::Radio(radio) => radio.run(|fm, out| fm.process(samples.as_chunks().0, out)),
        }
    }

    /// The same for a stretch of silence.
    pub fn skip(&mut self, seconds: f64) -> &[f32] {
        match self {
            Self::Audio(audio) => audio.resampler.process(&vec![0.0; (seconds * audio.rate_hz).round() as usize]),
            Self::Radio(radio) => radio.run(|fm, out| fm.skip(seconds, out)),
        }
    }

    /// The length of the silence that pushes out all that has been taken.
    pub fn latency_seconds(&self) -> f64 {
        match self {
            Self::Audio(_) => 0.02,
            Self::Radio(_) => fm::LATENCY_SECONDS + 0.02,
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
    out: fm::Output,
    locks: History<Option<Lock>>,
    iq: Option<History<Complex32>>,
}

impl RadioFrontEnd {
    /// Call this before the first samples.
    pub fn keep_iq(&mut self) {
        self.iq = Some(History::new());
    }

    pub fn release_before(&mut self, seconds: f64) {
        self.locks.release_before((seconds / HOP_SECONDS) as i64);
        self.iq.iter_mut().for_each(|iq| iq.release_before((seconds * NARROW_IQ_RATE_HZ) as i64));
    }

    pub fn carrier(&self, seconds: Range<f64>) -> Option<Carrier> {
        let locks = || {
            self.locks.get((seconds.start / HOP_SECONDS) as i64..(seconds.end / HOP_SECONDS) as i64).iter().flatten()
        };
        Some(Carrier {
            start_offset_hz: locks().next()?.offset_hz,
            end_offset_hz: locks().next_back()?.offset_hz,
            cnr_db: median(locks().map(|lock| lock.cnr_db)),
        })
    }

    pub fn iq(&self, seconds: Range<f64>) -> Option<Vec<Complex32>> {
        Some(
            self.iq
                .as_ref()?
                .get((seconds.start * NARROW_IQ_RATE_HZ) as i64..(seconds.end * NARROW_IQ_RATE_HZ) as i64)
                .to_vec(),
        )
    }

    fn run(&mut self, work: impl FnOnce(&mut FmReceiver, &mut fm::Output)) -> &[f32] {
        self.out.audio.clear();
        work(&mut self.fm, &mut self.out);
        self.locks.extend(self.out.locks.drain(..));
        let narrow = self.out.narrow_iq.drain(..);
        if let Some(iq) = &mut self.iq {
            iq.extend(narrow);
        }
        &self.out.audio
    }
}
