//! The last word on a picture: where each of its lines lies, and where it ends.
//!
//! The live pass must decide as the audio arrives, and after a loss of samples it can only guess. This pass has all the
//! audio, and overrules it:
//!
//! 1. [`pulses`] places every sync pulse afresh, along the best path through the [`trellis`].
//! 2. [`runs`] groups the lines that were heard, and measures what lies between, with the help of their [`content`].
//! 3. [`numbering`] gives each run its lines in the picture, or says that it begins the next.
//! 4. [`assembly`] writes out a mark for every line.

mod assembly;
mod content;
mod numbering;
mod pulses;
mod runs;
mod trellis;

use std::ops::Range;

use super::header::{self, Announcement, HeaderDetector};
use super::in_progress::TIMEOUT_MS;
use super::proof;
use super::pulse::{HIT, total_score};
use super::track::Track;
use crate::sstv::capture::{Jump, Mark};
use crate::sstv::mode::Colour;
use crate::sstv::tone_map::ToneMap;
use crate::sstv::{FoundBy, Mode};
use assembly::Assembly;
use numbering::{Frame, Numbering, Run};
use pulses::Pulses;
use runs::{Lines, TRIMMED_END_COST};

/// Lines that came before the picture was proved are its own if they keep step with it, or end within this long of it.
const PRELUDE_MS: f64 = 3000.0;
/// A picture's lines are still coming if one of the latest few was heard.
const RECENT_LINES: f64 = 3.0;
/// A picture that went silent short of its end is waited for this long, even if its time is up.
const LONGEST_STALL_MS: f64 = 15_000.0;
/// What it costs to suppose that a header named the shorter of two modes in error.
const LONGER_MODE_COST: f32 = 5.0;
/// What it costs to suppose that the sender has the layouts the other way round. With no header, a line that went
/// unheard at the end is the likelier reason.
const SWAPPED_COST: f32 = 3.0;
const SWAPPED_COST_WITH_NO_HEADER: f32 = 10.0;
/// Of two grey modes with one rhythm, the shorter is much the commoner.
const SHORTER_GREY_COST: f32 = -1.0;
/// What it costs to suppose that a header that is out of step with the lines is not theirs.
const STRAY_HEADER_COST: f32 = 4.0;

/// How far the review looks.
#[derive(Clone, Copy, Debug)]
pub(super) enum Limit {
    /// To the end of the map. More audio will come.
    Now,
    /// To when another transmission began.
    Successor(f64),
    /// To when the input stopped.
    InputEnd(f64),
}

impl Limit {
    fn ms(self, map: &ToneMap) -> f64 {
        match self {
            Self::Now => map.span_ms().end as f64,
            Self::Successor(ms) | Self::InputEnd(ms) => ms,
        }
    }
}

/// What the live pass knows.
#[derive(Clone, Copy)]
pub(super) struct Evidence<'a> {
    pub map: &'a ToneMap,
    pub headers: Option<&'a HeaderDetector>,
    pub track: &'a Track,
    /// The track's header, or one that came before it.
    pub header: Option<Announcement>,
    /// What lies before this is not the picture's.
    pub floor_ms: f64,
    pub limit: Limit,
    /// Whether the input was already running when the lines began.
    pub began_in_earshot: bool,
}

/// What the review found.
pub(super) struct Account {
    pub mode: &'static Mode,
    pub found_by: FoundBy,
    pub header: Option<Announcement>,
    pub period_ms: f64,
    /// These four are as a capture has them. There is always a mark.
    pub first_line: usize,
    pub marks: Vec<Mark>,
    pub heard: Vec<bool>,
    pub jumps: Vec<Jump>,
    /// If lines are still coming that could be this picture's, the mode that has room for them.
    pub unfinished_as: Option<&'static Mode>,
    /// The first lines of a picture that followed this one with no header to announce it.
    pub next_picture: Option<Track>,
}

impl Account {
    /// A little after the picture's last pulse.
    pub fn claimed_until_ms(&self) -> f64 {
        self.marks[self.marks.len() - 1].at_ms + self.period_ms / 4.0
    }
}

