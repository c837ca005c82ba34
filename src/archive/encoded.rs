//! A picture as the bytes of its files. Making them touches no disk, so a picture can be published, and its
//! storing tried again, when the disk fails.

use num_complex::Complex32;
use sstvd_core::combine::{Capture, Thumbnail, format};
use sstvd_core::{Mode, Picture};

use super::caption::{Caption, decode_png, encode_png};
use super::error::Result;
use super::listing;
use super::name::{Part, PictureId};
use super::root::{Archive, Operator};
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
        let (mode, sidecar) = (picture.mode, Sidecar::new(picture, circumstances));
        let chunks = chunks(&sidecar, mode, operator);
        let png = |rgb: &[u8]| encode_png(mode.width(), mode.height(), rgb, &chunks);
        Self {
            png: png(&picture.rgb),
            sidecar,
            kept: picture.unfiltered_rgb.iter().map(|rgb| (Part::Unfiltered, png(rgb))).collect(),
        }
    }

    /// A stored picture, with its other files.
    pub(super) fn load(archive: &Archive, id: &PictureId) -> Result<Self> {
        let kept = [Part::Unfiltered, Part::Audio, Part::Iq, Part::Capture].into_iter();
        let read = |part| match listing::read(&archive.file(&id.path_of(part))) {
            Err(error) if error.is_not_found() => None,
            bytes => Some(bytes.map(|bytes| (part, bytes))),
        };
        Ok(Self {
            png: archive.png(id)?,
            sidecar: archive.sidecar(id)?,
            kept: kept.filter_map(read).collect::<Result<_>>()?,
        })
    }

    /// Makes the text in the PNGs agree with the sidecar again. A PNG that cannot be decoded stays as it is.
    pub(super) fn recaption(&mut self, operator: &Operator) {
        let Ok(mode) = self.sidecar.mode.parse() else { return };
        let chunks = chunks(&self.sidecar, mode, operator);
        let unfiltered = self.kept.iter_mut().filter(|(part, _)| *part == Part::Unfiltered).map(|(_, png)| png);
        for png in unfiltered.chain([&mut self.png]) {
            if let Some(rgb) = decode_png(png, mode) {
                *png = encode_png(mode.width(), mode.height(), &rgb, &chunks);
            }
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

fn chunks(sidecar: &Sidecar, mode: &Mode, operator: &Operator) -> Vec<(&'static str, String)> {
    let other = sidecar.received_by.clone().map(|name| Operator { callsign: Some(name), ..Operator::default() });
    let (satellite, operator) = (sidecar.satellite.as_deref(), other.as_ref().unwrap_or(operator));
    Caption { start: sidecar.start, mode, frequency_hz: sidecar.frequency_hz, satellite, receptions: 1, operator }
        .chunks()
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
