//! Adds a stored reception to the others of its slide, and mends composites that are damaged.

use std::collections::{HashMap, HashSet};

use sstvd_core::receiver::Treatment;

use super::choices::Choices;
use super::marks::mark_alone;
use super::matcher::{MatchResult, Matcher};
use super::remake::{self, Remade};
use super::slide::{Location, Slide};
use crate::archive::index::{self, Composite};
use crate::archive::{Archive, PictureId, ReceptionId, Result, remove_composite, warn_of};

#[derive(Clone)]
pub(crate) struct Combiner {
    pub archive: Archive,
    pub treatment: Treatment,
}

impl Combiner {
    /// Combines a stored reception with the others of its slide, and returns the name of the composite, if it has joined
    /// one. It can take a second or two. Only other changes to composites wait for it.
    pub fn combine(&self, id: &ReceptionId) -> Result<Option<PictureId>> {
        let _lock = self.archive.lock_composites()?;
        self.combine_beside(id, &[], &[])
    }

    /// Makes each damaged composite again, where all that it held is still to be had. It also removes one that another
    /// holds in full, which a kill can leave behind. It writes nothing if all is well.
    pub fn repair(&self) -> Result<()> {
        let archive = &self.archive;
        let mut composites = index::composites(archive)?;
        let mut counts: HashMap<ReceptionId, usize> = HashMap::new();
        for source in composites.iter().flat_map(|it| &it.sources) {
            *counts.entry(source.clone()).or_default() += 1;
        }
        composites.retain(|it| !it.is_whole || !it.has_capture || it.sources.iter().all(|id| counts[id] > 1));
        for id in composites.into_iter().map(|it| it.id) {
            let _lock = archive.lock_composites()?;
            index::refresh_composites(archive)?;
            let all = index::composites(archive)?;
            match all.iter().find(|it| it.id == id) {
                Some(held) if all.iter().any(|other| holds(other, held)) => remove_composite(archive, &id)?,
                Some(damaged) if !damaged.is_whole || !damaged.has_capture => _ = self.mend(damaged)?,
                _ => {}
            }
        }
        index::refresh_composites(archive)
    }

    /// The same as [`Self::combine`], as if the composites that are `set_aside` and the receptions that are `waiting` were
    /// not there. The caller holds the lock.
    pub(super) fn combine_beside(
        &self,
        id: &ReceptionId,
        set_aside: &[PictureId],
        waiting: &[ReceptionId],
    ) -> Result<Option<PictureId>> {
        let archive = &self.archive;
        index::refresh(archive)?;
        let choices = warn_of(Choices::read(archive)).unwrap_or_default();
        self.add_joined(&choices, set_aside)?;
        let (mut id, mut mended) = (id.clone(), HashSet::new());
        loop {
            let composites = self.whole_composites(set_aside)?;
            let matcher = Matcher::new(archive, &id, &choices, &composites, waiting)?;
            let Some(candidates) = matcher.candidates() else { return Ok(None) };
            if candidates.is_empty() {
                return mark_alone(archive, &id).map(|()| None);
            }
            let result = match Slide::load(archive, &Location::Lone(id.clone())) {
                Ok(new) => matcher.combine(new, &candidates)?,
                // It would fail again each time that best-of catches up.
                Err(error) if error.is_malformed() => return mark_alone(archive, &id).and(Err(error)),
                Err(error) => return Err(error),
            };
            // Some damage shows only when a whole capture is read. A second search may then find more.
            let damaged = matcher.damaged.take().filter(|id| mended.insert(id.clone()));
            if let Some(composite) = composites.iter().find(|it| Some(&it.id) == damaged.as_ref())
                && self.mend(composite)?
            {
                continue;
            }
            match result {
                MatchResult::Alone => return mark_alone(archive, &id).map(|()| None),
                MatchResult::SetAside => return Ok(None),
                MatchResult::Composite(slide) => return slide.store(archive, self.treatment).map(Some),
                // The copy that is kept may never have been combined, if best-of was off when it came.
                MatchResult::SameRecording { kept } => id = kept,
            }
        }
    }

    /// Adds up each joined group that is not one composite yet. The caller holds the lock.
    pub(super) fn add_joined(&self, choices: &Choices, set_aside: &[PictureId]) -> Result<()> {
        let archive = &self.archive;
        for group in choices.joined() {
            let (composites, mut locations) = (self.whole_composites(set_aside)?, Vec::new());
            for id in group {
                let composite = composites.iter().find(|it| it.sources.contains(id));
                let location =
                    composite.map_or_else(|| Location::Lone(id.clone()), |it| Location::Composite(it.id.clone()));
                if !locations.contains(&location) && location.is_there(archive) {
                    locations.push(location);
                }
            }
            if locations.len() > 1 {
                let slides = locations.iter().filter_map(|location| warn_of(Slide::load(archive, location)));
                if let Some(slide) = slides.reduce(Slide::join).filter(|slide| slide.locations.len() > 1) {
                    slide.store(archive, self.treatment)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn whole_composites(&self, set_aside: &[PictureId]) -> Result<Vec<Composite>> {
        let mut composites = index::composites(&self.archive)?;
        composites.retain(|it| it.is_whole && !set_aside.contains(&it.id));
        Ok(composites)
    }

    /// Returns whether it could be made again, from its sources or else from its own capture.
    fn mend(&self, composite: &Composite) -> Result<bool> {
        let slide = match remake::from_sources(&self.archive, composite, &[])? {
            Remade::Composite(slide) => Some(*slide),
            _ => Slide::load(&self.archive, &Location::Composite(composite.id.clone())).ok(),
        };
        let Some(slide) = slide else { return Ok(false) };
        slide.store(&self.archive, self.treatment)?;
        tracing::info!("{} was damaged, and has been made again", self.archive.composite_path(&composite.id).display());
        Ok(true)
    }
}

/// Whether `larger` is another composite, which is sound and has every reception of `smaller`.
fn holds(larger: &Composite, smaller: &Composite) -> bool {
    let has_all = !smaller.sources.is_empty() && smaller.sources.iter().all(|id| larger.sources.contains(id));
    larger.id != smaller.id && larger.is_whole && larger.has_capture && has_all
}
