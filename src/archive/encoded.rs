//! A picture as the bytes of its files. Making them touches no disk, so a picture can be published, and its
//! storing tried again, when the disk fails.

use num_complex::Complex32;
use sstvd_core::Picture;
use sstvd_core::combine::{Capture, Thumbnail, format};

use super::caption::{Caption, encode_png};
use super::name::Part;
use super::root::Operator;
use super::sidecar::{Circumstances, Sidecar};
use crate::recording::wav;

/// The peak level of kept samples. It leaves room for a player's resampler.
const KEPT_PEAK: f32 = 0.9;

/// A picture that is ready to be stored or published.
#[derive(Clone)]
pub(crate) struct Encoded {
    pub png: Vec<u8>,
    /// It names no kept files: they get their names as they are stored.
    pub sidecar: Sidecar,
    pub(super) kept: Vec<(Part, Vec<u8>)>,
}

impl Encoded {
    pub fn new(picture: &Picture, circumstances: Circumstances, operator: &Operator) -> Self {
        let Circumstances { start, frequency_hz, .. } = circumstances;
        let (mode, satellite) = (picture.mode, circumstances.satellite.as_deref());
        let chunks = Caption { start, mode, frequency_hz, satellite, receptions: 1, operator }.chunks();
        let png = |rgb: &[u8]| encode_png(mode.width(), mode.height(), rgb, &chunks);
        Self {
            png: png(&picture.rgb),
            sidecar: Sidecar::new(picture, circumstances),
            kept: picture.unfiltered_rgb.iter().map(|rgb| (Part::Unfiltered, png(rgb))).collect(),
        }
    }

    /// Adds what best-of needs of the picture.
    pub fn keep_capture(&mut self, picture: &Picture, capture: &Capture) {
        self.kept.push((Part::Capture, format::encode(capture, &Thumbnail::of(picture), format::RECEPTION_BITS)));
    }

    /// Adds the picture's audio, at any level.
    pub fn keep_audio(&mut self, audio: &[f32], rate_hz: u32) {
        self.kept.push((Part::Audio, encode_wav(wav::Layout { rate_hz, iq: None }, audio)));
    }

    /// Adds the picture's IQ, centred on its frequency and at any level.
    pub fn keep_iq(&mut self, iq: &[Complex32], rate_hz: u32) {
        let Sidecar { frequency_hz, start, .. } = self.sidecar;
        let tuning = wav::AuxiChunk { center_hz: frequency_hz.and_then(|hz| hz.try_into().ok()), start: Some(start) };

        self.kept.push((Part::Iq, encode_wav(wav::Layout { rate_hz, iq: Some(tuning) }, bytemuck::cast_slice(iq))));
    }

    /// Leaves out the audio, IQ and capture, which are many times the picture's size.
    pub fn without_samples(&self) -> Self {
        let kept = self.kept.iter().filter(|(part, _)| *part == Part::Unfiltered).cloned().collect();
        Self { png: self.png.clone(), sidecar: self.sidecar.clone(), kept }
    }

    pub fn bytes(&self) -> usize {
        self.png.len() + self.kept.iter().map(|(_, bytes)| bytes.len()).sum::<usize>()
    }
}

/// Encodes samples of any level.
pub(super) fn encode_wav(layout: wav::Layout, values: &[f32]) -> Vec<u8> {
    let finite = values.iter().filter(|value| value.is_finite());
    let gain = KEPT_PEAK / finite.fold(f32::MIN_POSITIVE, |peak, value| peak.max(value.abs()));
    let mut bytes = layout.header(Some(values.len() as u64));
    bytes.reserve_exact(values.len() * size_of::<i16>());
    wav::Layout::FORMAT.encoding().encode(values, gain, &mut bytes);
    bytes
}
