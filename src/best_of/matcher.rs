//! Finds the stored receptions and composites that show the same picture as a new one.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::HashSet;

use sstvd_core::combine::{Comparison, Thumbnail, compare};
use tracing::warn;

use super::choices::Choices;
use super::marks::{LeftOut, set_aside};
use super::slide::{Location, Slide};
use crate::archive::catalogue::select;
use crate::archive::index::Composite;
use crate::archive::{Archive, PictureId, ReceptionId, Result};

/// How many composites are considered, and how many pictures on each side of the new one. That covers over a week of an
/// event.
const NEARBY: usize = 256;
/// How many of the nearest thumbnails get a full comparison. It allows for two series of twelve slides that look alike,
/// or for one series and a club's receptions of one slide.
const MOST_CANDIDATES: usize = 24;
/// How many of a composite's sources are checked for being the same recording as the new reception. The same noise gives the
/// same thumbnail, so a duplicate is among the very nearest.
const MOST_DUPLICATE_CANDIDATES: usize = 2;
/// From about this signal-to-noise ratio up, a line shows a small digit.
const CLEAR_SNR: f32 = 4.0;
/// A line counts as about as good as another if its signal-to-noise ratio is within this factor, which is 3 dB.
const COMPARABLE_RATIO: f32 = 2.0;

/// What came of comparing a reception with the archive.
pub(super) enum MatchResult {
    Alone,
    Composite(Box<Slide>),
    /// It fits two slides, or is the same recording as one in a composite.
    SetAside,
    /// The new reception and a lone one are the same recording. The fuller is kept, and the other is set aside.
    SameRecording {
        kept: ReceptionId,
    },
}

pub(super) struct Matcher<'a> {
    archive: &'a Archive,
    new: &'a ReceptionId,
    choices: &'a Choices,
    /// Each composite, and each reception that is in none.
    locations: Vec<Location>,
    /// A composite whose capture turned out to be damaged.
    pub damaged: Cell<Option<PictureId>>,
}

/// A stored slide that shows the same picture as the new reception.
struct MatchingSlide {
    location: Location,
    /// The order of adding: larger composites first, so that they keep their names, and then the strongest signal.
    rank: (Reverse<usize>, Reverse<u32>),
    /// For each line of the new reception, whether this slide is about as good there, or better.
    covers: Vec<bool>,
    /// For each such line, whether the new reception is about as good as this slide, or is clear in itself.
    is_covered: Vec<bool>,
}

impl<'a> Matcher<'a> {
    /// `composites` are whole, and the most recently improved come first. The receptions that are `waiting` are
    /// not looked at.
    pub fn new(
        archive: &'a Archive,
        new: &'a ReceptionId,
        choices: &'a Choices,
        composites: &[Composite],
        waiting: &[ReceptionId],
    ) -> Result<Self> {
        let slug = new.picture.slug();
        let passed_over: HashSet<&ReceptionId> = composites.iter().flat_map(|it| &it.sources).chain(waiting).collect();
        // A channel's many pictures must not crowd out the others.
        let channel = new.as_own().and_then(|id| archive.sidecar(id).ok()?.channel);
        let own = archive.catalogue.query(|db| {
            let nearby = |side| {
                let sql = format!("SELECT name FROM usable_pictures WHERE channel IS ? AND name {side} LIMIT {NEARBY}");
                select(db, &sql, (&channel, &new.picture), |row| row.get(0).map(ReceptionId::own))
            };
            Ok([nearby("< ? ORDER BY name DESC")?, nearby(">= ? ORDER BY name")?].concat())
        })?;
        let lone = own
            .into_iter()
            .chain(archive.shared()?)
            .filter(|id| id.picture.slug() == slug && !passed_over.contains(id));
        let composites =
            composites.iter().filter(|it| it.id.slug() == slug && it.has_capture && it.channel == channel).take(NEARBY);
        let locations =
            composites.map(|it| Location::Composite(it.id.clone())).chain(lone.map(Location::Lone)).collect();
        Ok(Self { archive, new, choices, locations, damaged: Cell::new(None) })
    }

    /// The slides with the nearest thumbnails. `None` if the new reception has no capture, is in a composite or is set aside.
    pub fn candidates(&self) -> Option<Vec<Location>> {
        let own = Location::Lone(self.new.clone());
        let thumbnail = own.thumbnail(self.archive).filter(|_| self.locations.contains(&own))?;
        let others = self.locations.iter().filter(|location| **location != own).cloned();
        Some(self.nearest(&thumbnail, others, MOST_CANDIDATES))
    }

