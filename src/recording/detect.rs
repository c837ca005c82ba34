//! Opens a file with the reader that its format needs.

use std::fs::File;
use std::io::{Cursor, Read, Seek};

use symphonia::core::io::{MediaSource, ReadOnlySource};

use super::compressed::Compressed;
use super::container::{self, Container};
use super::error::Error;
use super::frames::{Contents, Frames, PcmLayout, length};
use super::hints::Hints;
use super::metadata::Metadata;
use super::sdriq;
use super::wav;

/// Picks the reader by the first bytes, or else by the raw format that the user or the name gives.
pub(super) fn contents(file: File, hints: &Hints, from_name: Metadata) -> Result<Contents, Error> {
    if file.metadata()?.is_dir() {
        return Err(Error::Directory);
    }
    let (file_bytes, mut head) = (length(&file), Vec::new());
    (&file).take(container::HEAD_BYTES).read_to_end(&mut head)?;
    if head.is_empty() {
        return Err(Error::Empty);
    }
    if let Some((layout, metadata)) = sdriq::read(&head, file_bytes, from_name) {
        return Ok(layout.contents(Cursor::new(head.split_off(sdriq::HEADER_BYTES)).chain(file), metadata));
    }
    match (container::identify(&head), hints.format.or(from_name.format)) {
        (Some(Container::Wav), _) => read_wav(Cursor::new(head).chain(file), file_bytes, from_name),
        (Some(Container::Mp4), _) if file_bytes.is_none() => {
            read_compressed(head, file, from_name).map_err(|error| match error {
                Error::Undecodable(cause) => Error::NeedsSeeking(cause),
                error => error,
            })
        }
        // Symphonia refuses a truncated MP4 if it knows the file's length, but can read it as a stream.
        (Some(Container::Mp4), _) => read_compressed(head, file.try_clone()?, from_name).or_else(|error| {
            (&file).rewind()?;
            decode(Box::new(ReadOnlySource::new(file)), from_name).map_err(|_| error)
        }),
        (Some(Container::Compressed), _) => read_compressed(head, file, from_name),
        (None, Some(format)) if hints.iq && !format.is_iq() => Err(Error::IqFormat(format)),
        (None, Some(format)) => {
            let rate_hz = hints.rate_hz.or(from_name.rate_hz).ok_or(Error::NoRate)?;
            let layout =
                PcmLayout { encoding: format.encoding(), channels: format.channels(), rate_hz, bytes: file_bytes };
            Ok(layout.contents(Cursor::new(head).chain(file), Metadata { iq: Some(format.is_iq()), ..from_name }))
        }
        (None, None) if from_name.mpeg || container::may_be_mpeg(&head) => read_compressed(head, file, from_name),
        (None, None) => Err(container::refusal(&head)),
    }
}

fn read_wav(
    mut bytes: impl Read + Send + 'static,
    file_bytes: Option<u64>,
    from_name: Metadata,
) -> Result<Contents, Error> {
    let wav::WavHeader { encoding, channels, rate_hz, tuning, data_bytes } =
        wav::WavHeader::read(&mut bytes, file_bytes).map_err(Error::Wav)?;
    let metadata = tuning.map_or(from_name, |tuning| Metadata {
        iq: from_name.iq.or(Some(true)),
        center_hz: tuning.center_hz.map(f64::from).or(from_name.center_hz),
        created: tuning.start.map(Into::into),
        ..from_name
    });
    let layout = PcmLayout { encoding, channels, rate_hz: rate_hz.into(), bytes: data_bytes };
    Ok(Contents { is_ambiguous: true, ..layout.contents(bytes, metadata) })
}

fn read_compressed(head: Vec<u8>, mut file: File, metadata: Metadata) -> Result<Contents, Error> {
    if length(&file).is_none() {
        return decode(Box::new(ReadOnlySource::new(Cursor::new(head).chain(file))), metadata);
    }
    file.rewind()?;
    decode(Box::new(file), metadata)
}

fn decode(source: Box<dyn MediaSource>, metadata: Metadata) -> Result<Contents, Error> {
    let audio = Box::new(Compressed::open(source)?);
    let (channels, rate_hz, seconds) = (audio.channels(), audio.rate_hz(), audio.seconds());
    Ok(Contents { frames: Frames::Compressed(audio), channels, rate_hz, seconds, metadata, is_ambiguous: true })
}
