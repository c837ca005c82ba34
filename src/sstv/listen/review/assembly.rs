//! Writes out a picture's marks line by line, from its numbered runs.

use std::ops::Range;

use super::input::{ReviewInput, last_pulse_limit_ms};
use super::numbering::RunPlacement;
use super::pulses::mark_at;
use super::runs::ReviewedLines;
use crate::sstv::Mode;
use crate::sstv::capture::{Jump, Mark};
use crate::sstv::listen::header::Announcement;
use crate::sstv::listen::presence;
use crate::sstv::listen::track::missed_before;

/// A picture's lines from the first that was heard to the last, as a capture has them.
pub(super) struct Assembly {
    pub first_line: usize,
    pub marks: Vec<Mark>,
    pub heard: Vec<bool>,
    pub jumps: Vec<Jump>,
}

/// How a line's place is known.
#[derive(Clone, Copy, PartialEq)]
enum LineOrigin {
    /// It is in a run.
    Heard,
    /// It is between lines that keep step, so it may have been heard faintly.
    InStep,
    /// It is somewhere in a jump.
    Unknown,
}

/// Fills in the lines before, between and after the runs. Each of `places` is that of the run with the same index in
/// `ranges`.
pub(super) fn assemble(
    input: &ReviewInput,
    lines: &ReviewedLines,
    ranges: &[Range<usize>],
    places: &[RunPlacement],
    mode: &'static Mode,
    header: Option<Announcement>,
) -> Assembly {
    let (map, period_ms) = (input.map, lines.period_ms);
    // A line in step with `from`, whose pulse is scored where the period puts it.
    let in_step = |from: &Mark, count: f64, period_ms: f64| {
        (mark_at(map, mode, from.at_ms + count * period_ms, from.offset_hz, period_ms), LineOrigin::InStep)
    };
    let is_anchored = header.is_some() && !places[0].after_jump;
    let first_line = if is_anchored { 0 } else { places[0].first_line };
    let (mut slots, mut jumps) = (Vec::<(Mark, LineOrigin)>::new(), Vec::new());
    for (range, place) in ranges.iter().zip(places) {
        let run = &lines.marks()[range.clone()];
        let (known, missing) = (slots.len(), place.first_line - first_line - slots.len());
        let is_jump = place.after_jump && known > 0;
        if is_jump {
            jumps.push(Jump { from_mark: known - 1, to_mark: known + missing, is_doubtful: place.is_doubtful });
            slots.extend(missed_before(run[0], missing, period_ms).map(|mark| (mark, LineOrigin::Unknown)));
        } else {
            let period_ms =
                slots.last().map_or(period_ms, |(last, _)| (run[0].at_ms - last.at_ms) / (missing + 1) as f64);
            slots.extend((1..=missing).rev().map(|before| in_step(&run[0], -(before as f64), period_ms)));
        }
        slots.extend(run.iter().map(|&mark| (Mark { after_jump: false, ..mark }, LineOrigin::Heard)));
        slots[known].0.after_jump = is_jump;
    }

    // With a header the last line is known too, which lets faint lines before it count.
    let (room, last) = (mode.lines - first_line, slots[slots.len() - 1].0);
    let next_ms = ranges.get(places.len()).map_or(f64::MAX, |next| lines.marks()[next.start].at_ms - period_ms);
    let limit_ms = last_pulse_limit_ms(input.limit, map, mode, period_ms).min(next_ms);
    let missing = if header.is_some() { room.saturating_sub(slots.len()) } else { 0 };
    let tail = (1..=missing).map(|after| after as f64).take_while(|after| last.at_ms + after * period_ms < limit_ms);
    slots.extend(tail.map(|after| in_step(&last, after, period_ms)));
    slots.truncate(room);

    let heard = heard(lines, &slots, is_anchored, header.is_some() && slots.len() == room);
    let kept = presence::extent(&heard).unwrap_or(0..slots.len());
    let renumber =
        |jump: &Jump| Jump { from_mark: jump.from_mark - kept.start, to_mark: jump.to_mark - kept.start, ..*jump };
    Assembly {
        first_line: first_line + kept.start,
        marks: slots[kept.clone()].iter().map(|(mark, _)| *mark).collect(),
        heard: heard[kept.clone()].to_vec(),
        jumps: jumps.iter().map(renumber).collect(),
    }
}

/// Which lines were heard: those of the runs, those beside them whose faint pulses add up, and those between them whose
/// picture tones are there.
fn heard(lines: &ReviewedLines, slots: &[(Mark, LineOrigin)], from_the_top: bool, to_the_bottom: bool) -> Vec<bool> {
    let score =
        |(mark, origin): &(Mark, LineOrigin)| if *origin == LineOrigin::Heard { f32::INFINITY } else { mark.score };
    let mut heard = presence::likeliest_states(slots.iter().map(score), Some(from_the_top), Some(to_the_bottom));
    let last_heard = slots.iter().rposition(|(_, origin)| *origin == LineOrigin::Heard).unwrap_or(0);
    // Tones after the last pulse could be anything, unless they last just until the picture must end.
    let last_known =
        match to_the_bottom && slots[last_heard + 1..].iter().all(|(mark, _)| lines.has_only_picture_tones(mark)) {
            true => slots.len(),
            false => last_heard,
        };
    for (index, (heard, (mark, origin))) in heard.iter_mut().zip(slots).enumerate() {
        *heard = match origin {
            LineOrigin::Heard => true,
            LineOrigin::InStep => *heard || (index < last_known && lines.has_only_picture_tones(mark)),
            LineOrigin::Unknown => false,
        };
    }
    heard
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::review::testing::{FollowedAudio, runs_from_the_top};
    use crate::sstv::listen::testing::{mode, samples};

    #[test]
    fn the_lines_of_a_jump_get_marks_but_are_not_heard() {
        let sent = Transmission::new(mode("robot36"));
        let recording = FollowedAudio::new(&sent, 8000, |audio| drop(audio.drain(samples(4950)..samples(4950 + 368))));
        let input = recording.input();
        let lines = ReviewedLines::find(&input);
        let ranges = runs_from_the_top(&lines);
        let places = [(0, false), (23, true)].map(|(first_line, after_jump)| RunPlacement {
            first_line,
            after_jump,
            is_doubtful: false,
        });
        let assembly = assemble(&input, &lines, &ranges, &places, sent.mode, input.header);
        assert_eq!(assembly.jumps, [Jump { from_mark: 20, to_mark: 23, is_doubtful: false }]);
        assert_eq!((0..assembly.marks.len()).filter(|&line| !assembly.heard[line]).collect::<Vec<_>>(), [21, 22]);
    }
}
