//! Makes a composite again from its sources. Nothing is written here.

use sstvd_core::combine::{Comparison, compare};

use super::slide::{Location, Slide};
use crate::archive::index::Composite;
use crate::archive::{Archive, PictureId, ReceptionId, Result};

pub(super) enum Remade {
    /// To store it replaces the old composite.
    Composite(Box<Slide>),
    /// At most one reception is left, and its own files hold it.
    Needless,
    /// This reception is to be had only in the composite.
    Lacks(ReceptionId),
}

/// Leaves out the pictures that were removed on purpose, and those in `without`.
pub(super) fn from_sources(archive: &Archive, composite: &Composite, without: &[PictureId]) -> Result<Remade> {
    let sources = kept_sources(archive, composite, without)?;
    if let Some(lacking) = first_lacking(archive, &sources) {
        return Ok(Remade::Lacks(lacking));
    }
    if sources.len() < 2 {
        return Ok(Remade::Needless);
    }
    let load = |id: &ReceptionId| Slide::load(archive, &Location::Lone(id.clone()));
    let (mut sum, mut waiting) = (load(&sources[0])?, sources[1..].to_vec());
    while !waiting.is_empty() {
        // A fragment may share no line with the sum until others have been added, so those that match go first.
        let mut unmatched = Vec::new();
        for id in &waiting {
            let slide = load(id)?;
            match compare(&sum.signal, &slide.signal) {
                Comparison::Same(agreement) => sum = sum.add(slide, &agreement),
                _ => unmatched.push(id.clone()),
            }
        }
        if unmatched.len() == waiting.len() {
            sum = sum.join(load(&unmatched.remove(0))?);
        }
        waiting = unmatched;
    }
    sum.locations.insert(0, Location::Composite(composite.id.clone()));
    Ok(Remade::Composite(Box::new(sum)))
}

/// The receptions that whatever replaces a composite must hold.
pub(super) fn kept_sources(
    archive: &Archive,
    composite: &Composite,
    without: &[PictureId],
) -> Result<Vec<ReceptionId>> {
    let sql = "SELECT picture FROM removals JOIN sources USING (picture) WHERE composite = ?";
    let removed: Vec<PictureId> = archive.catalogue.select(sql, [&composite.id], |row| row.get(0))?;
    let is_left_out = |id: &ReceptionId| id.as_own().is_some_and(|id| removed.contains(id) || without.contains(id));
    Ok(composite.sources.iter().filter(|id| !is_left_out(id)).cloned().collect())
}

/// The first of these whose files cannot be read in full.
pub(super) fn first_lacking(archive: &Archive, sources: &[ReceptionId]) -> Option<ReceptionId> {
    let location = |id: &ReceptionId| Location::Lone(id.clone());
    // To look for the files costs far less than to read them.
    let missing = sources.iter().find(|id| !location(id).is_there(archive));
    missing.or_else(|| sources.iter().find(|id| Slide::load(archive, &location(id)).is_err())).cloned()
}
