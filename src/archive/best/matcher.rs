//! Finds the stored receptions and sums that show the same picture as a new one.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::HashSet;

use sstvd_core::combine::{Comparison, Thumbnail, compare};
use tracing::warn;

use super::slide::{Location, Slide};
use crate::archive::error::Result;
use crate::archive::name::Part;
use crate::archive::reception_id::ReceptionId;
use crate::archive::root::Archive;
use crate::archive::transaction::remove_file;

/// How many sums are considered, and how many pictures on each side of the new one. That covers over a week of an
/// event.
const NEARBY: usize = 256;
/// How many of the nearest thumbnails get a full comparison. It allows for two series of twelve slides that look alike,
/// or for one series and a club's receptions of one slide.
const MOST_CANDIDATES: usize = 24;
/// How many of a sum's sources are checked for being the same recording as the new reception. The same noise gives the
/// same thumbnail, so a duplicate is among the very nearest.
const MOST_DUPLICATE_CANDIDATES: usize = 2;
/// From about this signal-to-noise ratio up, a line shows a small digit.
const CLEAR_SNR: f32 = 4.0;
/// A line counts as about as good as another if its signal-to-noise ratio is within this factor, which is 3 dB.
const COMPARABLE_RATIO: f32 = 2.0;

/// What came of comparing a reception with the archive.
pub(super) enum MatchResult {
    Alone,
    Sum(Box<Slide>),
    /// The new reception and a lone one are the same recording. This is the fuller, and the other is set aside.
    SameRecording(Box<Slide>),
}

pub(super) struct Matcher<'a> {
    archive: &'a Archive,
    new: &'a ReceptionId,
    /// Each sum, and each reception that is in none.
    locations: Vec<Location>,
    /// Whether a damaged sum was removed. Its receptions are then in no sum, so a second search would find more.
    pub has_freed_receptions: Cell<bool>,
}

/// A stored slide that shows the same picture as the new reception.
struct MatchingSlide {
    location: Location,
    /// The order of adding: larger sums first, so that they keep their names, and then the strongest signal.
    rank: (Reverse<usize>, Reverse<u32>),
    /// For each line of the new reception, whether this slide is about as good there, or better.
    covers: Vec<bool>,
    /// For each such line, whether the new reception is about as good as this slide, or is clear in itself.
    is_covered: Vec<bool>,
}

impl<'a> Matcher<'a> {
    pub fn new(archive: &'a Archive, new: &'a ReceptionId) -> Result<Self> {
        let slug = new.picture.slug();
        let sums = archive
            .best_list()?
            .into_iter()
            .filter(|id| id.slug() == slug)
            .filter(|id| Location::Sum(id.clone()).thumbnail(archive).is_some())
            .take(NEARBY);
        let mut sums: Vec<_> = sums.filter_map(|id| Some((archive.best_sidecar(&id).ok()?.sources, id))).collect();
        sums.sort_by_key(|(sources, _)| Reverse(sources.len()));
        let (mut locations, mut summed) = (Vec::new(), HashSet::new());
        for (sources, id) in sums {
            let sources: Vec<ReceptionId> = sources.into_iter().map(|source| source.id).collect();
            if sources.iter().all(|source| summed.contains(source)) {
                // A larger sum has absorbed this one, and the process was killed before it could remove it.
                archive.remove_best(&id)?;
            } else {
                summed.extend(sources);
                locations.push(Location::Sum(id));
            }
        }
        let own =
            archive.nearby(&new.picture, NEARBY)?.into_iter().map(|picture| ReceptionId { picture, station: None });
        let lone = own.chain(archive.shared()?).filter(|id| id.picture.slug() == slug && !summed.contains(id));
        locations.extend(lone.map(Location::Lone));
        Ok(Self { archive, new, locations, has_freed_receptions: Cell::new(false) })
    }

    /// Whether the new reception has a capture, is in no sum yet, and has anything to be compared with.
    pub fn has_work(&self) -> bool {
        let location = Location::Lone(self.new.clone());
        self.locations.contains(&location) && self.locations.len() > 1 && self.thumbnail(&location).is_some()
    }

