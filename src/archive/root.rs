//! The handle on an archive: where its files are, and reading one by its name.

use std::fs::File;
use std::path::PathBuf;

use jiff::Timestamp;
use jiff::tz::Offset;

use super::catalogue::Catalogue;
use super::composite::CompositeSidecar;
use super::error::Result;
use super::layout::{BEST_DIRECTORY, LATEST, SHARED_DIRECTORY, STATE_DIRECTORY, UNDECODED_DIRECTORY};
use super::listing::{self, names, our_files};
use super::name::{Part, PictureId};
use super::reception_id::ReceptionId;
use super::sender::Sender;
use super::sidecar::Sidecar;
use super::transaction::{self, WriteLock};
use crate::spacecraft::ISS_NAME;

/// Whose archive it is, as far as that is known.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Operator {
    pub station: Option<String>,
    pub callsign: Option<String>,
    pub locator: Option<String>,
}

/// An output directory. It need not exist until something is stored.
#[derive(Clone, Debug)]
pub(crate) struct Archive {
    pub(super) root: PathBuf,
    main_satellite: String,
    pub(super) shows_channels: bool,
    pub operator: Operator,
    pub catalogue: Catalogue,
}

impl Archive {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        let root = root.into();
        let catalogue = Catalogue::new(root.join(STATE_DIRECTORY));
        Self {
            root,
            main_satellite: ISS_NAME.to_owned(),
            shows_channels: false,
            operator: Operator::default(),
            catalogue,
        }
    }

    pub fn with_operator(self, operator: Operator) -> Self {
        Self { operator, ..self }
    }

    /// Names the satellite whose series also holds the pictures whose sender is not known.
    pub fn with_main_satellite(self, name: Option<&str>) -> Self {
        Self { main_satellite: name.map_or(self.main_satellite, str::to_owned), ..self }
    }

    pub fn showing_channels(self, shows_channels: bool) -> Self {
        Self { shows_channels, ..self }
    }

    /// Whether a picture from this channel, or from none, can be the station's latest. A channel's can only be where the
    /// station hears nothing else.
    pub fn shows(&self, channel: Option<&str>) -> bool {
        channel.is_none() || self.shows_channels
    }

    /// For a command that only looks. Its index is brought up to date in memory.
    pub fn read_only(self) -> Self {
        Self { catalogue: Catalogue::read_only(self.state_directory()), ..self }
    }

    /// The satellite whose series a picture belongs to.
    pub fn series_of<'a>(&'a self, satellite: Option<&'a str>) -> &'a str {
        satellite.unwrap_or(&self.main_satellite)
    }

    /// The [keys](Sender::key) of the senders whose pictures count together with this one's. The two may be the same.
    pub fn keys_with(&self, sender: &Sender) -> [String; 2] {
        let main = [Sender::Satellite(self.main_satellite.clone()), Sender::Unknown];
        if main.contains(sender) { main.map(|it| it.key()) } else { [sender.key(), sender.key()] }
    }

    /// Where a file is, given its path from the archive's root.
    pub fn file(&self, relative: &str) -> PathBuf {
        self.root.join(relative)
    }

    /// Where the picture's PNG is.
    pub fn path(&self, id: &PictureId) -> PathBuf {
        self.file(&id.relative_path())
    }

    /// Where the composite's PNG is.
    pub fn composite_path(&self, id: &PictureId) -> PathBuf {
        self.file(&id.relative_composite_path())
    }

    /// Where the program keeps what is not for people.
    pub fn state_directory(&self) -> PathBuf {
        self.file(STATE_DIRECTORY)
    }

    pub fn exists(&self) -> bool {
        self.root.is_dir()
    }

    pub fn png(&self, id: &PictureId) -> Result<Vec<u8>> {
        listing::read_png(&self.path(id))
    }

    pub fn sidecar(&self, id: &PictureId) -> Result<Sidecar> {
        listing::read_json(&self.file(&id.path_of(Part::Sidecar))).map(Sidecar::with_origin)
    }

    pub fn composite_png(&self, id: &PictureId) -> Result<Vec<u8>> {
        listing::read_png(&self.composite_path(id))
    }

    pub fn composite_sidecar(&self, id: &PictureId) -> Result<CompositeSidecar> {
        let mut sidecar: CompositeSidecar = listing::read_json(&self.file(&id.composite_path_of(Part::Sidecar)))?;
        // Versions up to 0.3 combined without asking whether a picture could be the ISS's.
        if sidecar.sender.is_none() {
            let own = sidecar.sources.iter().filter_map(|source| self.sidecar(source.id.as_own()?).ok());
            let senders: Vec<Sender> = own.map(|it| it.sender()).collect();
            let is_other = senders.contains(&Sender::Other) && senders.iter().all(|it| it.satellite().is_none());
            [sidecar.sender, sidecar.satellite, sidecar.channel] =
                if is_other { Sender::Other } else { sidecar.sender() }.fields();
        }
        Ok(sidecar)
    }

    /// Whether the picture's PNG is there, and is neither empty nor cut short.
    pub fn has_png(&self, id: &PictureId) -> bool {
        listing::is_whole_png(&self.path(id))
    }

    pub fn has_files_of(&self, id: &PictureId) -> bool {
        Part::ALL.into_iter().any(|part| self.file(&id.path_of(part)).symlink_metadata().is_ok())
    }

    pub fn has_files_of_composite(&self, id: &PictureId) -> bool {
        Part::ALL.into_iter().any(|part| self.file(&id.composite_path_of(part)).symlink_metadata().is_ok())
    }

    /// What other stations have sent: station by station, and the oldest first.
    pub fn shared(&self) -> Result<Vec<ReceptionId>> {
        let mut receptions = Vec::new();
        for station in names(&self.file(SHARED_DIRECTORY))? {
            let files = our_files(&self.file(SHARED_DIRECTORY).join(&station))?.into_iter();
            let captures = files.filter(|(_, part)| *part == Part::Capture);
            receptions.extend(captures.map(|(picture, _)| ReceptionId { picture, station: Some(station.clone()) }));
        }
        Ok(receptions)
    }

    /// Opens a file by an untrusted path. Only the archive's own names are opened, and no file that is a symbolic link. A
    /// folder may be one, as it is for a day that was moved to another disk.
    pub fn open(&self, relative: &str) -> Option<File> {
        if relative != LATEST {
            let (directory, name) = relative.split_once('/')?;
            let (id, part) = PictureId::from_file_name(name)?;
            let in_place = directory == BEST_DIRECTORY || relative == id.path_of(part);
            in_place.then_some(())?;
        }
        let path = self.root.join(relative);
        path.symlink_metadata().ok()?.is_file().then(|| File::open(path).ok())?
    }

    /// Each directory inside the archive that a later picture may be written in.
    pub fn directories_in_use(&self) -> Vec<PathBuf> {
        let state = names(&self.state_directory()).unwrap_or_default();
        let state = state.into_iter().map(|name| format!("{STATE_DIRECTORY}/{name}"));
        let yesterday = Offset::UTC.to_datetime(Timestamp::now()).date().yesterday().ok();
        let days = listing::days(&self.root).unwrap_or_default().into_iter().filter(|day| Some(*day) >= yesterday);
        let fixed = [STATE_DIRECTORY, BEST_DIRECTORY, UNDECODED_DIRECTORY, SHARED_DIRECTORY].map(str::to_owned);
        let names = fixed.into_iter().chain(state).chain(days.map(|day| day.to_string()));
        names.map(|name| self.root.join(name)).filter(|path| path.is_dir()).collect()
    }

    /// Waits until no other thread or process is writing, and finishes what a killed one left.
    pub fn lock(&self) -> Result<WriteLock> {
        WriteLock::take(&self.root)
    }

    /// Waits until nothing else changes the composites. The lock is held until the file is closed.
    pub fn lock_composites(&self) -> Result<File> {
        transaction::lock_file(&self.root, "best.lock")
    }

    /// Finishes a write that a kill interrupted. Writes nothing if there is none.
    pub fn recover(&self) -> Result<()> {
        if transaction::is_unfinished(&self.root) { self.lock().map(drop) } else { Ok(()) }
    }

    /// Creates the directory if need be, and proves that a file can be written and synced in it.
    pub fn check_writable(&self) -> Result<()> {
        self.lock()?.probe()
    }
}
