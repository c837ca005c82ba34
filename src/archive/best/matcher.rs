//! Finds the stored receptions and sums that show the same picture as a new one.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::HashSet;

use sstvd_core::combine::{Comparison, Thumbnail, compare};
use tracing::warn;

use super::choices::Choices;
use super::marks::LeftOut;
use super::slide::{Location, Slide};
use crate::archive::error::Result;
use crate::archive::reception_id::ReceptionId;
use crate::archive::root::Archive;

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
    /// It fits two slides, or is the same recording as one in a sum.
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
    pub fn new(archive: &'a Archive, new: &'a ReceptionId, choices: &'a Choices) -> Result<Self> {
        let slug = new.picture.slug();
        let of_mode = archive.best_list()?.into_iter().filter(|id| id.slug() == slug);
        let sums = archive.sums(of_mode.filter(|id| archive.has_sum_capture(id)).take(NEARBY))?;
        let summed: HashSet<&ReceptionId> = sums.iter().flat_map(|sum| &sum.sources).collect();
        let own = archive.nearby(&new.picture, NEARBY)?.into_iter().map(ReceptionId::own);
        let lone = own.chain(archive.shared()?).filter(|id| id.picture.slug() == slug && !summed.contains(id));
        let locations = sums.iter().map(|sum| Location::Sum(sum.id.clone())).chain(lone.map(Location::Lone)).collect();
        Ok(Self { archive, new, choices, locations, has_freed_receptions: Cell::new(false) })
    }

    /// The slides with the nearest thumbnails. `None` if the new reception has no capture, is in a sum or is set aside.
    pub fn candidates(&self) -> Option<Vec<Location>> {
        let own = Location::Lone(self.new.clone());
        let thumbnail = self.thumbnail(&own).filter(|_| self.locations.contains(&own))?;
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
                    self.archive.set_aside(copy, LeftOut::Repeats(kept))?;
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
                stored.lone_id().map(|id| self.archive.set_aside(id, LeftOut::FitsTwoSlides)).transpose()?;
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
                    return self.archive.set_aside(self.new, LeftOut::FitsTwoSlides).map(|()| MatchResult::SetAside);
                }
                Comparison::Different { .. } | Comparison::Unknown => {}
            }
        }
        Ok(if sum.locations.len() > 1 { MatchResult::Sum(Box::new(sum)) } else { MatchResult::Alone })
    }

    fn must_stay_apart(&self, one: &Slide, other: &Slide) -> bool {
        !one.may_share_sender(other, self.archive) || self.choices.keeps_apart(&one.source_ids(), &other.source_ids())
    }

    /// Sets a lone reception aside if one of the sum's sources is the same recording, and returns whether it did.
    fn set_aside_if_held(&self, sum: &Slide, lone: &Slide) -> Result<bool> {
        let Some((id, thumbnail)) = lone.lone_id().zip(self.thumbnail(&lone.locations[0])) else { return Ok(false) };
        let sources = sum.source_ids().into_iter().rev().take(NEARBY).map(Location::Lone);
        let nearest = self.nearest(&thumbnail, sources, MOST_DUPLICATE_CANDIDATES);
        let original = nearest.iter().filter_map(|location| self.load(location)).find(
            |source| matches!(compare(&source.signal, &lone.signal), Comparison::Same(it) if it.is_same_recording),
        );
        match original.as_ref().and_then(Slide::lone_id) {
            Some(original) => self.archive.set_aside(id, LeftOut::Repeats(original)).map(|()| true),
            None => Ok(false),
        }
    }

    /// The `count` slides with the nearest thumbnails, nearest first.
    fn nearest(&self, thumbnail: &Thumbnail, locations: impl Iterator<Item = Location>, count: usize) -> Vec<Location> {
        let mut nearest: Vec<_> = locations
            .filter_map(|location| Some((thumbnail.distance(&self.thumbnail(&location)?)?, location)))
            .collect();
        nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
        nearest.into_iter().take(count).map(|(_, location)| location).collect()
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
            self.has_freed_receptions.set(self.archive.remove_best(id).is_ok());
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
