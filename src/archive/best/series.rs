//! An event as its set of distinct slides.

use std::collections::{BTreeSet, HashSet};
use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::archive::error::Result;
use crate::archive::listing::is_future_day;
use crate::archive::name::PictureId;
use crate::archive::root::Archive;

/// Days with pictures belong to one event, unless a longer pause than this lies between them.
const LONGEST_PAUSE_DAYS: i32 = 2;
/// An event is cut at this length, even if pictures come every day.
const LONGEST_EVENT_DAYS: i32 = 14;
/// Ten times an ISS series. An event with more shows its newest.
const MOST_SLIDES: usize = 120;
/// A lone picture with less than a third of its rows could belong to any slide, so it is not shown.
const LEAST_ROWS_DIVISOR: usize = 3;

pub(crate) struct Series {
    pub days: RangeInclusive<Date>,
    /// In the order first heard. Each is a picture's name, and whether it is a combined one.
    pub slides: Vec<(PictureId, bool)>,
    pub has_older: bool,
}

impl Archive {
    /// The event that has `newer` events after it, so that 0 is the newest.
    pub fn series(&self, newer: usize) -> Result<Option<Series>> {
        let sources = |id: PictureId| Some((self.best_sidecar(&id).ok()?.sources, id));
        let sums: Vec<_> = self.best_list()?.into_iter().filter_map(sources).collect();
        let sources = || sums.iter().flat_map(|(sources, _)| sources).map(|source| &source.id);
        // A person may have deleted a day's pictures, and left its directory.
        let own_days = self.days()?.into_iter().filter(|day| self.has_pictures_on(*day));
        let all_days: BTreeSet<Date> = own_days.chain(sources().map(|id| id.picture.day())).collect();
        let mut events = events(all_days.iter().copied());
        // One that a wrong clock dated in the future would stay the newest for ever.
        events.sort_by_cached_key(|days| is_future_day(*days.start()));
        let Some(days) = events.get(newer).cloned() else { return Ok(None) };

        let in_event = sums.iter().filter(|(sources, _)| sources.iter().any(|it| days.contains(&it.id.picture.day())));
        let mut slides: Vec<_> = in_event.take(MOST_SLIDES).map(|(_, id)| (id.clone(), true)).collect();
        let summed: HashSet<&PictureId> = sources().filter(|id| id.station.is_none()).map(|id| &id.picture).collect();
        let is_slide = |id: &PictureId| {
            let is_enough = || self.sidecar(id).is_ok_and(|it| it.rows_received >= it.height / LEAST_ROWS_DIVISOR);
            !summed.contains(id) && !self.is_set_aside(id) && is_enough() && self.has_png(id)
        };
        for &day in all_days.range(days.clone()).rev() {
            let lone = self.pictures_of(day)?.into_iter().rev().filter(is_slide).take(MOST_SLIDES - slides.len());
            slides.extend(lone.map(|id| (id, false)));
        }
        slides.sort();
        Ok(Some(Series { days, slides, has_older: events.len() > newer + 1 }))
    }
}

/// Groups days, given in order, into events. The newest comes first.
fn events(days: impl DoubleEndedIterator<Item = Date>) -> Vec<RangeInclusive<Date>> {
    let mut events: Vec<RangeInclusive<Date>> = Vec::new();
    for day in days.rev() {
        let before = |other: &Date| other.duration_since(day).as_hours() as i32 / 24;
        match events.last_mut() {
            Some(event)
                if before(event.start()) <= LONGEST_PAUSE_DAYS + 1 && before(event.end()) < LONGEST_EVENT_DAYS =>
            {
                *event = day..=*event.end();
            }
            _ => events.push(day..=day),
        }
    }
    events
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_outlasts_two_silent_days_but_not_three_nor_a_fortnight() {
        let day = |day| jiff::civil::date(2026, 1, day);
        let found = events([1, 4, 8].into_iter().chain(15..=31).map(day));
        assert_eq!(found, [(18, 31), (15, 17), (8, 8), (1, 4)].map(|(first, last)| day(first)..=day(last)));
    }
}
