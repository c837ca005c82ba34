//! The lines of one transmission, from the first sign of it to its end.

use std::ops::Range;

use super::header::{self, Announcement, HeaderDetector};
use super::line_clock::LineClock;
use super::presence;
use super::pulse::{HIT, MISS, Pulse};
use super::rhythm::Beat;
use crate::dsp::{argmax, mean};
use crate::sstv::capture::Mark;
use crate::sstv::mode::{Colour, Segment};
use crate::sstv::tone_map::ToneMap;
use crate::sstv::{FoundBy, Mode};

/// How well a beat gives its time.
const BEAT_DEVIATION_MS: f64 = 1.5;
/// How well a few lines give the period, when it is carried back to a header.
const PERIOD_DEVIATION: f64 = 0.0005;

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
        let clock = LineClock::new(
            mode,
            header.end_ms + mode.first_sync_ms(),
            header::SLACK_MS / 2.0,
            period_ms,
            header.offset_hz,
        );
        Self { mode, found_by: FoundBy::Header, header: Some(header), first_line: 0, marks: Vec::new(), clock }
    }

    /// Follows a rhythm back to its first line after `floor_ms`.
    pub fn from_beat(map: &ToneMap, beat: Beat, floor_ms: f64, found_by: FoundBy) -> Self {
        let (marks, clock) = trace_back(map, beat, floor_ms);
        Self { mode: beat.mode, found_by, header: None, first_line: 0, marks, clock }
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

    /// Whether there were pulses due in a stretch of time, and they were there.
    pub fn was_on_air(&self, ms: Range<f64>) -> bool {
        let during =
            self.marks.iter().rev().take_while(|mark| mark.at_ms >= ms.start).filter(|mark| mark.at_ms < ms.end);
        self.mode.sync().is_some() && mean(during.map(|mark| mark.score)) > HIT / 2.0
    }

    pub fn heard(&self) -> Vec<bool> {
        presence::heard(&self.marks, self.header.is_some(), self.header.is_some() && self.is_full())
    }

    /// The marks from the first that was heard to the last.
    pub fn heard_range(&self) -> Option<Range<usize>> {
        let heard = self.heard();
        let (first, last) = (heard.iter().position(|&heard| heard)?, heard.iter().rposition(|&heard| heard)?);
        // Noise passes for a faint pulse in one line of thirty. With no header, one such at either end would move the
        // whole picture by a line. A signal does not fall from clear to faint so quickly.
        let is_stray = |outer: usize, inner: [usize; 2]| {
            self.marks[outer].score < 0.7 * HIT && inner.iter().all(|&inner| self.marks[inner].score >= HIT)
        };
        if self.header.is_some() || last < first + 4 {
            return Some(first..last + 1);
        }
        Some(
            first + usize::from(is_stray(first, [first + 1, first + 2]))
                ..last + usize::from(!is_stray(last, [last - 1, last - 2])),
        )
    }

    /// From the start of the first line heard to the end of the last.
    pub fn heard_ms(&self) -> Option<Range<f64>> {
        self.heard_range()
            .map(|marks| self.line_start_ms(marks.start)..self.line_start_ms(marks.end - 1) + self.period_ms())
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

    /// Whether `beat` falls on this track's pulses.
    pub fn explains(&self, beat: Beat) -> bool {
        let lines = (beat.at_ms - self.clock.due_ms()) / self.period_ms();
        self.mode.has_rhythm_of(beat.mode) && (lines - lines.round()).abs() * self.period_ms() < 4.0
    }

    /// Settles where the lines heard so far belong, now that they are known to be a picture.
    pub fn settle(&mut self, map: &ToneMap, headers: Option<&HeaderDetector>, floor_ms: f64) {
        if self.header.is_none() {
            self.marks.drain(..self.heard_range().map_or(0, |marks| marks.start));
            if !headers.is_some_and(|headers| self.reach_back_to_header(map, headers, floor_ms)) {
                self.recover_first_line(map, floor_ms);
                self.first_line = layout_phase(map, self.mode, &self.marks);
                self.marks.truncate(self.mode.lines - self.first_line);
            }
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
        let phase = layout_phase(map, self.mode, &later.marks);
        let lines =
            (fewest..fewest + cycle).find(|lines| (self.first_line + kept + lines) % cycle == phase).unwrap_or(fewest);

        let missed = (1..lines).rev().map(|before| Mark {
            at_ms: first.at_ms - before as f64 * self.period_ms(),
            score: MISS,
            ..*first
        });
        self.marks.extend(missed.collect::<Vec<_>>().into_iter().chain(later.marks));
        self.marks[kept + 1].after_jump = true;
        self.marks.truncate(self.mode.lines - self.first_line);
        self.clock = later.clock;
    }

    /// Whether the pulses go on, at the same phase, past what should have been the last line.
    pub fn overruns(&self, map: &ToneMap) -> bool {
        let mut clock = self.clock;
        let beyond =
            std::iter::from_fn(|| (clock.ready_ms() <= map.span_ms().end as f64).then(|| clock.step(map).score));
        self.mode.sync().is_some() && beyond.sum::<f32>() > 2.5 * HIT
    }

    /// Takes off the lines since the last jump, which were another transmission's, along with any that it sent
    /// while this one could still be heard.
    pub fn split_at_jump(&mut self, map: &ToneMap) -> Option<Track> {
        let later = self.marks.split_off(self.marks.iter().rposition(|mark| mark.after_jump)?);
        let first = later.iter().position(|mark| mark.score > 0.0).unwrap_or(0);
        let beat = Beat { mode: self.mode, at_ms: later[first].at_ms, offset_hz: later[first].offset_hz, total: 0.0 };
        let (mut marks, _) = trace_back(map, beat, self.marks[0].at_ms.max(map.span_ms().start as f64));
        marks.extend(later[first..].iter().map(|&mark| Mark { after_jump: false, ..mark }));
        Some(Self { found_by: FoundBy::Rhythm, header: None, first_line: 0, marks, ..*self })
    }

    /// Drops the lines that had not ended by `end_ms`, where another transmission took over. Half a line may
    /// hang over, since it holds a row or part of one.
    pub fn cut_at(&mut self, end_ms: f64) {
        let latest_ms = end_ms - self.period_ms() / 2.0 + self.mode.sync_start_ms();
        self.marks.truncate(self.marks.partition_point(|mark| mark.at_ms < latest_ms).max(1));
    }

    /// The mode, and the line of the first mark, once the picture is over.
    ///
    /// With no header, a picture hangs from its last line. But if the input stopped while the lines were still
    /// coming, and they had started after a silence, then what is missing is the end.
    pub fn placement(&self, heard: &Range<usize>, missed_the_end: bool) -> (&'static Mode, usize) {
        if self.header.is_some() {
            return (self.mode, 0);
        }
        let lines = self.first_line + heard.end;
        // Of two grey modes with one rhythm, the shorter is much the commoner.
        let shorter = |other: &&Mode| {
            other.colour == Colour::Grey
                && other.has_rhythm_of(self.mode)
                && (lines..self.mode.lines).contains(&other.lines)
        };
        let mode = Mode::all().iter().find(shorter).filter(|_| self.found_by != FoundBy::Hint).unwrap_or(self.mode);
        let room = if missed_the_end { 0 } else { mode.lines - lines };
        (mode, self.first_line + room - room % mode.layout_cycle())
    }

    fn reach_back_to_header(&mut self, map: &ToneMap, headers: &HeaderDetector, floor_ms: f64) -> bool {
        let (Some(&first), period_ms) = (self.marks.first(), self.period_ms()) else { return false };
        let earlier = |lines: usize| Mark { at_ms: first.at_ms - lines as f64 * period_ms, score: MISS, ..first };
        let (phase, cycle) = (layout_phase(map, self.mode, &self.marks), self.mode.layout_cycle());
        let found = (phase..self.mode.lines)
            .step_by(cycle)
            .take_while(|&lines| earlier(lines).at_ms > floor_ms)
            .filter_map(|lines| {
                let slack_ms = header::SLACK_MS + lines as f64 * period_ms * PERIOD_DEVIATION;
                let header = headers.find_before(
                    map,
                    self.mode,
                    earlier(lines).at_ms,
                    slack_ms.min(period_ms / 2.0),
                    first.offset_hz,
                )?;
                (lines + self.marks.len() <= header.mode.lines).then_some((lines, header))
            });
        let Some(((lines, header), _)) = argmax(found, |(_, header)| header.fit) else { return false };
        self.marks.splice(..0, (1..=lines).rev().map(earlier));
        (self.mode, self.found_by, self.header) = (header.mode, FoundBy::Header, Some(header));
        true
    }

    /// A picture's first sync runs on from the header's stop bit, so it does not score as a pulse.
    fn recover_first_line(&mut self, map: &ToneMap, floor_ms: f64) {
        let (Some(&first), Some(pulse)) = (self.marks.first(), Pulse::of(self.mode)) else { return };
        let earlier = Mark { at_ms: first.at_ms - self.period_ms(), ..first };
        let purity = |mark: &Mark| map.purity(mark.at_ms, pulse.tone(), mark.offset_hz);
        if earlier.at_ms > floor_ms && !self.is_full() && purity(&earlier) > 0.7 * mean(self.marks.iter().map(purity)) {
            self.marks.insert(0, earlier);
        }
    }
}

/// The marks from the first pulse heard after `floor_ms` up to the line before `beat`, and a clock due at `beat`.
fn trace_back(map: &ToneMap, beat: Beat, floor_ms: f64) -> (Vec<Mark>, LineClock) {
    let clock_at_beat = |period_ms| LineClock::new(beat.mode, beat.at_ms, BEAT_DEVIATION_MS, period_ms, beat.offset_hz);
    let mut clock = clock_at_beat(beat.mode.line_ms()).reversed();
    let mut marks = Vec::new();
    while clock.due_ms() > floor_ms && marks.len() < beat.mode.lines {
        marks.push(clock.step(map));
    }
    let heard = presence::heard(&marks, true, false);
    marks.truncate(heard.iter().rposition(|&heard| heard).map_or(0, |last| last + 1));
    marks.reverse();
    let period_ms = match marks[..] {
        [first, _, _, .., last] => (last.at_ms - first.at_ms) / (marks.len() - 1) as f64,
        _ => beat.mode.line_ms(),
    };
    marks.pop();
    (marks, clock_at_beat(period_ms))
}

/// Which of the mode's layouts the first of `marks` has, judged by the separator tones.
fn layout_phase(map: &ToneMap, mode: &Mode, marks: &[Mark]) -> usize {
    let fit = |line: usize, mark: &Mark| -> f32 {
        let purity = |(start_ms, segment)| match segment {
            Segment::Steady(tone) => map.purity(mark.at_ms - mode.sync_start_ms() + start_ms, tone, mark.offset_hz),
            _ => 0.0,
        };
        mode.segments(line).map(purity).sum()
    };
    argmax(0..mode.layout_cycle(), |phase| (phase..).zip(marks).map(|(line, mark)| fit(line, mark)).sum())
        .map_or(0, |(phase, _)| phase)
}
