//! Groups the lines that were heard into runs, and gathers the evidence on each run's end and on each gap.

use std::ops::Range;

use super::content::{Likeness, Profile};
use super::numbering::{Ending, Gap, Run};
use super::pulses::Pulses;
use super::trellis::MOST_SCORE;
use super::{Evidence, Limit};
use crate::dsp::median;
use crate::sstv::capture::Mark;
use crate::sstv::listen::header::{self, Announcement};
use crate::sstv::listen::line_clock::DRIFT_DEVIATION_HZ_PER_SECOND;
use crate::sstv::listen::pulse::{HIT, Pulse};
use crate::sstv::listen::{presence, separators};

/// What a line with no pulse scores if its picture tones repeat those of the line before.
const REPEATED_LINE_SCORE: f32 = 3.0;
/// Picture tones this far below the picture's level are something else's, heard through a fade.
const FADED_DB: f32 = 10.0;
/// Audio this far below the lines on each side is silence. De-emphasis alone makes 6 dB between sync and white.
const SILENT_DB: f32 = 7.0;
/// The map's window blurs each edge of a silence by a few milliseconds.
const SILENCE_SLACK_MS: f64 = 10.0;
/// A change of tuning, beyond what drift explains, that suggests another sender.
const RETUNING_HZ: f32 = 110.0;
/// The end of a run is judged by this many lines, and by this much of its last one.
const ENDING_LINES: usize = 3;
const ENDING_MS: f64 = 15.0;
/// What it costs to suppose that a picture had more lines: if a clear signal stopped just as a line ended, if the input
/// stopped just then, and if the signal was fading.
const CLEAR_END_COST: f32 = 9.0;
pub(super) const TRIMMED_END_COST: f32 = 7.0;
const FADED_END_COST: f32 = 2.5;
/// A run that ends with under this share of the picture's usual strength was fading.
const FADING_SHARE: f32 = 0.6;
/// The most that picture content counts for at one join. Across a fade, where it may have changed, half of that.
const MOST_LIKENESS: f32 = 3.0;

/// The lines of a stretch, each with a mark whether or not it was heard.
pub(super) struct Lines<'a> {
    evidence: &'a Evidence<'a>,
    pub period_ms: f64,
    pulses: Pulses,
    level_db: f32,
}

impl<'a> Lines<'a> {
    pub fn new(evidence: &'a Evidence<'a>, period_ms: f64, pulses: Pulses) -> Self {
        let with_pulses = pulses.marks.iter().filter(|mark| mark.score > 0.0);
        let level_db =
            median(with_pulses.map(|mark| evidence.map.level_db(frames(mark.at_ms..mark.at_ms + period_ms))));
        Self { evidence, period_ms, pulses, level_db }
    }

    pub fn marks(&self) -> &[Mark] {
        &self.pulses.marks
    }

    /// Whether a line holds picture tones at about the picture's level, and no pulse to say that it lies elsewhere.
    pub fn has_only_picture_tones(&self, mark: &Mark) -> bool {
        let (map, mode) = (self.evidence.map, self.evidence.track.mode);
        let start_ms = mark.at_ms - mode.sync_start_ms();
        let line_ms = start_ms..start_ms + self.period_ms;
        map.has_picture_tones(line_ms.clone(), mode.band, mark.offset_hz)
            && map.level_db(frames(line_ms.clone())) > self.level_db - FADED_DB
            && !self.pulses.any_in(line_ms)
    }

