//! A person's changes to the archive: removing pictures, joining slides, splitting one, and starting afresh. Each checks
//! all that it was given before it changes anything.

use std::fs::File;

use super::choices::Choices;
use super::combiner::Combiner;
use super::marks::{mark_alone, unmark};
use super::remake::{self, Remade};
use super::slide::{Location, Slide};
use crate::archive::index::{self, Composite};
use crate::archive::{self, Archive, Part, PictureId, ReceptionId, remove_composite, remove_files};

/// A slide, as a person names it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SlideName {
    /// By one of its receptions.
    Picture(PictureId),
    Composite(PictureId),
}

/// Why a correction was not made.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CorrectionError {
    #[error("best/{0}.png is damaged, so it is not known what it holds")]
    Damaged(PictureId),
    #[error("{0} and {1} are in different modes, so their signals cannot be added")]
    DifferentModes(PictureId, PictureId),
    #[error("{0} has no capture, which best-of needs; if its audio or IQ was kept, give that to `sstvd decode`")]
    NoCapture(PictureId),
    #[error("{0} is in no composite, so there is nothing to split")]
    NotCombined(PictureId),
    #[error("{0}; it cannot be split, but `sstvd archive remove best/{id}` deletes it", id = .0.composite)]
    OnlyCopy(OnlyCopy),
    #[error(transparent)]
    Archive(#[from] archive::Error),
}

/// A composite that cannot be made again.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("best/{composite}.png holds the only signal of {reception}, whose own is missing or damaged")]
pub(crate) struct OnlyCopy {
    pub composite: PictureId,
    reception: ReceptionId,
}

type Result<T> = std::result::Result<T, CorrectionError>;

/// Deletes pictures and composites. Each other composite that held one of the pictures is made again without it. Returns
/// those that could not be, and so stay as they are.
pub(crate) fn remove(combiner: &Combiner, names: &[SlideName]) -> Result<Vec<OnlyCopy>> {
    let (archive, pictures) = (&combiner.archive, pictures_among(names));
    let (_lock, mut kept) = (begin(archive)?, Vec::new());
    for composite in index::composites(archive)? {
        if names.contains(&SlideName::Composite(composite.id.clone())) {
            remove_composite(archive, &composite.id)?;
            // They are not combined again until another reception of their slide comes.
            composite.sources.iter().try_for_each(|id| mark_alone(archive, id))?;
        } else if composite.own().any(|id| pictures.contains(id)) {
            match remake::from_sources(archive, &composite, &pictures)? {
                Remade::Lacks(reception) => kept.push(OnlyCopy { composite: composite.id, reception }),
                remade => replace(combiner, &composite, remade)?,
            }
        }
    }
    for id in &pictures {
        remove_files(archive, id, archive.sidecar(id).ok().as_ref())?;
        archive.catalogue.update(|db| {
            db.execute("DELETE FROM pictures WHERE name = ?", [id])?;
            db.execute("INSERT OR IGNORE INTO removals VALUES (?)", [id])
        })?;
    }
    index::refresh(archive)?;
    Ok(kept)
}

/// Makes one slide of several, for good. Returns the name of their composite.
pub(crate) fn join(combiner: &Combiner, names: &[SlideName]) -> Result<PictureId> {
    let (archive, first) = (&combiner.archive, names[0].id());
    let _lock = begin(archive)?;
    let (composites, mut receptions) = (combiner.whole_composites(&[])?, Vec::new());
    for name in names {
        let (location, sources) = match (name.composite_among(&composites)?, ReceptionId::own(name.id().clone())) {
            (Some(composite), _) => (Location::Composite(composite.id.clone()), composite.sources.clone()),
            (None, id) => (Location::Lone(id.clone()), vec![id]),
        };
        if name.id().slug() != first.slug() {
            return Err(CorrectionError::DifferentModes(first.clone(), name.id().clone()));
        }
        if !location.is_there(archive) {
            return Err(CorrectionError::NoCapture(name.id().clone()));
        }
        Slide::load(archive, &location)?;
        receptions.extend(sources);
    }
    let mut choices = Choices::read(archive)?;
    choices.join(&receptions);
    choices.write(archive)?;
    combiner.add_joined(&choices, &[])?;
    let joined = combiner.whole_composites(&[])?.into_iter().find(|it| it.sources.contains(&receptions[0]));
    joined.map(|it| it.id).ok_or_else(|| CorrectionError::NotCombined(first.clone()))
}

