//! What the archive's tests share.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::SystemTime;

use image::RgbImage;
use sstvd_core::combine::Capture;
use sstvd_core::simulate::as_sent;
pub use sstvd_core::testing::flat;
use sstvd_core::testing::numbered;
use sstvd_core::{Mode, Options, Picture};
use tempfile::TempDir;

use super::encoded::Encoded;
use super::error::Result;
use super::name::PictureId;
use super::root::Archive;
use super::sidecar::Circumstances;

pub fn archive() -> (TempDir, Archive) {
    let directory = tempfile::tempdir().unwrap();
    let archive = Archive::new(directory.path());
    (directory, archive)
}

/// One of a series that differ only in a small digit.
pub fn slide(digit: usize) -> RgbImage {
    static PHOTOGRAPH: LazyLock<RgbImage> = LazyLock::new(|| {
        let photograph = image::load_from_memory(include_bytes!("../../tests/pictures/astronaut.png"));
        as_sent(Mode::ROBOT36, &photograph.unwrap().into_rgb8())
    });
    numbered(&PHOTOGRAPH, digit)
}

pub fn encoded(picture: &Picture, start: &str) -> Encoded {
    let start = start.parse().unwrap();
    Encoded::new(
        picture,
        Circumstances {
            start,
            frequency_hz: Some(437_550_000),
            gain_db: None,
            satellite: None,
            elevation_deg: None,
            recording: None,
        },
        &Default::default(),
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
pub fn hear(archive: &Archive, (picture, capture): &(Picture, Capture), start: &str) -> Result<Option<PictureId>> {
    let mut encoded = encoded(picture, start);
    encoded.keep_capture(picture, capture);
    archive.combine(&archive.store(&encoded, false)?.0, (&Options::default()).into())
}
