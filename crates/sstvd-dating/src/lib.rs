//! When a recording began, from its name, its container and the time at which its file was last written.
//!
//! `sstvd decode` and the browser decoder both date recordings with this. It opens no file, and knows no time zone.

mod container;
mod name;

use jiff::civil::{DateTime, time};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

pub use container::{ReadAt, created};
pub use name::{NamedTime, Precision, named_time};

/// Digits that give a year outside this range are not a date, and a container that gives one was never told the time.
const YEARS: std::ops::Range<i16> = 1981..2100;

/// What a clock showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClockTime {
    /// The date and the time of day.
    pub civil: DateTime,
    /// `None` for local time.
    pub offset: Option<Offset>,
}

/// All that bears on when a recording began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Clues {
    /// From [`named_time`].
    pub named: Option<NamedTime>,
    /// From [`created`], or from a header of the caller's own.
    pub created: Option<ClockTime>,
    /// When the file was last written, less the recording's length.
    pub by_modification: Option<Timestamp>,
}

/// When a recording began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Start {
    /// The best estimate.
    pub time: Timestamp,
    /// How much of it is known.
    pub known: Known,
}

/// How much of a [`Start`] the recording itself states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Known {
    /// The time, to a minute or better.
    Time,
    /// Only the day.
    Day,
    /// Nothing: it is a guess from the modification time, which a copy or a download changes.
    Nothing,
}

impl From<Timestamp> for ClockTime {
    fn from(time: Timestamp) -> Self {
        Self { civil: Offset::UTC.to_datetime(time), offset: Some(Offset::UTC) }
    }
}

impl Clues {
    /// Weighs the clues. `from_local` gives the moment at which the reader's own clock showed a time.
    ///
    /// The name comes first, because converting a file renews its container. Where the name gives only a day or a minute,
    /// another clue that falls inside that gives the rest.
    pub fn start(&self, from_local: impl Fn(DateTime) -> Option<Timestamp>) -> Option<Start> {
        let moment = |civil, offset: Option<Offset>| match offset {
            Some(offset) => offset.to_timestamp(civil).ok(),
            None => from_local(civil),
        };
        let created = self.created.and_then(|ClockTime { civil, offset }| moment(civil, offset));
        let created = created.map(|time| Start { time, known: Known::Time });
        let Some(NamedTime { time: ClockTime { civil, offset }, precision }) = self.named else {
            return created.or(self.by_modification.map(|time| Start { time, known: Known::Nothing }));
        };
        let (length, likeliest, known) = match precision {
            Precision::Second => (SignedDuration::ZERO, civil, Known::Time),
            Precision::Minute => (SignedDuration::from_mins(1), civil, Known::Time),
            Precision::Day => (SignedDuration::from_hours(24), civil.date().to_datetime(time(12, 0, 0, 0)), Known::Day),
        };
        let span = moment(civil, offset)?..moment(civil.checked_add(length).ok()?, offset)?;
        let time = self.by_modification.filter(|time| span.contains(time)).or_else(|| moment(likeliest, offset))?;
        Some(created.filter(|created| span.contains(&created.time)).unwrap_or(Start { time, known }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The start and how much of it is known, at UTC+3.
    fn start(name: &str, created: &str, by_modification: &str) -> Option<(String, Known)> {
        let created = created.parse::<Timestamp>().ok().map(ClockTime::from);
        let clues = Clues { named: named_time(name), created, by_modification: by_modification.parse().ok() };
        let start = clues.start(|civil| Offset::constant(3).to_timestamp(civil).ok())?;
        Some((start.time.to_string(), start.known))
    }

    #[test]
    fn the_name_comes_first_and_other_clues_fill_in_only_what_it_leaves_open() {
        let (within, later) = ("2024-11-14T10:11:25Z", "2025-01-01T00:00:00Z");
        for (name, created, modified, time, known) in [
            ("2024-11-14 13.11.10.wav", within, within, "2024-11-14T10:11:10Z", Known::Time),
            ("2024-11-14 13.11.wav", later, later, "2024-11-14T10:11:00Z", Known::Time),
            ("2024-11-14 13.11.wav", later, within, within, Known::Time),
            ("2024-11-14.wav", later, later, "2024-11-14T09:00:00Z", Known::Day),
            ("2024-11-14.wav", "", within, within, Known::Day),
            ("2024-11-14.wav", within, "2024-11-14T18:00:00Z", within, Known::Time),
            ("memo.m4a", within, later, within, Known::Time),
            ("memo.m4a", "", later, later, Known::Nothing),
        ] {
            assert_eq!(start(name, created, modified), Some((time.to_owned(), known)), "{name} {created} {modified}");
        }
        assert_eq!(start("memo.m4a", "", ""), None);
    }
}
