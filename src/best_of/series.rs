//! An event as its set of distinct slides.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::Date;
use rusqlite::Connection;

use crate::archive::catalogue::select;
use crate::archive::{Archive, PictureId, Result, Sender, index};

/// Days with pictures belong to one event, unless a longer pause than this lies between them.
const LONGEST_PAUSE_DAYS: i64 = 2;
/// An event is cut at this length, even if pictures come every day.
const LONGEST_EVENT_DAYS: i64 = 14;
/// Ten times an ISS series. An event with more shows its newest.
const MOST_SLIDES: usize = 120;
/// A lone picture with less than a third of its rows could belong to any slide, so it is not shown.
pub(super) const HAS_ENOUGH_ROWS: &str = "rows_received >= height / 3";

pub(crate) struct Series {
    pub days: RangeInclusive<Date>,
    /// Whether its pictures are those whose times are guesses.
    pub is_guess: bool,
    /// In the order first heard. Each is a picture's name, and whether it is a composite's.
    pub slides: Vec<(PictureId, bool)>,
}

impl Series {
    /// A satellite's event that has `newer` of its events after it, so that 0 is the newest. `None` is the main satellite.
    pub fn of(archive: &Archive, satellite: Option<&str>, newer: usize) -> Result<Option<Self>> {
        let senders = archive.keys_with(&Sender::Satellite(archive.series_of(satellite).to_owned()));
        let series = archive.catalogue.query(|db| {
            let [first, horizon] = [Timestamp::MIN, index::horizon()].map(|time| PictureId::new(time, "").day());
            let horizon = horizon.tomorrow().unwrap_or(horizon);
            let mut passed = 0;
            // Guessed days come later, and so do those that a wrong clock put in the future. Otherwise an old recording, or
            // that clock, would hide the newest event.
            for (is_guess, from, mut before) in
                [(false, first, horizon), (true, first, Date::MAX), (false, horizon, Date::MAX)]
            {
                let query = Query { db, senders: &senders, is_guess };
                while let Some(days) = last_event(before, |before| query.last_day(from, before))? {
                    if passed == newer {
                        return Ok(Some(Self { slides: query.slides(&days)?, days, is_guess }));
                    }
                    (passed, before) = (passed + 1, *days.start());
                }
            }
            Ok(None)
        });
        let is_there = |(id, is_composite): &(PictureId, bool)| *is_composite || archive.has_png(id);
        Ok(series?.map(|series| Self { slides: series.slides.into_iter().filter(is_there).collect(), ..series }))
    }
}

/// The sources of one satellite's composites. A source whose time is a guess places its composite only if all are.
const SOURCES: &str = "sources JOIN composites ON composites.name = composite
    LEFT JOIN pictures ON pictures.name = picture AND station = ''
    WHERE is_whole AND composites.sender IN (?1, ?2) AND ifnull(start_is_guess, 0) = ?5
    AND NOT (?5 AND EXISTS (
        SELECT 1 FROM sources AS fellow LEFT JOIN pictures AS known ON known.name = fellow.picture
        WHERE fellow.composite = composites.name AND NOT ifnull(known.start_is_guess, 0)
    ))";

/// The index, as far as it is one satellite's.
struct Query<'a> {
    db: &'a Connection,
    senders: &'a [String; 2],
    is_guess: bool,
}

impl Query<'_> {
    /// The last day in a span on which a slide was heard.
    fn last_day(&self, from: Date, before: Date) -> rusqlite::Result<Option<Date>> {
        let pictures = &format!(
            "SELECT name FROM lone_pictures WHERE name > ?3 AND name < ?4 AND sender IN (?1, ?2) AND start_is_guess = ?5
             AND {HAS_ENOUGH_ROWS} ORDER BY name DESC LIMIT 1"
        );
        let sources =
            &format!("SELECT picture FROM {SOURCES} AND picture > ?3 AND picture < ?4 ORDER BY picture DESC LIMIT 1");
        let [from, before] = [from, before].map(PictureId::prefix_of);
        let found = [self.names(pictures, &from, &before)?, self.names(sources, &from, &before)?];
        Ok(found.iter().flatten().map(PictureId::day).max())
    }

    fn slides(&self, days: &RangeInclusive<Date>) -> rusqlite::Result<Vec<(PictureId, bool)>> {
        let composites = format!(
            "SELECT composite FROM {SOURCES} AND picture > ?3 AND picture < ?4 || 'U'
             GROUP BY composite ORDER BY composites.modified_ns DESC LIMIT {MOST_SLIDES}"
        );
        let lone = format!(
            "SELECT name FROM lone_pictures WHERE name > ?3 AND name < ?4 || 'U' AND sender IN (?1, ?2)
             AND start_is_guess = ?5 AND {HAS_ENOUGH_ROWS} ORDER BY name DESC LIMIT {MOST_SLIDES}"
        );
        let [first, last] = [*days.start(), *days.end()].map(PictureId::prefix_of);
        let mut slides: Vec<_> = self.names(&composites, &first, &last)?.into_iter().map(|id| (id, true)).collect();
        slides.extend(self.names(&lone, &first, &last)?.into_iter().map(|id| (id, false)));
        slides.truncate(MOST_SLIDES);
        slides.sort();
        Ok(slides)
    }

    fn names(&self, sql: &str, low: &str, high: &str) -> rusqlite::Result<Vec<PictureId>> {
        select(self.db, sql, (&self.senders[0], &self.senders[1], low, high, self.is_guess), |row| row.get(0))
    }
}

/// The days of the last event before a day. `last_day` gives the last day with pictures before the one that it is given.
fn last_event<E>(
    before: Date,
    last_day: impl Fn(Date) -> std::result::Result<Option<Date>, E>,
) -> std::result::Result<Option<RangeInclusive<Date>>, E> {
    let Some(last) = last_day(before)? else { return Ok(None) };
    let between = |early: Date, late: Date| late.duration_since(early).as_hours() / 24;
    let mut first = last;
    while let Some(day) = last_day(first)?
        && between(day, first) <= LONGEST_PAUSE_DAYS + 1
        && between(day, last) < LONGEST_EVENT_DAYS
    {
        first = day;
    }
    Ok(Some(first..=last))
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    fn day(day: i8) -> Date {
        jiff::civil::date(2026, 1, day)
    }

    fn last_of(has_pictures: impl Fn(&i8) -> bool, before: Date) -> std::result::Result<Option<Date>, ()> {
        Ok((1..=31).rev().filter(has_pictures).map(day).find(|day| *day < before))
    }

    #[test]
    fn an_event_outlasts_two_silent_days_but_not_three_nor_a_fortnight() {
        let before = |day| last_event(day, |day| last_of(|day| matches!(day, 1 | 4 | 8 | 15..), day)).unwrap();
        let found: Vec<_> = std::iter::successors(before(Date::MAX), |later| before(*later.start())).collect();
        assert_eq!(found, [(18, 31), (15, 17), (8, 8), (1, 4)].map(|(first, last)| day(first)..=day(last)));
    }

    #[test]
    fn the_newest_event_is_found_without_a_search_through_the_one_before() {
        let earliest_asked = Cell::new(Date::MAX);
        let last_day = |before: Date| {
            earliest_asked.set(before);
            last_of(|day| matches!(day, ..20 | 30), before)
        };
        assert_eq!(last_event(Date::MAX, last_day), Ok(Some(day(30)..=day(30))));
        assert_eq!(earliest_asked.get(), day(30));
    }
}