    /// Compares `new` with the slides that have the nearest thumbnails, and then adds those that match, best first.
    pub fn combine(&self, new: Slide) -> Result<MatchResult> {
        let Some((new_id, thumbnail)) = new.lone_id().cloned().zip(self.thumbnail(&new.locations[0])) else {
            return Ok(MatchResult::Alone);
        };
        let own_location = Location::Lone(new_id.clone());
        let others = self.locations.iter().filter(|location| **location != own_location).cloned();
        let (mut matches, mut different) = (Vec::new(), Vec::new());
        for stored in self.load_nearest(&thumbnail, others, MOST_CANDIDATES) {
            match (compare(&stored.signal, &new.signal), stored.lone_id()) {
                (Comparison::Same(agreement), Some(stored_id)) if agreement.is_same_recording => {
                    // Another station's copy never takes the place of our own.
                    let rank =
                        |slide: &Slide, id: &ReceptionId| (id.station.is_none(), slide.signal.capture.heard().count());
                    let is_fuller = rank(&new, &new_id) > rank(&stored, stored_id);
                    self.archive
                        .set_aside(if is_fuller { stored_id } else { &new_id }, "it is a recording that it has")?;
                    return Ok(MatchResult::SameRecording(Box::new(if is_fuller { new } else { stored })));
                }
                (Comparison::Same(_), None) if self.holds_recording(&stored, &new, &thumbnail) => {
                    return self
                        .archive
                        .set_aside(&new_id, "it is a recording that it has")
                        .map(|()| MatchResult::Alone);
                }
                (Comparison::Same(agreement), _) => matches.push(MatchingSlide::new(&stored, &new, agreement.drops())),
                (Comparison::Different { line }, _) => different.push((stored.locations[0].clone(), line)),
                (Comparison::Unknown, _) => {}
            }
        }
        matches.sort_by_key(|found| found.rank);
        let (mut sum, mut new_shift) = (new, 0);
        for found in matches {
            let Some(stored) = self.load(&found.location) else { continue };
            // This slide may be too weak in the line where another differs from the new reception. If it matches that
            // other one too, it could be either.
            let indistinguishable = different.iter().filter(|(_, line)| !found.covers[*line]);
            let fits = |other: Slide| matches!(compare(&other.signal, &stored.signal), Comparison::Same(_));
            if indistinguishable.filter_map(|(location, _)| self.load(location)).any(fits) {
                stored.lone_id().map(|id| self.archive.set_aside(id, "it fits two slides")).transpose()?;
                continue;
            }
            match compare(&stored.signal, &sum.signal) {
                Comparison::Same(agreement) => {
                    (sum, new_shift) = (stored.add(sum, &agreement), new_shift + agreement.drops()[1])
                }
                // This match differs from the sum so far, so the new reception fits two slides. But if it is itself
                // good in the line that differs, it stays with the first match: otherwise noise could stop both sums
                // from growing.
                Comparison::Different { line }
                    if line.checked_add_signed(-new_shift).and_then(|line| found.is_covered.get(line))
                        != Some(&true) =>
                {
                    return self.archive.set_aside(&new_id, "it fits two slides").map(|()| MatchResult::Alone);
                }
                Comparison::Different { .. } | Comparison::Unknown => {}
            }
        }
        Ok(if sum.locations.len() > 1 { MatchResult::Sum(Box::new(sum)) } else { MatchResult::Alone })
    }

    /// Whether one of the sum's sources is the same recording as `new`.
    fn holds_recording(&self, sum: &Slide, new: &Slide, thumbnail: &Thumbnail) -> bool {
        let sources = sum.sources.iter().rev().take(NEARBY).map(|source| Location::Lone(source.id.clone()));
        self.load_nearest(thumbnail, sources, MOST_DUPLICATE_CANDIDATES)
            .any(|source| matches!(compare(&source.signal, &new.signal), Comparison::Same(it) if it.is_same_recording))
    }

    /// The `count` slides with the nearest thumbnails, nearest first. Each is read from the disk only when it is
    /// needed.
    fn load_nearest(
        &self,
        thumbnail: &Thumbnail,
        locations: impl Iterator<Item = Location>,
        count: usize,
    ) -> impl Iterator<Item = Slide> {
        let mut nearest: Vec<_> = locations
            .filter_map(|location| Some((thumbnail.distance(&self.thumbnail(&location)?)?, location)))
            .collect();
        nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
        nearest.into_iter().take(count).filter_map(|(_, location)| self.load(&location))
    }

    /// `None` for a picture that has no capture, or is set aside.
    fn thumbnail(&self, location: &Location) -> Option<Thumbnail> {
        let is_set_aside = matches!(location, Location::Lone(ReceptionId { picture, station: None }) if self.archive.is_set_aside(picture));
        location.thumbnail(self.archive).filter(|_| !is_set_aside)
    }

    fn load(&self, location: &Location) -> Option<Slide> {
        let error = match Slide::load(self.archive, location) {
            Ok(slide) => return Some(slide),
            Err(error) => error,
        };
        warn!("left out of best-of: {error}");
        if let (Location::Sum(id), true) = (location, error.is_malformed()) {
            // Its picture stays, and its receptions are free to be added afresh.
            self.has_freed_receptions.set(remove_file(&self.archive.root.join(id.best_path_of(Part::Capture))).is_ok());
        }
        None
    }
}

impl MatchingSlide {
    fn new(stored: &Slide, new: &Slide, [stored_shift, new_shift]: [isize; 2]) -> Self {
        let (theirs, ours) = (&stored.signal.capture, &new.signal.capture);
        let their_snr =
            |line: usize| line.checked_add_signed(new_shift - stored_shift).map_or(0.0, |it| theirs.snr(it));
        let covers = |line: usize| {
            (
                COMPARABLE_RATIO * their_snr(line) > ours.snr(line),
                COMPARABLE_RATIO * ours.snr(line) > their_snr(line).min(CLEAR_SNR),
            )
        };
        let (covers, is_covered) = (0..ours.lines.len()).map(covers).unzip();
        // The sum of ln(1 + SNR) over the lines is proportional to their Shannon capacity.
        let strength: f32 = theirs.heard().map(|(_, line)| line.mean_snr().ln_1p()).sum();
        Self {
            location: stored.locations[0].clone(),
            rank: (Reverse(stored.sources.len()), Reverse(strength as u32)),
            covers,
            is_covered,
        }
    }
}
