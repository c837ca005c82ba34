//! Finds headers by matching each mode's whole tone sequence against the map. No bit is decided alone, so a
//! damaged bit or a wrong parity costs only its share of the fit.

use std::collections::VecDeque;
use std::ops::Range;

use crate::dsp::{argmax, greatest, mean, ramp};
use crate::sstv::Mode;
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::{FSK_GUARD, LEADER_HZ, Tone, ToneRange, VIS_FRAME};
use crate::sstv::tone_map::{NOISE_PURITY, STEP_HZ, TUNINGS, ToneMap, frames_inside, offset_of};

/// A header is tried this often, which is a small part of its shortest bit.
const STEP_MS: i64 = 4;
/// The part of the leader that is looked at. A squelch may have cut off the rest.
const LEADER: Tone = Tone { hz: LEADER_HZ, ms: 160.0 };
/// The longest code, the narrow modes', lasts this long after the leader.
const LONGEST_CODE_MS: i64 = 650;
/// A match stands once nothing better has started for this long.
const HOLD_MS: f64 = 100.0;
/// How far a sender's first sync may lie from its due place: QSSTV leaves out 20 ms of PD's.
pub(super) const SLACK_MS: f64 = 22.0;
/// How well a header's time is measured.
pub(super) const ERROR_MS: f64 = 3.0;

/// How well a few lines give the period, when it is carried back to a header.
const PERIOD_DEVIATION: f64 = 0.0005;
/// How many headers are remembered. Picture content can mimic several between a true one and its picture's proof.
const REMEMBERED: usize = 16;
/// A header belongs to lines only if their tunings are this close.
const SAME_TUNING_HZ: f32 = 150.0;
/// Whole codes are matched only where their first tone has this purity and half the leader's, which saves most of the
/// work.
const OPENING_PURITY: f32 = 1.5 * NOISE_PURITY;
/// The tunings tried for a header before known lines, in the map's steps from theirs. The porch pulls a soft pulse's
/// tuning upward, so they reach further down.
const TUNING_STEPS: [f32; 4] = [0.0, -1.0, 1.0, -2.0];

/// The least that a header's purities must be. Found by trial: lower ones find weaker headers, and more false ones.
#[derive(Clone, Copy)]
struct Thresholds {
    /// The leader's purity.
    leader: f32,
    /// How much purer each pitch of the code is in its own bits than in the others.
    contrast: f32,
}

/// The thresholds for a header at any time and tuning.
const ANYWHERE: Thresholds = Thresholds { leader: 2.0 * NOISE_PURITY, contrast: 0.08 };
/// Those for one just where a known picture's would be. They are lower, because noise has far fewer chances.
const IN_PLACE: Thresholds = Thresholds { leader: 1.5 * NOISE_PURITY, contrast: 0.06 };
/// The contrast must also be this share of the leader's purity, or a strong picture could pass for a header.
const CONTRAST_SHARE: f32 = 0.25;
/// That share falls to nothing as the code's level falls this far below the leader's.
const SOFT_CODE_DB: Range<f32> = 4.0..12.0;

/// How far a pulse that comes `after_ms` after a header may lie from where that puts it.
pub(super) fn slack_ms(after_ms: f64) -> f64 {
    SLACK_MS + after_ms * PERIOD_DEVIATION
}

/// A header that was heard.
#[derive(Clone, Copy, Debug)]
pub(super) struct Announcement {
    pub mode: &'static Mode,
    /// The end of the leader.
    pub code_start_ms: f64,
    pub end_ms: f64,
    pub offset_hz: f32,
    /// The matched filter's output, in milliseconds of purity above its threshold.
    pub fit: f32,
}

impl Announcement {
    /// The tuning between the map's steps, from the leader.
    pub fn fine_offset_hz(&self, map: &ToneMap) -> f32 {
        let leader = frames_inside(self.code_start_ms - LEADER.ms, LEADER.ms);
        self.offset_hz + map.pitch_hz(leader, ToneRange::WIDE, self.offset_hz) - LEADER_HZ as f32
    }

