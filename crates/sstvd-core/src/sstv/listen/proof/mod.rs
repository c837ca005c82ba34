//! What some lines must show before they are called a picture. This is why noise, speech, packets, Morse, fax and a
//! header with nothing after it give none.
//!
//! A header and the [`pulses`] that it foretold vouch for each other, and little more is asked of them. But many signals
//! have a rhythm, so lines with no header must be explained by their mode, as well as their own strength demands. The
//! [`fold`] judges that by what repeats from line to line, however weak it is, and the [`tone`] by each line alone, as
//! far as that is clear.

mod fold;
mod pulses;
mod tone;

use super::presence::latest_run;
use super::pulse::{HIT_SCORE, Pulse};
use super::review::ReviewResult;
use super::track::Track;
use crate::dsp::{History, median};
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::{Segment, Tone};
use crate::sstv::tone_map::ToneMap;
use crate::sstv::{FoundBy, Mode};
use tone::Tones;

/// The furthest that a headerless picture's tones may be off: half the way from a wide mode's sync to a narrow one's.
const MOST_OFFSET_HZ: f32 = 350.0;
/// A header does not vouch for pulses that lie this share of the way from its sync to black. They may be a dark stripe.
const MOST_WAY_TO_BLACK: f64 = 0.5;
/// A headerless picture is watched for longer than any mode's line, in case its true syncs are slower.
const WATCH_MS: f64 = 1500.0;
/// How many lines are examined, which bounds the work.
const EXAMINED_LINES: usize = 32;
/// The total score that takes up a picture again. Its mode and period are known, so three clean pulses are enough.
const CONTINUATION_SCORE: f32 = 3.0 * HIT_SCORE;

/// Why some lines are not taken for a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Objection {
    #[error("too few sync pulses")]
    TooFewPulses,
    #[error("there are pulses between its own, so the true rhythm is faster")]
    PulsesBetween,
    #[error("every other pulse is missing, so the true rhythm is another")]
    AlternatePulses,
    #[error("a lower tone may be the true sync")]
    LowerPulses,
    #[error("it is too far off pitch")]
    OffPitch,
    #[error("its period and pulse length do not single out this mode")]
    ModeUncertain,
    #[error("there are no picture tones between the pulses")]
    NoPictureTones,
    #[error("it has tones where the mode has none")]
    StrayTones,
    #[error("it is not one tone of steady amplitude")]
    Unsteady,
    #[error("its sync, porch or separators are not the mode's")]
    WrongLayout,
}

fn require(holds: bool, otherwise: Objection) -> Result<(), Objection> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// Lines that are examined. Each runs from one of the marks to where the next pulse is due.
#[derive(Clone, Copy)]
struct Lines<'a> {
    mode: &'static Mode,
    period_ms: f64,
    marks: &'a [Mark],
}

impl<'a> Lines<'a> {
    /// The latest whole lines of a run of `track`.
    fn latest(track: &Track, run: &'a [Mark]) -> Self {
        let whole = run.len().saturating_sub(1);
        Self {
            mode: track.mode,
            period_ms: track.period_ms(),
            marks: &run[whole.saturating_sub(EXAMINED_LINES)..whole],
        }
    }

    fn offset_hz(self) -> f32 {
        median(self.marks.iter().map(|mark| mark.offset_hz))
    }

