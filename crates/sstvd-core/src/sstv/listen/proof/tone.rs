//! Judges each line's own audio: whether it is one steady tone, at the pitches that the mode allows.
//!
//! Noise moves a tone's amplitude as much as its phase. So the envelope shows how far the pitch may stray, and a strong
//! signal is allowed very little. Each measure is the median over the lines, which a burst of something else does not
//! move.

use std::f32::consts::TAU;
use std::ops::Range;

use super::Lines;
use super::pulses::CLOCK_ERROR;
use crate::dsp::{History, mean, median, quantile};
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::{Colour, Tone};
use crate::sstv::raster::unwrap_phase;
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::{Mode, SAMPLES_PER_MS};

/// The filter is flat from the sync to white.
const HALF_WIDTH_HZ: f32 = 1150.0;
/// The tone is read at half the audio's rate.
const STEPS_PER_MS: f64 = SAMPLES_PER_MS / 2.0;
/// Each step of the tone spans this many of its samples, 0.67 ms, which is just under a bit of packet radio.
const LAG: usize = 4;
/// The pitch that turns the tone by one radian in a step. Changes of amplitude are counted in hertz by the same scale.
const HZ_PER_RADIAN: f32 = 1000.0 * STEPS_PER_MS as f32 / LAG as f32 / TAU;
/// No step counts as further out than this, so that one click does not outweigh its neighbours.
const MOST_STRAY_HZ: f32 = 400.0;
/// A clean signal strays by up to this, through its detail and an error in tuning.
pub(super) const CLEAN_STRAY_HZ: f32 = 100.0;
/// A tone is far out if it is most of the way from black to the sync. A small loudspeaker can pull the tuning nearly so
/// far. Clicks may put this share of a line there.
pub(super) const FAR_STRAY_HZ: f32 = 250.0;
const MOST_FAR_SHARE: f32 = 0.05;
/// On top of those, its pitch may have this many times the variance of its envelope. The pulse may have the second,
/// since the echo of a louder tone pulls it without disturbing it.
const SCAN_NOISE_ALLOWANCE: f32 = 2.0;
const PULSE_NOISE_ALLOWANCE: f32 = 5.0;
/// An FM receiver's clicks pull the pitch further than they move the envelope. They fall on the pulse too, so the scans may
/// also have this many times the variance of its envelope.
const CLICK_ALLOWANCE: f32 = 2.0;
/// The scans' envelope may vary by this beyond what the pulse's allows. Noise alone gives it about 190 Hz.
const MOST_SWELL_HZ: f32 = 140.0;
/// The scans are judged in stretches of this many steps, 4 ms, and not this near a pulse.
const STRETCH_STEPS: usize = 24;
const CLEARANCE_MS: f64 = 4.0;
/// Each stretch must have this share of the strongest's power, and of the pulse's. De-emphasis leaves white a quarter.
const LEAST_POWER_SHARE: f32 = 0.04;
/// A steady tone must hold for this share of its length, somewhere within this far of its place.
const HELD_SHARE: f64 = 0.8;
const REACH_MS: f64 = 1.5;
/// A pulse that is tuned this high lies about as near to black as to the sync.
const HIGH_PULSE_HZ: f32 = 140.0;
/// A shorter steady tone than this cannot be measured.
const SHORTEST_STEADY_MS: f64 = 2.0;

/// The audio of some lines.
pub(super) struct Tones<'a> {
    lines: Lines<'a>,
    tones: Vec<LineTone>,
    /// The steps between one pulse and the next, and those inside a pulse.
    scans: Range<usize>,
    pulse: Range<usize>,
    /// The typical swell inside a pulse, which is the noise's own.
    pulse_swell: f32,
}

impl<'a> Tones<'a> {
    pub fn read(audio: &History<f32>, lines: Lines<'a>) -> Self {
        let Lines { mode, period_ms, marks } = lines;
        let mut subcarrier = Subcarrier::at_half_rate(period_ms + 2.0 * REACH_MS);
        let tones: Vec<_> = marks.iter().map(|mark| LineTone::read(&mut subcarrier, audio, mode, mark)).collect();
        let scans = steps(mode.sync_length_ms() + CLEARANCE_MS..period_ms - CLEARANCE_MS);
        // With no pulse, the scans must stand for it.
        let pulse = mode.sync().map_or(scans.clone(), |sync| steps(0.2 * sync.ms..0.8 * sync.ms));
        let pulse_swell = median(tones.iter().map(|tone| tone.swell(pulse.clone())));
        Self { lines, tones, scans, pulse, pulse_swell }
    }

    /// Whether the scans lie from black to white, as far as their noise allows. No part of them may stray by more than
    /// `tolerance_hz` in most lines, as a pattern's would, and hardly any may stray far, as those of data do.
    pub fn stay_in_band(&self, tolerance_hz: f32) -> bool {
        let band_hz = self.lines.mode.band.black_hz as f32..self.lines.mode.band.white_hz as f32;
        let clicks = CLICK_ALLOWANCE * self.pulse_swell;
        let excess = |tone: &LineTone, steps: &Range<usize>| {
            tone.stray(steps.clone(), band_hz.clone()) - SCAN_NOISE_ALLOWANCE * tone.swell(steps.clone()) - clicks
        };
        let far_share = |tone: &LineTone| {
            mean(self.stretches().map(|steps| f32::from(excess(tone, &steps) > FAR_STRAY_HZ.powi(2))))
        };
        self.stretches().all(|steps| self.typical(|tone| excess(tone, &steps)) < tolerance_hz.powi(2))
            && self.typical(far_share) < MOST_FAR_SHARE
    }