/// One account of the runs, in one mode.
struct Hypothesis {
    mode: &'static Mode,
    header: Option<Announcement>,
    numbering: Numbering,
}

pub(super) fn review(evidence: &Evidence) -> Account {
    let lines = find_lines(evidence);
    let (mut ranges, mut header) = own_runs(evidence, &lines);
    let (runs, best) = loop {
        let runs = lines.describe(&ranges, header);
        let Some(best) = best_hypothesis(evidence, &runs, header, lines.period_ms) else {
            return as_followed(evidence);
        };
        // A few lines that do not fit the picture after them were never proved to be one themselves.
        let own = best.numbering.places.len();
        if own == ranges.len() || score_of(&lines, &ranges[..own]) >= proof::needed_score(FoundBy::Header) {
            break (runs, best);
        }
        tracing::debug!(runs = own, "left out a few lines before the picture");
        ranges.drain(..own);
        header = None;
    };
    log(&lines, &ranges, &runs, &best);

    let Hypothesis { mode, header, numbering: Numbering { places, .. } } = best;
    let Assembly { first_line, marks, heard, jumps } =
        assembly::assemble(evidence, &lines, &ranges, &places, mode, header);
    let (last, last_place) = (&ranges[places.len() - 1], places[places.len() - 1]);
    let is_short = last_place.first_line + last.len() < mode.lines;
    let is_seamless = last_place.first_line + last.len() > frame(mode, lines.period_ms).most_lines();
    let overrun = is_seamless.then(|| last.start + mode.lines - last_place.first_line..last.end);
    let later: Vec<Range<usize>> = overrun.into_iter().chain(ranges[places.len()..].iter().cloned()).collect();
    Account {
        mode,
        found_by: if header.is_some() { FoundBy::Header } else { found_without_header(evidence) },
        header,
        period_ms: lines.period_ms,
        first_line,
        marks,
        heard,
        jumps,
        unfinished_as: unfinished_as(evidence, &lines, &ranges, &runs, is_short),
        next_picture: next_picture(evidence, &lines, &later),
    }
}

fn find_lines<'a>(evidence: &'a Evidence) -> Lines<'a> {
    let Evidence { map, track, header, floor_ms, limit, .. } = *evidence;
    let period_ms = pulses::period_ms(track);
    let start_ms = header.map_or(floor_ms, |header| header.first_sync_ms(period_ms) - header::SLACK_MS);
    let due_within_ms = header.map(|_| 2 * header::SLACK_MS as usize);
    let ms = start_ms.ceil() as i64..last_pulse_limit_ms(limit, map, track.mode, period_ms) as i64;
    Lines::new(evidence, period_ms, Pulses::find(map, track, period_ms, ms, due_within_ms))
}

/// The latest that a pulse can be. Where another transmission took over, half a line may hang over, since it holds a
/// row or part of one.
fn last_pulse_limit_ms(limit: Limit, map: &ToneMap, mode: &Mode, period_ms: f64) -> f64 {
    match limit {
        Limit::Successor(ms) => ms - period_ms / 2.0 + mode.sync_start_ms(),
        _ => limit.ms(map) - mode.sync().map_or(0.0, |sync| sync.ms),
    }
}

/// The runs from the picture's first on, and the header before them.
fn own_runs(evidence: &Evidence, lines: &Lines) -> (Vec<Range<usize>>, Option<Announcement>) {
    let Evidence { map, headers, track, header, floor_ms, .. } = *evidence;
    let (marks, mut ranges) = (lines.marks(), lines.runs(header.is_some()));
    if header.is_none() {
        let proved_ms = track.marks[0].at_ms;
        let mut first =
            ranges.partition_point(|run| marks[run.end - 1].at_ms < proved_ms).min(ranges.len().saturating_sub(1));
        let leads_into = |before: &Range<usize>, after: &Range<usize>| {
            lines.is_in_step(before, after) || marks[after.start].at_ms - marks[before.end - 1].at_ms < PRELUDE_MS
        };
        while first > 0 && leads_into(&ranges[first - 1], &ranges[first]) {
            first -= 1;
        }
        ranges.drain(..first);
    }
    let Some(first) = ranges.first_mut() else { return (ranges, header) };
    *first = lines.with_opening_line(first.clone());
    // The live pass has looked before the lines that it knew of.
    let is_new = marks[first.start].at_ms < track.marks[0].at_ms - lines.period_ms / 2.0;
    let faint = || {
        headers.filter(|_| is_new)?.find_before_lines(map, track.mode, &marks[first.clone()], lines.period_ms, floor_ms)
    };
    let header = header.or_else(|| Some(faint()?.1));
    (ranges, header)
}

