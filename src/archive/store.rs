//! Giving a picture its name and its files, and deleting them.

use std::cell::LazyCell;
use std::fs;

use super::caption::decode_png;
use super::catalogue::state;
use super::corrected::Corrected;
use super::encoded::Encoded;
use super::error::{Result, warn_of};
use super::index::{self, PictureRow, next_position};
use super::latest;
use super::layout::LATEST;
use super::name::{Part, PictureId};
use super::quality::quality_db;
use super::root::Archive;
use super::sidecar::Sidecar;
use super::transaction::{WriteLock, remove_file};

/// Stores a picture under a name that no file has. After an error the call can be made again.
///
/// `on_named` is called before any file is written, so that what it records outlasts a kill at any later moment.
pub(crate) fn store(
    archive: &Archive,
    encoded: &Encoded,
    on_named: impl FnOnce(&PictureId),
) -> Result<(PictureId, Sidecar)> {
    store_as(archive, encoded, archive.shows(encoded.sidecar.channel.as_deref()), on_named)
}

/// Stores a picture from a recording. It becomes the latest only if no other is newer. The index must be up to date.
pub(crate) fn store_import(archive: &Archive, encoded: &Encoded) -> Result<(PictureId, Sidecar)> {
    let newest = archive.exists().then(|| warn_of(index::newest_shown(archive, 1))?.pop()).flatten();
    let is_newer = |id: PictureId| id.timestamp() > encoded.sidecar.start && id.timestamp() < index::horizon();
    if newest.is_some_and(is_newer) {
        store_as(archive, encoded, false, |_| {})
    } else {
        store(archive, encoded, |_| {})
    }
}

/// A stored picture that came from the same recording: it has the very same pixels, and no other time that is known.
/// Those in `apart` are known to be other pictures.
pub(crate) fn stored_copy(archive: &Archive, encoded: &Encoded, apart: &[PictureId]) -> Option<(PictureId, Sidecar)> {
    let (new, mode) = (&encoded.sidecar, encoded.sidecar.mode.parse().ok().filter(|_| archive.exists())?);
    let sql = "SELECT name FROM pictures WHERE quality_db = ? AND is_present AND has_capture";
    let alike: Vec<PictureId> = archive.catalogue.select(sql, [quality_db(&new.row_snr_db)], |row| row.get(0)).ok()?;
    let stored =
        alike.into_iter().filter(|id| !apart.contains(id)).filter_map(|id| Some((archive.sidecar(&id).ok()?, id)));
    let pixels = LazyCell::new(|| decode_png(&encoded.png, mode));
    let is_copy = |(old, id): &(Sidecar, PictureId)| {
        (old.start == new.start || old.start_is_guess || new.start_is_guess)
            && old.found_by == new.found_by
            && archive.png(id).is_ok_and(|png| decode_png(&png, mode) == *pixels)
    };
    stored.into_iter().find(is_copy).map(|(sidecar, id)| (id, sidecar))
}

/// Gives a stored picture another sidecar, and the name that goes with that. Returns the name.
pub(crate) fn rewrite(archive: &Archive, id: &PictureId, sidecar: Sidecar) -> Result<PictureId> {
    let mut encoded = Encoded::load(archive, id)?;
    let old = std::mem::replace(&mut encoded.sidecar, sidecar);
    encoded.recaption(&archive.operator);
    let lock = archive.lock()?;
    let wanted =
        if encoded.sidecar.start == old.start { id.clone() } else { PictureId::new(encoded.sidecar.start, id.slug()) };
    let name = free_name(archive, wanted, Some(id));
    write(&lock, &name, &encoded, &encoded.kept, false)?;
    if name != *id {
        remove_files(archive, id, Some(&old))?;
    }
    let row = PictureRow::of(archive, &name);
    archive.catalogue.update(|db| {
        db.execute(
            "UPDATE OR REPLACE pictures SET (name, mark, repeats) = (?, NULL, NULL) WHERE name = ?",
            (&name, id),
        )?;
        db.execute("UPDATE pictures SET repeats = ? WHERE repeats = ?", (&name, id))?;
        if old.recording.is_none() {
            Corrected::note(db, id, &name, encoded.sidecar.end)?;
        }
        row.enter(db, next_position(db)?)
    })?;
    Ok(name)
}

