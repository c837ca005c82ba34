//! What a track must show before it is called a picture. These tests are why noise, speech, packets, time pips
//! and a header with nothing after it give no picture.

use std::ops::Range;

use super::presence::latest_run;
use super::pulse::{HIT_SCORE, MISS_SCORE, Pulse};
use super::track::Track;
use crate::dsp::{mean, quantile, ramp};
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::{MOST_CLOCK_ERROR, SyncPulse, Tone};
use crate::sstv::tone_map::{NOISE_PURITY, TUNINGS, ToneMap, frames_inside, offset_of, tuning_of};
use crate::sstv::{FoundBy, Mode};

/// A line period this near a mode's is taken for that mode's own. The nearest two modes are 8300 ppm apart.
const CLOCK_ERROR: f64 = 0.0035;
/// The furthest that a headerless picture's tones may be off: half the way from a wide mode's sync to a narrow one's.
const MOST_OFFSET_HZ: f32 = 350.0;
/// A headerless picture is watched for longer than any mode's line, in case its true syncs are slower.
const WATCH_MS: f64 = 1500.0;
/// A stray tone is looked for in stretches this long.
const TONE_MS: f64 = 7.0;
/// Noise reaches this purity in such a stretch about once in a million times.
const STRONG_PURITY: f32 = 0.6;
/// How many of the latest lines are examined, which bounds the work.
const EXAMINED_LINES: usize = 24;
/// A faster rhythm is looked for down to this period, which is a little under the quickest mode's.
const SHORTEST_LINE_MS: f64 = 50.0;
/// A pulse's length is measured to within this.
const LENGTH_SLACK_MS: f64 = 2.2;
/// The total score that takes up a picture again. Its mode and period are known, so three clean pulses are enough.
const CONTINUATION_SCORE: f32 = 3.0 * HIT_SCORE;
/// Rhythms up to this many times as fast are tried however short the line.
const ALWAYS_TRIED_MULTIPLE: u32 = 3;
/// The places between the pulses may score this share of what the pulses do. Noise and picture tones score below zero
/// there.
const MOST_BETWEEN_SHARE: f32 = 0.25;
/// Even and odd lines differ too much at this share of the way from a miss to a hit. In a weak signal they differ by
/// less through chance.
const ALTERNATE_SHARE: f32 = 0.6;
/// Each half of a whole pulse has at least this share of the purity of its purest part.
const LEAST_END_SHARE: f32 = 0.5;
/// A stray tone is looked for this often, so that the stretches overlap by about half.
const TONE_STEP_MS: usize = 3;
/// A tone in this range round the sync counts as the sync tone. It reaches less far upward, to keep clear of black.
const STRAY_SYNC_HZ: Range<f32> = -150.0..50.0;
/// A pulse's own purity is the best in this range round the sync, so that an error in tuning does not make it seem
/// weak.
const PULSE_SEARCH_HZ: Range<f32> = -150.0..200.0;
/// A tone is about as strong as the pulses if it has this share of their purity.
const STRONG_SHARE: f32 = 0.75;
/// De-emphasis leaves the picture tones weaker than the sync. So their band need hold only these shares of what it
/// would in white noise, and with a clean signal. Found by trial.
const NOISE_ALLOWANCE: f32 = 0.5;
const SIGNAL_ALLOWANCE: f32 = 0.7;
/// The time from the first pulse to the last is measured to within this.
const SPAN_SLACK_MS: f64 = 1.0;
/// A millisecond whose purity is within these shares of the peak counts in part toward a pulse's width, which
/// interpolates its edges.
const HALF_HEIGHT: Range<f32> = 0.3..0.7;
/// Lower pulses must average this score, and exceed that by this many times the root of their number. That is well
/// above what the best of so many places scores in noise.
const LOWER_PULSE_SCORE: f32 = 0.5;
const LOWER_PULSE_MARGIN: f32 = 3.0;

/// Why a track is not taken for a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Objection {
    #[error("too few sync pulses")]
    TooFewPulses,
    #[error("there are pulses between its own, so the true rhythm is faster")]
    PulsesBetween,
    #[error("every other pulse is missing, so the true rhythm is another")]
    AlternatePulses,
    #[error("the pulses are shorter than the mode's")]
    ShortPulses,
    #[error("the sync tone sounds between the pulses")]
    SyncToneInLines,
    #[error("there are no picture tones between the pulses")]
    NoPictureTones,
    #[error("it is too far off pitch")]
    OffPitch,
    #[error("its period and pulse length do not single out this mode")]
    ModeUncertain,
    #[error("a lower tone may be the true sync")]
    LowerTone,
}

