//! The lines of one transmission, from the first sign of it to its end.

use std::ops::Range;

use super::header::{self, Announcement, HeaderDetector};
use super::line_clock::LineClock;
use super::pulse::{CLEAR_SCORE, MISS_SCORE, mark};
use super::rhythm::RhythmMatch;
use super::{presence, separators};
use crate::dsp::mean;
use crate::sstv::marked_audio::Mark;
use crate::sstv::tone_map::ToneMap;
use crate::sstv::{FoundBy, Mode};

/// The standard deviation of the time that the rhythm detector gives, which works in steps of 2 ms.
const MATCH_DEVIATION_MS: f64 = 1.5;
/// Two measurements of one sender's period differ by less than this share of it.
const SAME_CLOCK: f64 = 0.004;
/// A picture ends when its signal has been gone this long. The ISS pauses for twice as long between pictures.
pub(super) const TIMEOUT_MS: f64 = 60_000.0;
/// A pulse within this share of a line after another belongs to the same line.
pub(super) const CLAIMED_PERIODS: f64 = 0.25;
/// Lock is judged by this many of the latest lines, so that one missed pulse does not lose it.
const LOCK_LINES: usize = 3;
/// The time round the start of its code that any header fills: most of the 300 ms leader, and most of the shortest
/// code.
const HEADER_SPAN_MS: Range<f64> = -280.0..260.0;
/// A header's two leaders come before its code.
const LEADERS_MS: f64 = 600.0;
/// A rhythm is a track's own if its pulse lies this near one of the track's: two of the detector's steps.
const SAME_PHASE_MS: f64 = 4.0;
/// Lost samples shorten a gap, so this much is added to its length in lines before that is rounded down.
const ROUND_UP_LINES: f64 = 0.75;
/// Where layouts take turns it is rounded to the nearest, since the separators then add any line that was lost.
const ROUND_NEAREST_LINES: f64 = 0.5;

/// A line clock, and the mark that it has given each line so far.
pub(super) struct Track {
    pub mode: &'static Mode,
    pub found_by: FoundBy,
    /// Its header, which pins the first mark to the top of the picture.
    pub header: Option<Announcement>,
    /// The line of the first mark. With no header it is the least that fits the order of the layouts.
    pub first_line: usize,
    pub marks: Vec<Mark>,
    clock: LineClock,
}

impl Track {
    pub fn after_header(header: Announcement, period_ms: f64) -> Self {
        let mode = header.mode;
        let clock =
            LineClock::new(mode, header.first_sync_ms(period_ms), header::SLACK_MS / 2.0, period_ms, header.offset_hz);
        Self { mode, found_by: FoundBy::Header, header: Some(header), first_line: 0, marks: Vec::new(), clock }
    }

    /// Follows a rhythm back to its first line after `not_before_ms`.
    pub fn from_rhythm(map: &ToneMap, rhythm: RhythmMatch, not_before_ms: f64, found_by: FoundBy) -> Self {
        let (marks, clock) = trace_back(map, rhythm, not_before_ms);
        Self { mode: rhythm.mode, found_by, header: None, first_line: 0, marks, clock }
    }

    /// Goes on from lines with no jump between them.
    pub fn from_marks(mode: &'static Mode, marks: Vec<Mark>, period_ms: f64, found_by: FoundBy) -> Option<Self> {
        let last = marks.last()?;
        let clock = LineClock::new(mode, last.at_ms + period_ms, MATCH_DEVIATION_MS, period_ms, last.offset_hz);
        Some(Self { mode, found_by, header: None, first_line: 0, marks, clock })
    }

    /// Follows the lines as far as the map allows. At the end of the input, `to_the_end` takes a last line
    /// whose pulse is there though its gate is not.
    pub fn follow(&mut self, map: &ToneMap, to_the_end: bool) {
        let ready_ms = |clock: &LineClock| if to_the_end { clock.due_ms() } else { clock.ready_ms() };
        while !self.is_full() && ready_ms(&self.clock) <= map.span_ms().end as f64 {
            self.marks.push(self.clock.step(map));
        }
    }

    /// Whether it has a mark for the mode's last line.
    pub fn is_full(&self) -> bool {
        self.first_line + self.marks.len() >= self.mode.lines
    }

