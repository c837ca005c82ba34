//! The lines of one transmission, from the first sign of it to its end.

use std::ops::Range;

use super::header::{self, Announcement, HeaderDetector};
use super::line_clock::LineClock;
use super::pulse::{HIT, MISS, Pulse, mark};
use super::rhythm::Beat;
use super::{presence, separators};
use crate::dsp::mean;
use crate::sstv::capture::Mark;
use crate::sstv::tone_map::ToneMap;
use crate::sstv::{FoundBy, Mode};

/// How well a beat gives its time.
const BEAT_DEVIATION_MS: f64 = 1.5;
/// Two measurements of one sender's period differ by less than this share of it.
const SAME_CLOCK: f64 = 0.004;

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

    /// Follows a rhythm back to its first line after `floor_ms`.
    pub fn from_beat(map: &ToneMap, beat: Beat, floor_ms: f64, found_by: FoundBy) -> Self {
        let (marks, clock) = trace_back(map, beat, floor_ms);
        Self { mode: beat.mode, found_by, header: None, first_line: 0, marks, clock }
    }

    /// Goes on from lines with no jump between them.
    pub fn from_marks(mode: &'static Mode, marks: Vec<Mark>, period_ms: f64, found_by: FoundBy) -> Option<Self> {
        let last = marks.last()?;
        let clock = LineClock::new(mode, last.at_ms + period_ms, BEAT_DEVIATION_MS, period_ms, last.offset_hz);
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

    pub fn is_full(&self) -> bool {
        self.first_line + self.marks.len() >= self.mode.lines
    }

    /// Whether the latest pulses were where they should be.
    pub fn is_locked(&self) -> bool {
        self.marks.iter().rev().take(3).map(|mark| mark.score).sum::<f32>() > HIT / 2.0
    }

    /// Whether its pulses went on through the leader and the code of a header that seems to have its code start at
    /// `code_ms`. While a real header is on the air, a picture has no syncs.
    pub fn was_on_air(&self, code_ms: f64) -> bool {
        let ms = code_ms - 280.0..code_ms + 260.0;
        let during =
            self.marks.iter().rev().take_while(|mark| mark.at_ms >= ms.start).filter(|mark| mark.at_ms < ms.end);
        self.mode.sync().is_some() && mean(during.map(|mark| mark.score)) > HIT / 2.0
    }

    pub fn heard(&self) -> Vec<bool> {
        presence::heard(&self.marks, self.header.is_some(), self.header.is_some() && self.is_full())
    }

    /// The marks from the first that was heard to the last.
    pub fn heard_range(&self) -> Option<Range<usize>> {
        let lines = presence::extent(&self.heard())?;
        Some(if self.header.is_some() { lines } else { presence::without_strays(&self.marks, lines) })
    }

    /// When the transmission was first on the air: at the start of its leader, or of its first line.
    pub fn began_ms(&self) -> f64 {
        const LEADERS_MS: f64 = 600.0;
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
        const NEAR_MS: f64 = 15.0;
        let next = self.marks.get(self.marks.partition_point(|mark| mark.at_ms < at_ms - NEAR_MS));
        next.is_some_and(|mark| mark.at_ms < at_ms + NEAR_MS && mark.score > 0.0)
    }

    /// Whether lines of `mode` with this period could come from the same sender.
    pub fn keeps_time_with(&self, mode: &Mode, period_ms: f64) -> bool {
        self.mode.has_rhythm_of(mode) && (period_ms / self.period_ms() - 1.0).abs() < SAME_CLOCK
    }

    /// Whether `beat` falls on this track's pulses.
    pub fn explains(&self, beat: Beat) -> bool {
        let lines = (beat.at_ms - self.clock.due_ms()) / self.period_ms();
        self.keeps_time_with(beat.mode, beat.period_ms) && (lines - lines.round()).abs() * self.period_ms() < 4.0
    }

    /// Settles where the lines heard so far belong, now that they are known to be a picture.
    pub fn settle(&mut self, map: &ToneMap, headers: Option<&HeaderDetector>, floor_ms: f64) {
        if self.header.is_none() {
            self.marks.drain(..self.heard_range().map_or(0, |marks| marks.start));
            if !headers.is_some_and(|headers| self.reach_back_to_header(map, headers, floor_ms)) {
                self.recover_first_line(map, floor_ms);
                self.first_line = separators::vote(map, self.mode, &self.marks).first_layout;
                self.marks.truncate(self.mode.lines - self.first_line);
            }
        }
        let vote = separators::vote(map, self.mode, &self.marks);
        if vote.is_clear && vote.first_layout != self.first_line {
            self.mode = self.mode.with_layouts_swapped().unwrap_or(self.mode);
        }
        // Lines before the first pulse were placed by guess. The pulses since place them better.
        let first_pulse = self.marks.iter().position(|mark| mark.score > HIT / 2.0).unwrap_or(0);
        for index in (0..first_pulse).rev() {
            self.marks[index].at_ms = self.marks[index + 1].at_ms - self.period_ms();
        }
    }

    /// Takes up the same picture at a new phase, after samples were lost.
    pub fn splice(&mut self, map: &ToneMap, later: Track) {
        let Some(first) = later.marks.first() else { return };
        let Some(kept) = self.marks.iter().rposition(|mark| mark.at_ms < first.at_ms - self.period_ms() / 4.0) else {
            return;
        };
        self.marks.truncate(kept + 1);
        // Lost samples shorten the gap, so the count of lines is rounded mostly upward.
        let lines = (first.at_ms - self.marks[kept].at_ms) / self.period_ms();
        let cycle = self.mode.layout_cycle();
        let fewest = ((lines + if cycle == 1 { 0.75 } else { 0.5 }) as usize).max(1);
        let phase = separators::vote(map, self.mode, &later.marks).first_layout;
        let lines =
            (fewest..fewest + cycle).find(|lines| (self.first_line + kept + lines) % cycle == phase).unwrap_or(fewest);

        self.marks.extend(missed_before(*first, lines - 1, self.period_ms()).chain(later.marks));
        self.marks[kept + 1].after_jump = true;
        self.marks.truncate(self.mode.lines - self.first_line);
        self.clock = later.clock;
    }

    fn reach_back_to_header(&mut self, map: &ToneMap, headers: &HeaderDetector, floor_ms: f64) -> bool {
        let period_ms = self.period_ms();
        let Some((lines, header)) = headers.find_before_lines(map, self.mode, &self.marks, period_ms, floor_ms) else {
            return false;
        };
        self.marks.splice(..0, missed_before(self.marks[0], lines, period_ms));
        (self.mode, self.found_by, self.header) = (header.mode, FoundBy::Header, Some(header));
        true
    }

    fn recover_first_line(&mut self, map: &ToneMap, floor_ms: f64) {
        let (Some(&first), Some(pulse)) = (self.marks.first(), Pulse::of(self.mode)) else { return };
        let earlier = Mark { at_ms: first.at_ms - self.period_ms(), ..first };
        if earlier.at_ms > floor_ms && !self.is_full() && pulse.opens(map, &earlier, &self.marks) {
            self.marks.insert(0, earlier);
        }
    }
}

