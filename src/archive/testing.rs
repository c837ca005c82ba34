//! What the archive's tests share.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tempfile::TempDir;

use super::encoded::Encoded;
use super::error::Result;
use super::name::PictureId;
use super::root::Archive;
use super::sidecar::Circumstances;
use crate::receiver::Options;
use crate::sstv::waveform::Waveform;
use crate::sstv::{FoundBy, Levels, Picture};

pub fn archive() -> (TempDir, Archive) {
    let directory = tempfile::tempdir().unwrap();
    let archive = Archive::new(directory.path());
    (directory, archive)
}

/// A complete Robot 36 picture of one shade.
pub fn flat(shade: u8) -> Picture {
    Picture {
        mode: "robot36".parse().unwrap(),
        rgb: vec![shade; 320 * 240 * 3],
        unfiltered_rgb: None,
        row_snr_db: vec![Some(20.0); 240],
        start_seconds: 1.0,
        end_seconds: 37.0,
        found_by: FoundBy::Header,
        levels: Levels::Studio,
        callsign: None,
        tone_offset_hz: 0.0,
        clock_error_ppm: 0.0,
        carrier: None,
        joins: Vec::new(),
    }
}

pub fn encoded(picture: &Picture, start: &str) -> Encoded {
    let start = start.parse().unwrap();
    Encoded::new(
        picture,
        Circumstances { start, frequency_hz: Some(437_550_000), elevation_deg: None, recording: None },
    )
}

pub fn store_flat(archive: &Archive, start: &str) -> PictureId {
    archive.store(&encoded(&flat(0), start), false).unwrap().0
}

/// Every file under a directory, with its bytes and when it was written.
pub fn snapshot(directory: &Path) -> BTreeMap<PathBuf, (Vec<u8>, SystemTime)> {
    let files = |path: PathBuf| match fs::read(&path) {
        Ok(bytes) => BTreeMap::from([(path.clone(), (bytes, path.metadata().unwrap().modified().unwrap()))]),
        Err(_) => snapshot(&path),
    };
    fs::read_dir(directory).unwrap().flat_map(|entry| files(entry.unwrap().path())).collect()
}

/// Stores a reception, and combines it.
pub fn hear(archive: &Archive, (picture, waveform): &(Picture, Waveform), start: &str) -> Result<Option<PictureId>> {
    let mut encoded = encoded(picture, start);
    encoded.keep_waveform(picture, waveform);
    archive.combine(&archive.store(&encoded, false)?.0, Options::default().treatment())
}