fn require(holds: bool, otherwise: Objection) -> Result<(), Objection> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// The total score that makes a picture. In clean pulses it is five after a header, seven in a mode that was asked for,
/// and otherwise ten.
pub(super) fn needed_score(found_by: FoundBy) -> f32 {
    match found_by {
        FoundBy::Header => 4.5 * HIT_SCORE,
        FoundBy::Hint => 7.0 * HIT_SCORE,
        FoundBy::Rhythm => 10.0 * HIT_SCORE,
    }
}

/// Whether a track is a picture, and if not, the first test that it fails. With no header it must pass more of them.
pub(super) fn check_picture(map: &ToneMap, track: &Track) -> Result<(), Objection> {
    let (run, total) = latest_run(&track.marks);
    // The tests below are lenient to a weak signal, so they must not be made on lines that have none.
    require(total >= needed_score(track.found_by) && track.is_locked(), Objection::TooFewPulses)?;
    let recent = examined(run);
    let Some(pulse) = Pulse::of(track.mode) else {
        return require(keeps_its_tone_for_syncs(map, track, recent, STRONG_PURITY), Objection::SyncToneInLines);
    };
    require(!has_pulses_between(map, track, pulse, recent), Objection::PulsesBetween)?;
    require(!has_alternate_pulses(recent), Objection::AlternatePulses)?;
    require(has_whole_pulses(map, pulse, recent), Objection::ShortPulses)?;
    require(
        keeps_its_tone_for_syncs(map, track, recent, strong_purity(map, pulse, recent)),
        Objection::SyncToneInLines,
    )?;
    require(holds_picture_tones(map, track, pulse, recent), Objection::NoPictureTones)?;
    let ([first, .., last], None) = (run, track.header) else { return Ok(()) };
    require(last.at_ms - first.at_ms >= WATCH_MS, Objection::TooFewPulses)?;
    require(last.offset_hz.abs() < MOST_OFFSET_HZ, Objection::OffPitch)?;
    require(is_the_only_mode_that_fits(map, track, pulse, run), Objection::ModeUncertain)?;
    require(is_the_lowest_tone(map, track, pulse, recent, WATCH_MS), Objection::LowerTone)
}

/// Whether a track can be lines of a mode that is already on the air, taken up again after a jump in its timing.
pub(super) fn check_continuation(map: &ToneMap, track: &Track) -> Result<(), Objection> {
    let ((run, total), pulse) = (latest_run(&track.marks), Pulse::of(track.mode).ok_or(Objection::TooFewPulses)?);
    require(total >= CONTINUATION_SCORE, Objection::TooFewPulses)?;
    let recent = examined(run);
    require(!has_pulses_between(map, track, pulse, recent), Objection::PulsesBetween)?;
    require(!has_alternate_pulses(recent), Objection::AlternatePulses)?;
    require(holds_picture_tones(map, track, pulse, recent), Objection::NoPictureTones)?;
    require(is_the_lowest_tone(map, track, pulse, recent, track.period_ms()), Objection::LowerTone)
}

/// The latest marks of a run.
fn examined(run: &[Mark]) -> &[Mark] {
    &run[run.len().saturating_sub(EXAMINED_LINES)..]
}

/// Whether the true rhythm is some whole number of times as fast.
fn has_pulses_between(map: &ToneMap, track: &Track, pulse: Pulse, marks: &[Mark]) -> bool {
    (2..=((track.period_ms() / SHORTEST_LINE_MS) as u32).max(ALWAYS_TRIED_MULTIPLE)).any(|parts| {
        let score = |mark: &Mark| {
            let at_ms = mark.at_ms - track.period_ms() / f64::from(parts);
            pulse.scores(map, at_ms.round() as i64)[tuning_of(mark.offset_hz)].min(HIT_SCORE)
        };
        mean(marks.iter().map(score)) > MOST_BETWEEN_SHARE * mean(marks.iter().map(|mark| mark.score))
    })
}

/// Whether only every other line has its pulse, which still adds up to a rising score.
fn has_alternate_pulses(marks: &[Mark]) -> bool {
    let [even, odd] = [0, 1].map(|first| mean(marks.iter().skip(first).step_by(2).map(|mark| mark.score)));
    (even - odd).abs() > ALTERNATE_SHARE * (HIT_SCORE - MISS_SCORE)
}

