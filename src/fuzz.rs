//! One way into every parser, for the fuzzer in `fuzz/` and for seeded mutations of `tests/corpus/`.

use std::fs;
use std::path::{Component, Path, PathBuf};

use jiff::{SignedDuration, Timestamp};
use sstvd_core::receiver::Treatment;

use crate::archive::{Archive, PictureId, index};
use crate::best_of::shared::SharedReception;
use crate::best_of::{Combiner, Series};
use crate::cli::app::{Options, Surroundings};
use crate::config::{Config, Draft};
use crate::orbit::{self, ElementSource, ElementSupply, Observer};
use crate::outputs::hamlib;
use crate::recording::{Hints, Recording};

/// Compressed silence can be very long, and reading more of it would show nothing new.
const MAX_BLOCKS: usize = 200;

/// Writes a file into an empty directory and parses it as its name suggests. The first line of `input` is the name,
/// and the rest is the content. Returns whether it was accepted.
pub fn parse(directory: &Path, input: &[u8]) -> bool {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    let name = String::from_utf8_lossy(parts.next().unwrap_or_default()).replace('/', "_");
    if let Ok(id) = name.parse::<PictureId>() {
        assert_eq!(id.to_string(), name, "two names for one picture");
        return true;
    }
    let path = directory.join(&name);
    let samples = directory.join("a.sigmf-data");
    if fs::write(&samples, [0; 64]).and_then(|()| fs::write(&path, parts.next().unwrap_or_default())).is_err() {
        return false;
    }
    let accepted = match name.rsplit('.').next() {
        Some("toml") => config(&path),
        Some("app") => app(&fs::read(&path).unwrap_or_default()),
        Some("reception") => reception(&fs::read(&path).unwrap_or_default(), directory),
        Some("rotctld") => hamlib::fuzz::steer_by(&fs::read(&path).unwrap_or_default()),
        Some("stored") => stored(&path, directory),
        Some("tle" | "json" | "csv") => elements(&path),
        _ => recording(&path).map_err(|error| error.to_string()).is_ok(),
    };
    fs::remove_file(path).expect("it was just written");
    accepted
}

/// A config that is accepted must also take a change, as `sstvd setup` makes one.
fn config(path: &Path) -> bool {
    let is_accepted = Config::load(Some(path)).map_err(|error| error.to_string()).is_ok();
    if let Ok(mut draft) = Draft::new(&crate::util::text::decode(&fs::read(path).unwrap_or_default())) {
        draft.set_aside("mqtt", "off");
        let changed = draft.set("station", "callsign", "N0CALL").and_then(|()| draft.settings());
        assert!(!is_accepted || changed.is_ok_and(|it| it.operator.callsign.is_some() && it.mqtt.is_none()));
    }
    is_accepted
}

/// The Home Assistant app's options, and what the Supervisor has told it.
fn app(json: &[u8]) -> bool {
    serde_json::from_slice::<(Options, Surroundings)>(json)
        .is_ok_and(|(options, known)| options.settings(&known).is_ok())
}

fn recording(path: &Path) -> Result<(), crate::recording::Error> {
    let mut recording = Recording::open(path, &Hints::default())?;
    let channels = if matches!(recording.input(), sstvd_core::receiver::Input::Iq { .. }) { 2 } else { 1 };
    recording.start_by_modification();
    for _ in 0..MAX_BLOCKS {
        let Some(samples) = recording.read()? else { break };
        assert_eq!(samples.len() % channels, 0, "an I without its Q");
    }
    Ok(())
}

/// A message from another station, all the way into an archive that has another decode of it.
fn reception(message: &[u8], directory: &Path) -> bool {
    let archive = Archive::new(directory.join("archive"));
    let add = |station| {
        let treatment = Treatment { levels: None, denoise: false };
        let reception = SharedReception::parse(message).ok()?;
        Some(
            reception
                .add(&Combiner { archive: archive.clone(), treatment }, station, Timestamp::UNIX_EPOCH)
                .expect("the disk is sound"),
        )
    };
    let accepted = add("first").and_then(|_| add("second")).is_some();
    let _ = fs::remove_dir_all(directory.join("archive"));
    accepted
}

/// A file of an archive: a sidecar, the catalogue, or the state of release 0.3. Its name is its path there, with `@` for `/`.
fn stored(file: &Path, directory: &Path) -> bool {
    let (root, name) = (directory.join("archive"), file.file_stem().unwrap_or_default().to_string_lossy());
    let within: PathBuf = name.split('@').collect();
    let path = root.join(&within);
    let is_placed = within.components().all(|part| matches!(part, Component::Normal(_)))
        && path.parent().is_some_and(|folder| fs::create_dir_all(folder).is_ok())
        && fs::copy(file, &path).and_then(|_| fs::write(path.with_extension("png"), [])).is_ok();
    let archive = Archive::new(&root);
    let has_records = is_placed && crate::daemon::fuzz::start_from(&archive);
    let series = index::refresh(&archive).and_then(|()| Series::of(&archive, None, 0));
    let _ = fs::remove_dir_all(root);
    has_records || series.is_ok_and(|series| series.is_some())
}

fn elements(path: &Path) -> bool {
    let settings = orbit::Settings {
        observer: Observer::new(48.0, 16.0, 0.0).expect("it is on the earth"),
        main: orbit::Spacecraft::numbered(orbit::ISS_CATALOG_NUMBER, vec![145.8e6]),
        others: Vec::new(),
        min_elevation_deg: 0.0,
        elements: ElementSource::File(path.to_owned()),
    };
    let now = Timestamp::constant(1_575_900_000, 0);
    let mut supply = ElementSupply::default();
    supply.refresh(&settings.main, &settings, now);
    let span = now..now + SignedDuration::from_hours(1);
    supply.satellite.is_some_and(|satellite| {
        orbit::passes(&satellite, &settings.main, &settings, span).all(|pass| pass.rise <= pass.set)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn corpus(directory: &str) -> Vec<(String, Vec<u8>)> {
        let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/corpus").join(directory)).unwrap();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        assert!(!paths.is_empty());
        paths.iter().map(|path| (path.display().to_string(), fs::read(path).unwrap())).collect()
    }

    fn mutate(input: &mut Vec<u8>, random: &mut fastrand::Rng) {
        // Headers are at the front, so most changes go there.
        let reach = random.usize(1..=input.len());
        let at = random.usize(..reach);
        let end = input.len().min(at + random.usize(1..=8));
        match random.u8(..6) {
            0 => input[at] ^= 1 << random.u8(..8),
            1 => input[at] = random.u8(b'0'..=b'9'),
            2 => input[at..end].fill(random.choice([0, 0x7F, 0xFF]).unwrap()),
            3 => drop(input.splice(at..at, input[at..end].to_vec())),
            4 => drop(input.drain(at + 1..end)),
            _ => input.truncate(at + 1),
        }
    }

    #[test]
    fn good_files_are_accepted_and_no_damage_to_them_panics_or_hangs() {
        let (directory, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        for (name, good) in corpus("good") {
            assert!(parse(directory.path(), &good), "{name}");
            let mut refused = 0;
            for _ in 0..150 {
                let mut damaged = good.clone();
                (0..random.u8(1..=3)).for_each(|_| mutate(&mut damaged, &mut random));
                refused += usize::from(!parse(directory.path(), &damaged));
            }
            assert!(refused > 0, "the damage never reached the parser of {name}");
        }
    }
}
