//! Settles every line's timing and tuning, with the whole picture's sync pulses in view.

use std::ops::Range;

use super::sync::PulseAudio;
use crate::dsp::{History, Observation, Trend, around, mean, median, quantile, smooth};
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::{Colour, MOST_CLOCK_ERROR, SyncPulse};
use crate::sstv::raster::LineTiming;
use crate::sstv::{MarkedAudio, SAMPLES_PER_MS};

/// The kinds of wander that a picture may show, as random walks per line of the value and of its slope. The
/// first is none, which makes a straight line. The rest were found by trial, and the smoother picks among them.
const TIME_WALKS_MS: [(f64, f64); 9] = [
    (0.0, 0.0),
    (0.0, 0.0003),
    (0.0, 0.003),
    (0.01, 0.0003),
    (0.03, 0.001),
    (0.06, 0.01),
    (0.12, 0.003),
    (0.25, 0.01),
    (0.6, 0.01),
];
const TUNING_WALKS_HZ: [(f64, f64); 4] = [(0.0, 0.0), (0.0, 0.01), (0.3, 0.05), (2.0, 0.3)];
/// Each round's reach in time, and how much of a pulse's ends it distrusts. The second trusts the first.
const ROUNDS_MS: [(f64, f64); 2] = [(1.7, 1.8), (1.0, 1.0)];
/// The same for soft pulses, where the louder tone beside the pulse would draw a long search toward itself.
const SOFT_ROUNDS_MS: [(f64, f64); 2] = [(0.5, 1.8), (0.25, 1.0)];
/// A pulse with a lower score is not measured.
const LEAST_SCORE: f32 = -0.5;
/// One pulse holds few independent samples, so its noise is averaged with this many on each side.
const NOISE_NEIGHBOURS: usize = 2;
/// How well the listener knows the line period, as a share of it.
const PERIOD_DEVIATION: f64 = 0.001;
/// Runs share a period to within this, and closer still where soft pulses would tilt each by itself.
const SHARED_PERIOD_DEVIATION: f64 = 1e-4;
const SOFT_PERIOD_DEVIATION: f64 = 5e-6;
/// A pulse is soft if it has under this share of the louder picture tones' power. Pre-emphasis alone leaves it 0.4.
const SOFT_PULSE_SHARE: f32 = 0.25;
/// Two measurements of the tuning are of the same tone if they lie within this, and confirm each other within the second.
const SAME_TONE_HZ: f32 = 120.0;
const CONFIRMING_HZ: f32 = 25.0;
/// Each line's tones are sampled for this long at these shares of its period, and this quantile of them counts as the louder.
const TONE_SAMPLE_MS: f64 = 10.0;
const TONE_SAMPLE_PLACES: [f64; 2] = [0.3, 0.8];
const LOUDER_TONES: f32 = 0.9;
/// The smoother's priors are loose, so that the pulses decide: on a run's first time, on the tuning, and on its drift.
const START_DEVIATION_MS: f64 = 10.0;
const TUNING_DEVIATION_HZ: f64 = 50.0;
const DRIFT_DEVIATION_HZ_PER_MS: f64 = 0.02;

/// What the sync pulses tell of a line.
#[derive(Clone, Copy, Debug)]
pub(super) struct SettledLine {
    pub timing: LineTiming,
    /// The noise in one hertz over the signal, where there are pulses to measure it in.
    pub noise_per_hz: Option<f32>,
}