/// Whether the pulses are as long as the mode's: a shorter one leaves part of its place empty. The map is too
/// coarse to show that for any but PD's.
fn has_whole_pulses(map: &ToneMap, pulse: Pulse, marks: &[Mark]) -> bool {
    let half = Tone { ms: pulse.tone().ms / 2.0, ..pulse.tone() };
    let surplus = |mark: &Mark| {
        let [first, middle, last] =
            [0.0, 0.5, 1.0].map(|start| map.purity(mark.at_ms + start * half.ms, half, mark.offset_hz));
        first.min(last) - LEAST_END_SHARE * first.max(middle).max(last)
    };
    half.ms < TONE_MS || mean(marks.iter().map(surplus)) > 0.0
}

/// Whether the sync tone is all but absent between the pulses. Data modes use their low tones all the time.
fn keeps_its_tone_for_syncs(map: &ToneMap, track: &Track, marks: &[Mark], strong: f32) -> bool {
    /// The share of the time between pulses for which the tone may sound, which allows for a click or two.
    const MOST_SHARE: f32 = 0.03;
    /// The time left out beside each pulse, which the map's window and any error in timing spread it into.
    const CLEARANCE_MS: f64 = 6.0;
    let pulse_ms = track.mode.sync_length_ms();
    let between = marks.windows(2).flat_map(|pair| {
        let hz = track.mode.band.sync_hz as f32 + pair[0].offset_hz;
        let times = (pair[0].at_ms + pulse_ms + CLEARANCE_MS) as i64..(pair[1].at_ms - TONE_MS - CLEARANCE_MS) as i64;
        times.step_by(TONE_STEP_MS).map(move |ms| {
            f32::from(
                map.purest(frames_inside(ms as f64, TONE_MS), hz + STRAY_SYNC_HZ.start..hz + STRAY_SYNC_HZ.end)
                    > strong,
            )
        })
    });
    mean(between) < MOST_SHARE
}

/// The purity of a tone about as strong as the pulses, and in any case stronger than noise makes.
fn strong_purity(map: &ToneMap, pulse: Pulse, marks: &[Mark]) -> f32 {
    (STRONG_SHARE * mean(marks.iter().map(|mark| map.purity(mark.at_ms, pulse.tone(), mark.offset_hz))))
        .max(STRONG_PURITY)
}

/// Whether what lies between the pulses is in the picture band, as much as the pulses' strength predicts.
fn holds_picture_tones(map: &ToneMap, track: &Track, pulse: Pulse, marks: &[Mark]) -> bool {
    let surplus = |pair: &[Mark]| {
        let hz = pulse.tone().hz as f32 + pair[0].offset_hz;
        let purity = map.purest(
            frames_inside(pair[0].at_ms, pulse.tone().ms),
            hz + PULSE_SEARCH_HZ.start..hz + PULSE_SEARCH_HZ.end,
        );
        let signal = (purity - NOISE_PURITY) / (1.0 - NOISE_PURITY);
        let frames = (pair[0].at_ms + pulse.tone().ms) as i64..pair[1].at_ms as i64;
        let (share, in_noise) = map.picture_share(frames, track.mode.band, pair[0].offset_hz);
        // The least share that is due runs from that for noise to that for a clean signal, as the pulse's purity does.
        share - (NOISE_ALLOWANCE * in_noise + signal * (SIGNAL_ALLOWANCE - NOISE_ALLOWANCE * in_noise))
    };
    mean(marks.windows(2).filter(|pair| pair[0].score > 0.0).map(surplus)) > 0.0
}

/// A period that is a mode's own names that mode, unless clear pulses have another's length. Any other period names a
/// mode only if no second one is within reach of a poor clock and has pulses as long.
fn is_the_only_mode_that_fits(map: &ToneMap, track: &Track, pulse: Pulse, run: &[Mark]) -> bool {
    let [first, .., last] = run else { return false };
    let is_within = |mode: &Mode, error: f64| {
        let due_ms = (run.len() - 1) as f64 * mode.line_ms();
        (last.at_ms - first.at_ms - due_ms).abs() < error * due_ms + SPAN_SLACK_MS
    };
    if track.found_by == FoundBy::Hint {
        return is_within(track.mode, MOST_CLOCK_ERROR);
    }
    let length_ms = pulse_length_ms(map, pulse, examined(run));
    let fits = |mode: &Mode| {
        let has_length = |sync: SyncPulse| length_ms.is_none_or(|ms| (ms - sync.ms).abs() < LENGTH_SLACK_MS);
        mode.band == track.mode.band && is_within(mode, MOST_CLOCK_ERROR) && mode.sync().is_some_and(has_length)
    };
    let another_fits = Mode::all().iter().any(|mode| !mode.has_rhythm_of(track.mode) && fits(mode));
    if is_within(track.mode, CLOCK_ERROR) {
        fits(track.mode) || !another_fits
    } else {
        fits(track.mode) && !another_fits
    }
}

