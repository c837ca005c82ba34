//! A picture as the signal that carried it: its audio, where each line lies in that, and how good each moment is.
//!
//! This is what the archive keeps, so that repeats can be added before a picture is read from them.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::marked_audio::Mark;
use super::raster::LineTiming;
use super::subcarrier::Subcarrier;
use super::tone_filter::ToneFilter;
use super::{FoundBy, MarkedAudio, Mode, NoiseColour, Picture, RATE_HZ, SAMPLES_PER_MS, Treatment};
use crate::dsp::{History, mean, phasor, read_between, vectorised};

/// A line's signal-to-noise ratio is given for each slot of this length.
pub(crate) const SLOT_MS: f64 = 2.0;
/// The audio reaches this far beyond the lines, for the filters that read them.
pub(super) const MARGIN_MS: f64 = 16.0;
/// Below this signal-to-noise ratio, a line's pulse says nothing of its timing.
const LEAST_PULSE_SNR: f32 = 0.3;
/// An envelope is interpolated in runs with one fraction of a sample: short enough that the clock slips by no more samples than
/// this within one.
const MOST_SLIP: f64 = 0.02;
const LONGEST_RUN: usize = 32;
/// The narrow filter is flat for 700 Hz on each side of its centre. That is moved up, since white has sidebands and the sync few.
const NARROW_HALF_WIDTH_HZ: f32 = 1000.0;
const CENTRE_SHIFT_HZ: f64 = 50.0;

/// What a `.capture` file holds: one reception, or the sum of several.
#[derive(Clone)]
pub struct Capture {
    /// The mode that it was sent in.
    pub mode: &'static Mode,
    /// Whether the lines are known to lie at their true height.
    pub is_anchored: bool,
    /// How unevenly the lines were spaced, as a deviation. Such a clock is uneven inside the lines too.
    pub(crate) jitter_ms: f32,
    pub(crate) noise_colour: NoiseColour,
    /// It starts at sample 0.
    pub(crate) audio: History<f32>,
    /// One for each of the mode's lines, or `None` for one that was not heard.
    pub lines: Vec<Option<HeardLine>>,
}

/// Where a line lies in the audio, and how good it is.
#[derive(Clone)]
pub struct HeardLine {
    pub(crate) timing: LineTiming,
    /// For each slot, in 2.5 kHz. It is zero where the line was torn.
    pub(crate) snr: Vec<f32>,
}

impl HeardLine {
    /// The mean of its signal-to-noise ratio in 2.5 kHz.
    pub fn mean_snr(&self) -> f32 {
        mean(self.snr.iter().copied())
    }

    /// The tuning error that is left once the line is stretched to its due length.
    pub(crate) fn offset_on_clock_hz(&self, mode: &Mode) -> f64 {
        (mode.band.sync_hz + f64::from(self.timing.offset_hz)) * self.timing.stretch_after - mode.band.sync_hz
    }
}

impl Capture {
    /// How many slots a line has.
    pub(crate) fn slots(mode: &Mode) -> usize {
        (mode.line_ms() / SLOT_MS).ceil() as usize
    }

    /// How many samples a capture has whose lines keep to the mode's own clock.
    pub(crate) fn samples_on_clock(mode: &Mode) -> usize {
        ((2.0 * MARGIN_MS + mode.lines as f64 * mode.line_ms()) * SAMPLES_PER_MS) as usize
    }

    /// Where a line lies in such a capture.
    pub(crate) fn timing_on_clock(mode: &Mode, line: usize) -> LineTiming {
        let sync_ms = MARGIN_MS + line as f64 * mode.line_ms() + mode.sync_start_ms();
        LineTiming { sync_ms, stretch_before: 1.0, stretch_after: 1.0, offset_hz: 0.0 }
    }

    pub(crate) fn is_on_clock(&self) -> bool {
        let is_due = |(index, line): (usize, &HeardLine)| line.timing == Self::timing_on_clock(self.mode, index);
        self.audio.items().len() == Self::samples_on_clock(self.mode) && self.heard().all(is_due)
    }