    /// The runs, as ranges of marks. `after_header` says that the first mark is the first line after a header.
    pub fn runs(&self, after_header: bool) -> Vec<Range<usize>> {
        let (map, mode, marks) = (self.evidence.map, self.evidence.track.mode, &self.with_picture_tones_scored());
        let mut heard = presence::heard(marks, after_header, false);
        heard.iter_mut().zip(marks).for_each(|(heard, mark)| *heard = *heard && !self.is_in_silence(mark));
        let indices: Vec<usize> = (0..marks.len()).collect();
        let runs = indices.chunk_by(|&before, &next| {
            heard[before] == heard[next] && !marks[next].after_jump && !self.pulses.kinks.contains(&next)
        });
        let trimmed = runs.filter(|run| heard[run[0]]).filter_map(|run| {
            let has_signal = |index: &&usize| marks[**index].score > 0.0;
            let lines = *run.iter().find(has_signal)?..run.iter().rfind(has_signal)? + 1;
            Some(presence::without_strays(marks, self.without_quiet_ends(lines)))
        });
        let split = trimmed.flat_map(|lines| {
            let slips = separators::slips(map, mode, &marks[lines.clone()]).into_iter().map(|slip| lines.start + slip);
            let edges: Vec<usize> = [lines.start].into_iter().chain(slips).chain([lines.end]).collect();
            (1..edges.len()).map(move |index| edges[index - 1]..edges[index])
        });
        let mut runs: Vec<Range<usize>> = Vec::new();
        // The path must jump somewhere between two runs, and a stray pulse on its way costs it nothing.
        for run in split.filter(|run| run.len() > 1 || !marks[run.start].after_jump) {
            if let Some(before) =
                runs.last_mut().filter(|before| self.is_one_pulse(&marks[before.end - 1], &marks[run.start]))
            {
                before.end -= 1;
            }
            runs.retain(|before| !before.is_empty());
            runs.push(run);
        }
        runs
    }

    /// Whether a mark lies in silence. A stall can last a whole number of lines, and must still part two runs.
    fn is_in_silence(&self, mark: &Mark) -> bool {
        let (map, mode) = (self.evidence.map, self.evidence.track.mode);
        let Some(pulse) = Pulse::of(mode) else { return false };
        let is_silent = |start_ms: f64| {
            let ms = start_ms..start_ms + ENDING_MS;
            map.level_db(frames(ms.clone())) < self.level_db - SILENT_DB
                && !map.has_picture_tones(ms, mode.band, mark.offset_hz)
        };
        mark.score < HIT && (is_silent(mark.at_ms - ENDING_MS) || is_silent(mark.at_ms + pulse.tone().ms))
    }

    /// Whether the audio has been silent for nearly all the time since a line ended.
    pub fn is_silent_after(&self, mark: &Mark, until_ms: f64) -> bool {
        let ms = mark.at_ms + self.period_ms..until_ms;
        self.silence_in(ms.clone()).silent_ms > 0.9 * (ms.end - ms.start)
    }

    /// Whether two marks are the halves of one pulse that silence was put into.
    fn is_one_pulse(&self, first: &Mark, second: &Mark) -> bool {
        let pulse_ms = self.evidence.track.mode.sync().map_or(0.0, |sync| sync.ms);
        second.at_ms - first.at_ms - self.silence_in(first.at_ms..second.at_ms + pulse_ms).silent_ms
            < pulse_ms + SILENCE_SLACK_MS
    }

    /// `run` with the picture's very first line, if that comes just before it.
    pub fn with_opening_line(&self, run: Range<usize>) -> Range<usize> {
        let (map, marks) = (self.evidence.map, self.marks());
        let opens = |pulse: Pulse| pulse.opens(map, &marks[run.start - 1], &marks[run.clone()]);
        let has_line_before = run.start > 0 && !marks[run.start].after_jump;
        run.start - usize::from(has_line_before && Pulse::of(self.evidence.track.mode).is_some_and(opens))..run.end
    }

    pub fn is_in_step(&self, before: &Range<usize>, after: &Range<usize>) -> bool {
        !self.marks()[before.end..=after.start].iter().any(|mark| mark.after_jump)
    }

