//! Every later version must open the archives in `tests/fixtures/`, which the releases wrote. Never change their files.

mod release_0_1;
mod release_0_2;
mod release_0_3;
mod release_0_4;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use sstvd_core::Picture;
use sstvd_core::combine::Capture;
use sstvd_core::receiver::Input;
use sstvd_core::simulate::{Transmission, add_noise, test_card};
use sstvd_core::testing::decode;
use tempfile::TempDir;

use super::memory;
use super::records::{self, Restored};
use crate::archive::testing::{self, composite_names, list, snapshot};
use crate::archive::{Archive, PictureId, Pruner, Result, Retention, index, sync_latest};
use crate::best_of::SlideReport;
use crate::best_of::testing::{combiner, hear, slides};
use crate::outputs::{BROKER, Entry, Notification};

/// Each with the number of its pictures.
const RELEASES: [(&str, usize); 4] = [("archive-0.1", 3), ("archive-0.2", 3), ("archive-0.3", 3), ("archive-0.4", 5)];
const LATER: &str = "2026-10-04T12:00:00Z";

fn copy_of(name: &str) -> (TempDir, Archive) {
    let original = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    let (directory, archive) = testing::archive();
    for (path, (bytes, _)) in snapshot(&original) {
        let path = directory.path().join(path.strip_prefix(&original).unwrap());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    (directory, archive)
}

fn open(archive: &Archive) -> Restored {
    archive.catalogue.write(|db| records::read(db, &[BROKER, memory::GAINS, memory::NOTIFIED])).unwrap()
}

fn unpublished(archive: &Archive) -> Vec<PictureId> {
    let waiting = open(archive).journal.into_iter().filter(|(_, behind)| *behind == [BROKER]);
    waiting.filter_map(|(entry, _)| entry.notification.picture().cloned()).collect()
}

fn prune_to(archive: &Archive, max_bytes: u64) {
    index::refresh(archive).unwrap();
    let retention = Retention { max_bytes: Some(max_bytes), max_age: None };
    Pruner::new(archive.clone(), retention).prune(&Default::default(), jiff::Timestamp::MAX).unwrap();
}

fn card_1(seed: u64) -> (Picture, Capture) {
    let mode = "bw8".parse().unwrap();
    let audio = add_noise(Transmission::new(mode).audio(&test_card(mode, 1), 12e3), 12e3, 30.0, seed);
    decode(Input::Audio { rate_hz: 12e3 }, &audio.collect::<Vec<_>>())
}

fn hear_card_1_again(archive: &Archive, seed: u64) -> Result<Option<PictureId>> {
    hear(archive, &card_1(seed), LATER)
}

#[test]
fn opening_changes_no_picture_and_no_composite_that_a_release_stored() {
    for (name, _) in RELEASES {
        let (directory, archive) = copy_of(name);
        let mut before = snapshot(directory.path());
        before.retain(|path, _| !path.starts_with(archive.state_directory()));
        index::refresh(&archive)
            .and_then(|()| combiner(&archive).repair())
            .and_then(|()| sync_latest(&archive))
            .unwrap();
        let after = snapshot(directory.path());
        before.iter().for_each(|(path, file)| assert!(after.get(path) == Some(file), "{}", path.display()));
    }
}

#[test]
fn no_one_damaged_file_stops_pictures_being_stored() {
    let (mut random, reception) = (fastrand::Rng::with_seed(1), card_1(1));
    let files = |(name, count)| (0..snapshot(copy_of(name).0.path()).len()).map(move |index| (name, count, index));
    for (name, count, index) in RELEASES.into_iter().flat_map(files) {
        let (directory, archive) = copy_of(name);
        let (path, (mut bytes, _)) = snapshot(directory.path()).into_iter().nth(index).unwrap();
        bytes.truncate(random.usize(..=bytes.len()));
        fs::write(&path, bytes).unwrap();
        hear(&archive, &reception, LATER).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        prune_to(&archive, u64::MAX);
        assert_eq!(list(&archive).len(), count + 1, "{}", path.display());
    }
}