fn frame(mode: &'static Mode, period_ms: f64) -> Frame {
    Frame {
        lines: mode.lines,
        period_ms,
        layouts: mode.layout_cycle(),
        first_layout: usize::from(mode.has_layouts_swapped()),
        late_start_cost: 0.0,
    }
}

fn best_hypothesis(
    evidence: &Evidence,
    runs: &[Run],
    header: Option<Announcement>,
    period_ms: f64,
) -> Option<Hypothesis> {
    let (first, last) = (runs.first()?, runs.last()?);
    // With no header, a picture hangs from its last line. But if the input stopped while the lines were still coming,
    // and they had started after a silence, then what is missing is the end.
    let was_stopped = matches!(evidence.limit, Limit::InputEnd(_)) && last.ending.is_cut_off;
    let late_start_cost = if was_stopped && evidence.began_in_earshot { TRIMMED_END_COST + 1.0 } else { 0.0 };
    let unanchored: Vec<Run> =
        [Run { gap: None, ..first.clone() }].into_iter().chain(runs[1..].iter().cloned()).collect();
    let anchors = match header {
        None => vec![(None, runs, 0.0)],
        Some(_) if evidence.track.header.is_some() => vec![(header, runs, 0.0)],
        Some(_) => vec![(header, runs, 0.0), (None, &unanchored[..], STRAY_HEADER_COST)],
    };
    let hypotheses = anchors.into_iter().flat_map(|(header, runs, anchor_cost)| {
        modes(evidence, header).into_iter().filter_map(move |(mode, mode_cost)| {
            let numbering = numbering::number(runs, Frame { late_start_cost, ..frame(mode, period_ms) })?;
            let cost = numbering.cost + anchor_cost + mode_cost;
            Some(Hypothesis { mode, header, numbering: Numbering { cost, ..numbering } })
        })
    });
    hypotheses.min_by(|a, b| a.numbering.cost.total_cmp(&b.numbering.cost))
}

/// The modes that the lines could be in, each with its cost.
fn modes(evidence: &Evidence, header: Option<Announcement>) -> Vec<(&'static Mode, f32)> {
    let named = header.map_or(evidence.track.mode.standard(), |header| header.mode);
    let is_guess = header.is_none() && evidence.track.found_by != FoundBy::Hint;
    let cost = |mode: &'static Mode| match mode.lines.cmp(&named.lines) {
        std::cmp::Ordering::Equal => Some((mode, 0.0)),
        std::cmp::Ordering::Greater => Some((mode, LONGER_MODE_COST)),
        std::cmp::Ordering::Less => (is_guess && mode.colour == Colour::Grey).then_some((mode, SHORTER_GREY_COST)),
    };
    let swapped_cost = if header.is_some() { SWAPPED_COST } else { SWAPPED_COST_WITH_NO_HEADER };
    named
        .with_same_rhythm()
        .filter_map(cost)
        .chain(named.with_layouts_swapped().map(|mode| (mode, swapped_cost)))
        .collect()
}

fn found_without_header(evidence: &Evidence) -> FoundBy {
    if evidence.track.found_by == FoundBy::Hint { FoundBy::Hint } else { FoundBy::Rhythm }
}

fn score_of(lines: &Lines, ranges: &[Range<usize>]) -> f32 {
    ranges.iter().map(|range| total_score(&lines.marks()[range.clone()])).sum()
}

