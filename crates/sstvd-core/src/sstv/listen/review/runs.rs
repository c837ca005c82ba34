//! Groups the lines that were heard into runs, and gathers the evidence on each run's end and on each gap.

use std::ops::Range;

use super::content::{LagModel, Profile};
use super::ends::Ends;
use super::input::{Limit, ReviewInput, last_pulse_limit_ms};
use super::numbering::{Gap, Run, RunEnding, SHORT_LOSS_MS, SILENCE_SLACK_MS};
use super::phase::Evidence;
use super::pulses::{self, Pulses};
use super::trellis::MOST_SCORE;
use crate::dsp::{median, quantile};
use crate::sstv::listen::header::{self, Announcement};
use crate::sstv::listen::pulse::{HIT_SCORE, Pulse};
use crate::sstv::listen::{presence, separators};
use crate::sstv::marked_audio::Mark;

/// What a line with no pulse scores if its picture tones repeat those of the line before.
const REPEATED_LINE_SCORE: f32 = 3.0;
/// Picture tones this far below the picture's level are something else's, heard through a fade.
const FADED_DB: f32 = 10.0;
/// Audio this far below the lines on each side is silence. De-emphasis alone makes 6 dB between sync and white.
const SILENT_DB: f32 = 7.0;
/// The picture tones beside a pulse are judged over this long, and must have this much of their usual share of the energy.
const BESIDE_MS: f64 = 40.0;
const LEAST_OF_USUAL_TONES: f32 = 0.85;
/// A picture is clear if all but this share of its pulses have them.
const MOST_STRAY_SHARE: f32 = 0.2;
/// The end of a run is judged by this many lines, and by this much of its last one.
const ENDING_LINES: usize = 3;
const ENDING_MS: f64 = 15.0;
/// What it costs to suppose that a picture had more lines, if a clear signal stopped just as a line ended.
pub(super) const CLEAR_END_COST: f32 = 9.0;
/// The same if the input stopped just then, as a recording that was trimmed to the picture does.
pub(super) const TRIMMED_END_COST: f32 = 7.0;
/// The same if the signal was fading.
const FADED_END_COST: f32 = 2.5;
/// A run that ends with under this share of the picture's usual strength was fading.
const FADING_SHARE: f32 = 0.6;
/// The most that picture content counts for at one join. Across a fade, where it may have changed, half of that.
const MOST_LAG_SCORE: f32 = 3.0;
/// A stretch counts as silent if this share of it is, which allows for the blur at its edges.
const MOSTLY_SILENT_SHARE: f64 = 0.9;
/// Each line that is supposed to be missing costs this, plus the strength of the pulse that would have been heard.
const LEAST_COST_PER_LINE: f32 = 1.0;
/// A millisecond scores one toward silence for each this many decibels below the threshold.
const SILENCE_DB_PER_SCORE: f32 = 2.0;
/// The most that it scores either way, so that a silence must last several milliseconds to count.
const MOST_SILENCE_SCORE: f32 = 2.0;

/// The lines of a stretch, each with a mark whether or not it was heard.
pub(super) struct ReviewedLines<'a> {
    input: &'a ReviewInput<'a>,
    pub period_ms: f64,
    pulses: Pulses,
    /// The median level of the lines that have a pulse.
    level_db: f32,
}

impl<'a> ReviewedLines<'a> {
    /// Places the pulses from where the picture could have begun up to the limit.
    pub fn find(input: &'a ReviewInput<'a>) -> Self {
        let ReviewInput { map, track, header, not_before_ms, limit, .. } = *input;
        let period_ms = pulses::period_ms(track);
        let start_ms = header.map_or(not_before_ms, |header| header.first_sync_ms(period_ms) - header::SLACK_MS);
        let due_within_ms = header.map(|_| 2 * header::SLACK_MS as usize);
        let ms = start_ms.ceil() as i64..last_pulse_limit_ms(limit, map, track.mode, period_ms) as i64;
        let pulses = Pulses::find(map, track, period_ms, ms, due_within_ms);
        let with_pulses = pulses.marks.iter().filter(|mark| mark.score > 0.0);
        let level_db = median(with_pulses.map(|mark| input.map.level_db(frames(mark.at_ms..mark.at_ms + period_ms))));
        Self { input, period_ms, pulses, level_db }
    }

    pub fn marks(&self) -> &[Mark] {
        &self.pulses.marks
    }