    /// Whether the latest pulses were where they should be.
    pub fn is_locked(&self) -> bool {
        self.marks.iter().rev().take(LOCK_LINES).map(|mark| mark.score).sum::<f32>() > CLEAR_SCORE
    }

    /// Whether its pulses went on through the leader and the code of a header that seems to have its code start at
    /// `code_ms`. While a real header is on the air, a picture has no syncs.
    pub fn was_on_air(&self, code_ms: f64) -> bool {
        let ms = code_ms + HEADER_SPAN_MS.start..code_ms + HEADER_SPAN_MS.end;
        let during =
            self.marks.iter().rev().take_while(|mark| mark.at_ms >= ms.start).filter(|mark| mark.at_ms < ms.end);
        self.mode.sync().is_some() && mean(during.map(|mark| mark.score)) > CLEAR_SCORE
    }

    /// For each mark, whether there was a signal.
    pub fn heard(&self) -> Vec<bool> {
        presence::heard(&self.marks, self.header.is_some(), self.header.is_some() && self.is_full())
    }

    /// The marks from the first that was heard to the last.
    pub fn heard_range(&self) -> Option<Range<usize>> {
        presence::extent(&self.heard())
    }

    /// When the transmission was first on the air: at the start of its leader, or of its first line.
    pub fn began_ms(&self) -> f64 {
        self.header.map_or_else(|| self.line_start_ms(0), |header| header.code_start_ms - LEADERS_MS)
    }

    pub fn line_start_ms(&self, index: usize) -> f64 {
        self.marks[index].at_ms - self.mode.sync_start_ms()
    }

    pub fn period_ms(&self) -> f64 {
        self.clock.period_ms()
    }

    /// Whether one of its pulses was heard at about this time.
    pub fn has_pulse_at(&self, at_ms: f64) -> bool {
        /// Pulses nearer than this overlap or touch, so one can be taken for the other.
        const NEAR_MS: f64 = 15.0;
        let next = self.marks.get(self.marks.partition_point(|mark| mark.at_ms < at_ms - NEAR_MS));
        next.is_some_and(|mark| mark.at_ms < at_ms + NEAR_MS && mark.score > 0.0)
    }

    /// Whether lines of `mode` with this period could come from the same sender.
    pub fn keeps_time_with(&self, mode: &Mode, period_ms: f64) -> bool {
        self.mode.has_rhythm_of(mode) && (period_ms / self.period_ms() - 1.0).abs() < SAME_CLOCK
    }

    /// Whether `rhythm` falls on this track's pulses.
    pub fn explains(&self, rhythm: RhythmMatch) -> bool {
        let lines = (rhythm.at_ms - self.clock.due_ms()) / self.period_ms();
        self.keeps_time_with(rhythm.mode, rhythm.period_ms)
            && (lines - lines.round()).abs() * self.period_ms() < SAME_PHASE_MS
    }

    /// Settles where the lines heard so far belong, now that they are known to be a picture.
    pub fn settle(&mut self, map: &ToneMap, headers: Option<&HeaderDetector>, not_before_ms: f64) {
        if self.header.is_none() {
            self.marks.drain(..self.heard_range().map_or(0, |marks| marks.start));
            if !headers.is_some_and(|headers| self.reach_back_to_header(map, headers, not_before_ms)) {
                self.first_line = separators::vote(map, self.mode, &self.marks).first_layout;
                self.marks.truncate(self.mode.lines - self.first_line);
            }
        }
        let vote = separators::vote(map, self.mode, &self.marks);
        if vote.is_clear && vote.first_layout != self.first_line {
            self.mode = self.mode.with_layouts_swapped().unwrap_or(self.mode);
        }
        // Lines before the first pulse were placed by guess. The pulses since place them better.
        let first_pulse = self.marks.iter().position(|mark| mark.score > CLEAR_SCORE).unwrap_or(0);
        for index in (0..first_pulse).rev() {
            self.marks[index].at_ms = self.marks[index + 1].at_ms - self.period_ms();
        }
    }