    /// The evidence on each of `runs`.
    pub fn describe(&self, runs: &[Range<usize>], header: Option<Announcement>) -> Vec<Run> {
        let (map, mode, marks) = (self.evidence.map, self.evidence.track.mode, self.marks());
        // The last line of a run may be torn, so it is left out.
        let profiles =
            |run: &Range<usize>| marks[run.start..run.end - 1].iter().map(|mark| self.profile(mark)).collect();
        let profiles: Vec<Vec<Profile>> = runs.iter().filter(|_| runs.len() > 1).map(profiles).collect();
        let likeness = Likeness::of(&profiles);
        let describe = |(index, run): (usize, &Range<usize>)| Run {
            lines: run.len(),
            separators: separators::vote(map, mode.standard(), &marks[run.clone()]),
            ending: self.ending(&marks[run.clone()]),
            gap: match index.checked_sub(1) {
                None => header.map(|header| self.gap_after_header(header, &marks[run.start])),
                Some(before) => {
                    let ratios =
                        profiles[before].last().zip(profiles[index].first()).map(|(a, b)| likeness.of_pair(a, b));
                    // The torn line puts those two a line further apart than the gap spans.
                    let by_span = ratios.into_iter().flatten().skip(1);
                    let gap = self.gap_between(&runs[before], run);
                    let most = if gap.is_fade(self.period_ms) { MOST_LIKENESS / 2.0 } else { MOST_LIKENESS };
                    Some(Gap { likeness: by_span.map(|ratio| ratio.clamp(-most, most)).collect(), ..gap })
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

    /// `run` without a first or last line that is only noise: one that is far quieter than the line beside it, and whose
    /// pulse is far less pure.
    fn without_quiet_ends(&self, run: Range<usize>) -> Range<usize> {
        let (map, Some(pulse), 3..) = (self.evidence.map, Pulse::of(self.evidence.track.mode), run.len()) else {
            return run;
        };
        let is_noise = |outer: usize, inner: usize| {
            let [outer, inner] = [outer, inner].map(|index| self.marks()[index]);
            let level_db = |mark: Mark| map.level_db(frames(mark.at_ms..mark.at_ms + self.period_ms));
            let purity = |mark: Mark| map.purity(mark.at_ms, pulse.tone(), mark.offset_hz);
            usize::from(level_db(outer) < level_db(inner) - SILENT_DB && purity(outer) < 0.7 * purity(inner))
        };
        run.start + is_noise(run.start, run.start + 1)..run.end - is_noise(run.end - 1, run.end - 2)
    }

    fn profile(&self, mark: &Mark) -> Profile {
        Profile::of(self.evidence.map, self.evidence.track.mode, mark, self.period_ms)
    }

    fn ending(&self, run: &[Mark]) -> Ending {
        let Evidence { map, track, limit, .. } = *self.evidence;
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
        Ending { cost_per_line: 1.0 + final_strength.max(0.0), most_cost, is_cut_off }
    }

    fn gap_after_header(&self, header: Announcement, first: &Mark) -> Gap {
        let due_ms = header.first_sync_ms(self.period_ms);
        let ms = first.at_ms - due_ms + self.period_ms;
        let lines = (ms / self.period_ms).round();
        let is_in_step = lines >= 1.0 && (ms - lines * self.period_ms).abs() < header::slack_ms(lines * self.period_ms);
        Gap { ms, is_in_step, ..self.silence_in(header.end_ms..first.at_ms) }
    }

    fn gap_between(&self, before: &Range<usize>, after: &Range<usize>) -> Gap {
        let Evidence { map, headers, track, .. } = *self.evidence;
        let (last, first, is_in_step) =
            (self.marks()[before.end - 1], self.marks()[after.start], self.is_in_step(before, after));
        let ms = first.at_ms - last.at_ms;
        let earliest_sync_ms = last.at_ms + track.mode.header.ms();
        let find_header = |headers: &header::HeaderDetector| {
            headers.find_before_lines(map, track.mode, &[first], self.period_ms, earliest_sync_ms)
        };
        Gap {
            ms,
            is_in_step,
            has_kink: self.pulses.kinks.contains(&after.start),
            has_header: !is_in_step && headers.and_then(find_header).is_some(),
            is_retuned: (first.offset_hz - last.offset_hz).abs()
                > RETUNING_HZ + (DRIFT_DEVIATION_HZ_PER_SECOND * ms / 1000.0) as f32,
            ..self.silence_in(last.at_ms..first.at_ms)
        }
    }

    /// A gap with only its silence filled in.
    fn silence_in(&self, ms: Range<f64>) -> Gap {
        let score =
            |ms: i64| ((self.level_db - SILENT_DB - self.evidence.map.level_db(ms..ms + 1)) / 2.0).clamp(-2.0, 2.0);
        let silent = presence::likeliest_states(frames(ms).map(score), Some(false), Some(false));
        let silent_ms = silent.into_iter().filter(|&is_silent| is_silent).count() as f64;
        Gap { silent_ms, silence_slack_ms: SILENCE_SLACK_MS, ..Gap::default() }
    }
}

fn frames(ms: Range<f64>) -> Range<i64> {
    ms.start as i64..ms.end as i64
}
