//! A person's corrections to best-of: joining slides, splitting one, and starting afresh. None touches an original.

use sstvd_core::combine::align;
use sstvd_core::receiver::Treatment;

use super::choices::Choices;
use super::sidecar::Sum;
use super::slide::{Location, Slide};
use crate::archive::error::{Error, Result, warn_of};
use crate::archive::name::PictureId;
use crate::archive::reception_id::ReceptionId;
use crate::archive::root::Archive;

/// A slide, as a person names it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SlideName {
    /// By one of its receptions.
    Picture(PictureId),
    Combined(PictureId),
}

/// Why a correction was not made. Nothing has then changed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("there is no combined picture {0} in best/")]
    NoSuchSum(PictureId),
    #[error("{0} and {1} are in different modes, so their signals cannot be added")]
    DifferentModes(PictureId, PictureId),
    #[error("{0} has no capture, which best-of needs; if its audio or IQ was kept, give that to `sstvd decode`")]
    NoCapture(PictureId),
    #[error("{0} is in no combined picture, so there is nothing to split")]
    NotCombined(PictureId),
    #[error(transparent)]
    Archive(#[from] Error),
}

/// What is left to do after [`Archive::start_afresh`].
pub(crate) struct FreshStart {
    /// Every reception, in the order in which to combine them.
    pub receptions: Vec<ReceptionId>,
    /// The sums that stay, because the capture of one of their sources has gone.
    pub kept: Vec<PictureId>,
}

impl Archive {
    /// Makes one slide of several, for good. Returns the name of their sum.
    pub fn join(&self, slides: &[SlideName], treatment: Treatment) -> std::result::Result<PictureId, Refusal> {
        let _lock = self.lock_best()?;
        let (sums, mut choices) = (self.sums(self.best_list()?)?, Choices::read(self)?);
        let (mut receptions, first) = (Vec::new(), slides[0].id());
        for name in slides {
            let (location, sources) = match (name.sum_among(&sums)?, name.id().clone()) {
                (Some(sum), _) => (Location::Sum(sum.id.clone()), sum.sources.clone()),
                (None, id) => (Location::Lone(ReceptionId::own(id.clone())), vec![ReceptionId::own(id)]),
            };
            if name.id().slug() != first.slug() {
                return Err(Refusal::DifferentModes(first.clone(), name.id().clone()));
            }
            location.thumbnail(self).ok_or_else(|| Refusal::NoCapture(name.id().clone()))?;
            Slide::load(self, &location)?;
            receptions.extend(sources);
        }
        choices.join(&receptions);
        choices.write(self)?;
        self.add_joined(&choices, treatment)?;
        let sums = self.sums(self.best_list()?)?;
        let sum = sums.into_iter().find(|sum| sum.sources.contains(&receptions[0]));
        sum.map(|sum| sum.id).ok_or_else(|| Refusal::NotCombined(first.clone()))
    }

    /// Takes pictures out of their sums for good, or takes a whole sum apart. Pictures that are named together may
    /// still join each other. Returns the receptions that are to be combined again.
    pub fn split(&self, slides: &[SlideName]) -> std::result::Result<Vec<ReceptionId>, Refusal> {
        let _lock = self.lock_best()?;
        let (sums, mut choices) = (self.sums(self.best_list()?)?, Choices::read(self)?);
        let mut named_sums: Vec<&Sum> = Vec::new();
        for name in slides {
            let sum = name.sum_among(&sums)?.ok_or_else(|| Refusal::NotCombined(name.id().clone()))?;
            if named_sums.iter().all(|other| other.id != sum.id) {
                named_sums.push(sum);
            }
        }
        let is_named =
            |id: &ReceptionId| id.as_own().is_some_and(|id| slides.contains(&SlideName::Picture(id.clone())));
        for sum in &named_sums {
            let (taken, rest): (Vec<_>, Vec<_>) = sum.sources.iter().cloned().partition(is_named);
            if rest.is_empty() || slides.contains(&SlideName::Combined(sum.id.clone())) {
                (1..sum.sources.len())
                    .for_each(|next| choices.split(&sum.sources[next - 1..next], &sum.sources[next..]));
            } else {
                choices.split(&taken, &rest);
            }
        }
        choices.write(self)?;
        named_sums.iter().try_for_each(|sum| self.remove_best(&sum.id))?;
        Ok(named_sums.into_iter().flat_map(|sum| sum.sources.clone()).collect())
    }

    /// Removes every mark, and every sum that can be made again.
    pub fn start_afresh(&self) -> Result<FreshStart> {
        let _lock = self.lock_best()?;
        Choices::read(self)?;
        self.check_marks(|_| false, |_| false)?;
        let mut kept = Vec::new();
        for sum in self.sums(self.best_list()?)? {
            if sum.sources.iter().all(|id| Location::Lone(id.clone()).thumbnail(self).is_some()) {
                self.remove_best(&sum.id)?;
            } else {
                kept.push(sum.id);
            }
        }
        let own = self.newest(usize::MAX)?.into_iter().rev().filter(|id| self.has_capture(id)).map(ReceptionId::own);
        Ok(FreshStart { receptions: own.chain(self.shared()?).collect(), kept })
    }

    /// Adds up each joined group that is not one sum yet. The caller holds the lock.
    pub(super) fn add_joined(&self, choices: &Choices, treatment: Treatment) -> Result<()> {
        if choices.joined().is_empty() {
            return Ok(());
        }
        let mut sums = self.sums(self.best_list()?)?;
        for group in choices.joined() {
            let mut locations = Vec::new();
            for id in group {
                let sum = sums.iter().find(|sum| sum.sources.contains(id));
                let location = sum.map_or_else(|| Location::Lone(id.clone()), |sum| Location::Sum(sum.id.clone()));
                let is_deleted = sum.is_none() && id.as_own().is_some_and(|id| !self.has_png(id));
                if !locations.contains(&location) && !is_deleted && location.thumbnail(self).is_some() {
                    locations.push(location);
                }
            }
            if locations.len() < 2 {
                continue;
            }
            let slides = locations.iter().filter_map(|location| warn_of(Slide::load(self, location)));
            let sum = slides.reduce(|sum, slide| {
                let agreement = align(&sum.signal, &slide.signal);
                sum.add(slide, &agreement)
            });
            if let Some(sum) = sum.filter(|sum| sum.locations.len() > 1) {
                sum.store(self, treatment)?;
                sums = self.sums(self.best_list()?)?;
            }
        }
        Ok(())
    }
}

impl SlideName {
    fn id(&self) -> &PictureId {
        let (Self::Picture(id) | Self::Combined(id)) = self;
        id
    }

    /// `None` for a picture that is in no sum.
    fn sum_among<'a>(&self, sums: &'a [Sum]) -> std::result::Result<Option<&'a Sum>, Refusal> {
        match self {
            Self::Picture(id) => Ok(sums.iter().find(|sum| sum.sources.contains(&ReceptionId::own(id.clone())))),
            Self::Combined(id) => sums.iter().find(|sum| sum.id == *id).map(Some).ok_or(Refusal::NoSuchSum(id.clone())),
        }
    }
}