    /// Whether the scans are one tone of steady amplitude, as far as the pulse is.
    pub fn are_steady(&self) -> bool {
        let power = |steps: Range<usize>| self.typical(|tone| tone.power(steps.clone()));
        let powers: Vec<f32> = self.stretches().map(power).collect();
        let strongest = quantile(powers.iter().copied(), 1.0).max(power(self.pulse.clone()));
        let in_scans = self.typical(|tone| tone.swell(self.scans.clone()));
        quantile(powers, 0.0) > LEAST_POWER_SHARE * strongest
            && in_scans < MOST_SWELL_HZ.powi(2) + PULSE_NOISE_ALLOWANCE * self.pulse_swell
    }

    /// Whether the pulse holds its pitch for its whole length, and so does the porch where the pulse is in doubt.
    pub fn have_the_pulse(&self) -> bool {
        let Lines { mode, period_ms, .. } = self.lines;
        // A black stripe in some other signal looks like a high pulse, and has no reason to keep a mode's period.
        let signs = [self.lines.offset_hz() > HIGH_PULSE_HZ, (period_ms / mode.line_ms() - 1.0).abs() > CLOCK_ERROR];
        // Senders differ in their porches, and some send B/W with none.
        let needs_porch = signs.contains(&true) && mode.colour != Colour::Grey;
        let allowance = if signs == [true; 2] { 0.0 } else { PULSE_NOISE_ALLOWANCE };
        let most_stray = CLEAN_STRAY_HZ.powi(2) + allowance * self.pulse_swell;
        let asked = self.lines.steady_tones(0).take(if needs_porch { 2 } else { 1 });
        asked
            .filter(|(_, due)| due.ms >= SHORTEST_STEADY_MS)
            .all(|(start_ms, due)| self.typical(|tone| tone.stray_from(due, start_ms)) < most_stray)
    }

    fn stretches(&self) -> impl Iterator<Item = Range<usize>> {
        (self.scans.start..=self.scans.end - STRETCH_STEPS)
            .step_by(STRETCH_STEPS)
            .map(|start| start..start + STRETCH_STEPS)
    }

    fn typical(&self, measure: impl Fn(&LineTone) -> f32) -> f32 {
        median(self.tones.iter().map(measure))
    }
}

/// The steps of a [`LineTone`] that lie within some milliseconds after its mark.
fn steps(ms: Range<f64>) -> Range<usize> {
    let [start, end] = [ms.start, ms.end].map(|ms| ((ms + REACH_MS) * STEPS_PER_MS).round() as usize);
    start..end - LAG
}

/// One line's tone, from a little before its mark.
struct LineTone {
    /// In each step, its pitch with the tuning error taken out, and the change in its amplitude.
    pitches_hz: Vec<f32>,
    swells_hz: Vec<f32>,
    amplitudes: Vec<f32>,
}

impl LineTone {
    fn read(subcarrier: &mut Subcarrier, audio: &History<f32>, mode: &Mode, mark: &Mark) -> Self {
        subcarrier.load(audio, mark.at_ms - REACH_MS);
        let first = subcarrier.position(mark.at_ms - REACH_MS).round() as usize;
        let centre_hz = ((mode.band.sync_hz + mode.band.white_hz) / 2.0) as f32 + mark.offset_hz;
        let tone = subcarrier.tone(ToneFilter::new(centre_hz, HALF_WIDTH_HZ));
        let (samples, centre_hz) = (&tone.samples[first..], tone.centre_hz - mark.offset_hz);
        let mut radians = vec![0.0; samples.len()];
        unwrap_phase(samples, &mut radians);
        let amplitudes: Vec<f32> = samples.iter().map(|sample| sample.norm_sqr().sqrt() + f32::MIN_POSITIVE).collect();
        let pitch_hz = |step: &[f32]| centre_hz + (step[LAG] - step[0]) * HZ_PER_RADIAN;
        let swell_hz = |step: &[f32]| 2.0 * (step[LAG] - step[0]) / (step[LAG] + step[0]) * HZ_PER_RADIAN;
        Self {
            pitches_hz: radians.windows(LAG + 1).map(pitch_hz).collect(),
            swells_hz: amplitudes.windows(LAG + 1).map(swell_hz).collect(),
            amplitudes,
        }
    }

    fn power(&self, steps: Range<usize>) -> f32 {
        mean(self.amplitudes[steps].iter().map(|amplitude| amplitude * amplitude))
    }

    /// The mean square of the changes in amplitude.
    fn swell(&self, steps: Range<usize>) -> f32 {
        mean(self.swells_hz[steps].iter().map(|hz| hz * hz))
    }

    /// The mean square of the pitch's distance from a range.
    fn stray(&self, steps: Range<usize>, allowed_hz: Range<f32>) -> f32 {
        let beyond_hz = |hz: &f32| (allowed_hz.start - hz).max(hz - allowed_hz.end).clamp(0.0, MOST_STRAY_HZ);
        mean(self.pitches_hz[steps].iter().map(|hz| beyond_hz(hz).powi(2)))
    }

    /// The same from a steady tone that is due some milliseconds after the mark, where it fits best.
    fn stray_from(&self, due: Tone, start_ms: f64) -> f32 {
        let (held, hz) = (steps(0.0..HELD_SHARE * due.ms).len(), due.hz as f32);
        let anywhere = steps(start_ms - REACH_MS..start_ms + due.ms + REACH_MS);
        let strays = (anywhere.start..=anywhere.end - held).map(|start| self.stray(start..start + held, hz..hz));
        strays.fold(f32::MAX, f32::min)
    }
}