    /// Compares `new` with each of the `candidates`, and then adds those that match, best first.
    pub fn combine(&self, new: Slide, candidates: &[Location]) -> Result<MatchResult> {
        let (mut matches, mut different) = (Vec::new(), Vec::new());
        for stored in candidates.iter().filter_map(|location| self.load(location)) {
            if self.must_stay_apart(&stored, &new) {
                continue;
            }
            match (compare(&stored.signal, &new.signal), stored.lone_id()) {
                (Comparison::Same(agreement), Some(stored_id)) if agreement.is_same_recording => {
                    // Another station's copy never takes the place of our own.
                    let rank =
                        |slide: &Slide, id: &ReceptionId| (id.station.is_none(), slide.signal.capture.heard().count());
                    let is_fuller = rank(&new, self.new) > rank(&stored, stored_id);
                    let (kept, copy) = if is_fuller { (self.new, stored_id) } else { (stored_id, self.new) };
                    set_aside(self.archive, copy, LeftOut::Repeats(kept))?;
                    return Ok(MatchResult::SameRecording { kept: kept.clone() });
                }
                (Comparison::Same(_), None) if self.set_aside_if_held(&stored, &new)? => {
                    return Ok(MatchResult::SetAside);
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
            if self.must_stay_apart(&stored, &sum) {
                continue;
            }
            // Two matches that were never compared with each other may be one recording.
            if sum.sources.len() > 1 && self.set_aside_if_held(&sum, &stored)? {
                continue;
            }
            // This slide may be too weak in the line where another differs from the new reception. If it matches that
            // other one too, it could be either.
            let indistinguishable = different.iter().filter(|(_, line)| !found.covers[*line]);
            let fits = |other: Slide| matches!(compare(&other.signal, &stored.signal), Comparison::Same(_));
            if indistinguishable.filter_map(|(location, _)| self.load(location)).any(fits) {
                if let Some(id) = stored.lone_id() {
                    set_aside(self.archive, id, LeftOut::FitsTwoSlides)?;
                }
                continue;
            }
            match compare(&stored.signal, &sum.signal) {
                Comparison::Same(agreement) => {
                    (sum, new_shift) = (stored.add(sum, &agreement), new_shift + agreement.drops()[1])
                }
                // This match differs from the sum so far, so the new reception fits two slides. But if it is itself
                // good in the line that differs, it stays with the first match: otherwise noise could stop both composites
                // from growing.
                Comparison::Different { line }
                    if line.checked_add_signed(-new_shift).and_then(|line| found.is_covered.get(line))
                        != Some(&true) =>
                {
                    return set_aside(self.archive, self.new, LeftOut::FitsTwoSlides).map(|()| MatchResult::SetAside);
                }
                Comparison::Different { .. } | Comparison::Unknown => {}
            }
        }
        Ok(if sum.locations.len() > 1 { MatchResult::Composite(Box::new(sum)) } else { MatchResult::Alone })
    }

    fn must_stay_apart(&self, one: &Slide, other: &Slide) -> bool {
        let (ours, theirs) = (one.source_ids(), other.source_ids());
        // A composite that was away can share receptions with one that was made meanwhile. None may count twice.
        let overlaps = ours.iter().any(|id| theirs.contains(id));
        overlaps || !one.may_share_sender(other, self.archive) || self.choices.keeps_apart(&ours, &theirs)
    }

    /// Sets a lone reception aside if one of the sum's sources is the same recording, and returns whether it did.
    fn set_aside_if_held(&self, sum: &Slide, lone: &Slide) -> Result<bool> {
        let (Some(id), Some(thumbnail)) = (lone.lone_id(), lone.locations[0].thumbnail(self.archive)) else {
            return Ok(false);
        };
        let sources = sum.source_ids().into_iter().rev().take(NEARBY).map(Location::Lone);
        let nearest = self.nearest(&thumbnail, sources, MOST_DUPLICATE_CANDIDATES);
        let original = nearest.iter().filter_map(|location| self.load(location)).find(
            |source| matches!(compare(&source.signal, &lone.signal), Comparison::Same(it) if it.is_same_recording),
        );
        match original.as_ref().and_then(Slide::lone_id) {
            Some(original) => set_aside(self.archive, id, LeftOut::Repeats(original)).map(|()| true),
            None => Ok(false),
        }
    }

    /// The `count` slides with the nearest thumbnails, nearest first.
    fn nearest(&self, thumbnail: &Thumbnail, locations: impl Iterator<Item = Location>, count: usize) -> Vec<Location> {
        let mut nearest: Vec<_> = locations
            .filter_map(|location| Some((thumbnail.distance(&location.thumbnail(self.archive)?)?, location)))
            .collect();
        nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
        nearest.into_iter().take(count).map(|(_, location)| location).collect()
    }

    fn load(&self, location: &Location) -> Option<Slide> {
        let error = match Slide::load(self.archive, location) {
            Ok(slide) => return Some(slide),
            Err(error) => error,
        };
        warn!("left out of best-of: {error}");
        if let (Location::Composite(id), true) = (location, error.is_malformed()) {
            self.damaged.set(Some(id.clone()));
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
