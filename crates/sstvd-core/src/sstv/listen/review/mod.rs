//! The last word on a picture: where each of its lines lies, and where it ends.
//!
//! The live pass must decide as the audio arrives, and after a loss of samples it can only guess. This pass has all the
//! audio, and overrules it:
//!
//! 1. [`pulses`] places every sync pulse afresh, along the best path through the [`trellis`].
//! 2. [`runs`] groups the lines that were heard, and measures what lies between, with the help of their [`content`].
//!    [`ends`] adds the lines at the top and the bottom that the trellis cannot hear, such as an [`offcut`].
//! 3. [`numbering`] gives each run its lines in the picture, or says that it begins the next. That is done for each
//!    [`hypothesis`] about the mode and the header, and the cheapest is kept.
//! 4. [`assembly`] writes out a mark for every line, on one side or the other of each jump's [`seam`].

mod assembly;
mod content;
mod ends;
mod hypothesis;
mod input;
mod numbering;
mod offcut;
mod phase;
mod pulses;
mod runs;
mod seam;
mod template;
#[cfg(test)]
mod testing;
mod trellis;

use std::ops::Range;

use super::header::Announcement;
use super::proof;
use super::pulse::{HIT_SCORE, total_score};
use super::track::{CLAIMED_PERIODS, TIMEOUT_MS, Track};
use crate::sstv::marked_audio::{Jump, Mark};
use crate::sstv::{FoundBy, Mode};
use assembly::Assembly;
use hypothesis::{Hypothesis, best_hypothesis, frame};
use input::last_pulse_limit_ms;
pub(super) use input::{Limit, Onset, ReviewInput};
use numbering::{Numbering, Run};
use runs::ReviewedLines;

/// Lines that came before the picture was proved are its own if they keep step with it, or end within this long of it.
const PRELUDE_MS: f64 = 3000.0;
/// A picture's lines are still coming if one of the latest few was heard.
const RECENT_LINES: f64 = 3.0;
/// A picture that went silent short of its end is waited for this long, even if its time is up.
const LONGEST_STALL_MS: f64 = 15_000.0;
/// Stalls may make a picture last this many times its due length, and a timeout on top.
const MOST_STRETCH: f64 = 2.0;
/// A run after the picture needs this total score, four clean pulses, for a line clock to be started from it.
const NEXT_PICTURE_SCORE: f32 = 4.0 * HIT_SCORE;

/// What the review found.
pub(super) struct ReviewResult {
    pub mode: &'static Mode,
    pub found_by: FoundBy,
    pub header: Option<Announcement>,
    pub period_ms: f64,
    /// These four are as [`MarkedAudio`](crate::sstv::MarkedAudio) has them. There is always a mark.
    pub first_line: usize,
    pub marks: Vec<Mark>,
    pub heard: Vec<bool>,
    pub jumps: Vec<Jump>,
    /// If lines are still coming that could be this picture's, the mode that has room for them.
    pub unfinished_as: Option<&'static Mode>,
    /// The first lines of a picture that followed this one with no header to announce it.
    pub next_picture: Option<Track>,
}

impl ReviewResult {
    /// A little after the picture's last pulse.
    pub fn claimed_until_ms(&self) -> f64 {
        self.marks[self.marks.len() - 1].at_ms + self.period_ms * CLAIMED_PERIODS
    }
}

