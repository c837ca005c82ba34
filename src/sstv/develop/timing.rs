//! Settles every line's timing and tuning, with the whole picture's sync pulses in view.

use super::sync::PulseAudio;
use crate::dsp::{History, Observation, Trend, around, mean, smooth};
use crate::sstv::capture::Mark;
use crate::sstv::raster::LineTiming;
use crate::sstv::{Capture, Mode};

/// The kinds of wander that a picture may show, as random walks per line of the value and of its slope. The
/// first is none, which makes a straight line.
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
/// A pulse with a lower score is not measured.
const LEAST_SCORE: f32 = -0.5;
/// One pulse holds few independent samples, so its noise is averaged with this many on each side.
const NOISE_NEIGHBOURS: usize = 2;

/// What the sync pulses tell of a line.
#[derive(Clone, Copy, Debug)]
pub(super) struct Line {
    pub timing: LineTiming,
    /// The noise in one hertz over the signal, where there are pulses to measure it in.
    pub noise_per_hz: Option<f32>,
}

/// One [`Line`] for each of the capture's marks.
pub(super) fn settle(capture: &Capture, audio: &History<f32>) -> Vec<Line> {
    capture
        .marks
        .chunk_by(|_, next| !next.after_jump)
        .flat_map(|marks| settle_run(capture.mode, audio, marks))
        .collect()
}

/// The same for lines with no jump between them.
fn settle_run(mode: &Mode, audio: &History<f32>, marks: &[Mark]) -> Vec<Line> {
    let mut times_ms: Vec<f64> = marks.iter().map(|mark| mark.at_ms).collect();
    let mut offsets_hz: Vec<f64> = marks.iter().map(|mark| mark.offset_hz.into()).collect();
    let mut noise = vec![None; marks.len()];

    if let Some(pulse) = mode.sync() {
        let mut subcarrier = PulseAudio::subcarrier(pulse);
        let listen = |mark: &Mark| {
            (mark.score > LEAST_SCORE)
                .then(|| PulseAudio::new(&mut subcarrier, audio, pulse, mode.band, mark.at_ms, mark.offset_hz))
        };
        let pulses: Vec<Option<PulseAudio>> = marks.iter().map(listen).collect();
        let time_prior = Trend::new(times_ms[0], 10.0, mode.line_ms(), 0.005 * mode.line_ms());
        let tuning_prior = Trend::new(offsets_hz[0], 50.0, 0.0, 0.02 * mode.line_ms());

        for (reach_ms, trim_ms) in ROUNDS_MS.into_iter().filter(|_| pulses.iter().any(Option::is_some)) {
            let own: Vec<Option<f32>> =
                pulses.iter().zip(&times_ms).map(|(pulse, &ms)| Some(pulse.as_ref()?.noise_per_hz(ms))).collect();
            noise = (0..own.len()).map(|line| local_mean(&own, line)).collect();
            let measure = |measure: &dyn Fn(&PulseAudio, usize, f32) -> Observation| -> Vec<Option<Observation>> {
                (0..pulses.len()).map(|line| Some(measure(pulses[line].as_ref()?, line, noise[line]?))).collect()
            };
            let pitches =
                measure(&|pulse, line, noise| pulse.offset_hz(times_ms[line], offsets_hz[line] as f32, trim_ms, noise));
            offsets_hz = smooth(&pitches, tuning_prior, &TUNING_WALKS_HZ);
            let starts =
                measure(&|pulse, line, noise| pulse.start_ms(times_ms[line], reach_ms, offsets_hz[line] as f32, noise));
            times_ms = smooth(&starts, time_prior, &TIME_WALKS_MS);
        }
    }

    // The stretch from pulse `line` to the next, or else the nearest that is known.
    let stretch = |line: usize| match times_ms.len() {
        1 => 1.0,
        count => {
            ((times_ms[line.min(count - 2) + 1] - times_ms[line.min(count - 2)]) / mode.line_ms()).clamp(0.99, 1.01)
        }
    };
    let line = |line: usize| {
        let (stretch_before, stretch_after) = (stretch(line.saturating_sub(1)), stretch(line));
        Line {
            timing: LineTiming {
                sync_ms: times_ms[line],
                stretch_before,
                stretch_after,
                offset_hz: offsets_hz[line] as f32,
            },
            noise_per_hz: noise[line],
        }
    };
    (0..marks.len()).map(line).collect()
}

fn local_mean(values: &[Option<f32>], index: usize) -> Option<f32> {
    Some(mean(around(values, index, NOISE_NEIGHBOURS).iter().flatten().copied())).filter(|&mean| mean > 0.0)
}
