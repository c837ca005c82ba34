//! One reception or the sum of several, as it is read from the archive and written to it.

use std::io;

use jiff::Timestamp;
use sstvd_core::Picture;
use sstvd_core::combine::{self, Agreement, Repeat, Thumbnail, align, format};
use sstvd_core::dsp::{decibels, median};
use sstvd_core::receiver::Treatment;

use super::marks::unmark;
use crate::archive::{
    self, Archive, Caption, CompositeSidecar, Contribution, FORMAT, IoContext, Part, PictureId, ReceptionId, Result,
    Sender, decode_png, encode_png, finite_tenths, index, missing_rows, remove_composite, to_json,
};

/// Where a capture is stored.
#[derive(Clone, PartialEq)]
pub(super) enum Location {
    Lone(ReceptionId),
    Composite(PictureId),
}

impl Location {
    fn capture_path(&self) -> String {
        match self {
            Self::Lone(id) => id.capture_path(),
            Self::Composite(id) => id.composite_path_of(Part::Capture),
        }
    }

    pub fn thumbnail(&self, archive: &Archive) -> Option<Thumbnail> {
        archive::read_thumbnail(&archive.file(&self.capture_path()))
    }

    /// Whether it has a capture, and if it is a picture of our own, its PNG too.
    pub fn is_there(&self, archive: &Archive) -> bool {
        let lacks_png = matches!(self, Self::Lone(id) if id.as_own().is_some_and(|id| !archive.has_png(id)));
        !lacks_png && self.thumbnail(archive).is_some()
    }

    fn id(&self) -> &PictureId {
        let (Self::Lone(ReceptionId { picture: id, .. }) | Self::Composite(id)) = self;
        id
    }
}

/// The finished picture of one part of a sum.
struct PartPicture {
    png_path: String,
    row_snr_db: Vec<Option<f32>>,
    /// How many lines lower it lies in the sum.
    shift: isize,
}

/// The signal of one picture, from one reception or from the sum of several.
pub(super) struct Slide {
    pub signal: Repeat,
    /// What it was read from, the larger parts first.
    pub locations: Vec<Location>,
    pub sources: Vec<Contribution>,
    pictures: Vec<PartPicture>,
    sender: Sender,
    first_heard: Timestamp,
    last_heard: Timestamp,
}

impl Slide {
    pub fn load(archive: &Archive, location: &Location) -> Result<Self> {
        let path = archive.file(&location.capture_path());
        let capture = format::decode(&archive::read(&path)?).and_then(|capture| {
            (capture.mode.slug() == location.id().slug()).then_some(capture).ok_or(format::Malformed::Mode)
        });
        let capture = capture.map_err(|flaw| io::Error::new(io::ErrorKind::InvalidData, flaw)).doing("read", &path)?;
        let picture = |png_path, row_snr_db| vec![PartPicture { png_path, row_snr_db, shift: 0 }];
        let (sources, pictures, sender, first_heard, last_heard) = match location {
            Location::Composite(id) => {
                let sidecar = archive.composite_sidecar(id)?;
                let (sender, CompositeSidecar { sources, row_snr_db, first_heard, last_heard, .. }) =
                    (sidecar.sender(), sidecar);
                (sources, picture(id.composite_path_of(Part::Png), row_snr_db), sender, first_heard, last_heard)
            }
            Location::Lone(id @ ReceptionId { station: None, .. }) => {
                let sidecar = archive.sidecar(&id.picture)?;
                let sender = sidecar.sender();
                let source =
                    Contribution { id: id.clone(), rows_received: sidecar.rows_received, snr_db: sidecar.snr_db };
                (
                    vec![source],
                    picture(id.picture.relative_path(), sidecar.row_snr_db),
                    sender,
                    sidecar.start,
                    sidecar.start,
                )
            }
            Location::Lone(id) => {
                let rows_received = capture.rows_heard();
                let snr_db = finite_tenths(decibels(median(capture.heard().map(|(_, line)| line.mean_snr()))));
                let heard = id.picture.timestamp();
                (
                    vec![Contribution { id: id.clone(), rows_received, snr_db }],
                    Vec::new(),
                    Sender::Unknown,
                    heard,
                    heard,
                )
            }
        };
        Ok(Self {
            signal: Repeat::new(capture),
            locations: vec![location.clone()],
            sources,
            pictures,
            sender,
            first_heard,
            last_heard,
        })
    }

    pub fn lone_id(&self) -> Option<&ReceptionId> {
        if let [Location::Lone(id)] = &self.locations[..] { Some(id) } else { None }
    }

    pub fn source_ids(&self) -> Vec<ReceptionId> {
        self.sources.iter().map(|source| source.id.clone()).collect()
    }

    /// Whether the two may be one sender's. What came from other stations alone may be any satellite's. A lone reception
    /// with no known sender may be another station's, whose call sign was lost.
    pub fn may_share_sender(&self, other: &Self, archive: &Archive) -> bool {
        let is_remote = |slide: &Self| slide.sources.iter().all(|source| source.id.station.is_some());
        let lacks_callsign = |lone: &Self, known: &Self| {
            lone.sender == Sender::Unknown && lone.lone_id().is_some() && known.sender == Sender::Other
        };
        let are_satellites = self.sender.has_series() && other.sender.has_series();
        archive.keys_with(&self.sender) == archive.keys_with(&other.sender)
            || lacks_callsign(self, other)
            || lacks_callsign(other, self)
            || are_satellites && (is_remote(self) || is_remote(other))
    }