    /// Takes up the same picture at a new phase, after samples were lost.
    pub fn splice(&mut self, map: &ToneMap, later: Track) {
        let Some(first) = later.marks.first() else { return };
        let Some(kept) =
            self.marks.iter().rposition(|mark| mark.at_ms < first.at_ms - self.period_ms() * CLAIMED_PERIODS)
        else {
            return;
        };
        self.marks.truncate(kept + 1);
        let lines = (first.at_ms - self.marks[kept].at_ms) / self.period_ms();
        let cycle = self.mode.layout_cycle();
        let fewest = ((lines + if cycle == 1 { ROUND_UP_LINES } else { ROUND_NEAREST_LINES }) as usize).max(1);
        let phase = separators::vote(map, self.mode, &later.marks).first_layout;
        let lines =
            (fewest..fewest + cycle).find(|lines| (self.first_line + kept + lines) % cycle == phase).unwrap_or(fewest);

        self.marks.extend(missed_before(*first, lines - 1, self.period_ms()).chain(later.marks));
        self.marks[kept + 1].after_jump = true;
        self.marks.truncate(self.mode.lines - self.first_line);
        self.clock = later.clock;
    }

    /// Looks for a faint header a whole number of lines back, and adds marks up to it. Returns whether there was one.
    fn reach_back_to_header(&mut self, map: &ToneMap, headers: &HeaderDetector, not_before_ms: f64) -> bool {
        let period_ms = self.period_ms();
        let Some((lines, header)) = headers.find_before_lines(map, self.mode, &self.marks, period_ms, not_before_ms)
        else {
            return false;
        };
        self.marks.splice(..0, missed_before(self.marks[0], lines, period_ms));
        (self.mode, self.found_by, self.header) = (header.mode, FoundBy::Header, Some(header));
        true
    }
}

/// Marks for the `count` lines before `next`, in which no pulse was heard.
pub(super) fn missed_before(next: Mark, count: usize, period_ms: f64) -> impl Iterator<Item = Mark> {
    (1..=count).rev().map(move |lines| mark(next.at_ms - lines as f64 * period_ms, next.offset_hz, MISS_SCORE))
}

/// The marks from the first pulse heard after `not_before_ms` up to the line before `rhythm`, and a clock due at
/// `rhythm`.
fn trace_back(map: &ToneMap, rhythm: RhythmMatch, not_before_ms: f64) -> (Vec<Mark>, LineClock) {
    let clock_at_match =
        |period_ms| LineClock::new(rhythm.mode, rhythm.at_ms, MATCH_DEVIATION_MS, period_ms, rhythm.offset_hz);
    let mut clock = clock_at_match(rhythm.period_ms).reversed();
    let mut marks = Vec::new();
    while clock.due_ms() > not_before_ms && marks.len() < rhythm.mode.lines {
        marks.push(clock.step(map));
    }
    let heard = presence::heard(&marks, true, false);
    marks.truncate(presence::extent(&heard).map_or(0, |lines| lines.end));
    marks.reverse();
    let period_ms = match marks[..] {
        [first, _, _, .., last] => (last.at_ms - first.at_ms) / (marks.len() - 1) as f64,
        _ => rhythm.period_ms,
    };
    // The new clock starts at the match itself, and will mark that line again.
    marks.pop();
    (marks, clock_at_match(period_ms))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, received, sync_ms};

    #[test]
    fn a_rhythm_that_is_found_late_is_traced_back_to_its_first_line() {
        let sent = Transmission { header: false, ..Transmission::new(mode("robot36")) };
        let map = ToneMap::of(&received(&sent, 6000, 10.0));
        let rhythm =
            RhythmMatch { mode: sent.mode, period_ms: 150.0, at_ms: sync_ms(&sent, 20), offset_hz: 0.0, total: 30.0 };
        let mut track = Track::from_rhythm(&map, rhythm, 0.0, FoundBy::Rhythm);
        track.follow(&map, false);
        track.settle(&map, None, 0.0);
        assert!(
            track.is_locked()
                && track.explains(rhythm)
                && !track.explains(RhythmMatch { at_ms: rhythm.at_ms + 20.0, ..rhythm })
        );
        assert_eq!((track.first_line, track.marks.len()), (0, 34));
        assert!((0..34).all(|line| (track.marks[line].at_ms - sync_ms(&sent, line)).abs() < 1.0));
    }
}