/// Reviews all that has been heard since the picture could have begun.
pub(super) fn review(input: &ReviewInput) -> ReviewResult {
    let mut lines = ReviewedLines::find(input);
    let (mut ranges, mut header) = (own_runs(input, &mut lines), input.header);
    let (runs, best) = loop {
        let runs = lines.describe(&ranges, header);
        let Some(best) = best_hypothesis(input, &runs, header, lines.period_ms) else {
            return as_followed(input);
        };
        // A few lines that do not fit the picture after them, or that make it too long, were never proved to be one
        // themselves.
        let places = &best.numbering.places;
        let end_line = places[places.len() - 1].first_line + ranges[places.len() - 1].len();
        let overflows =
            best.header.is_none() && end_line > best.mode.lines && places.get(1).is_some_and(|it| it.after_jump);
        let own = if overflows && ranges[0].len() <= end_line - best.mode.lines { 1 } else { places.len() };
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
        assembly::assemble(input, &lines, &ranges, &places, mode, header);
    let (last, last_place) = (&ranges[places.len() - 1], places[places.len() - 1]);
    let is_short = last_place.first_line + last.len() < mode.lines;
    let is_seamless = last_place.first_line + last.len() > frame(mode, lines.period_ms).most_lines();
    let overrun = is_seamless.then(|| last.start + mode.lines - last_place.first_line..last.end);
    let later: Vec<Range<usize>> = overrun.into_iter().chain(ranges[places.len()..].iter().cloned()).collect();
    ReviewResult {
        mode,
        found_by: if header.is_some() { FoundBy::Header } else { found_without_header(input) },
        header,
        period_ms: lines.period_ms,
        first_line,
        marks,
        heard,
        jumps,
        unfinished_as: unfinished_as(input, &lines, &ranges, &runs, is_short),
        next_picture: next_picture(input, &lines, &later),
    }
}

/// The runs from the picture's first on.
fn own_runs(input: &ReviewInput, lines: &mut ReviewedLines) -> Vec<Range<usize>> {
    let ReviewInput { track, header, .. } = *input;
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
    lines.complete_ends(&mut ranges);
    ranges
}

fn found_without_header(input: &ReviewInput) -> FoundBy {
    if input.track.found_by == FoundBy::Hint { FoundBy::Hint } else { FoundBy::Rhythm }
}

fn score_of(lines: &ReviewedLines, ranges: &[Range<usize>]) -> f32 {
    ranges.iter().map(|range| total_score(&lines.marks()[range.clone()])).sum()
}

/// The mode that has room for more lines, if more may be coming. `is_short` says that the best numbering leaves the
/// picture short of its last line.
fn unfinished_as(
    input: &ReviewInput,
    lines: &ReviewedLines,
    ranges: &[Range<usize>],
    runs: &[Run],
    is_short: bool,
) -> Option<&'static Mode> {
    let (now_ms, mode, period_ms) = (input.limit.ms(input.map), input.track.mode, lines.period_ms);
    let (first, last) = (lines.marks()[ranges.first()?.start], lines.marks()[ranges.last()?.end - 1]);
    let is_coming = now_ms - last.at_ms < RECENT_LINES * period_ms;
    let may_be_stalled = || is_short && now_ms - last.at_ms < LONGEST_STALL_MS && lines.is_silent_after(&last, now_ms);
    if !(matches!(input.limit, Limit::Now) && (is_coming || may_be_stalled())) {
        return None;
    }
    let has_room = |longer: &&'static Mode| {
        // However often a stream stalls, the audio that is kept for one picture has a bound.
        now_ms - first.at_ms < MOST_STRETCH * longer.lines as f64 * period_ms + TIMEOUT_MS
            && numbering::could_be_unfinished(runs, frame(longer, period_ms))
    };
    [mode].into_iter().chain(mode.with_same_rhythm().filter(|other| other.lines > mode.lines)).find(has_room)
}

/// The first of the runs after the picture that can be followed, if together they have enough lines to be a picture.
fn next_picture(input: &ReviewInput, lines: &ReviewedLines, later: &[Range<usize>]) -> Option<Track> {
    let (found_by, own) = (found_without_header(input), input.track.mode.standard());
    let mode = if found_by == FoundBy::Hint { own } else { own.with_same_rhythm().next()? };
    let mut tracks = later.iter().filter_map(|range| {
        let marks =
            lines.marks()[range.clone()].iter().take(mode.lines).map(|&mark| Mark { after_jump: false, ..mark });
        Track::from_marks(mode, marks.collect(), lines.period_ms, found_by)
    });
    let can_be_followed = |track: &Track| {
        total_score(&track.marks) >= NEXT_PICTURE_SCORE && proof::check_continuation(input.map, track).is_ok()
    };
    tracks.find(can_be_followed).filter(|_| score_of(lines, later) >= proof::needed_score(found_by))
}

/// The live pass's own result. A picture was proved before it began, so it has lines even if it was since cut too
/// short for the review to find them.
fn as_followed(input: &ReviewInput) -> ReviewResult {
    let ReviewInput { map, track, limit, .. } = *input;
    tracing::debug!(mode = track.mode.slug(), "the review found no lines, so the live ones stand");
    let limit_ms = last_pulse_limit_ms(limit, map, track.mode, track.period_ms());
    let lines = track.heard_range().unwrap_or(0..track.marks.len());
    let count = track.marks[lines.clone()].partition_point(|mark| mark.at_ms < limit_ms).max(1);
    ReviewResult {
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

fn log(lines: &ReviewedLines, ranges: &[Range<usize>], runs: &[Run], best: &Hypothesis) {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::review::testing::FollowedAudio;
    use crate::sstv::listen::testing::{mode, samples, sync_ms};

    #[test]
    fn a_loss_of_nearly_a_line_just_after_the_header_is_counted_from_the_end_too() {
        let sent = Transmission::new(mode("bw8"));
        let at_ms = sync_ms(&sent, 0) as usize + 30;
        for lost_ms in [50, 56, 76, 84] {
            let lose = |audio: &mut Vec<f32>| drop(audio.drain(samples(at_ms)..samples(at_ms + lost_ms)));
            let reviewed = review(&FollowedAudio::new(&sent, 12_000, lose).input());
            let due_ms = sync_ms(&sent, 100) - lost_ms as f64;
            assert!((reviewed.marks[100 - reviewed.first_line].at_ms - due_ms).abs() < 1.0, "{lost_ms} ms");
        }
    }

    #[test]
    fn whole_lines_that_were_lost_are_counted_from_where_the_picture_ends() {
        let sent = Transmission::new(mode("bw8"));
        let recording =
            FollowedAudio::new(&sent, 12_000, |audio| drop(audio.drain(samples(5000)..samples(5000 + 500))));
        let reviewed = review(&recording.input());
        assert_eq!(
            (reviewed.mode.slug(), reviewed.first_line, reviewed.marks.len(), reviewed.jumps.len()),
            ("bw8", 0, 120, 1)
        );
        assert!((reviewed.marks[100].at_ms - (sync_ms(&sent, 100) - 500.0)).abs() < 1.0);
    }
}
