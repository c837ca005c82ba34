//! Tells a sender that waits between its lines from one whose clock is slow.
//!
//! Both make the lines too long, but only a slow clock stretches the scans. The tone steps where one scan, porch or
//! separator meets the next, so the times of those steps show which it is.

use std::ops::Range;

use super::timing::SettledLine;
use crate::dsp::{History, mean, mean_and_variance};
use crate::sstv::MarkedAudio;
use crate::sstv::raster::{LineTiming, unwrap_phase};
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;

/// The gaps that are looked for. A shorter one moves no pixel by much, and a longer one would put the steps so far apart
/// that the picture's own could be taken for them.
const GAP_MS: Range<f64> = 0.15..3.0;
/// A step that the two accounts put nearer together than this says nothing.
const LEAST_SHIFT_MS: f64 = 0.05;
/// About this many lines are measured, spread over the picture.
const PROBES: usize = 48;
/// Flat over the sync and the picture tones.
const CENTRE_HZ: f32 = 1750.0;
const HALF_WIDTH_HZ: f32 = 1400.0;
/// A step is the difference between the pitches over this long on each side.
const STEP_MS: f64 = 0.5;
/// A step votes for the account that makes it larger by this many standard errors.
const SIGNIFICANCE: f32 = 3.0;
/// The votes for a gap, less those against it, must be more than this share of the steps.
const LEAST_VOTE: f32 = 0.4;

/// Takes the stretch out of `lines` if it is a gap's.
pub(super) fn take_out(marked: &MarkedAudio, audio: &History<f32>, lines: &mut [SettledLine]) {
    let mode = marked.mode;
    let stretch = 1.0 + f64::from(mean(lines.iter().map(|line| (line.timing.stretch_after - 1.0) as f32)));
    if !GAP_MS.contains(&((stretch - 1.0) * mode.line_ms())) {
        return;
    }
    let unstretched = |timing: LineTiming| LineTiming {
        stretch_before: timing.stretch_before / stretch,
        stretch_after: timing.stretch_after / stretch,
        ..timing
    };
    let is_shifted = |ms: &f64| (ms - mode.sync_start_ms()).abs() * (stretch - 1.0) > LEAST_SHIFT_MS;
    let edges_ms: Vec<f64> = mode.segments(0).skip(1).map(|(start_ms, _)| start_ms).filter(is_shifted).collect();
    // For each edge and each line, how much larger the step is where a gap would put it.
    let mut leads = vec![Vec::new(); edges_ms.len()];
    let mut subcarrier = Subcarrier::new(mode.line_ms());
    let mut radians = vec![0.0; subcarrier.len()];
    for mark in (0..lines.len()).filter(|&mark| marked.heard[mark]).step_by(lines.len() / PROBES + 1) {
        let timing = lines[mark].timing;
        subcarrier.load(audio, timing.at(mode, 0.0));
        unwrap_phase(
            subcarrier.tone(ToneFilter::new(CENTRE_HZ + timing.offset_hz, HALF_WIDTH_HZ)).samples,
            &mut radians,
        );
        let phase = |ms: f64| {
            let position = subcarrier.position(ms);
            let [before, after] = [0, 1].map(|step| radians[position as usize + step]);
            before + (after - before) * position.fract() as f32
        };
        let step = |ms: f64| (phase(ms + STEP_MS) - 2.0 * phase(ms) + phase(ms - STEP_MS)).abs();
        for (leads, &ms) in leads.iter_mut().zip(&edges_ms) {
            leads.push(step(unstretched(timing).at(mode, ms)) - step(timing.at(mode, ms)));
        }
    }
    // An upright line in the picture can outweigh one step, but hardly most of them.
    let vote = |leads: &Vec<f32>| {
        let (lead, variance) = mean_and_variance(leads);
        lead.signum() * f32::from(lead.abs() > SIGNIFICANCE * (variance / leads.len() as f32).sqrt())
    };
    if mean(leads.iter().map(vote)) > LEAST_VOTE {
        lines.iter_mut().for_each(|line| line.timing = unstretched(line.timing));
    }
}