/// `is_short` says that the best account leaves the picture short of its last line.
fn unfinished_as(
    evidence: &Evidence,
    lines: &Lines,
    ranges: &[Range<usize>],
    runs: &[Run],
    is_short: bool,
) -> Option<&'static Mode> {
    let (now_ms, mode, period_ms) = (evidence.limit.ms(evidence.map), evidence.track.mode, lines.period_ms);
    let (first, last) = (lines.marks()[ranges.first()?.start], lines.marks()[ranges.last()?.end - 1]);
    let is_coming = now_ms - last.at_ms < RECENT_LINES * period_ms;
    let may_be_stalled = || is_short && now_ms - last.at_ms < LONGEST_STALL_MS && lines.is_silent_after(&last, now_ms);
    if !(matches!(evidence.limit, Limit::Now) && (is_coming || may_be_stalled())) {
        return None;
    }
    let has_room = |longer: &&'static Mode| {
        // However often a stream stalls, the audio that is kept for one picture has a bound.
        now_ms - first.at_ms < 2.0 * longer.lines as f64 * period_ms + TIMEOUT_MS
            && numbering::could_be_unfinished(runs, frame(longer, period_ms))
    };
    [mode].into_iter().chain(mode.with_same_rhythm().filter(|other| other.lines > mode.lines)).find(has_room)
}

/// The first of the runs after the picture that can be followed, if together they have enough lines to be a picture.
fn next_picture(evidence: &Evidence, lines: &Lines, later: &[Range<usize>]) -> Option<Track> {
    let (found_by, own) = (found_without_header(evidence), evidence.track.mode.standard());
    let mode = if found_by == FoundBy::Hint { own } else { own.with_same_rhythm().next()? };
    let mut tracks = later.iter().filter_map(|range| {
        let marks =
            lines.marks()[range.clone()].iter().take(mode.lines).map(|&mark| Mark { after_jump: false, ..mark });
        Track::from_marks(mode, marks.collect(), lines.period_ms, found_by)
    });
    let can_be_followed = |track: &Track| {
        total_score(&track.marks) >= 4.0 * HIT && proof::check_continuation(evidence.map, track).is_ok()
    };
    tracks.find(can_be_followed).filter(|_| score_of(lines, later) >= proof::needed_score(found_by))
}

/// The live pass's own account. A picture was proved before it began, so it has lines even if it was since cut too
/// short for the review to find them.
fn as_followed(evidence: &Evidence) -> Account {
    let Evidence { map, track, limit, .. } = *evidence;
    tracing::debug!(mode = track.mode.slug(), "the review found no lines, so the live ones stand");
    let limit_ms = last_pulse_limit_ms(limit, map, track.mode, track.period_ms());
    let lines = track.heard_range().unwrap_or(0..track.marks.len());
    let count = track.marks[lines.clone()].partition_point(|mark| mark.at_ms < limit_ms).max(1);
    Account {
        mode: track.mode,
        found_by: track.found_by,
        header: track.header,
        period_ms: track.period_ms(),
        first_line: track.first_line + lines.start,
        marks: track.marks[lines.start..][..count].to_vec(),
        heard: vec![true; count],
        jumps: Vec::new(),
        unfinished_as: None,
        next_picture: None,
    }
}

fn log(lines: &Lines, ranges: &[Range<usize>], runs: &[Run], best: &Hypothesis) {
    let Hypothesis { mode, header, numbering } = best;
    tracing::debug!(
        mode = mode.slug(),
        header = header.is_some(),
        period_ms = format_args!("{:.3}", lines.period_ms),
        cost = format_args!("{:.1}", numbering.cost),
        "reviewed the picture"
    );
    for (index, (range, run)) in ranges.iter().zip(runs).enumerate() {
        let (place, gap) = (numbering.places.get(index), run.gap.as_ref());
        tracing::debug!(
            seconds = lines.marks()[range.start].at_ms.round() / 1000.0,
            lines = run.lines,
            offset_hz = lines.marks()[range.start].offset_hz.round(),
            first_line = place.map(|place| place.first_line),
            after_jump = place.map(|place| place.after_jump),
            doubtful = place.map(|place| place.is_doubtful),
            gap_ms = gap.map(|gap| gap.ms.round()),
            silent_ms = gap.map(|gap| gap.silent_ms),
            end_weight = run.ending.most_cost,
            "{}",
            if place.is_some() { "placed a run of lines" } else { "left a run of lines for another picture" }
        );
    }
}
