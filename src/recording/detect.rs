//! Opens a file with the reader that its format needs.

use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek};

use symphonia::core::io::{MediaSource, ReadOnlySource};

use super::compressed::Compressed;
use super::container::{self, Container};
use super::error::Error;
use super::frames::{Contents, Frames, PcmLayout, length};
use super::hints::Hints;
use super::metadata::Metadata;
use super::sizes::NewHeader;
use super::wav::{Coding, KiwiBlocks, WavHeader};
use super::{sdriq, track};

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
            read_best_track(&file, |file| Box::new(ReadOnlySource::new(file)), from_name).map_err(|_| error)
        }),
        (Some(Container::Aiff), _) => {
            let mut stream = Cursor::new(head).chain(file.try_clone()?);
            match NewHeader::aiff(&mut stream, file_bytes) {
                Some(header) => read_under(header, stream, file_bytes, from_name),
                // The format may be stated after the samples, out of a pipe's reach.
                None if file_bytes.is_some() => read_best_track(&file, |file| Box::new(file), from_name),
                None => Err(Error::Undecodable("no format is stated before its samples".to_owned())),
            }
        }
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
    mut bytes: impl Read + Send + Sync + 'static,
    file_bytes: Option<u64>,
    from_name: Metadata,
) -> Result<Contents, Error> {
    let WavHeader { coding, channels, rate_hz, tuning, data_bytes, kiwi_block_bytes } =
        WavHeader::read(&mut bytes, file_bytes).map_err(Error::Wav)?;
    let metadata = tuning.map_or(from_name, |tuning| Metadata {
        iq: from_name.iq.or(Some(true)),
        center_hz: tuning.center_hz.map(f64::from).or(from_name.center_hz),
        created: tuning.start.map(Into::into),
        ..from_name
    });
    let layout = match coding {
        Coding::Pcm(encoding) => PcmLayout { encoding, channels, rate_hz: rate_hz.into(), bytes: data_bytes },
        Coding::Adpcm(format) => return read_under(NewHeader::wav(&format, data_bytes), bytes, file_bytes, metadata),
    };
    let Some(block_bytes) = kiwi_block_bytes else {
        return Ok(Contents { is_ambiguous: true, ..layout.contents(bytes, metadata) });
    };
    let blocks = KiwiBlocks::new(BufReader::new(bytes), block_bytes);
    let share = blocks.share_of_samples();
    let contents = layout.contents(blocks, Metadata { iq: Some(true), ..metadata });
    Ok(Contents { seconds: contents.seconds.map(|seconds| seconds * share), ..contents })
}

/// Reads the samples of a WAV or an AIFF under a header whose sizes can be trusted.
fn read_under(
    header: NewHeader,
    samples: impl Read + Send + Sync + 'static,
    file_bytes: Option<u64>,
    metadata: Metadata,
) -> Result<Contents, Error> {
    let contents = read_stream(Cursor::new(header.0).chain(samples), metadata)?;
    Ok(Contents { seconds: file_bytes.and(contents.seconds), ..contents })
}

fn read_compressed(head: Vec<u8>, file: File, metadata: Metadata) -> Result<Contents, Error> {
    match length(&file) {
        Some(_) => read_best_track(&file, |file| Box::new(file), metadata),
        None => read_stream(Cursor::new(head).chain(file), metadata),
    }
}

/// A stream can be read only once, so it gives its default track.
fn read_stream(stream: impl Read + Send + Sync + 'static, metadata: Metadata) -> Result<Contents, Error> {
    Ok(decoded(Compressed::open(Box::new(ReadOnlySource::new(stream)), 0)?, metadata))
}

fn read_best_track(
    mut file: &File,
    source: fn(File) -> Box<dyn MediaSource>,
    metadata: Metadata,
) -> Result<Contents, Error> {
    let audio = track::open_best(|track| {
        file.rewind()?;
        Compressed::open(source(file.try_clone()?), track)
    })?;
    Ok(decoded(audio, metadata))
}

fn decoded(audio: Compressed, metadata: Metadata) -> Contents {
    let (channels, rate_hz, seconds) = (audio.channels(), audio.rate_hz(), audio.seconds());
    Contents { frames: Frames::Compressed(Box::new(audio)), channels, rate_hz, seconds, metadata, is_ambiguous: true }
}
