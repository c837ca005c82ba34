//! Leaves out of a daemon's log what it has said too often today, so that a lasting fault does not wear the SD card.

use std::collections::HashMap;
use std::fmt::Debug;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use tracing::field::Field;
use tracing::{Event, Level, Metadata};
use tracing_subscriber::layer::{Context, Filter};

use super::relay;
use crate::util::panics;

const DAY: Duration = Duration::from_secs(24 * 3600);
/// The limit on our own lines, and on those of the operator's programs. A lasting fault is logged once where it is handled, so this is for one that keeps coming
/// and going.
const OURS: DailyLimit = DailyLimit { repeats: 50, lines: 2000 };
/// The limit on the lines of a library or of a source's command.
const OTHERS: DailyLimit = DailyLimit { repeats: 1, lines: 200 };

/// How often one line may be logged in a day, and how many different ones.
#[derive(Clone, Copy)]
struct DailyLimit {
    repeats: u32,
    lines: usize,
}

#[derive(Default)]
struct DailyCounts {
    since: Option<Instant>,
    counts: HashMap<String, u32>,
}

impl DailyCounts {
    fn admits(&mut self, line: String, limit: DailyLimit, now: Instant) -> bool {
        if self.since.is_none_or(|since| now.duration_since(since) >= DAY) {
            *self = Self { since: Some(now), counts: HashMap::new() };
        }
        if self.counts.len() >= limit.lines && !self.counts.contains_key(&line) {
            return false;
        }
        let count = self.counts.entry(line).or_default();
        *count = count.saturating_add(1);
        *count <= limit.repeats
    }
}

/// The counts of our own lines, of the operator's programs', and of others'. With `None`, everything is logged.
pub(super) struct Repeats(Option<Mutex<[DailyCounts; 3]>>);

impl Repeats {
    pub fn new(is_limited: bool) -> Self {
        Self(is_limited.then(Mutex::default))
    }
}

impl<S> Filter<S> for Repeats {
    fn enabled(&self, _: &Metadata<'_>, _: &Context<'_, S>) -> bool {
        true
    }

    fn event_enabled(&self, event: &Event<'_>, _: &Context<'_, S>) -> bool {
        let (level, target) = (*event.metadata().level(), event.metadata().target());
        let Some(counts) = self.0.as_ref().filter(|_| level <= Level::INFO) else { return true };
        let mut line = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| line += &format!("{value:?}"));
        let [ours, programs, others] = &mut *panics::lock(counts);
        if target == relay::PROGRAM_TARGET {
            return programs.admits(line, OURS, Instant::now());
        }
        if target.starts_with("sstvd") && target != relay::TARGET {
            return ours.admits(line, OURS, Instant::now());
        }
        // Digits are dropped, so that lines which differ only in a time or a count are taken as one.
        others.admits(line.replace(|letter: char| letter.is_ascii_digit(), ""), OTHERS, Instant::now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_logged_once_a_day_and_a_flood_is_cut_off() {
        let (mut counts, now) = (DailyCounts::default(), Instant::now());
        let mut admits = |line: &str, now| counts.admits(line.to_owned(), OTHERS, now);
        assert_eq!(
            [admits("busy", now), admits("busy", now + DAY / 2), admits("busy", now + DAY)],
            [true, false, true]
        );
        assert_eq!((0..1000).filter(|count| admits(&"x".repeat(*count), now + DAY)).count(), OTHERS.lines - 1);
    }
}