/// Marks for the `count` lines before `next`, in which no pulse was heard.
pub(super) fn missed_before(next: Mark, count: usize, period_ms: f64) -> impl Iterator<Item = Mark> {
    (1..=count).rev().map(move |lines| mark(next.at_ms - lines as f64 * period_ms, next.offset_hz, MISS))
}

/// The marks from the first pulse heard after `floor_ms` up to the line before `beat`, and a clock due at `beat`.
fn trace_back(map: &ToneMap, beat: Beat, floor_ms: f64) -> (Vec<Mark>, LineClock) {
    let clock_at_beat = |period_ms| LineClock::new(beat.mode, beat.at_ms, BEAT_DEVIATION_MS, period_ms, beat.offset_hz);
    let mut clock = clock_at_beat(beat.period_ms).reversed();
    let mut marks = Vec::new();
    while clock.due_ms() > floor_ms && marks.len() < beat.mode.lines {
        marks.push(clock.step(map));
    }
    let heard = presence::heard(&marks, true, false);
    marks.truncate(presence::extent(&heard).map_or(0, |lines| lines.end));
    marks.reverse();
    let period_ms = match marks[..] {
        [first, _, _, .., last] => (last.at_ms - first.at_ms) / (marks.len() - 1) as f64,
        _ => beat.period_ms,
    };
    marks.pop();
    (marks, clock_at_beat(period_ms))
}