/// One [`SettledLine`] for each of the marked audio's marks.
pub(super) fn settle(marked: &MarkedAudio, audio: &History<f32>) -> Vec<SettledLine> {
    let (mode, marks, period_ms) = (marked.mode, &marked.marks, marked.period_ms);
    let mut times_ms: Vec<f64> = marks.iter().map(|mark| mark.at_ms).collect();
    let mut offsets_hz: Vec<f64> = marks.iter().map(|mark| mark.offset_hz.into()).collect();
    let mut noise = vec![None; marks.len()];
    let runs = runs(marks);

    if let Some(pulse) = mode.sync() {
        let mut subcarrier = PulseAudio::subcarrier(pulse);
        let listen = |mark: &Mark| {
            (mark.score > LEAST_SCORE)
                .then(|| PulseAudio::new(&mut subcarrier, audio, pulse, mode.band, mark.at_ms, mark.offset_hz))
        };
        let pulses: Vec<Option<PulseAudio>> = marks.iter().map(listen).collect();
        let tuning_prior = Trend::new(offsets_hz[0], TUNING_DEVIATION_HZ, 0.0, DRIFT_DEVIATION_HZ_PER_MS * period_ms);
        let marked_hz = median(marks.iter().map(|mark| mark.offset_hz));
        let is_soft = has_soft_pulses(audio, marks, pulse, period_ms);
        let (rounds_ms, time_walks, tuning_walks) = match is_soft {
            true => (SOFT_ROUNDS_MS, &TIME_WALKS_MS[..1], &TUNING_WALKS_HZ[..1]),
            false => (ROUNDS_MS, &TIME_WALKS_MS[..], &TUNING_WALKS_HZ[..]),
        };

        let deviation = match (runs.len(), is_soft) {
            (1, _) => PERIOD_DEVIATION,
            (_, false) => SHARED_PERIOD_DEVIATION,
            (_, true) => SOFT_PERIOD_DEVIATION,
        };
        for (reach_ms, trim_ms) in rounds_ms.into_iter().filter(|_| pulses.iter().any(Option::is_some)) {
            let own: Vec<Option<f32>> =
                pulses.iter().zip(&times_ms).map(|(pulse, &ms)| Some(pulse.as_ref()?.noise_per_hz(ms))).collect();
            noise = (0..own.len()).map(|line| local_mean(&own, line)).collect();
            if marked.is_settled {
                break;
            }
            let measure = |measure: &dyn Fn(&PulseAudio, usize, f32) -> Observation| -> Vec<Option<Observation>> {
                (0..pulses.len()).map(|line| Some(measure(pulses[line].as_ref()?, line, noise[line]?))).collect()
            };
            let pitches =
                measure(&|pulse, line, noise| pulse.offset_hz(times_ms[line], offsets_hz[line] as f32, trim_ms, noise));
            offsets_hz = smooth(&pitches, tuning_prior, tuning_walks);
            let measured_hz = median(offsets_hz.iter().map(|&hz| hz as f32));
            tracing::trace!(
                measured_hz,
                marked_hz,
                header_hz = marked.header_offset_hz,
                is_soft,
                "measured the tuning"
            );
            if let Some(hz) = surer_tuning_hz(measured_hz, marked_hz, marked.header_offset_hz, is_soft) {
                offsets_hz.fill(hz.into());
            }
            // Some send B/W with no porch, whatever the mode has. An echo of the picture would look the same.
            let first_pixels = |line: usize| {
                let pulse = pulses[line].as_ref().filter(|_| mode.colour == Colour::Grey && !is_soft)?;
                pulse.first_pixels(times_ms[line], offsets_hz[line] as f32, noise[line]?)
            };
            let starts = measure(&|pulse, line, noise| {
                pulse.start_ms(times_ms[line], reach_ms, first_pixels(line), offsets_hz[line] as f32, noise)
            });
            // A jump breaks the timing, but not the tuning or the period, which one short run would measure badly.
            for run in &runs {
                let prior = Trend::new(marks[run.start].at_ms, START_DEVIATION_MS, period_ms, deviation * period_ms);
                times_ms[run.clone()].copy_from_slice(&smooth(&starts[run.clone()], prior, time_walks));
            }
        }
    }

    let settled = |run: &Range<usize>, line: usize| {
        // The stretch from pulse `line` to the next, or else the nearest that is known.
        let stretch = |line: usize| {
            let line = line.clamp(run.start, run.end.saturating_sub(2).max(run.start));
            let line_ms = if run.len() > 1 { times_ms[line + 1] - times_ms[line] } else { period_ms };
            (line_ms / mode.line_ms()).clamp(1.0 - MOST_CLOCK_ERROR, 1.0 + MOST_CLOCK_ERROR)
        };
        let (stretch_before, stretch_after) = (stretch(line.saturating_sub(1)), stretch(line));
        SettledLine {
            timing: LineTiming {
                sync_ms: times_ms[line],
                stretch_before,
                stretch_after,
                offset_hz: offsets_hz[line] as f32,
            },
            noise_per_hz: noise[line],
        }
    };
    let mut lines = Vec::with_capacity(marks.len());
    for run in &runs {
        for line in run.clone() {
            lines.push(settled(run, line));
        }
    }
    lines
}

