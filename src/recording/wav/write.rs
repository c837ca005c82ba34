//! Writing 16-bit WAV.

use jiff::tz::Offset;

use super::chunks::{AUXI_CENTER_AT, AuxiChunk, PCM, SIZE_UNKNOWN};
use crate::recording::raw_format::RawFormat;

const SAMPLE_BYTES: u16 = 2;
/// The chunk's size in SpectraVue, where it comes from: two times and nine 32-bit fields.
const AUXI_BYTES: usize = 68;

/// Mono audio, or I and Q.
pub(crate) struct Layout {
    pub rate_hz: u32,
    pub iq: Option<AuxiChunk>,
}

impl Layout {
    /// How the samples that follow the header are to be written.
    pub const FORMAT: RawFormat = RawFormat::S16;

    /// All that comes before the samples. Their count is of both channels together, and a stream has none.
    pub fn header(&self, samples: Option<u64>) -> Vec<u8> {
        let channels: u16 = if self.iq.is_some() { 2 } else { 1 };
        let frame_bytes = channels * SAMPLE_BYTES;
        let format = [
            &PCM.to_le_bytes()[..],
            &channels.to_le_bytes(),
            &self.rate_hz.to_le_bytes(),
            &self.rate_hz.saturating_mul(frame_bytes.into()).to_le_bytes(),
            &frame_bytes.to_le_bytes(),
            &(8 * SAMPLE_BYTES).to_le_bytes(),
        ];
        let mut form = [&b"WAVE"[..], &chunk(b"fmt ", &format.concat())].concat();
        form.extend(self.iq.iter().flat_map(|tuning| chunk(b"auxi", &auxi(tuning))));
        let size = |before: usize| {
            let bytes = samples.map(|samples| before as u64 + samples * u64::from(SAMPLE_BYTES));
            bytes.and_then(|bytes| u32::try_from(bytes).ok()).unwrap_or(SIZE_UNKNOWN).to_le_bytes()
        };
        [&b"RIFF"[..], &size(form.len() + 8), &form, b"data", &size(0)].concat()
    }
}

fn chunk(name: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [name, &(body.len() as u32).to_le_bytes(), body].concat()
}

fn auxi(tuning: &AuxiChunk) -> Vec<u8> {
    let mut body = Vec::new();
    if let Some(start) = tuning.start.map(|start| Offset::UTC.to_datetime(start)) {
        let weekday = start.weekday().to_sunday_zero_offset();
        let short = [start.month(), weekday, start.day(), start.hour(), start.minute(), start.second()].map(i16::from);
        body.extend([start.year()].into_iter().chain(short).chain([start.millisecond()]).flat_map(i16::to_le_bytes));
    }
    body.resize(AUXI_CENTER_AT, 0);
    body.extend(tuning.center_hz.unwrap_or(0).to_le_bytes());
    body.resize(AUXI_BYTES, 0);
    body
}
