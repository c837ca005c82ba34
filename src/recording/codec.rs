//! Turns a track's packets into samples. Symphonia has no Opus, so that has a decoder of its own.

use opus_pure::OpusDecoder;
use symphonia::core::codecs::audio::well_known::CODEC_ID_OPUS;
use symphonia::core::codecs::audio::{AudioCodecParameters, AudioDecoder, AudioDecoderOptions};
use symphonia::core::errors::Error as SymphoniaError;
use symphonia::core::packet::Packet;

use super::error::Error;

const OPUS_RATE_HZ: u32 = 48_000;
/// The longest packet lasts 120 ms.
const MOST_OPUS_FRAMES: usize = 5760;

pub(super) enum Codec {
    Symphonia(Box<dyn AudioDecoder>),
    Opus(Box<OpusDecoder>),
}

impl Codec {
    pub fn new(parameters: &AudioCodecParameters) -> Result<Self, Error> {
        if parameters.codec != CODEC_ID_OPUS {
            // Gapless trimming is off, so that each packet lasts until the next one's time.
            let options = AudioDecoderOptions::default().gapless(false);
            return Ok(Self::Symphonia(symphonia::default::get_codecs().make_audio_decoder(parameters, &options)?));
        }
        let channels = parameters.channels.as_ref().map_or(2, |channels| channels.count());
        let decoder = OpusDecoder::new(OPUS_RATE_HZ as i32, channels);
        Ok(Self::Opus(Box::new(decoder.map_err(|_| Error::Unsupported("Opus with more than two channels"))?)))
    }

    /// Replaces `samples`, and returns their rate and their number of channels.
    pub fn decode(&mut self, packet: &Packet, samples: &mut Vec<f32>) -> Result<(u32, usize), SymphoniaError> {
        match self {
            Self::Symphonia(decoder) => {
                let decoded = decoder.decode(packet).map_err(|fault| match fault {
                    // It is the packet that ended early, not the file.
                    SymphoniaError::IoError(_) => SymphoniaError::DecodeError("a packet is cut short"),
                    fault => fault,
                })?;
                decoded.copy_to_vec_interleaved(samples);
                Ok((decoded.spec().rate(), decoded.num_planes()))
            }
            Self::Opus(decoder) => {
                samples.resize(MOST_OPUS_FRAMES * decoder.channels(), 0.0);
                // An empty packet would have the decoder make up as much as there is room for.
                let frames = (!packet.data.is_empty())
                    .then(|| decoder.decode(&packet.data, MOST_OPUS_FRAMES, samples).ok())
                    .flatten();
                samples.truncate(frames.unwrap_or(0) * decoder.channels());
                frames
                    .map(|_| (OPUS_RATE_HZ, decoder.channels()))
                    .ok_or(SymphoniaError::DecodeError("a packet is damaged"))
            }
        }
    }
}