    /// The lines that were heard, with their numbers.
    pub fn heard(&self) -> impl DoubleEndedIterator<Item = (usize, &HeardLine)> {
        self.lines.iter().enumerate().filter_map(|(index, line)| Some((index, line.as_ref()?)))
    }

    /// A line's mean signal-to-noise ratio, which is zero if it was not heard.
    pub fn snr(&self, line: usize) -> f32 {
        self.lines.get(line).and_then(Option::as_ref).map_or(0.0, HeardLine::mean_snr)
    }

    /// How many of the picture's rows were heard.
    pub fn rows_heard(&self) -> usize {
        self.heard().count() * self.mode.rows_per_line()
    }

    /// The picture of a capture on the mode's clock. `None` if no line was heard.
    pub fn develop(&self, treatment: Treatment) -> Option<Picture> {
        Some(super::develop(&self.to_marked_audio()?, treatment))
    }

    /// What [`develop`](super::develop()) reads, for a capture on the mode's clock. `None` if no line was heard.
    pub(crate) fn to_marked_audio(&self) -> Option<MarkedAudio> {
        let (mode, lines) = (self.mode, self.heard().next()?.0..=self.heard().next_back()?.0);
        let mark = |line: usize| {
            let score = if self.snr(line) > LEAST_PULSE_SNR { 1.0 } else { -1.0 };
            let at_ms = Self::timing_on_clock(mode, line).sync_ms;
            Mark { at_ms, offset_hz: 0.0, score, strength: score, after_jump: false }
        };
        let line_ms = mode.line_ms();
        // Only what varies within a line is doubt. Each line's own noise is measured again.
        let means: Vec<f32> = (0..mode.lines).map(|line| self.snr(line) + f32::MIN_POSITIVE).collect();
        let weight = |ms: usize| {
            let ms = (ms as f64 + 0.5 - MARGIN_MS).max(0.0);
            let (line, slot) = ((ms / line_ms) as usize, (ms % line_ms / SLOT_MS) as usize);
            Some(self.lines.get(line)?.as_ref()?.snr.get(slot)? / means[line])
        };
        let weights = (0..self.audio.items().len() / SAMPLES_PER_MS as usize).map(|ms| weight(ms).unwrap_or(0.0));
        Some(MarkedAudio {
            mode,
            found_by: if self.is_anchored { FoundBy::Header } else { FoundBy::Rhythm },
            callsign: None,
            audio: self.audio.clone(),
            weights: Some(weights.collect::<Vec<_>>().into()),
            noise_colour: Some(Box::new(self.noise_colour)),
            period_ms: line_ms,
            header_offset_hz: None,
            is_settled: true,
            first_line: *lines.start(),
            marks: lines.clone().map(mark).collect(),
            heard: lines.map(|line| self.lines[line].is_some()).collect(),
            jumps: Vec::new(),
        })
    }
}

/// Reads a line as a complex envelope on the mode's clock, with the receiver's tuning error taken out.
pub(crate) struct EnvelopeReader {
    mode: &'static Mode,
    subcarrier: Subcarrier,
    half_width_hz: f32,
    /// The envelope has one sample for this many of the subcarrier's.
    step: usize,
}

impl EnvelopeReader {
    /// The envelope is centred between the sync and white, and the narrow filter just takes in both.
    pub fn centre_hz(mode: &Mode) -> f64 {
        (mode.band.sync_hz + mode.band.white_hz) / 2.0 + CENTRE_SHIFT_HZ
    }

    /// Gives 3000 samples a second.
    pub fn narrow(mode: &'static Mode) -> Self {
        Self {
            mode,
            subcarrier: Subcarrier::at_half_rate(mode.line_ms()),
            half_width_hz: NARROW_HALF_WIDTH_HZ,
            step: 2,
        }
    }

    /// Takes in all of the audio's band, at its rate.
    pub fn wide(mode: &'static Mode) -> Self {
        Self { mode, subcarrier: Subcarrier::new(mode.line_ms()), half_width_hz: RATE_HZ as f32 / 2.0, step: 1 }
    }