/// The tuning to use where the fine measurement of the pulses cannot be believed: because they are soft, or because it has left
/// the listener's and locked on to the echo of a louder tone.
fn surer_tuning_hz(measured_hz: f32, marked_hz: f32, header_hz: Option<f32>, is_soft: bool) -> Option<f32> {
    let is_near = |a: f32, b: f32| (a - b).abs() < SAME_TONE_HZ;
    // Echoes pull the two measurements by different amounts, where a true drift moves them alike.
    let is_confirmed = (measured_hz - marked_hz).abs() < CONFIRMING_HZ;
    let is_borne_out = |hz: f32| is_near(hz, marked_hz) || is_near(hz, measured_hz);
    match header_hz {
        Some(hz) if is_soft => (is_borne_out(hz) || !is_confirmed).then_some(hz),
        _ if is_near(measured_hz, marked_hz) => None,
        _ => header_hz.filter(|&hz| is_borne_out(hz)).or(Some(marked_hz)),
    }
}

/// The stretches of marks with no jump between them.
fn runs(marks: &[Mark]) -> Vec<Range<usize>> {
    let starts: Vec<usize> =
        (0..=marks.len()).filter(|&index| index == 0 || marks.get(index).is_none_or(|mark| mark.after_jump)).collect();
    starts.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// Whether the pulses are much softer than the picture tones, as from a small loudspeaker. The echo of the picture then
/// shifts each pulse by an amount that changes slowly down the picture, and that would pass for a wandering clock.
fn has_soft_pulses(audio: &History<f32>, marks: &[Mark], pulse: SyncPulse, period_ms: f64) -> bool {
    let power = |start_ms: f64, ms: f64| {
        let samples = audio.get((start_ms * SAMPLES_PER_MS) as i64..((start_ms + ms) * SAMPLES_PER_MS) as i64);
        let offset = mean(samples.iter().copied());
        mean(samples.iter().map(|sample| (sample - offset).powi(2)))
    };
    let (mut pulses, mut picture) = (Vec::new(), Vec::new());
    for mark in marks.iter().filter(|mark| mark.score > 0.0) {
        pulses.push(power(mark.at_ms + 1.0, pulse.ms - 2.0));
        for part in TONE_SAMPLE_PLACES {
            picture.push(power(mark.at_ms + part * period_ms, TONE_SAMPLE_MS));
        }
    }
    median(pulses) < SOFT_PULSE_SHARE * quantile(picture, LOUDER_TONES)
}

fn local_mean(values: &[Option<f32>], index: usize) -> Option<f32> {
    Some(mean(around(values, index, NOISE_NEIGHBOURS).iter().flatten().copied())).filter(|&mean| mean > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_a_millisecond_and_thirty_hertz_off_are_settled_to_within_three_deviations_of_a_line_fit() {
        // At 10 dB one pulse gives its pitch to 10 Hz, and a line through 120 has 2/√120 of that at its ends.
        let (mut marked, mut random) = (crate::sstv::testing::flat_capture(1900.0, 10.0), fastrand::Rng::with_seed(1));
        let due = marked.marks.clone();
        marked.marks.iter_mut().for_each(|mark| (mark.at_ms, mark.offset_hz) = (mark.at_ms + random.f64(), 30.0));
        for (SettledLine { timing, .. }, due) in settle(&marked, &marked.audio).into_iter().zip(due) {
            assert!((timing.sync_ms - due.at_ms).abs() < 0.1 && timing.offset_hz.abs() < 5.5, "{timing:?}, {due:?}");
        }
    }

    #[test]
    fn a_tuning_that_has_run_off_gives_way_to_the_headers_or_the_listeners() {
        for (measured_hz, marked_hz, header_hz, is_soft, due) in [
            (60.0, 50.0, Some(0.0), false, None),
            (60.0, 50.0, Some(0.0), true, Some(0.0)),
            (260.0, 250.0, Some(0.0), true, None),
            (270.0, 168.0, Some(0.0), true, Some(0.0)),
            (403.0, 168.0, Some(0.0), true, Some(0.0)),
            (468.0, -16.0, Some(0.0), false, Some(0.0)),
            (468.0, -16.0, None, true, Some(-16.0)),
        ] {
            assert_eq!(surer_tuning_hz(measured_hz, marked_hz, header_hz, is_soft), due);
        }
    }
}
