//! What a track must show before it is called a picture. These tests are why noise, speech, packets, time pips
//! and a header with nothing after it give no picture.

use super::presence::latest_run;
use super::pulse::{HIT, Pulse};
use super::track::Track;
use crate::dsp::mean;
use crate::sstv::FoundBy;
use crate::sstv::capture::Mark;
use crate::sstv::mode::Tone;
use crate::sstv::tone_map::{NOISE_PURITY, ToneMap, frames_inside, tuning_of};

/// The furthest that a headerless line period may be from its mode's. The nearest two modes are 8300 ppm apart.
const CLOCK_ERROR: f64 = 0.0035;
/// The furthest that its tones may be off: half the way from a wide mode's sync to a narrow one's.
const OFFSET_HZ: f32 = 350.0;
/// A headerless picture is watched for longer than any mode's line, in case its true syncs are slower.
const WATCH_MS: f64 = 1500.0;
/// A stray tone is looked for in stretches this long.
const TONE_MS: f64 = 7.0;
/// Noise reaches this purity in such a stretch about once in a million times.
const STRONG_PURITY: f32 = 0.6;
/// How many of the latest lines are examined.
const EXAMINED_LINES: usize = 24;

pub(super) fn is_picture(map: &ToneMap, track: &Track) -> bool {
    let (run, total) = latest_run(&track.marks);
    // In clean pulses: five after a header, seven in a mode that was asked for, and otherwise ten.
    let needed = match track.found_by {
        FoundBy::Header => 4.5 * HIT,
        FoundBy::Hint => 7.0 * HIT,
        FoundBy::Rhythm => 10.0 * HIT,
    };
    // The tests below are lenient to a weak signal, so they must not be made on lines that have none.
    if total < needed || !track.is_locked() {
        return false;
    }
    let recent = &run[run.len().saturating_sub(EXAMINED_LINES)..];
    let Some(pulse) = Pulse::of(track.mode) else { return keeps_its_tone_for_syncs(map, track, recent, STRONG_PURITY) };
    !has_pulses_between(map, track, recent)
        && has_whole_pulses(map, pulse, recent)
        && keeps_its_tone_for_syncs(map, track, recent, strong_purity(map, pulse, recent))
        && holds_picture_tones(map, track, pulse, recent)
        && (track.header.is_some()
            || (keeps_period_and_pitch(track, run) && is_the_lowest_tone(map, track, pulse, recent, WATCH_MS)))
}

/// Whether a track can be a known picture's own lines, taken up again after a jump in its timing.
pub(super) fn is_continuation(map: &ToneMap, track: &Track) -> bool {
    let ((run, total), Some(pulse)) = (latest_run(&track.marks), Pulse::of(track.mode)) else { return false };
    total >= 3.0 * HIT
        && !has_pulses_between(map, track, run)
        && holds_picture_tones(map, track, pulse, run)
        && is_the_lowest_tone(map, track, pulse, run, track.period_ms())
}

/// Whether the true rhythm is two or three times as fast.
fn has_pulses_between(map: &ToneMap, track: &Track, marks: &[Mark]) -> bool {
    let Some(pulse) = Pulse::of(track.mode) else { return false };
    [2.0, 3.0].into_iter().any(|parts| {
        let score = |mark: &Mark| {
            pulse.scores(map, (mark.at_ms - track.period_ms() / parts).round() as i64)[tuning_of(mark.offset_hz)]
                .min(HIT)
        };
        mean(marks.iter().map(score)) > 0.25 * mean(marks.iter().map(|mark| mark.score))
    })
}

/// Whether the pulses are as long as the mode's: a shorter one leaves part of its place empty. The map is too
/// coarse to show that for any but PD's.
fn has_whole_pulses(map: &ToneMap, pulse: Pulse, marks: &[Mark]) -> bool {
    let half = Tone { ms: pulse.tone().ms / 2.0, ..pulse.tone() };
    let surplus = |mark: &Mark| {
        let [first, middle, last] =
            [0.0, 0.5, 1.0].map(|start| map.purity(mark.at_ms + start * half.ms, half, mark.offset_hz));
        first.min(last) - 0.5 * first.max(middle).max(last)
    };
    half.ms < TONE_MS || mean(marks.iter().map(surplus)) > 0.0
}

