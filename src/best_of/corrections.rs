//! A person's changes to the archive: removing pictures, correcting their facts, joining slides, splitting one, and starting afresh. Each checks
//! all that it was given before it changes anything.

use std::fs::File;

use jiff::Timestamp;

use super::choices::Choices;
use super::combiner::Combiner;
use super::marks::{mark_alone, unmark};
use super::remake::{self, Remade};
use super::slide::{Location, Slide};
use crate::archive::index::{self, Composite};
use crate::archive::{
    self, Archive, Part, PictureId, ReceptionId, Sender, Sidecar, quality_db, remove_composite, remove_files,
};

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
    #[error("{0}; it cannot be taken apart, but `sstvd archive remove best/{id}` deletes it", id = .0.composite)]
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

/// What a person says of some pictures. Each part that is `None` stays as it is.
pub(crate) struct Facts {
    pub start: Option<Timestamp>,
    pub sender: Option<Sender>,
    /// `Some(None)` makes them our own.
    pub received_by: Option<Option<String>>,
}

impl Facts {
    fn corrected(&self, mut sidecar: Sidecar) -> Sidecar {
        if let Some(start) = self.start {
            sidecar.end = start.checked_add(sidecar.end.duration_since(sidecar.start)).unwrap_or(start);
            (sidecar.start, sidecar.start_is_guess, sidecar.elevation_deg) = (start, false, None);
        }
        if let Some(sender) = self.sender.as_ref().filter(|sender| **sender != sidecar.sender()) {
            sidecar.set_sender(sender);
            sidecar.elevation_deg = None;
        }
        Sidecar { received_by: self.received_by.clone().unwrap_or(sidecar.received_by), ..sidecar }
    }
}

/// Corrects pictures, and combines their slides afresh if that could now come out otherwise. Returns their new names.
pub(crate) fn set(combiner: &Combiner, pictures: &[PictureId], facts: &Facts) -> Result<Vec<PictureId>> {
    let archive = &combiner.archive;
    let (_lock, mut sidecars, mut moved) = (begin(archive)?, Vec::new(), Vec::new());
    for id in pictures {
        let old = archive.png(id).and_then(|_| archive.sidecar(id))?;
        let new = facts.corrected(old.clone());
        moved.extend(((new.start, new.sender()) != (old.start, old.sender())).then(|| ReceptionId::own(id.clone())));
        sidecars.push(new);
    }
    let (mut composites, mut choices) = (index::composites(archive)?, Choices::read(archive)?);
    composites.retain(|it| it.sources.iter().any(|id| moved.contains(id)));
    let mut receptions = moved;
    for composite in &composites {
        let sources = remake::kept_sources(archive, composite, &[])?;
        if let Some(reception) = remake::first_lacking(archive, &sources) {
            return Err(CorrectionError::OnlyCopy(OnlyCopy { composite: composite.id.clone(), reception }));
        }
        receptions.retain(|id| !sources.contains(id));
        receptions.extend(sources);
    }
    // Each of their receptions has just been read in full from its own files.
    composites.iter().try_for_each(|composite| remove_composite(archive, &composite.id))?;
    let mut names = Vec::new();
    for (id, sidecar) in pictures.iter().zip(sidecars) {
        let name = archive::rewrite(archive, id, sidecar)?;
        if name != *id {
            let rename = |it: &mut ReceptionId| (it.as_own() == Some(id)).then(|| it.picture = name.clone());
            if choices.receptions_mut().filter_map(rename).count() > 0 {
                choices.write(archive)?;
            }
            receptions.iter_mut().for_each(|it| _ = rename(it));
        }
        names.push(name);
    }
    combine_all(combiner, &receptions, &[])?;
    Ok(names)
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

/// The best go first, and each is compared only with those before it. So a scrap meets every slide in full before it is
/// placed, whenever it came. A damaged reception does not stop the rest.
fn combine_all(combiner: &Combiner, receptions: &[ReceptionId], set_aside: &[PictureId]) -> archive::Result<()> {
    let quality_db = |id: &ReceptionId| Some(quality_db(&combiner.archive.sidecar(id.as_own()?).ok()?.row_snr_db));
    let mut ranked: Vec<(f32, &ReceptionId)> =
        receptions.iter().map(|id| (quality_db(id).unwrap_or(f32::MIN), id)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let receptions: Vec<ReceptionId> = ranked.into_iter().map(|(_, id)| id.clone()).collect();
    for (index, id) in receptions.iter().enumerate() {
        match combiner.combine_beside(id, set_aside, &receptions[index + 1..]) {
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
