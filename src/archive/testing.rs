//! What the archive's tests share.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::SystemTime;

use image::RgbImage;
use sstvd_core::simulate::as_sent;
pub use sstvd_core::testing::flat;
use sstvd_core::testing::numbered;
use sstvd_core::{Mode, Picture};
use tempfile::TempDir;

use super::encoded::Encoded;
use super::name::PictureId;
use super::root::Archive;
use super::sidecar::Circumstances;
use super::{index, store};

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
        Circumstances { start, frequency_hz: Some(437_550_000), ..Circumstances::default() },
        &Default::default(),
    )
}

pub fn store_flat(archive: &Archive, start: &str) -> PictureId {
    store(archive, &encoded(&flat(0), start), |_| {}).unwrap().0
}

/// Every file under a directory, with its bytes and when it was written.
pub fn snapshot(directory: &Path) -> BTreeMap<PathBuf, (Vec<u8>, SystemTime)> {
    let files = |path: PathBuf| match fs::read(&path) {
        Ok(bytes) => BTreeMap::from([(path.clone(), (bytes, path.metadata().unwrap().modified().unwrap()))]),
        Err(_) => snapshot(&path),
    };
    fs::read_dir(directory).unwrap().flat_map(|entry| files(entry.unwrap().path())).collect()
}

/// Every picture by the files as they are now, oldest first.
pub fn list(archive: &Archive) -> Vec<PictureId> {
    index::refresh(archive).unwrap();
    let mut ids = index::newest(archive, 1 << 20).unwrap();
    ids.sort();
    ids
}

/// The whole composites by the files as they are now, the most recently improved first.
pub fn composite_names(archive: &Archive) -> Vec<PictureId> {
    index::refresh(archive).unwrap();
    index::composites(archive).unwrap().into_iter().filter(|it| it.is_whole).map(|it| it.id).collect()
}