/// The width at half height of the pulses' mean purity, made up for the map's window. `None` if they are too weak.
fn pulse_length_ms(map: &ToneMap, pulse: Pulse, marks: &[Mark]) -> Option<f64> {
    /// Purity is the square of the share of the 5 ms window that a pulse fills, so it passes a half this far inside.
    const INSET_MS: f64 = 0.8;
    /// The profile reaches this far to each side of the mark, which takes in the longest pulse.
    const REACH_MS: i32 = 24;
    let instant = Tone { ms: 0.0, ..pulse.tone() };
    let purity =
        |ms: i32| mean(marks.iter().map(|mark| map.purity(mark.at_ms + f64::from(ms), instant, mark.offset_hz)));
    let profile: Vec<f32> = (-REACH_MS..REACH_MS).map(purity).collect();
    let peak = quantile(profile.iter().copied(), 1.0);
    let width_ms: f32 = profile.iter().map(|purity| ramp(purity / peak, HALF_HEIGHT.start, HALF_HEIGHT.end)).sum();
    (peak > STRONG_PURITY).then_some(f64::from(width_ms) + 2.0 * INSET_MS)
}

/// A dark stripe in a picture looks like a sync pulse 300 Hz high. The true sync below it gives it away.
fn is_the_lowest_tone(map: &ToneMap, track: &Track, pulse: Pulse, marks: &[Mark], watch_ms: f64) -> bool {
    /// A tone counts as lower if it is this far below, which is most of the way from black to the sync.
    const MARGIN_HZ: f32 = 200.0;
    let Some(last) = marks.last() else { return false };
    let below = 0.0..track.mode.band.sync_hz as f32 + last.offset_hz - MARGIN_HZ;
    let strong = strong_purity(map, pulse, marks);
    let has_lower_tone = (0..watch_ms as u32)
        .any(|ago_ms| map.purest(frames_inside(last.at_ms - f64::from(ago_ms), TONE_MS), below.clone()) >= strong);
    !has_lower_tone && !has_lower_pulses(map, pulse, marks, track.period_ms(), last.offset_hz - MARGIN_HZ)
}

/// Whether faint pulses keep step with `marks` at some tuning below `offset_hz`. From a small loudspeaker the porch can
/// look more like a pulse than the sync before it does.
fn has_lower_pulses(map: &ToneMap, pulse: Pulse, marks: &[Mark], period_ms: f64, offset_hz: f32) -> bool {
    let least_total = LOWER_PULSE_SCORE * marks.len() as f32 + LOWER_PULSE_MARGIN * (marks.len() as f32).sqrt();
    let tunings = (0..TUNINGS).take_while(|&tuning| offset_of(tuning) < offset_hz).count();
    (0..period_ms as i64).filter(|_| tunings > 0).any(|before_ms| {
        let mut totals = [0.0; TUNINGS];
        for mark in marks {
            let scores = pulse.scores(map, mark.at_ms.round() as i64 - before_ms);
            totals.iter_mut().zip(scores).for_each(|(total, score)| *total += score.min(HIT_SCORE));
        }
        totals[..tunings].iter().any(|&total| total > least_total)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, noise_map, received, samples, sync_ms, true_marks};

    fn robot36() -> Transmission {
        Transmission::new(mode("robot36"))
    }

    /// Checks a track of `slug` that starts on the second pulse of a Robot 36 transmission.
    fn check(map: &ToneMap, slug: &str) -> Result<(), Objection> {
        let mut track =
            Track::from_marks(mode(slug), true_marks(&robot36(), 1..2), mode(slug).line_ms(), FoundBy::Rhythm).unwrap();
        track.follow(map, false);
        check_picture(map, &track)
    }

    #[test]
    fn a_picture_passes_and_noise_and_half_its_rhythm_do_not() {
        let map = ToneMap::of(&received(&robot36(), 7000, 6.0));
        assert_eq!(check(&map, "robot36"), Ok(()));
        assert_eq!(check(&map, "robot72"), Err(Objection::PulsesBetween));
        assert_eq!(check(&noise_map(7000), "robot36"), Err(Objection::TooFewPulses));
    }

    #[test]
    fn pips_with_nothing_between_them_are_no_picture() {
        let mut audio = received(&robot36(), 7000, 30.0);
        for line in 0..33 {
            audio[samples(sync_ms(&robot36(), line) as usize + 9)..][..samples(141)].fill(0.0);
        }
        assert_eq!(check(&ToneMap::of(&audio), "robot36"), Err(Objection::NoPictureTones));
    }
}