    /// A composite keeps its name, so that a link to it stays good. A new one is named after its earliest source,
    /// and so has the same name whenever it is made again.
    fn name(&self) -> PictureId {
        let composite = self.locations.iter().find(|location| matches!(location, Location::Composite(_)));
        let earliest = self.locations.iter().map(Location::id).fold(self.locations[0].id(), Ord::min);
        composite.map_or(earliest, Location::id).clone()
    }

    /// `agreement` is from comparing this with `other`.
    pub fn add(self, other: Self, agreement: &Agreement) -> Self {
        let capture = combine::add(&self.signal, &other.signal, agreement);
        let (first_heard, last_heard) =
            (self.first_heard.min(other.first_heard), self.last_heard.max(other.last_heard));
        let sender = if self.sender == Sender::Unknown { other.sender.clone() } else { self.sender.clone() };
        let (mut locations, mut sources, mut pictures) = (Vec::new(), Vec::new(), Vec::new());
        let mut parts: Vec<_> = [self, other].into_iter().zip(agreement.drops()).collect();
        parts.sort_by_key(|(part, _)| std::cmp::Reverse(part.sources.len()));
        for (part, shift) in parts {
            locations.extend(part.locations);
            sources.extend(part.sources);
            pictures.extend(part.pictures.into_iter().map(|it| PartPicture { shift: it.shift + shift, ..it }));
        }
        Self { signal: Repeat::new(capture), locations, sources, pictures, sender, first_heard, last_heard }
    }

    /// Adds a slide that is known to be the same, whatever a comparison would say.
    pub fn join(self, other: Self) -> Self {
        let agreement = align(&self.signal, &other.signal);
        self.add(other, &agreement)
    }

    /// Finishes the sum and stores it, in place of the composites that it holds. Returns its name.
    pub fn store(mut self, archive: &Archive, treatment: Treatment) -> Result<PictureId> {
        let (mut id, capture) = (self.name(), self.signal.into_capture());
        let Some(mut picture) = capture.develop(treatment) else {
            return Err(io::Error::other("it has no lines")).doing("combine", &archive.composite_path(&id));
        };

        let mode = picture.mode;
        for PartPicture { png_path, row_snr_db, shift } in &self.pictures {
            combine::keep_better_rows(&mut picture, row_snr_db, *shift, || {
                decode_png(&archive::read(&archive.file(png_path)).ok()?, mode)
            });
        }
        // The list does not depend on the order of adding.
        self.sources.sort_by_key(|source| (source.id.station.is_none(), source.id.picture.clone()));
        let sidecar =
            sidecar(&picture, capture.is_anchored, &self.sender, self.sources, [self.first_heard, self.last_heard]);
        let bytes = format::encode(&capture, &Thumbnail::of(&picture), format::SUM_BITS);
        let mut own = sidecar.sources.iter().filter_map(|source| source.id.as_own());
        let caption = Caption {
            start: sidecar.first_heard,
            mode,
            frequency_hz: own.find_map(|id| archive.sidecar(id).ok()?.frequency_hz),
            satellite: sidecar.satellite.as_deref(),
            receptions: sidecar.sources.len(),
            operator: &archive.operator,
        };
        let png = encode_png(mode.width(), mode.height(), &picture.rgb, &caption.chunks());

        // The marks go first. After a kill, these receptions are then in the composite or still to be compared.
        unmark(archive, &sidecar.sources.iter().filter_map(|source| source.id.as_own()).collect::<Vec<_>>())?;
        let lock = archive.lock()?;
        while !self.locations.contains(&Location::Composite(id.clone())) && archive.has_files_of_composite(&id) {
            id = id.next();
        }
        let files = [(Part::Capture, &bytes), (Part::Png, &png), (Part::Sidecar, &to_json(&sidecar))];
        lock.write(&files.map(|(part, bytes)| (id.composite_path_of(part), &bytes[..])))?;
        drop(lock);
        for absorbed in self.locations.iter().filter(|it| matches!(it, Location::Composite(other) if *other != id)) {
            remove_composite(archive, absorbed.id())?;
        }
        index::refresh_composites(archive).map(|()| id)
    }
}

fn sidecar(
    picture: &Picture,
    anchored: bool,
    sender: &Sender,
    sources: Vec<Contribution>,
    [first_heard, last_heard]: [Timestamp; 2],
) -> CompositeSidecar {
    let [sender, satellite, channel] = sender.fields();
    CompositeSidecar {
        format: FORMAT,
        mode: picture.mode.slug().to_owned(),
        width: picture.mode.width(),
        height: picture.mode.height(),
        complete: picture.is_complete(),
        rows_received: picture.rows_received(),
        missing_rows: missing_rows(&picture.row_snr_db),
        snr_db: finite_tenths(picture.snr_db()),
        first_heard,
        last_heard,
        anchored,
        satellite,
        sender,
        channel,
        sources,
        row_snr_db: picture.row_snr_db.iter().map(|snr_db| snr_db.map(finite_tenths)).collect(),
    }
}