/// Takes pictures out of their composites for good, or takes a whole composite apart. Pictures that are named together
/// may still join each other. Returns the receptions of the composites that were split.
pub(crate) fn split(combiner: &Combiner, names: &[SlideName]) -> Result<Vec<ReceptionId>> {
    let (archive, pictures) = (&combiner.archive, pictures_among(names));
    let _lock = begin(archive)?;
    let (composites, mut choices) = (combiner.whole_composites(&[])?, Choices::read(archive)?);
    let mut splits: Vec<(&Composite, Vec<ReceptionId>, bool)> = Vec::new();
    for name in names {
        let composite =
            name.composite_among(&composites)?.ok_or_else(|| CorrectionError::NotCombined(name.id().clone()))?;
        if splits.iter().any(|(other, ..)| other.id == composite.id) {
            continue;
        }
        let sources = remake::kept_sources(archive, composite, &[])?;
        if let Some(reception) = remake::first_lacking(archive, &sources) {
            return Err(CorrectionError::OnlyCopy(OnlyCopy { composite: composite.id.clone(), reception }));
        }
        let is_named = |id: &ReceptionId| id.as_own().is_some_and(|id| pictures.contains(id));
        let (taken, rest): (Vec<_>, Vec<_>) = sources.iter().cloned().partition(is_named);
        let is_wholly = rest.is_empty() || names.contains(&SlideName::Composite(composite.id.clone()));
        if is_wholly {
            (1..sources.len()).for_each(|next| choices.split(&sources[next - 1..next], &sources[next..]));
        } else {
            choices.split(&taken, &rest);
        }
        splits.push((composite, sources, is_wholly));
    }
    choices.write(archive)?;
    for (composite, _, is_wholly) in &splits {
        let remade = if *is_wholly { Remade::Needless } else { remake::from_sources(archive, composite, &pictures)? };
        replace(combiner, composite, remade)?;
    }
    let receptions: Vec<ReceptionId> = splits.into_iter().flat_map(|(_, sources, _)| sources).collect();
    combine_all(combiner, &receptions, &[])?;
    Ok(receptions)
}

/// Compares and combines every reception afresh. Returns them, and the composites that stay as they are.
pub(crate) fn rebuild(combiner: &Combiner) -> Result<(Vec<ReceptionId>, Vec<OnlyCopy>)> {
    let archive = &combiner.archive;
    let (_lock, mut kept, mut old) = (begin(archive)?, Vec::new(), Vec::new());
    let before = index::composites(archive)?;
    for composite in before.iter().filter(|it| !it.sources.is_empty()) {
        match remake::first_lacking(archive, &remake::kept_sources(archive, composite, &[])?) {
            Some(reception) => kept.push(OnlyCopy { composite: composite.id.clone(), reception }),
            None => old.push(composite.id.clone()),
        }
    }
    let mut pictures = index::newest(archive, i64::MAX as usize)?;
    pictures.reverse();
    unmark(archive, &pictures.iter().collect::<Vec<_>>())?;
    let own = pictures.into_iter().map(ReceptionId::own).filter(|id| Location::Lone(id.clone()).is_there(archive));
    let receptions: Vec<ReceptionId> = own.chain(archive.shared()?).collect();
    tracing::info!("comparing {} receptions", receptions.len());
    combine_all(combiner, &receptions, &old)?;

    // The new composites were written beside the old ones, and so could not have their names.
    old.iter().try_for_each(|id| remove_composite(archive, id))?;
    index::refresh_composites(archive)?;
    for new in index::composites(archive)?.iter().filter(|new| before.iter().all(|it| it.id != new.id)) {
        if let Some(name) = new.sources.first().map(|id| &id.picture).filter(|id| !archive.has_files_of_composite(id)) {
            rename(archive, &new.id, name)?;
        }
    }
    index::refresh_composites(archive)?;
    Ok((receptions, kept))
}

/// The lock is held until the file is closed.
fn begin(archive: &Archive) -> Result<File> {
    let lock = archive.lock_composites()?;
    archive.recover()?;
    index::refresh(archive)?;
    Ok(lock)
}

fn replace(combiner: &Combiner, old: &Composite, new: Remade) -> archive::Result<()> {
    match new {
        Remade::Composite(slide) => slide.store(&combiner.archive, combiner.treatment).map(drop),
        Remade::Needless => remove_composite(&combiner.archive, &old.id),
        Remade::Lacks(_) => Ok(()),
    }
}

/// A damaged reception does not stop the rest.
fn combine_all(combiner: &Combiner, receptions: &[ReceptionId], set_aside: &[PictureId]) -> archive::Result<()> {
    for id in receptions {
        match combiner.combine_beside(id, set_aside) {
            Err(error) if error.is_malformed() => tracing::warn!("{id} is left out: {error}"),
            combined => _ = combined?,
        }
    }
    Ok(())
}

fn rename(archive: &Archive, from: &PictureId, to: &PictureId) -> archive::Result<()> {
    let mut files = Vec::new();
    for part in [Part::Capture, Part::Png, Part::Sidecar] {
        files.push((to.composite_path_of(part), archive::read(&archive.file(&from.composite_path_of(part)))?));
    }
    archive.lock()?.write(&files.iter().map(|(path, bytes)| (path.clone(), &bytes[..])).collect::<Vec<_>>())?;
    remove_composite(archive, from)
}

fn pictures_among(names: &[SlideName]) -> Vec<PictureId> {
    names.iter().filter(|name| matches!(name, SlideName::Picture(_))).map(|name| name.id().clone()).collect()
}

impl SlideName {
    fn id(&self) -> &PictureId {
        let (Self::Picture(id) | Self::Composite(id)) = self;
        id
    }

    /// `None` for a picture that is in no composite.
    fn composite_among<'a>(&self, whole: &'a [Composite]) -> Result<Option<&'a Composite>> {
        match self {
            Self::Picture(id) => Ok(whole.iter().find(|it| it.own().any(|own| own == id))),
            Self::Composite(id) => {
                whole.iter().find(|it| it.id == *id).map(Some).ok_or(CorrectionError::Damaged(id.clone()))
            }
        }
    }
}