    /// When the first line's sync pulse is due, from a sender with this line period.
    pub fn first_sync_ms(&self, period_ms: f64) -> f64 {
        self.end_ms + self.mode.first_sync_ms() * period_ms / self.mode.line_ms()
    }
}

/// A mode's code: its tones, each with its start from the end of the leader.
struct Template {
    mode: &'static Mode,
    tones: Vec<(f64, Tone)>,
    ms: f64,
}

impl Template {
    fn of(mode: &'static Mode) -> Self {
        let mut ms = 0.0;
        let place = |tone: Tone| {
            ms += tone.ms;
            (ms - tone.ms, tone)
        };
        let tones = mode.header.code_tones().into_iter().map(place).collect();
        Self { mode, tones, ms }
    }

    /// The matched filter. Each tone counts for as much as it is purer than halfway from noise to the leader, so codes
    /// of any length can be compared.
    fn try_at(&self, map: &ToneMap, start_ms: f64, offset_hz: f32) -> Announcement {
        let leader = map.purity(start_ms - LEADER.ms, LEADER, offset_hz);
        let threshold = (leader + NOISE_PURITY) / 2.0;
        let code: f32 = self
            .tones
            .iter()
            .map(|&(at_ms, tone)| (map.purity(start_ms + at_ms, tone, offset_hz) - threshold) * tone.ms as f32)
            .sum();
        let fit = code + (leader - threshold) * LEADER.ms as f32;
        Announcement { mode: self.mode, code_start_ms: start_ms, end_ms: start_ms + self.ms, offset_hz, fit }
    }

    /// Whether the leader is there, and each pitch of the code is purer in its own bits than in the others.
    fn confirms(&self, map: &ToneMap, found: &Announcement, thresholds: Thresholds) -> bool {
        let leader = map.purity(found.code_start_ms - LEADER.ms, LEADER, found.offset_hz);
        let bits = || self.tones.iter().filter(|(_, tone)| *tone != FSK_GUARD);
        let contrast = |hz: f64| {
            let purity_where = |own: bool| {
                let slots = bits().filter(|(_, tone)| (tone.hz == hz) == own);
                mean(slots.map(|&(at_ms, tone)| {
                    map.purity(found.code_start_ms + at_ms, Tone { hz, ..tone }, found.offset_hz)
                }))
            };
            purity_where(true) - purity_where(false)
        };
        // A small loudspeaker plays the code's low tones more softly than the leader, so they are less pure.
        let level_db = |start_ms: f64, ms: f64| map.level_db(frames_inside(start_ms, ms));
        let softer_db = level_db(found.code_start_ms - LEADER.ms, LEADER.ms) - level_db(found.code_start_ms, self.ms);
        let least =
            thresholds.contrast.max(CONTRAST_SHARE * leader * ramp(softer_db, SOFT_CODE_DB.end, SOFT_CODE_DB.start));
        leader > thresholds.leader && bits().all(|(_, tone)| contrast(tone.hz) > least)
    }
}

pub(super) struct HeaderDetector {
    templates: Vec<Template>,
    next_ms: i64,
    best: Option<Announcement>,
    /// The latest that were found, oldest first.
    recent: VecDeque<Announcement>,
    input_start_ms: f64,
}

impl HeaderDetector {
    pub fn new() -> Self {
        Self {
            templates: Mode::all().iter().map(Template::of).collect(),
            next_ms: 0,
            best: None,
            recent: VecDeque::new(),
            input_start_ms: f64::MIN,
        }
    }

    /// Forgets every header before a new input that starts at `start_ms`. An unknown time went by between the two, as
    /// in a retune, so an earlier header cannot say where a later line lies.
    pub fn restart(&mut self, start_ms: f64) {
        (self.best, self.input_start_ms) = (None, start_ms);
        self.recent.clear();
    }