/// Whether the sync tone is all but absent between the pulses. Data modes use their low tones all the time.
fn keeps_its_tone_for_syncs(map: &ToneMap, track: &Track, marks: &[Mark], strong: f32) -> bool {
    const MOST_SHARE: f32 = 0.03;
    const CLEARANCE_MS: f64 = 6.0;
    let pulse_ms = track.mode.sync().map_or(0.0, |sync| sync.ms);
    let between = marks.windows(2).flat_map(|pair| {
        let hz = track.mode.band.sync_hz as f32 + pair[0].offset_hz;
        let times = (pair[0].at_ms + pulse_ms + CLEARANCE_MS) as i64..(pair[1].at_ms - TONE_MS - CLEARANCE_MS) as i64;
        times
            .step_by(3)
            .map(move |ms| f32::from(map.purest(frames_inside(ms as f64, TONE_MS), hz - 150.0..hz + 50.0) > strong))
    });
    mean(between) < MOST_SHARE
}

/// The purity of a tone about as strong as the pulses, and in any case stronger than noise makes.
fn strong_purity(map: &ToneMap, pulse: Pulse, marks: &[Mark]) -> f32 {
    (0.75 * mean(marks.iter().map(|mark| map.purity(mark.at_ms, pulse.tone(), mark.offset_hz)))).max(STRONG_PURITY)
}

/// Whether what lies between the pulses is in the picture band, as much as the pulses' strength predicts.
fn holds_picture_tones(map: &ToneMap, track: &Track, pulse: Pulse, marks: &[Mark]) -> bool {
    let surplus = |pair: &[Mark]| {
        let hz = pulse.tone().hz as f32 + pair[0].offset_hz;
        let purity = map.purest(frames_inside(pair[0].at_ms, pulse.tone().ms), hz - 150.0..hz + 200.0);
        let signal = (purity - NOISE_PURITY) / (1.0 - NOISE_PURITY);
        let frames = (pair[0].at_ms + pulse.tone().ms) as i64..pair[1].at_ms as i64;
        let (share, in_noise) = map.picture_share(frames, track.mode.band, pair[0].offset_hz);
        // De-emphasis leaves the picture tones, and their noise, weaker than the sync. Hence the allowance.
        share - (0.5 * in_noise + signal * (0.7 - 0.5 * in_noise))
    };
    mean(marks.windows(2).filter(|pair| pair[0].score > 0.0).map(surplus)) > 0.0
}

fn keeps_period_and_pitch(track: &Track, run: &[Mark]) -> bool {
    let [first, .., last] = run else { return false };
    let (ms, due_ms) = (last.at_ms - first.at_ms, (run.len() - 1) as f64 * track.mode.line_ms());
    ms >= WATCH_MS && last.offset_hz.abs() < OFFSET_HZ && (ms - due_ms).abs() < CLOCK_ERROR * due_ms + 1.0
}

/// A dark stripe in a picture looks like a sync pulse 300 Hz high. The true sync below it gives it away.
fn is_the_lowest_tone(map: &ToneMap, track: &Track, pulse: Pulse, marks: &[Mark], watch_ms: f64) -> bool {
    const MARGIN_HZ: f32 = 200.0;
    let Some(last) = marks.last() else { return false };
    let below = 0.0..track.mode.band.sync_hz as f32 + last.offset_hz - MARGIN_HZ;
    let strong = strong_purity(map, pulse, marks);
    (0..watch_ms as u32)
        .all(|ago_ms| map.purest(frames_inside(last.at_ms - f64::from(ago_ms), TONE_MS), below.clone()) < strong)
}