    pub fn evidence(&self) -> Evidence<'_> {
        Evidence { map: self.input.map, mode: self.input.track.mode, pulses: &self.pulses, period_ms: self.period_ms }
    }

    /// Whether a line holds picture tones at about the picture's level, and no pulse to say that it lies elsewhere.
    pub fn has_only_picture_tones(&self, mark: &Mark) -> bool {
        let (map, mode) = (self.input.map, self.input.track.mode);
        let start_ms = mark.at_ms - mode.sync_start_ms();
        let line_ms = start_ms..start_ms + self.period_ms;
        map.has_picture_tones(line_ms.clone(), mode.band, mark.offset_hz)
            && map.level_db(frames(line_ms.clone())) > self.level_db - FADED_DB
            && !self.pulses.any_in(line_ms)
    }

    /// The runs, as ranges of marks. `after_header` says that the first mark is the first line after a header.
    ///
    /// Each line is scored by its pulse or its picture tones, and a two-state Viterbi pass decides which were heard.
    pub fn runs(&self, after_header: bool) -> Vec<Range<usize>> {
        let marks = &self.with_picture_tones_scored();
        let heard = presence::heard(marks, after_header, false);
        // The ends are judged before silence parts the lines too, or a false pulse beyond it would have no neighbours.
        let mut runs = Vec::new();
        for lines in self.stretches(marks, 0..marks.len(), &|line| heard[line]) {
            runs.append(&mut self.stretches(marks, lines, &|line| !self.is_in_silence(&marks[line])));
        }
        for next in 1..runs.len() {
            if self.is_one_pulse(&marks[runs[next - 1].end - 1], &marks[runs[next].start]) {
                runs[next - 1].end -= 1;
            }
        }
        runs.retain(|run| !run.is_empty());
        self.without_stray_pulses(runs)
    }

    /// Other sound, such as telemetry, can hold chance pulses. So beside a jump in a clear picture, a run's last pulse must
    /// have picture tones before it, and its first must have them after it.
    fn without_stray_pulses(&self, mut runs: Vec<Range<usize>>) -> Vec<Range<usize>> {
        let (map, mode) = (self.input.map, self.input.track.mode);
        if runs.len() < 2 {
            return runs;
        }
        let tone_share = |line: usize, from_ms: f64| {
            let Mark { at_ms, offset_hz, .. } = self.marks()[line];
            map.picture_share(frames(at_ms + from_ms..at_ms + from_ms + BESIDE_MS), mode.band, offset_hz).0
        };
        let shares: Vec<f32> =
            runs.iter().cloned().flatten().map(|line| tone_share(line, mode.sync_length_ms())).collect();
        let least_share = LEAST_OF_USUAL_TONES * median(shares.iter().copied());
        if quantile(shares, MOST_STRAY_SHARE) < least_share {
            return runs;
        }
        let lacks_before = |line: &usize| tone_share(*line, -BESIDE_MS) < least_share;
        let lacks_after = |line: &usize| tone_share(*line, mode.sync_length_ms()) < least_share;
        let mut next = 1;
        while next < runs.len() {
            if !self.is_in_step(&runs[next - 1], &runs[next]) {
                runs[next - 1].end -= runs[next - 1].clone().rev().take_while(lacks_before).count();
                runs[next].start += runs[next].clone().take_while(lacks_after).count();
            }
            // A run that has gone leaves its neighbours beside the jump.
            match runs.extract_if(.., |run| Range::is_empty(run)).count() {
                0 => next += 1,
                _ => next = 1,
            }
        }
        runs
    }

    /// The stretches of `lines` that are all wanted and have no step in their timing, from one true pulse to another.
    fn stretches(&self, marks: &[Mark], lines: Range<usize>, is_wanted: &dyn Fn(usize) -> bool) -> Vec<Range<usize>> {
        let wanted: Vec<usize> = lines.filter(|&line| is_wanted(line)).collect();
        let goes_on = |&before: &usize, &next: &usize| {
            next == before + 1 && !marks[next].after_jump && !self.pulses.small_steps.contains(&next)
        };
        let trimmed = |stretch: &[usize]| {
            let has_signal = |line: &&usize| marks[**line].score > 0.0;
            let lines = *stretch.iter().find(has_signal)?..stretch.iter().rfind(has_signal)? + 1;
            Some(presence::without_false_ends(marks, lines))
        };
        wanted.chunk_by(goes_on).filter_map(trimmed).collect()
    }

    /// Whether two marks are the halves of one pulse that a stall put silence into.
    fn is_one_pulse(&self, first: &Mark, second: &Mark) -> bool {
        let pulse_ms = self.input.track.mode.sync_length_ms();
        let sound_ms = second.at_ms - first.at_ms - self.silent_ms(first.at_ms..second.at_ms + pulse_ms);
        sound_ms < pulse_ms + SILENCE_SLACK_MS
    }

    /// Whether a mark lies in silence. A stall can last a whole number of lines, and must still part two runs.
    fn is_in_silence(&self, mark: &Mark) -> bool {
        let (map, mode) = (self.input.map, self.input.track.mode);
        let Some(pulse) = Pulse::of(mode) else { return false };
        let is_silent = |start_ms: f64| {
            let ms = start_ms..start_ms + ENDING_MS;
            map.level_db(frames(ms.clone())) < self.level_db - SILENT_DB
                && !map.has_picture_tones(ms, mode.band, mark.offset_hz)
        };
        mark.score < HIT_SCORE && (is_silent(mark.at_ms - ENDING_MS) || is_silent(mark.at_ms + pulse.tone().ms))
    }

    /// Whether the audio has been silent for nearly all the time since a line ended.
    pub fn is_silent_after(&self, mark: &Mark, until_ms: f64) -> bool {
        let ms = mark.at_ms + self.period_ms..until_ms;
        self.silent_ms(ms.clone()) > MOSTLY_SILENT_SHARE * (ms.end - ms.start)
    }

    /// Adds the lines at each end of `runs` that the trellis cannot hear. That renumbers the marks.
    pub fn complete_ends(&mut self, runs: &mut Vec<Range<usize>>) {
        Ends { input: self.input, period_ms: self.period_ms, pulses: &mut self.pulses, runs }.complete();
    }

    /// Whether there is no jump from one run to a later one.
    pub fn is_in_step(&self, before: &Range<usize>, after: &Range<usize>) -> bool {
        !self.marks()[before.end..=after.start].iter().any(|mark| mark.after_jump)
    }

    /// The evidence on each of `runs`.
    pub fn describe(&self, runs: &[Range<usize>], header: Option<Announcement>) -> Vec<Run> {
        let (map, mode, marks) = (self.input.map, self.input.track.mode, self.marks());
        // The last line of a run may be torn, so it is left out.
        let profiles =
            |run: &Range<usize>| marks[run.start..run.end - 1].iter().map(|mark| self.profile(mark)).collect();
        let profiles: Vec<Vec<Profile>> = runs.iter().filter(|_| runs.len() > 1).map(profiles).collect();
        let lag_model = LagModel::of(&profiles);
        let describe = |(index, run): (usize, &Range<usize>)| Run {
            lines: run.len(),
            separators: separators::vote(map, mode.standard(), &marks[run.clone()]),
            ending: self.ending(&marks[run.clone()]),
            gap: match index.checked_sub(1) {
                None => header.map(|header| self.gap_after_header(header, &marks[run.start])),
                Some(before) => {
                    let ratios =
                        profiles[before].last().zip(profiles[index].first()).map(|(a, b)| lag_model.of_pair(a, b));
                    // The torn line puts those two a line further apart than the gap spans.
                    let by_span = ratios.into_iter().flatten().skip(1);
                    let gap = self.gap_between(&runs[before], run);
                    let most = if gap.is_fade(self.period_ms) { MOST_LAG_SCORE / 2.0 } else { MOST_LAG_SCORE };
                    Some(Gap { lag_scores: by_span.map(|ratio| ratio.clamp(-most, most)).collect(), ..gap })
                }
            },
        };
        runs.iter().enumerate().map(describe).collect()
    }

    /// The marks, each scored by its pulse or else by its picture tones. Only a picture repeats a pattern at its line
    /// period. A steady tone repeats too, so a flat line counts only straight after one that was heard.
    fn with_picture_tones_scored(&self) -> Vec<Mark> {
        let mut marks = self.marks().to_vec();
        for index in 1..marks.len() {
            let (before, mark) = (marks[index - 1], &mut marks[index]);
            if mark.score < REPEATED_LINE_SCORE && self.has_only_picture_tones(mark) {
                let profile = self.profile(mark);
                if profile.repeats(&self.profile(&before)) && (before.score > 0.0 || !profile.is_flat()) {
                    mark.score = REPEATED_LINE_SCORE;
                }
            }
        }
        marks
    }

    fn profile(&self, mark: &Mark) -> Profile {
        Profile::of(self.input.map, self.input.track.mode, mark, self.period_ms)
    }

    /// How much the end of `run` looks like the end of a picture. One that broke off within a line does not at all.
    fn ending(&self, run: &[Mark]) -> RunEnding {
        let ReviewInput { map, track, limit, .. } = *self.input;
        let (last, latest) = (run[run.len() - 1], &run[run.len().saturating_sub(ENDING_LINES)..]);
        let strength = |mark: &Mark| mark.strength.min(MOST_SCORE);
        let final_strength = median(latest.iter().map(strength));
        let end_ms = last.at_ms - track.mode.sync_start_ms() + self.period_ms;
        // Some senders end their last scan a little early.
        let tail_ms = end_ms - 2.0 * ENDING_MS..end_ms - ENDING_MS;
        let has_tail = |lines_before: f64| {
            let ms = tail_ms.start - lines_before * self.period_ms..tail_ms.end - lines_before * self.period_ms;
            map.has_picture_tones(ms.clone(), track.mode.band, last.offset_hz)
                && map.level_db(frames(ms)) > self.level_db - 2.0 * FADED_DB
        };
        let broke_off = !has_tail(0.0) && has_tail(1.0) && has_tail(2.0);
        let limit_ms = limit.ms(map);
        let is_cut_off = limit_ms < end_ms + ENDING_MS;
        let most_cost = if limit_ms < end_ms - ENDING_MS || broke_off {
            0.0
        } else if matches!(limit, Limit::InputEnd(_)) && is_cut_off {
            TRIMMED_END_COST
        } else if final_strength
            < FADING_SHARE * median(self.marks().iter().filter(|mark| mark.score > 0.0).map(strength))
        {
            FADED_END_COST
        } else {
            CLEAR_END_COST
        };
        RunEnding { cost_per_line: LEAST_COST_PER_LINE + final_strength.max(0.0), most_cost, is_cut_off }
    }

    fn gap_after_header(&self, header: Announcement, first: &Mark) -> Gap {
        let due_ms = header.first_sync_ms(self.period_ms);
        let ms = first.at_ms - due_ms + self.period_ms;
        let lines = (ms / self.period_ms).round();
        let step_ms = (ms - lines * self.period_ms).abs();
        let is_in_step = lines >= 1.0 && step_ms < header::slack_ms(lines * self.period_ms);
        // Senders make such steps too, so one counts only where a short loss can take a whole line.
        let has_small_step = step_ms > header::ERROR_MS && self.period_ms < SHORT_LOSS_MS;
        Gap {
            ms,
            is_in_step,
            has_small_step,
            silent_ms: self.silent_ms(header.end_ms..first.at_ms),
            lag_scores: Vec::new(),
        }
    }

    fn gap_between(&self, before: &Range<usize>, after: &Range<usize>) -> Gap {
        let (last, first) = (self.marks()[before.end - 1], self.marks()[after.start]);
        Gap {
            ms: first.at_ms - last.at_ms,
            is_in_step: self.is_in_step(before, after),
            has_small_step: self.pulses.small_steps.contains(&after.start),
            silent_ms: self.silent_ms(last.at_ms..first.at_ms),
            lag_scores: Vec::new(),
        }
    }

    /// How much of a stretch is silence, by a two-state Viterbi pass over the level.
    fn silent_ms(&self, ms: Range<f64>) -> f64 {
        let score = |ms: i64| {
            ((self.level_db - SILENT_DB - self.input.map.level_db(ms..ms + 1)) / SILENCE_DB_PER_SCORE)
                .clamp(-MOST_SILENCE_SCORE, MOST_SILENCE_SCORE)
        };
        let silent = presence::likeliest_states(frames(ms).map(score), Some(false), Some(false));
        silent.into_iter().filter(|&is_silent| is_silent).count() as f64
    }
}

fn frames(ms: Range<f64>) -> Range<i64> {
    ms.start as i64..ms.end as i64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::review::testing::{FollowedAudio, runs_from_the_top};
    use crate::sstv::listen::testing::{mode, samples};

    #[test]
    fn a_stall_parts_two_runs_and_is_measured_as_silence() {
        let stall = |audio: &mut Vec<f32>| drop(audio.splice(samples(4950)..samples(4950), vec![0.0; samples(400)]));
        let recording = FollowedAudio::new(&Transmission::new(mode("robot36")), 8000, stall);
        let input = recording.input();
        let mut lines = ReviewedLines::find(&input);
        let ranges = runs_from_the_top(&mut lines);
        let runs = lines.describe(&ranges, input.header);
        let [first, Run { gap: Some(gap), .. }] = &runs[..] else { panic!("{runs:?}") };
        assert!(first.lines == 21 && !gap.is_in_step && (gap.ms - 550.0).abs() < 1.0, "{runs:?}");
        assert!((gap.silent_ms - 400.0).abs() < 10.0, "{gap:?}");
    }
}