    /// A line's pulse and the steady tones after it, each with its time from the mark.
    fn steady_tones(self, line: usize) -> impl Iterator<Item = (f64, Tone)> {
        let (mode, stretch) = (self.mode, self.period_ms / self.mode.line_ms());
        let from_pulse = mode.segments(line).skip_while(|(_, segment)| !matches!(segment, Segment::Sync { .. }));
        from_pulse.filter_map(move |(start_ms, segment)| {
            let tone = match segment {
                Segment::Sync { ms } => Tone { hz: mode.band.sync_hz, ms },
                Segment::Steady(tone) => tone,
                Segment::Hold { .. } | Segment::Scan { .. } => return None,
            };
            Some(((start_ms - mode.sync_start_ms()) * stretch, tone))
        })
    }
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

/// Whether a track is a picture, and if not, the first test that it fails.
pub(super) fn check_picture(map: &ToneMap, audio: &History<f32>, track: &Track) -> Result<(), Objection> {
    let (run, total) = latest_run(&track.marks);
    // The tests below are lenient to a weak signal, so they must not be made on lines that have none.
    require(total >= needed_score(track.found_by) && track.is_locked(), Objection::TooFewPulses)?;
    let lines = Lines::latest(track, run);
    let stays_in_band = |hz: f32| require(Tones::read(audio, lines).stay_in_band(hz), Objection::StrayTones);
    let Some(pulse) = Pulse::of(track.mode) else { return stays_in_band(tone::CLEAN_STRAY_HZ) };
    check_rhythm(map, pulse, lines)?;
    let (band, latest_hz) = (track.mode.band, run.last().map_or(0.0, |mark| mark.offset_hz));
    let foretold = track
        .header
        .filter(|header| f64::from(latest_hz - header.offset_hz) < MOST_WAY_TO_BLACK * (band.black_hz - band.sync_hz));
    let ([first, .., last], None) = (run, foretold) else { return stays_in_band(tone::FAR_STRAY_HZ) };
    require(last.at_ms - first.at_ms >= WATCH_MS, Objection::TooFewPulses)?;
    require(pulses::single_out_the_mode(map, pulse, lines, run, track.found_by), Objection::ModeUncertain)?;
    check_fit(map, audio, pulse, lines)
}

/// Whether a track can be lines of a mode that is already on the air, taken up again after a jump in its timing.
pub(super) fn check_continuation(map: &ToneMap, track: &Track) -> Result<(), Objection> {
    let ((run, total), pulse) = (latest_run(&track.marks), Pulse::of(track.mode).ok_or(Objection::TooFewPulses)?);
    require(total >= CONTINUATION_SCORE, Objection::TooFewPulses)?;
    let lines = Lines::latest(track, run);
    check_rhythm(map, pulse, lines)?;
    require(!pulses::have_lower_pulses(map, pulse, lines), Objection::LowerPulses)
}

/// Whether a whole picture bears out the proof that its first lines gave. Those were tried until they passed, and so
/// may have passed by chance. Here there is one try, on lines from all over the picture.
pub(super) fn check_whole(map: &ToneMap, audio: &History<f32>, picture: &ReviewResult) -> Result<(), Objection> {
    let (Some(pulse), None) = (Pulse::of(picture.mode), picture.header) else { return Ok(()) };
    let check_first = |count: usize, least_score: f32| {
        let heard = picture.marks.iter().zip(&picture.heard).take(count).filter(|(_, heard)| **heard);
        let marks: Vec<Mark> = heard.map(|(mark, _)| *mark).collect();
        require(marks.iter().map(|mark| mark.score.max(0.0)).sum::<f32>() >= least_score, Objection::TooFewPulses)?;
        let marks: Vec<Mark> = marks.iter().copied().step_by(marks.len() / (2 * EXAMINED_LINES) + 1).collect();
        check_fit(map, audio, pulse, Lines { mode: picture.mode, period_ms: picture.period_ms, marks: &marks })
    };
    // What follows a jump may be another signal, which must not cost the picture before it.
    check_first(picture.marks.len(), needed_score(FoundBy::Header)).or_else(|objection| {
        let jump = picture.jumps.first().ok_or(objection)?;
        check_first(jump.from_mark, needed_score(picture.found_by))
    })
}

/// What is asked of all lines that have pulses: one in each, none between, and picture tones after it.
fn check_rhythm(map: &ToneMap, pulse: Pulse, lines: Lines) -> Result<(), Objection> {
    require(!pulses::have_pulses_between(map, pulse, lines), Objection::PulsesBetween)?;
    require(!pulses::alternate(lines.marks), Objection::AlternatePulses)?;
    require(fold::holds_picture_tones(map, pulse, lines), Objection::NoPictureTones)
}

/// Whether the mode explains the lines.
fn check_fit(map: &ToneMap, audio: &History<f32>, pulse: Pulse, lines: Lines) -> Result<(), Objection> {
    require(lines.offset_hz().abs() < MOST_OFFSET_HZ, Objection::OffPitch)?;
    fold::check(map, pulse, lines)?;
    let tones = Tones::read(audio, lines);
    require(tones.stay_in_band(tone::CLEAN_STRAY_HZ), Objection::StrayTones)?;
    require(tones.are_steady(), Objection::Unsteady)?;
    require(tones.have_the_pulse(), Objection::WrongLayout)?;
    require(!pulses::have_lower_pulses(map, pulse, lines), Objection::LowerPulses)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::header::Announcement;
    use crate::sstv::listen::testing::{mode, received, samples, sync_ms, true_marks};

    fn robot36() -> Transmission {
        Transmission::new(mode("robot36"))
    }

    /// Checks a track of `slug` that starts on the second pulse of a Robot 36 transmission.
    fn check(audio: Vec<f32>, slug: &str) -> Result<(), Objection> {
        let (map, marks) = (ToneMap::of(&audio), true_marks(&robot36(), 1..2));
        let mut track = Track::from_marks(mode(slug), marks, mode(slug).line_ms(), FoundBy::Rhythm).unwrap();
        track.follow(&map, false);
        check_picture(&map, &audio.into(), &track)
    }

    /// Robot 36, with some milliseconds of each line changed. `change` takes a sample and its time in seconds.
    fn changed(snr_db: f64, ms: std::ops::Range<usize>, change: impl Fn(f32, f32) -> f32) -> Vec<f32> {
        let mut audio = received(&robot36(), 7000, 100.0);
        for start_ms in (0..33).map(|line| sync_ms(&robot36(), line) as usize) {
            let indices = samples(start_ms + ms.start)..samples(start_ms + ms.end);
            for (sample, index) in audio[indices.clone()].iter_mut().zip(indices) {
                *sample = change(*sample, index as f32 / 12e3);
            }
        }
        crate::simulate::add_noise(audio.into_iter(), 12e3, snr_db, 2).collect()
    }

    fn sine(hz: f32, seconds: f32) -> f32 {
        (std::f32::consts::TAU * (hz * seconds).fract()).sin()
    }

    #[test]
    fn a_picture_passes_and_noise_and_half_its_rhythm_do_not() {
        assert_eq!(check(received(&robot36(), 7000, 6.0), "robot36"), Ok(()));
        assert_eq!(check(received(&robot36(), 7000, 6.0), "robot72"), Err(Objection::PulsesBetween));
        assert_eq!(check(received(&robot36(), 7000, -60.0), "robot36"), Err(Objection::TooFewPulses));
    }

    #[test]
    fn a_header_shortens_the_proof_only_for_pulses_that_are_nearer_to_its_sync_than_to_black() {
        let audio = received(&robot36(), 3000, 20.0);
        let (map, end_ms) = (ToneMap::of(&audio), sync_ms(&robot36(), 0));
        let with_header_at = |offset_hz: f32| {
            let (mode, marks) = (mode("robot36"), true_marks(&robot36(), 0..7));
            let mut track = Track::from_marks(mode, marks, mode.line_ms(), FoundBy::Header).unwrap();
            track.header = Some(Announcement { mode, code_start_ms: end_ms - 300.0, end_ms, offset_hz, fit: 100.0 });
            check_picture(&map, &audio.clone().into(), &track)
        };
        assert_eq!([-100.0, -200.0].map(with_header_at), [Ok(()), Err(Objection::TooFewPulses)]);
    }

    #[test]
    fn pips_with_nothing_between_them_are_no_picture() {
        assert_eq!(check(changed(30.0, 9..150, |_, _| 0.0), "robot36"), Err(Objection::NoPictureTones));
    }

    #[test]
    fn a_tone_below_black_or_a_missing_separator_shows_however_weak_the_signal() {
        for snr_db in [0.0, 30.0] {
            let with_tone = |ms, hz: f32| check(changed(snr_db, ms, |_, seconds| sine(hz, seconds)), "robot36");
            assert_eq!(with_tone(60..68, 1000.0), Err(Objection::StrayTones), "{snr_db} dB");
            assert_eq!(with_tone(60..68, 1500.0), Ok(()), "{snr_db} dB");
            assert_eq!(with_tone(99..106, 1900.0), Err(Objection::WrongLayout), "{snr_db} dB");
        }
    }

    #[test]
    fn a_strong_signal_must_be_one_steady_tone_where_a_weak_one_need_not() {
        let two_tones = |_, seconds| 0.7 * (sine(1650.0, seconds) + sine(2150.0, seconds));
        assert_eq!(check(changed(30.0, 12..99, two_tones), "robot36"), Err(Objection::Unsteady));
        assert_eq!(check(changed(3.0, 12..99, two_tones), "robot36"), Ok(()));
        assert_eq!(check(changed(40.0, 40..60, |sample, _| 0.1 * sample), "robot36"), Err(Objection::Unsteady));
    }
}
