//! Writes out a picture's marks line by line, from its numbered runs.

use std::ops::Range;

use super::numbering::Place;
use super::pulses::mark_at;
use super::runs::Lines;
use super::{Evidence, last_pulse_limit_ms};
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
enum Basis {
    /// It is in a run.
    Heard,
    /// It is between lines that keep step, so it may have been heard faintly.
    InStep,
    /// It is somewhere in a jump.
    Unknown,
}

/// Each of `places` is that of the run with the same index in `ranges`.
pub(super) fn assemble(
    evidence: &Evidence,
    lines: &Lines,
    ranges: &[Range<usize>],
    places: &[Place],
    mode: &'static Mode,
    header: Option<Announcement>,
) -> Assembly {
    let (map, period_ms) = (evidence.map, lines.period_ms);
    // A line in step with `from`, whose pulse is scored where the period puts it.
    let in_step = |from: &Mark, count: f64, period_ms: f64| {
        (mark_at(map, mode, from.at_ms + count * period_ms, from.offset_hz, period_ms), Basis::InStep)
    };
    let is_anchored = header.is_some() && !places[0].after_jump;
    let first_line = if is_anchored { 0 } else { places[0].first_line };
    let (mut slots, mut jumps) = (Vec::<(Mark, Basis)>::new(), Vec::new());
    for (range, place) in ranges.iter().zip(places) {
        let run = &lines.marks()[range.clone()];
        let (known, missing) = (slots.len(), place.first_line - first_line - slots.len());
        let is_jump = place.after_jump && known > 0;
        if is_jump {
            jumps.push(Jump { from_mark: known - 1, to_mark: known + missing, is_doubtful: place.is_doubtful });
            slots.extend(missed_before(run[0], missing, period_ms).map(|mark| (mark, Basis::Unknown)));
        } else {
            let period_ms =
                slots.last().map_or(period_ms, |(last, _)| (run[0].at_ms - last.at_ms) / (missing + 1) as f64);
            slots.extend((1..=missing).rev().map(|before| in_step(&run[0], -(before as f64), period_ms)));
        }
        slots.extend(run.iter().map(|&mark| (Mark { after_jump: false, ..mark }, Basis::Heard)));
        slots[known].0.after_jump = is_jump;
    }

    // With a header the last line is known too, which lets faint lines before it count.
    let (room, last) = (mode.lines - first_line, slots[slots.len() - 1].0);
    let next_ms = ranges.get(places.len()).map_or(f64::MAX, |next| lines.marks()[next.start].at_ms - period_ms);
    let limit_ms = last_pulse_limit_ms(evidence.limit, map, mode, period_ms).min(next_ms);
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
fn heard(lines: &Lines, slots: &[(Mark, Basis)], from_the_top: bool, to_the_bottom: bool) -> Vec<bool> {
    let score = |(mark, basis): &(Mark, Basis)| if *basis == Basis::Heard { f32::INFINITY } else { mark.score };
    let mut heard = presence::likeliest_states(slots.iter().map(score), Some(from_the_top), Some(to_the_bottom));
    let last_heard = slots.iter().rposition(|(_, basis)| *basis == Basis::Heard).unwrap_or(0);
    // Tones after the last pulse could be anything, unless they last just until the picture must end.
    let last_known =
        match to_the_bottom && slots[last_heard + 1..].iter().all(|(mark, _)| lines.has_only_picture_tones(mark)) {
            true => slots.len(),
            false => last_heard,
        };
    for (index, (heard, (mark, basis))) in heard.iter_mut().zip(slots).enumerate() {
        *heard = match basis {
            Basis::Heard => true,
            Basis::InStep => *heard || (index < last_known && lines.has_only_picture_tones(mark)),
            Basis::Unknown => false,
        };
    }
    heard
}