fn store_as(
    archive: &Archive,
    encoded: &Encoded,
    is_latest: bool,
    on_named: impl FnOnce(&PictureId),
) -> Result<(PictureId, Sidecar)> {
    let lock = archive.lock()?;
    let id = free_name(archive, PictureId::new(encoded.sidecar.start, &encoded.sidecar.mode), None);
    on_named(&id);
    let sidecar = write(&lock, &id, encoded, &encoded.kept, is_latest).or_else(|error| {
        // Kept samples are many times the picture's size, so on a nearly full disk the picture alone may still fit.
        write(&lock, &id, encoded, &[], false)
            .inspect(|_| tracing::warn!("the picture was saved without its other files: {error}"))
    })?;
    let row = PictureRow::of(archive, &id);
    // The picture is safe, and the next reading of the files would find it.
    warn_of(archive.catalogue.update(|db| {
        let position = next_position(db)?;
        row.enter(db, position)?;
        db.execute(
            "UPDATE pictures SET (position, seen_s, is_found, mark) = (?, NULL, 0, NULL) WHERE name = ?",
            (position, &id),
        )?;
        db.execute("INSERT OR REPLACE INTO folders VALUES (?, NULL)", [id.day().to_string()])?;
        if is_latest { state::set(db, latest::KEY, &id) } else { Ok(()) }
    }));
    Ok((id, sidecar))
}

/// The first name from `wanted` on that no other picture than `own` has.
fn free_name(archive: &Archive, mut wanted: PictureId, own: Option<&PictureId>) -> PictureId {
    while Some(&wanted) != own && archive.has_files_of(&wanted) {
        wanted = wanted.next();
    }
    wanted
}

fn write(
    lock: &WriteLock,
    id: &PictureId,
    encoded: &Encoded,
    kept: &[(Part, Vec<u8>)],
    is_latest: bool,
) -> Result<Sidecar> {
    let mut sidecar = encoded.sidecar.clone();
    let name = |part| kept.iter().any(|(kept, _)| *kept == part).then(|| id.file_name(part));
    [sidecar.unfiltered, sidecar.audio, sidecar.iq, sidecar.capture] =
        [Part::Unfiltered, Part::Audio, Part::Iq, Part::Capture].map(name);
    let json = sidecar.to_json();
    let mut files: Vec<_> = kept.iter().map(|(part, bytes)| (id.path_of(*part), &bytes[..])).collect();
    files.push((id.path_of(Part::Png), &encoded.png));
    files.extend(is_latest.then(|| (LATEST.to_owned(), &encoded.png[..])));
    // A picture exists once its sidecar does.
    files.push((id.path_of(Part::Sidecar), &json));
    lock.write(&files).map(|()| sidecar)
}

/// Deletes a picture with the files that its sidecar names, or with every file of its name if there is no sidecar to go
/// by. Only retention and `sstvd archive remove` do this to an archive.
pub(crate) fn remove_files(archive: &Archive, id: &PictureId, sidecar: Option<&Sidecar>) -> Result<()> {
    let is_ours = |part: &Part| match (part, sidecar) {
        (Part::Unfiltered, Some(sidecar)) => sidecar.unfiltered.is_some(),
        (Part::Audio, Some(sidecar)) => sidecar.audio.is_some(),
        (Part::Iq, Some(sidecar)) => sidecar.iq.is_some(),
        (Part::Capture, Some(sidecar)) => sidecar.capture.is_some(),
        (Part::Stack, _) => false,
        _ => true,
    };
    // The sidecar goes last, so that a removal cut short is taken up again.
    Part::ALL.into_iter().filter(is_ours).try_for_each(|part| remove_file(&archive.file(&id.path_of(part))))?;
    // This fails, as it should, while the day holds anything at all.
    let _ = fs::remove_dir(archive.file(&id.day().to_string()));
    Ok(())
}

/// Deletes a composite. It may be the only copy of a reception, so that takes a command that names it, retention, or
/// proof that each of its receptions is held elsewhere.
pub(crate) fn remove_composite(archive: &Archive, id: &PictureId) -> Result<()> {
    let parts = [Part::Png, Part::Stack, Part::Capture, Part::Sidecar];
    parts.into_iter().try_for_each(|part| remove_file(&archive.file(&id.composite_path_of(part))))
}