    /// Works through the map as far as the longest code allows, stopping at a header. `is_taken` rules out a
    /// time, at the end of a leader, when something else is known to have been on the air.
    pub fn detect(&mut self, map: &ToneMap, is_taken: impl Fn(f64) -> bool) -> Option<Announcement> {
        while self.next_ms + LONGEST_CODE_MS <= map.span_ms().end {
            let start_ms = self.next_ms as f64;
            self.next_ms += STEP_MS;
            if !is_taken(start_ms)
                && let Some(found) =
                    self.match_at(map, start_ms).filter(|found| self.best.is_none_or(|best| found.fit > best.fit))
            {
                self.best = Some(found);
            }
            if let Some(found) = self.best.take_if(|best| start_ms > best.code_start_ms + HOLD_MS) {
                self.next_ms = self.next_ms.max(found.end_ms as i64);
                self.recent.drain(..usize::from(self.recent.len() == REMEMBERED));
                self.recent.push_back(found);
                return Some(found);
            }
        }
        None
    }

    /// The last header that was found within `ms` and that could announce lines of `mode` at this tuning.
    pub fn latest_for(&self, mode: &Mode, offset_hz: f32, ms: Range<f64>) -> Option<Announcement> {
        self.recent.iter().copied().rfind(|header| {
            ms.contains(&header.code_start_ms)
                && header.mode.has_rhythm_of(mode)
                && (header.offset_hz - offset_hz).abs() < SAME_TUNING_HZ
        })
    }

    /// Looks for a header too weak to be found alone, a whole number of lines before `marks` and not much before
    /// `not_before_ms`. Returns that number with it.
    pub fn find_before_lines(
        &self,
        map: &ToneMap,
        mode: &Mode,
        marks: &[Mark],
        period_ms: f64,
        not_before_ms: f64,
    ) -> Option<(usize, Announcement)> {
        let first = marks.first()?;
        let sync_ms = |lines: usize| first.at_ms - lines as f64 * period_ms;
        // A header just too early must be tried too, or its sidelobe a line later would be taken for it.
        let found =
            (0..mode.lines).take_while(|&lines| sync_ms(lines) > not_before_ms - LEADER.ms).filter_map(|lines| {
                let slack_ms = slack_ms(lines as f64 * period_ms).min(period_ms / 2.0);
                let header = self.find_before(map, mode, sync_ms(lines), slack_ms, first.offset_hz)?;
                let is_in_input = header.code_start_ms >= self.input_start_ms;
                let has_room = lines + marks.len() <= header.mode.lines;
                (is_in_input && has_room && !self.is_outdone(&header, not_before_ms)).then_some((lines, header))
            });
        argmax(found, |(_, header)| header.fit).map(|(best, _)| best)
    }

    /// Whether a better header accounts for a match. A strong code matches itself a few bits off well enough to pass for a
    /// faint one. So do the lines that follow it, in a narrow mode, whose code has the picture's tones.
    fn is_outdone(&self, found: &Announcement, not_before_ms: f64) -> bool {
        self.recent.iter().filter(|header| header.mode.has_rhythm_of(found.mode) && header.fit > found.fit).any(
            |header| {
                let later_ms = found.code_start_ms - header.code_start_ms;
                (SLACK_MS..LEADER.ms).contains(&later_ms.abs())
                    || later_ms > SLACK_MS && header.code_start_ms > not_before_ms
            },
        )
    }

    /// Looks for the header of a mode with the rhythm of `mode`, whose first sync is at about `sync_ms`.
    fn find_before(
        &self,
        map: &ToneMap,
        mode: &Mode,
        sync_ms: f64,
        slack_ms: f64,
        offset_hz: f32,
    ) -> Option<Announcement> {
        let shifts = (-slack_ms as i64..=slack_ms as i64).step_by(STEP_MS as usize);
        let same_rhythm = self.templates.iter().filter(|template| template.mode.has_rhythm_of(mode));
        let mut trials = Vec::new();
        for template in same_rhythm {
            let due_ms = sync_ms - template.mode.first_sync_ms() - template.ms;
            for shift in shifts.clone() {
                for steps in TUNING_STEPS {
                    trials.push((template, due_ms + shift as f64, offset_hz + steps * STEP_HZ));
                }
            }
        }
        best_of(map, trials.into_iter(), IN_PLACE)
    }