    /// The envelope at `count` samples from `first_ms` on, each read `delay_ms` later. Times count from the line's start, and
    /// reach at most 8 ms beyond it. The audio is first filtered by any `gains`, one for each bin of a [`NoiseColour`].
    pub fn read(
        &mut self,
        (audio, line): (&History<f32>, &HeardLine),
        gains: Option<&[f32; NoiseColour::BINS]>,
        (first_ms, count): (f64, usize),
        delay_ms: impl Fn(f64) -> f64,
    ) -> Vec<Complex32> {
        let (mode, timing, step) = (self.mode, line.timing, self.step);
        self.subcarrier.load(audio, timing.at(mode, 0.0));
        gains.into_iter().for_each(|gains| self.subcarrier.shape(gains, NoiseColour::BIN_HZ));
        let (sync_start_ms, sync_position) = (mode.sync_start_ms(), self.subcarrier.position(timing.sync_ms));
        let samples_per_ms = self.subcarrier.rate_hz() / 1000.0;
        let centre_hz = Self::centre_hz(mode);
        let tone = self.subcarrier.tone(ToneFilter::new(centre_hz as f32 + timing.offset_hz, self.half_width_hz));
        let turns_per_sample = f64::from(tone.centre_hz) / 1000.0 / samples_per_ms;
        let turns_per_ms = (centre_hz + line.offset_on_clock_hz(mode)) / 1000.0;

        let step_ms = step as f64 / samples_per_ms;
        let slip = (timing.stretch_before - 1.0).abs().max((timing.stretch_after - 1.0).abs());
        let run = ((MOST_SLIP / slip) as usize).clamp(1, LONGEST_RUN);
        let (mut envelope, mut radians) = (vec![Complex32::ZERO; count], vec![0.0; count]);
        for (index, (envelope, radians)) in envelope.chunks_mut(run).zip(radians.chunks_mut(run)).enumerate() {
            let half = (envelope.len() - 1) as f64 / 2.0;
            let middle_ms = first_ms + ((index * run) as f64 + half) * step_ms;
            let ms = middle_ms + delay_ms(middle_ms);
            let stretch = if ms < sync_start_ms { timing.stretch_before } else { timing.stretch_after };
            let position = sync_position + (ms - sync_start_ms) * stretch * samples_per_ms;
            match step {
                1 => read_between::<1>(tone.samples, position - half, envelope),
                _ => read_between::<2>(tone.samples, position - 2.0 * half, envelope),
            }
            let slope = turns_per_sample * stretch * step as f64 - turns_per_ms * step_ms;
            let turns = turns_per_sample * position - turns_per_ms * ms - slope * half;
            let [first, slope] = [turns - f64::from(turns as i32), slope].map(|turns| (TAU * turns) as f32);
            radians.iter_mut().zip(0_i32..).for_each(|(radians, index)| *radians = first + slope * index as f32);
        }
        turn(&mut envelope, &radians);
        envelope
    }
}

vectorised! {
    fn turn(samples: &mut [Complex32], radians: &[f32]) {
        for (sample, &radians) in samples.iter_mut().zip(radians) {
            *sample *= phasor(radians);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_from_a_slow_mistuned_receiver_is_read_at_its_true_pitch_and_level() {
        let (mode, stretch, offset_hz): (&Mode, _, _) = ("robot36".parse().unwrap(), 1.01, 80.0);
        let heard_hz = |hz: f64| hz / stretch + offset_hz;
        let audio: Vec<f32> =
            (0..2400).map(|at| (TAU * heard_hz(2000.0) * f64::from(at) / 12e3).sin() as f32).collect();
        let offset_hz = (heard_hz(1200.0) - 1200.0) as f32;
        let timing = LineTiming { sync_ms: 20.3, stretch_before: stretch, stretch_after: stretch, offset_hz };
        let line = HeardLine { timing, snr: Vec::new() };
        let envelope = EnvelopeReader::wide(mode).read((&audio.into(), &line), None, (0.0, 1800), |_| 0.0);
        let step = phasor((TAU * (2000.0 - EnvelopeReader::centre_hz(mode)) / 1000.0) as f32);
        assert!(envelope.windows(13).all(|ms| (ms[12] * ms[0].conj() - step).norm() < 0.005));
    }
}
