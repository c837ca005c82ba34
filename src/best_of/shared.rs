//! Receptions that pass between stations. Those that arrive are kept apart, in `stations/`, and only best-of reads them.

use std::io;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;
use sstvd_core::combine::format::{self, Malformed};
use sstvd_core::combine::{Capture, Repeat, Thumbnail, on_clock};

use super::combiner::Combiner;
use crate::archive::{self, Archive, IoContext, Part, PictureId, ReceptionId, Result, remove_file};

/// A message is the day on which it was heard, as `2026-12-20`, and then a capture.
const DAY_BYTES: usize = 10;
/// How many receptions are kept for each station: two series of twelve. One that is already in a composite is needed only to
/// recognise it if it is sent again.
const MOST_KEPT: usize = 24;

/// Another station's reception. It is developed again here, so that the quality that it claims is not trusted.
pub(crate) struct SharedReception {
    day: Date,
    capture: Capture,
    thumbnail: Thumbnail,
}

impl SharedReception {
    pub fn parse(message: &[u8]) -> std::result::Result<Self, Malformed> {
        let (day, bytes) = message.split_at_checked(DAY_BYTES).ok_or(Malformed::Foreign)?;
        let day = str::from_utf8(day).ok().and_then(|day| day.parse().ok()).ok_or(Malformed::Foreign)?;
        let (capture, thumbnail) = format::decode_untrusted(bytes)?;
        Ok(Self { day, capture, thumbnail })
    }

    /// Keeps a reception and adds it to best-of. Returns the name of the composite, if there is one. `station` must be
    /// safe in a path.
    pub fn add(self, combiner: &Combiner, station: &str, now: Timestamp) -> Result<Option<PictureId>> {
        let (Self { day, capture, thumbnail }, archive) = (self, &combiner.archive);
        // A message gives only the day. It is named by the present, or by the end of that day if that is past.
        let heard = Offset::UTC.to_timestamp(day.at(23, 59, 0, 0)).map_or(now, |evening| evening.min(now));
        let mut id =
            ReceptionId { picture: PictureId::new(heard, capture.mode.slug()), station: Some(station.to_owned()) };
        let bytes = format::encode(&capture, &thumbnail, format::RECEPTION_BITS);
        drop(capture);
        let lock = archive.lock()?;
        let mut older = archive.shared()?;
        older.retain(|other| other.station == id.station);
        // A composite may still list a reception that has been removed, so a name is never used again: the new one comes
        // after the last of its day.
        if let Some(last) = older.iter().rfind(|other| other.picture.day() == id.picture.day()) {
            let next = PictureId::new(last.picture.next().timestamp(), id.picture.slug());
            id.picture = id.picture.max(next);
        }
        while older.contains(&id) {
            id.picture = id.picture.next();
        }
        lock.write(&[(id.capture_path(), &bytes)])?;
        drop(lock);

        let combined = combiner.combine(&id);
        older.truncate((older.len() + 1).saturating_sub(MOST_KEPT));
        older.iter().try_for_each(|id| remove_file(&archive.file(&id.capture_path())))?;
        combined
    }
}

/// A picture of our own as a message for other stations, with as many bits a sample as fit in `most_bytes`. `None`
/// if it has no capture, or is no satellite's.
pub(crate) fn message(archive: &Archive, id: &PictureId, most_bytes: usize) -> Result<Option<Vec<u8>>> {
    if !archive.sidecar(id)?.sender().has_series() {
        return Ok(None);
    }
    let bytes = match archive::read(&archive.file(&id.path_of(Part::Capture))) {
        Err(error) if error.is_not_found() => return Ok(None),
        bytes => bytes?,
    };
    let message = || {
        let (_, thumbnail) = format::head(&bytes).map_err(io::Error::other)?;
        let capture = on_clock(&Repeat::new(format::decode(&bytes).map_err(io::Error::other)?));
        let message = |bits| [id.day().to_string().into_bytes(), format::encode(&capture, &thumbnail, bits)].concat();
        let mut messages = (*format::BITS.start()..=format::RECEPTION_BITS).rev().map(message);
        let too_large = || io::Error::other("it is too large for the broker; raise mqtt.max_packet_bytes");
        messages.find(|message| message.len() <= most_bytes).ok_or_else(too_large)
    };
    message().map(Some).doing("share", &archive.path(id))
}
