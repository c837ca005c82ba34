//! Makes a picture's [`Capture`] from what finishing has measured.

use super::analysis::Analysis;
use crate::dsp::{History, around, mean, median};
use crate::sstv::capture::{Capture, HeardLine, MARGIN_MS, SLOT_MS};
use crate::sstv::raster::LineTiming;
use crate::sstv::{FoundBy, MarkedAudio, Mode, SAMPLES_PER_MS};

/// One scan measures its noise roughly, so the median of this many on each side stands in, if within this factor.
const NEIGHBOUR_SCANS: usize = 3;
const MEASURING_ERROR: f32 = 1.5;
/// A line that is mostly in doubt has its noise where the doubt is. The rest is at most this many times better.
const MOST_CONCENTRATION: f32 = 4.0;

pub(super) fn capture(marked: &MarkedAudio, analysis: &Analysis) -> Capture {
    let mode = marked.mode;
    let scans = (0..mode.lines).flat_map(|line| mode.scans(line));
    let measured: Vec<f32> = scans.map(|scan| analysis.snr()[scan.plane][scan.row].unwrap_or(0.0)).collect();
    let steady = |(index, own): (usize, &f32)| {
        median(around(&measured, index, NEIGHBOUR_SCANS).iter().copied())
            .clamp(own / MEASURING_ERROR, own * MEASURING_ERROR)
    };
    let steadied: Vec<f32> = measured.iter().enumerate().map(steady).collect();
    let scans_per_line = steadied.len() / mode.lines;

    let mut lines = vec![None; mode.lines];
    for (line, timing) in analysis.lines() {
        let mut snr = by_slot(mode, line, &steadied[line * scans_per_line..][..scans_per_line]);
        if let Some(doubt) = &analysis.doubt {
            let trust = |slot: usize| {
                let ms = slot as f64 * SLOT_MS * timing.stretch_after;
                mean([ms, ms + 1.0].map(|ms| doubt.trust(line - marked.first_line, ms)))
            };
            let trusts: Vec<f32> = (0..snr.len()).map(trust).collect();
            let usual = mean(trusts.iter().copied()).max(MOST_CONCENTRATION.recip());
            snr.iter_mut().zip(trusts).for_each(|(snr, trust)| *snr *= trust / usual);
        }
        lines[line] = Some(HeardLine { timing, snr });
    }
    let is_anchored = marked.found_by == FoundBy::Header || marked.marks.len() == mode.lines;
    let jitter_ms = jitter_ms(mode, analysis.timings());
    Capture {
        mode,
        is_anchored,
        jitter_ms,
        noise_colour: analysis.excess.colour(),
        audio: cut_out(mode, analysis.audio(), &mut lines),
        lines,
    }
}

/// Each slot takes the value of the scan that it is in, or else of the next.
fn by_slot(mode: &Mode, line: usize, by_scan: &[f32]) -> Vec<f32> {
    let mut slots = Vec::new();
    for (scan, &value) in mode.scans(line).zip(by_scan) {
        slots.resize(((scan.start_ms + scan.ms) / SLOT_MS).round() as usize, value);
    }
    slots.resize(Capture::slots(mode), by_scan[by_scan.len() - 1]);
    slots
}

fn jitter_ms(mode: &Mode, timings: impl Iterator<Item = LineTiming>) -> f32 {
    let bend_ms = |timing: LineTiming| ((timing.stretch_after - timing.stretch_before) * mode.line_ms()) as f32;
    mean(timings.map(|timing| bend_ms(timing).powi(2))).sqrt()
}

/// The audio round the lines that were heard, with what lies between them left out. Their timings are moved to match.
fn cut_out(mode: &Mode, audio: &History<f32>, lines: &mut [Option<HeardLine>]) -> History<f32> {
    let (mut kept, mut end) = (Vec::with_capacity(audio.items().len()), i64::MIN);
    for HeardLine { timing, .. } in lines.iter_mut().flatten() {
        let [from, to] =
            [-MARGIN_MS, mode.line_ms() + MARGIN_MS].map(|ms| (timing.at(mode, ms) * SAMPLES_PER_MS) as i64);
        // After a loss of samples a line can begin well before the last one ended, and then shares its audio.
        let (from, filled) = (from.max(end), kept.len());
        end = to.max(from);
        kept.resize(filled + (audio.start().clamp(from, end) - from) as usize, 0.0);
        kept.extend_from_slice(audio.get(from..end));
        kept.resize(filled + (end - from) as usize, 0.0);
        timing.sync_ms -= (end - kept.len() as i64) as f64 / SAMPLES_PER_MS;
    }
    kept.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_between_lines_is_left_out_and_each_line_keeps_its_samples() {
        let mode: &Mode = "robot36".parse().unwrap();
        let audio: History<f32> = (0..60_000_u16).map(f32::from).collect::<Vec<_>>().into();
        let times_ms = [100.0, 250.0, 4000.0];
        let timing = |sync_ms| LineTiming { sync_ms, ..Capture::timing_on_clock(mode, 0) };
        let mut lines = times_ms.map(|ms| Some(HeardLine { timing: timing(ms), snr: Vec::new() }));
        let kept = cut_out(mode, &audio, &mut lines);
        assert_eq!(kept.items().len(), 12 * (3 * 150 + 4 * 16));
        let at_sync = lines.map(|line| kept.items()[(line.unwrap().timing.sync_ms * 12.0).round() as usize]);
        assert_eq!(at_sync, times_ms.map(|ms| 12.0 * ms as f32));
    }
}
