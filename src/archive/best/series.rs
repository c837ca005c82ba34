//! An event as its set of distinct slides.

use std::collections::{BTreeSet, HashSet};
use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::archive::error::Result;
use crate::archive::listing::is_future_day;
use crate::archive::name::PictureId;
use crate::archive::root::Archive;
use crate::archive::sidecar::Sidecar;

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
}

impl Archive {
    /// A satellite's event that has `newer` of its events after it, so that 0 is the newest. `None` is the main satellite.
    pub fn series(&self, satellite: Option<&str>, newer: usize) -> Result<Option<Series>> {
        let is_its = |named: &Option<String>| self.series_of(named.as_deref()) == self.series_of(satellite);
        let sidecar_of = |id: &PictureId| self.sidecar(id).ok().filter(|sidecar| is_its(&sidecar.satellite));
        let sum = |id: PictureId| Some((self.best_sidecar(&id).ok()?, id));
        let (sums, others): (Vec<_>, Vec<_>) =
            self.best_list()?.into_iter().filter_map(sum).partition(|(sidecar, _)| is_its(&sidecar.satellite));
        let sources = sums.iter().flat_map(|(sidecar, _)| &sidecar.sources);
        let days_of_sums: BTreeSet<Date> = sources.map(|source| source.id.picture.day()).collect();

        // Days that a wrong clock put in the future come last, or their event would stay the newest for ever.
        let all_days: BTreeSet<Date> = self.days()?.into_iter().chain(days_of_sums.iter().copied()).collect();
        let (future, past): (Vec<Date>, Vec<Date>) = all_days.iter().partition(|day| is_future_day(**day));
        let has_its_pictures = |day: Date| {
            days_of_sums.contains(&day) || self.senders_of(day).is_ok_and(|senders| senders.iter().any(is_its))
        };
        let events_in = |days: Vec<Date>| events(days.into_iter().rev(), has_its_pictures);
        let Some(days) = [past, future].into_iter().flat_map(events_in).nth(newer) else { return Ok(None) };

        let in_event = sums.iter().filter(|(sum, _)| sum.sources.iter().any(|it| days.contains(&it.id.picture.day())));
        let mut slides: Vec<_> = in_event.take(MOST_SLIDES).map(|(_, id)| (id.clone(), true)).collect();
        let all_sources = sums.iter().chain(&others).flat_map(|(sidecar, _)| &sidecar.sources);
        let summed: HashSet<&PictureId> = all_sources.filter_map(|source| source.id.as_own()).collect();
        let is_slide = |id: &PictureId| {
            let is_enough = || sidecar_of(id).is_some_and(|it| self.is_slide_alone(id, &it));
            !summed.contains(id) && is_enough() && self.has_png(id)
        };
        for &day in all_days.range(days.clone()).rev() {
            let lone = self.pictures_of(day)?.into_iter().rev().filter(is_slide).take(MOST_SLIDES - slides.len());
            slides.extend(lone.map(|id| (id, false)));
        }
        slides.sort();
        Ok(Some(Series { days, slides }))
    }

    /// Whether a picture that is in no sum is shown as a slide.
    pub(in crate::archive) fn is_slide_alone(&self, id: &PictureId, sidecar: &Sidecar) -> bool {
        sidecar.rows_received >= sidecar.height / LEAST_ROWS_DIVISOR && !self.is_set_aside(id)
    }
}

/// Groups the days that have pictures, given newest first, into events. It asks about only as many days as it must.
fn events(
    days: impl Iterator<Item = Date>,
    has_pictures: impl Fn(Date) -> bool,
) -> impl Iterator<Item = RangeInclusive<Date>> {
    let mut days = days.peekable();
    std::iter::from_fn(move || {
        let last = days.find(|&day| has_pictures(day))?;
        let between = |early: Date, late: Date| late.duration_since(early).as_hours() as i32 / 24;
        let mut first = last;
        while let Some(day) = days
            .next_if(|&day| between(day, first) <= LONGEST_PAUSE_DAYS + 1 && between(day, last) < LONGEST_EVENT_DAYS)
        {
            if has_pictures(day) {
                first = day;
            }
        }
        Some(first..=last)
    })
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    fn day(day: i8) -> Date {
        jiff::civil::date(2026, 1, day)
    }

    #[test]
    fn an_event_outlasts_two_silent_days_but_not_three_nor_a_fortnight() {
        let found: Vec<_> = events((1..=31).rev().map(day), |day| matches!(day.day(), 1 | 4 | 8 | 15..)).collect();
        assert_eq!(found, [(18, 31), (15, 17), (8, 8), (1, 4)].map(|(first, last)| day(first)..=day(last)));
    }

    #[test]
    fn the_newest_event_is_found_without_a_search_for_the_one_before() {
        let earliest_asked = Cell::new(Date::MAX);
        let has_pictures = |asked: Date| {
            earliest_asked.set(asked);
            asked == day(30)
        };
        assert_eq!(events((1..=31).rev().map(day), has_pictures).next(), Some(day(30)..=day(30)));
        assert_eq!(earliest_asked.get(), day(27));
    }
}