    /// The best header whose code starts at `start_ms`, at the tuning where the leader is purest.
    fn match_at(&self, map: &ToneMap, start_ms: f64) -> Option<Announcement> {
        let purities = |start_ms, tone: Tone| map.purities(frames_inside(start_ms, tone.ms), tone.hz);
        let leader = purities(start_ms - LEADER.ms, LEADER);
        if greatest(leader) < ANYWHERE.leader {
            return None;
        }
        let (tuning, purity) = argmax(0..TUNINGS, |tuning| leader[tuning])?;
        let opens_with = |tone| purities(start_ms, tone)[tuning] > (purity / 2.0).max(OPENING_PURITY);
        if !(opens_with(VIS_FRAME) || opens_with(FSK_GUARD)) {
            return None;
        }
        let opening = |template: &&Template| opens_with(template.tones[0].1);
        best_of(
            map,
            self.templates.iter().filter(opening).map(|template| (template, start_ms, offset_of(tuning))),
            ANYWHERE,
        )
    }
}

/// The best fitting of some trials, each a template, a start and a tuning.
fn best_of<'a>(
    map: &ToneMap,
    trials: impl Iterator<Item = (&'a Template, f64, f32)>,
    thresholds: Thresholds,
) -> Option<Announcement> {
    let results = trials.map(|(template, start_ms, offset_hz)| (template, template.try_at(map, start_ms, offset_hz)));
    let ((template, found), _) = argmax(results, |(_, found)| found.fit)?;
    template.confirms(map, &found, thresholds).then_some(found)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::pulse::{HIT_SCORE, mark};
    use crate::sstv::listen::testing::{mode, noise_map, received, sync_ms};

    #[test]
    fn a_header_gives_its_mode_time_and_tuning_at_0_db() {
        for (slug, offset_hz) in [("robot36", 0.0), ("pd120", 170.0), ("martin2", -220.0)] {
            let sent = Transmission { tone_offset_hz: (offset_hz, offset_hz), ..Transmission::new(mode(slug)) };
            let map = ToneMap::of(&received(&sent, 3000, 0.0));
            let header = HeaderDetector::new().detect(&map, |_| false).unwrap();
            assert_eq!(header.mode.slug(), slug);
            assert!(
                (header.first_sync_ms(sent.mode.line_ms()) - sync_ms(&sent, 0)).abs() <= STEP_MS as f64,
                "{header:?}"
            );
            assert!((header.fine_offset_hz(&map) - offset_hz as f32).abs() < STEP_HZ / 2.0, "{header:?}");
        }
    }

    #[test]
    fn a_strong_header_is_not_found_again_a_few_bits_from_its_place() {
        let sent = Transmission::new(mode("robot36"));
        let map = ToneMap::of(&received(&sent, 4000, 30.0));
        let find = |detector: &HeaderDetector, late_ms: f64, not_before_ms: f64| {
            let marks = [mark(sync_ms(&sent, 3) + late_ms, 0.0, HIT_SCORE)];
            let (_, header) = detector.find_before_lines(&map, sent.mode, &marks, 150.0, not_before_ms)?;
            Some((header.first_sync_ms(150.0) - sync_ms(&sent, 0)).abs())
        };
        let mut detector = HeaderDetector::new();
        assert!(find(&detector, 0.0, sync_ms(&sent, 0) + 50.0).is_some_and(|off_ms| off_ms <= STEP_MS as f64));
        detector.detect(&map, |_| false).unwrap();
        for late_ms in (-70..70).step_by(10).map(f64::from) {
            assert!(find(&detector, late_ms, 0.0).is_none_or(|off_ms| off_ms <= SLACK_MS), "{late_ms} ms late");
        }
    }

    #[test]
    fn a_minute_of_noise_holds_no_header() {
        assert!(HeaderDetector::new().detect(&noise_map(60_000), |_| false).is_none());
    }
}
