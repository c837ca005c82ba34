//! Writes out a picture's marks line by line, from its numbered runs.

use std::ops::Range;

use super::input::{ReviewInput, last_pulse_limit_ms};
use super::numbering::RunPlacement;
use super::pulses::mark_at;
use super::runs::ReviewedLines;
use super::seam;
use super::template::Phase;
use crate::sstv::Mode;
use crate::sstv::listen::header::Announcement;
use crate::sstv::listen::presence;
use crate::sstv::listen::track::missed_before;
use crate::sstv::marked_audio::{Jump, Mark};
use crate::sstv::tone_map::ToneMap;

/// A picture's lines from the first that was heard to the last, as [`MarkedAudio`](crate::sstv::MarkedAudio) has them.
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
    /// It keeps step with a run, so it may have been heard faintly.
    InStep,
    /// Its pulse was lost in a jump.
    Unknown,
}

/// The lines that have been written out so far.
struct Slots<'a> {
    map: &'a ToneMap,
    mode: &'static Mode,
    period_ms: f64,
    lines: Vec<(Mark, LineOrigin)>,
    jumps: Vec<Jump>,
}

impl Slots<'_> {
    /// Adds the `missing` lines before `next`, evenly spaced from the last line.
    fn step_to(&mut self, next: Mark, missing: usize) {
        let spacing_ms = |(last, _): &(Mark, _)| (next.at_ms - last.at_ms) / (missing + 1) as f64;
        self.lead_in(next, missing, self.lines.last().map_or(self.period_ms, spacing_ms));
    }

    /// Adds the `missing` lines before `next`, each in step with the lines on its own side of the seam.
    fn jump_to(&mut self, next: Mark, missing: usize, seam_ms: Range<f64>, is_doubtful: bool) {
        let known = self.lines.len();
        self.go_on(missing, seam_ms.start);
        let (from_mark, rest) = (self.lines.len() - 1, known + missing - self.lines.len());
        let after = (((next.at_ms - seam_ms.end) / self.period_ms) as usize).min(rest);
        let lost = missed_before(next, rest, self.period_ms).take(rest - after);
        self.lines.extend(lost.map(|mark| (mark, LineOrigin::Unknown)));
        self.jumps.push(Jump { from_mark, to_mark: self.lines.len(), ms: seam_ms, is_doubtful });
        self.lead_in(next, after, self.period_ms);
    }

    /// Adds up to `most` lines in step with the last, whose pulses come before `limit_ms`.
    fn go_on(&mut self, most: usize, limit_ms: f64) {
        let ((last, _), period_ms) = (self.lines[self.lines.len() - 1], self.period_ms);
        for at_ms in (1..=most).map(|lines| last.at_ms + lines as f64 * period_ms).take_while(|&ms| ms < limit_ms) {
            self.add_in_step(at_ms, last.offset_hz, period_ms);
        }
    }

    /// Adds `count` lines that lead up to `next`.
    fn lead_in(&mut self, next: Mark, count: usize, period_ms: f64) {
        for lines in (1..=count).rev() {
            self.add_in_step(next.at_ms - lines as f64 * period_ms, next.offset_hz, period_ms);
        }
    }

    fn add_in_step(&mut self, at_ms: f64, offset_hz: f32, period_ms: f64) {
        self.lines.push((mark_at(self.map, self.mode, at_ms, offset_hz, period_ms), LineOrigin::InStep));
    }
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
    let is_anchored = header.is_some() && !places[0].after_jump;
    let first_line = if is_anchored { 0 } else { places[0].first_line };
    let phases = |index: usize| Phase::of_each(places[index].first_line, &lines.marks()[ranges[index].clone()]);
    let mut slots = Slots { map, mode, period_ms, lines: Vec::new(), jumps: Vec::new() };
    for (index, (range, place)) in ranges.iter().zip(places).enumerate() {
        let (run, missing) = (&lines.marks()[range.clone()], place.first_line - first_line - slots.lines.len());
        if place.after_jump && index > 0 {
            let seam_ms = seam::find(lines.evidence(), &phases(index - 1), &phases(index));
            slots.jump_to(run[0], missing, seam_ms, place.is_doubtful);
        } else {
            slots.step_to(run[0], missing);
        }
        slots.lines.extend(run.iter().map(|&mark| (mark, LineOrigin::Heard)));
    }

    // With a header the last line is known too, which lets faint lines before it count.
    let room = mode.lines - first_line;
    if header.is_some() {
        let next_ms = ranges.get(places.len()).map_or(f64::MAX, |next| lines.marks()[next.start].at_ms - period_ms);
        slots.go_on(
            room.saturating_sub(slots.lines.len()),
            last_pulse_limit_ms(input.limit, map, mode, period_ms).min(next_ms),
        );
    }
    let Slots { lines: mut slots, jumps, .. } = slots;
    slots.truncate(room);
    for (index, (mark, _)) in slots.iter_mut().enumerate() {
        mark.after_jump = jumps.iter().any(|jump| index == jump.from_mark + 1);
    }

    let heard = heard(lines, &slots, is_anchored, header.is_some() && slots.len() == room);
    let kept = presence::extent(&heard).unwrap_or(0..slots.len());
    let renumber =
        |jump: Jump| Jump { from_mark: jump.from_mark - kept.start, to_mark: jump.to_mark - kept.start, ..jump };
    Assembly {
        first_line: first_line + kept.start,
        marks: slots[kept.clone()].iter().map(|(mark, _)| *mark).collect(),
        heard: heard[kept.clone()].to_vec(),
        jumps: jumps.into_iter().map(renumber).collect(),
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
    use crate::sstv::listen::review::review;
    use crate::sstv::listen::review::testing::{FollowedAudio, runs_from_the_top};
    use crate::sstv::listen::testing::{mode, received_stripes, samples, sync_ms};

    #[test]
    fn the_lines_of_a_jump_get_marks_but_are_not_heard() {
        let sent = Transmission::new(mode("robot36"));
        let recording = FollowedAudio::new(&sent, 8000, |audio| drop(audio.drain(samples(4950)..samples(4950 + 368))));
        let input = recording.input();
        let mut lines = ReviewedLines::find(&input);
        let ranges = runs_from_the_top(&mut lines);
        let places = [(0, false), (23, true)].map(|(first_line, after_jump)| RunPlacement {
            first_line,
            after_jump,
            is_doubtful: false,
        });
        let assembly = assemble(&input, &lines, &ranges, &places, sent.mode, input.header);
        assert!(matches!(assembly.jumps[..], [Jump { from_mark: 20, to_mark: 23, is_doubtful: false, .. }]));
        assert_eq!((0..assembly.marks.len()).filter(|&line| !assembly.heard[line]).collect::<Vec<_>>(), [21, 22]);
    }

    #[test]
    fn lines_with_no_pulse_beside_a_loss_keep_step_with_their_own_side_of_it() {
        let sent = Transmission::new(mode("martin2"));
        let lost_ms = sync_ms(&sent, 16) as usize + 120;
        let mut audio = received_stripes(&sent, 9000, 15.0);
        for at_ms in (13..21).map(|line| sync_ms(&sent, line) as usize) {
            audio[samples(at_ms)..samples(at_ms + 6)].fill(0.0);
        }
        audio.drain(samples(lost_ms)..samples(lost_ms + 50));
        let recording = FollowedAudio::of(&sent, &audio);
        let reviewed = review(&recording.input());
        let [Jump { from_mark: 16, to_mark: 17, ms, .. }] = &reviewed.jumps[..] else { panic!("{:?}", reviewed.jumps) };
        assert!(ms.start > lost_ms as f64 - 15.0 && ms.end < lost_ms as f64 + 15.0, "{ms:?}");
        for line in 10..24 {
            let due_ms = sync_ms(&sent, line) - if line > 16 { 50.0 } else { 0.0 };
            assert!(reviewed.heard[line] && (reviewed.marks[line].at_ms - due_ms).abs() < 1.0, "line {line}");
        }
    }
}
