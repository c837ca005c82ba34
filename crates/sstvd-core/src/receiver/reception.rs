//! A picture that has ended but is not yet finished.

use num_complex::Complex32;

use crate::sstv::capture::Capture;
use crate::sstv::{self, Carrier, MarkedAudio, Picture, Treatment};

/// All that is needed to finish a picture, on any thread.
pub struct Reception {
    pub(crate) marked: MarkedAudio,
    pub(super) treatment: Treatment,
    pub(super) carrier: Option<Carrier>,
    pub(super) iq: Option<Vec<Complex32>>,
    /// How far the marked audio's clock is ahead of the input's.
    pub(super) padding_seconds: f64,
}

impl Reception {
    /// The finishing pass. It takes long enough to keep off the radio's thread.
    pub fn develop(&self) -> Picture {
        self.on_the_inputs_clock(sstv::develop(&self.marked, self.treatment))
    }

    pub fn develop_with_capture(&self) -> (Picture, Capture) {
        let (picture, capture) = sstv::develop_with_capture(&self.marked, self.treatment);
        (self.on_the_inputs_clock(picture), capture)
    }

    fn on_the_inputs_clock(&self, picture: Picture) -> Picture {
        Picture {
            start_seconds: picture.start_seconds - self.padding_seconds,
            end_seconds: picture.end_seconds - self.padding_seconds,
            carrier: self.carrier,
            ..picture
        }
    }

    /// From the header to the call sign, at [`AUDIO_RATE_HZ`](super::AUDIO_RATE_HZ) and at any level.
    pub fn audio(&self) -> &[f32] {
        self.marked.audio().items()
    }

    /// When that audio begins.
    pub fn audio_start_seconds(&self) -> f64 {
        self.marked.audio().start() as f64 / sstv::RATE_HZ - self.padding_seconds
    }

    /// The same stretch with the carrier at 0 Hz, at [`NARROW_IQ_RATE_HZ`](super::NARROW_IQ_RATE_HZ), if the
    /// receiver was asked to keep it.
    pub fn iq(&self) -> Option<&[Complex32]> {
        self.iq.as_deref()
    }
}
