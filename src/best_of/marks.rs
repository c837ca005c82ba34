//! What best-of has found of the pictures that are in no composite. One with no mark is still to be compared.

use tracing::debug;

use super::slide::Location;
use crate::archive::{Archive, PictureId, ReceptionId, Result, index, remove_file};

/// Best-of catches up on this many of the newest pictures, which is two long events. `rebuild` reaches the rest.
const MOST_CAUGHT_UP: usize = 1024;

/// Why a reception is left out of best-of.
pub(super) enum LeftOut<'a> {
    /// It is the same recording as this one.
    Repeats(&'a ReceptionId),
    FitsTwoSlides,
}

/// The pictures that best-of has yet to compare, oldest first. One whose capture cannot be read waits until it can.
pub(crate) fn uncompared(archive: &Archive) -> Result<Vec<PictureId>> {
    let mut ids = index::newest_on(archive, None, MOST_CAUGHT_UP)?;
    ids.reverse();
    let mut waiting: Vec<PictureId> = archive.catalogue.query(|db| {
        let mut waits =
            db.prepare("SELECT 1 FROM lone_pictures WHERE name = ? AND has_capture AND mark IS NOT 'alone'")?;
        ids.iter().filter_map(|id| waits.exists([id]).map(|waits| waits.then(|| id.clone())).transpose()).collect()
    })?;
    waiting.retain(|id| Location::Lone(ReceptionId::own(id.clone())).thumbnail(archive).is_some());
    Ok(waiting)
}

/// It has matched nothing so far.
pub(super) fn mark_alone(archive: &Archive, id: &ReceptionId) -> Result<()> {
    id.as_own().map_or(Ok(()), |id| mark(archive, &[id], Some("alone"), None))
}

/// Has one of our own receptions neither compared again nor shown as a slide, and removes another station's.
pub(super) fn set_aside(archive: &Archive, id: &ReceptionId, reason: LeftOut) -> Result<()> {
    let repeats = match reason {
        LeftOut::Repeats(kept) => {
            debug!("{id} is left out of best-of, because it is the same recording as {kept}");
            kept.as_own()
        }
        LeftOut::FitsTwoSlides => {
            debug!("{id} is left out of best-of, because it fits two slides");
            None
        }
    };
    match id.as_own() {
        Some(own) => mark(archive, &[own], Some("set-aside"), repeats),
        None => remove_file(&archive.file(&id.capture_path())),
    }
}

pub(super) fn unmark(archive: &Archive, ids: &[&PictureId]) -> Result<()> {
    mark(archive, ids, None, None)
}

fn mark(archive: &Archive, ids: &[&PictureId], mark: Option<&str>, repeats: Option<&PictureId>) -> Result<()> {
    archive.catalogue.update(|db| {
        let mut update = db.prepare(
            "UPDATE pictures SET (mark, repeats) = (?2, ?3) WHERE name = ?1 AND (mark, repeats) IS NOT (?2, ?3)",
        )?;
        ids.iter().try_for_each(|id| update.execute((id, mark, repeats)).map(drop))
    })
}
