//! Best-of: one picture from all receptions of the same one.
//!
//! A new reception is set beside the few stored pictures whose [`signature`] resembles its own. Each is brought into
//! line with it ([`align`]) and searched for any place where the two disagree ([`compare`]). Those that agree are
//! averaged row by row, weighted by their noise. Wherever there is doubt, nothing is combined: two slides
//! mixed are worse than two slides apart.

mod align;
mod catalogue;
mod compare;
mod merge;
mod remainders;
mod sidecar;
mod signature;
mod sketch;
mod stack;
#[cfg(test)]
mod tests;
mod twins;

use std::collections::{HashMap, HashSet};

use tracing::{debug, warn};

use super::{Archive, PictureId, Result};
use crate::sstv::Mode;
use catalogue::Catalogue;
use compare::{Verdict, compare};
use merge::merge;
use stack::Stack;

const LOCK: &str = "best.lock";
/// Twice a series of slides that look alike.
const MAX_CANDIDATES: usize = 24;
/// How many stored pictures one reception can bring together, which bounds the memory. Others join at the next pass.
const MAX_MATCHES: usize = 4;

impl Archive {
    /// Combines a stored picture with the other receptions of it, and returns the name of the result, if there is
    /// one. It can take a second or two. Only another call of this waits for it.
    pub fn combine(&self, id: &PictureId, denoise: bool) -> Result<Option<PictureId>> {
        let mut pictures = self.list()?;
        pictures.retain(|other| other.slug() == id.slug());
        let (Ok(mode), 2..) = (id.slug().parse(), pictures.len()) else { return Ok(None) };
        let _turn = self.lock_file(LOCK)?;
        let groups = self.groups(mode)?;
        if groups.contains_key(id) {
            return Ok(None);
        }
        let new = Stack::of_picture(self, mode, id)?;
        let catalogue = Catalogue::update(self, &pictures, &new)?;
        let search = Search { archive: self, mode, groups, catalogue };
        search.combine(&new).map(|(best, absorbed)| self.replace_best(best, &absorbed, denoise)).transpose()
    }

    /// The combined picture that each of a mode's pictures is part of.
    fn groups(&self, mode: &Mode) -> Result<HashMap<PictureId, PictureId>> {
        let ids = self.best_list()?.into_iter().filter(|id| id.slug() == mode.slug());
        let mut sidecars: Vec<_> = ids.filter_map(|id| Some((self.best_sidecar(&id).ok()?, id))).collect();
        sidecars.sort_by_key(|(sidecar, _)| std::cmp::Reverse(sidecar.sources.len()));
        let mut groups = HashMap::new();
        for (sidecar, id) in sidecars {
            if sidecar.sources.iter().all(|source| groups.contains_key(&source.picture)) {
                // A larger one absorbed it, and a kill came before it was removed.
                self.remove_best(&id)?;
            } else {
                groups.extend(sidecar.sources.into_iter().map(|source| (source.picture, id.clone())));
            }
        }
        Ok(groups)
    }

    fn replace_best(&self, best: Stack, absorbed: &[PictureId], denoise: bool) -> Result<PictureId> {
        best.store(self, denoise)?;
        absorbed.iter().filter(|id| **id != best.id).try_for_each(|id| self.remove_best(id))?;
        Ok(best.id)
    }
}

/// The stored pictures of one mode.
struct Search<'a> {
    archive: &'a Archive,
    mode: &'static Mode,
    groups: HashMap<PictureId, PictureId>,
    catalogue: Catalogue,
}

impl Search<'_> {
    /// `new` with all that show the same picture, and their names.
    fn combine(&self, new: &Stack) -> Option<(Stack, Vec<PictureId>)> {
        let (mut matches, mut rivals) = (Vec::new(), Vec::new());
        for stored in self.candidates(new) {
            match compare(&stored, new) {
                Verdict::Same(_) if self.holds_twin(&stored, new) => {
                    debug!("{} is a recording that {} already has", new.id, stored.id);
                    if !stored.is_lone() {
                        return None;
                    }
                }
                Verdict::Same(_) => matches.push(stored),
                Verdict::Different => rivals.push(stored.id),
                Verdict::Unknown => {}
            }
            matches.sort_by(|a, b| b.sources.len().cmp(&a.sources.len()).then(b.strength().total_cmp(&a.strength())));
            matches.truncate(MAX_MATCHES);
        }
        let (mut best, mut absorbed) = (None::<Stack>, Vec::new());
        for stored in matches.into_iter().filter(|stored| !self.fits_a_rival(stored, &rivals)) {
            let so_far = best.as_ref().unwrap_or(new);
            match compare(so_far, &stored) {
                Verdict::Same(_) if self.holds_twin(so_far, &stored) => {}
                Verdict::Same(agreement) => {
                    best = Some(merge(so_far, &stored, &agreement));
                    absorbed.push(stored.id);
                }
                Verdict::Different => {
                    debug!("{} fits both {} and {}, which differ", new.id, so_far.id, stored.id);
                    return None;
                }
                Verdict::Unknown => {}
            }
        }
        best.map(|best| (best, absorbed))
    }

    /// The pictures most like `new`, each as part of its combined picture if it has one.
    fn candidates(&self, new: &Stack) -> impl Iterator<Item = Stack> {
        let (mut groups_seen, mut signatures_seen) = (HashSet::new(), HashSet::new());
        let distinct = self.catalogue.most_like(&new.id, |_| true).into_iter().filter_map(move |(id, signature)| {
            match self.groups.get(id) {
                Some(group) => groups_seen.insert(group).then_some(group),
                // Copies of one picture must not crowd out the others.
                None => signatures_seen.insert(signature).then_some(id),
            }
        });
        distinct.take(MAX_CANDIDATES).filter_map(|id| self.load(id))
    }

    fn load(&self, id: &PictureId) -> Option<Stack> {
        let load = if self.groups.get(id) == Some(id) { Stack::of_best } else { Stack::of_picture };
        load(self.archive, self.mode, id).inspect_err(|error| warn!("left out of best-of: {error}")).ok()
    }

    /// Whether a lone reception could as well be another slide, because it lacks the part that tells them apart.
    fn fits_a_rival(&self, stored: &Stack, rivals: &[PictureId]) -> bool {
        let fits = |rival: Stack| matches!(compare(&rival, stored), Verdict::Same(_));
        stored.is_lone() && rivals.iter().filter_map(|id| self.load(id)).any(fits)
    }

    /// Whether `lone` comes from the same recording as one of the sources of `stack`.
    fn holds_twin(&self, stack: &Stack, lone: &Stack) -> bool {
        /// The same noise gives the same signature, so a twin is among the very nearest.
        const SUSPECTS: usize = 3;
        let sources: HashSet<_> = stack.sources.iter().map(|source| &source.picture).collect();
        let suspects = self.catalogue.most_like(&lone.id, |id| sources.contains(id)).into_iter().take(SUSPECTS);
        let mut suspects = suspects.filter_map(|(id, _)| Stack::of_picture(self.archive, self.mode, id).ok());
        lone.is_lone() && suspects.any(|suspect| twins::are_twins(&suspect, lone))
    }
}
