//! Times an AVT picture from its countdown. AVT has no sync pulses, so this is all the timing it gets.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::header::Announcement;
use crate::dsp::{History, argmax, mean, peak_offset, phasor};
use crate::sstv::mode::{AVT_FRAME_MS, AVT_FRAMES, AVT_VIS_REPEATS, Header, LEADER_HZ, Tone, VIS_MS, avt_countdown};
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::tone_map::{NOISE_PURITY, ToneMap};
use crate::sstv::{RATE_HZ, SAMPLES_PER_MS};

/// How long after any one of its VIS codes the whole header has surely been heard.
pub(super) const WAIT_MS: f64 =
    (AVT_VIS_REPEATS - 1) as f64 * VIS_MS + AVT_FRAMES as f64 * AVT_FRAME_MS + WAIT_MARGIN_MS;
/// How far a frame may lie from its due place: the VIS's error, and 2000 ppm of the countdown.
const SLACK_MS: f64 = 16.0;
/// Room in that wait for a slow clock, and for the searches that reach past the last frame.
const WAIT_MARGIN_MS: f64 = 100.0;
/// The part of the leader whose purity shows how pure a countdown would be.
const LEADER: Tone = Tone { hz: LEADER_HZ, ms: 200.0 };
/// A frame with less than this share of the mean purity has faded, and is left out of the fit.
const LEAST_FRAME_SHARE: f32 = 0.7;
/// The waveform is matched in this band on each side of the leader's tone, which takes in every tone of the header.
const FILTER_HALF_WIDTH_HZ: f32 = 1200.0;

/// Moves the header's end to the start of the picture, and returns it with the line period. QSSTV sends no
/// countdown; the picture then follows the VIS.
pub(super) fn time_picture(map: &ToneMap, audio: &History<f32>, header: Announcement) -> (Announcement, f64) {
    let line_ms = header.mode.line_ms();
    let Header::Avt { countdown_bits, .. } = header.mode.header else { return (header, line_ms) };
    let tones = avt_countdown(countdown_bits);
    let frames: Vec<&[Tone]> = tones.chunks_exact(tones.len() / AVT_FRAMES).collect();
    let fit = |frame: usize, at_ms: f64| {
        mean(
            (0..)
                .zip(frames[frame])
                .map(|(slot, &tone)| map.purity(at_ms + f64::from(slot) * tone.ms, tone, header.offset_hz)),
        )
    };
    let place = |frame: usize, start_ms: f64| {
        let due_ms = start_ms + frame as f64 * AVT_FRAME_MS;
        argmax((-SLACK_MS as i32..=SLACK_MS as i32).map(|shift| due_ms + f64::from(shift)), |at_ms| fit(frame, at_ms))
            .unwrap_or_default()
    };
    // Any of the VIS codes may have been the last one heard.
    let starts = (0..AVT_VIS_REPEATS).map(|unheard| header.end_ms + unheard as f64 * VIS_MS);
    let Some((start_ms, purity)) =
        argmax(starts, |start_ms| mean((0..AVT_FRAMES).map(|frame| place(frame, start_ms).1)))
    else {
        return (header, line_ms);
    };
    let leader = map.purity(header.code_start_ms - LEADER.ms, LEADER, header.offset_hz);
    // A purity nearer to noise than to the leader's means that there is no countdown, so the VIS itself is timed.
    if purity < (leader + NOISE_PURITY) / 2.0 {
        let code_ms = header.end_ms - header.code_start_ms;
        let start_ms = refine(
            &mut Subcarrier::new(code_ms),
            audio,
            &header.mode.header.code_tones(),
            header.code_start_ms,
            header.offset_hz,
        );
        return (Announcement { end_ms: start_ms + code_ms, ..header }, line_ms);
    }

    let mut subcarrier = Subcarrier::new(AVT_FRAME_MS);
    let places = (0..AVT_FRAMES)
        .map(|frame| (frame, place(frame, start_ms)))
        .filter(|(_, (_, fit))| *fit > LEAST_FRAME_SHARE * purity);
    let points: Vec<(f64, f64)> = places
        .map(|(frame, (at_ms, _))| {
            (frame as f64 * AVT_FRAME_MS, refine(&mut subcarrier, audio, frames[frame], at_ms, header.offset_hz))
        })
        .collect();
    let (start_ms, stretch) = fit_line(&points);
    let end_ms = start_ms + stretch * tones.iter().map(|tone| tone.ms).sum::<f64>();
    (Announcement { end_ms, ..header }, line_ms * stretch)
}

/// The start of some tones of equal length, to within microseconds, by cross-correlating the audio with their waveform.
fn refine(subcarrier: &mut Subcarrier, audio: &History<f32>, frame: &[Tone], near_ms: f64, offset_hz: f32) -> f64 {
    /// The search reaches 2.5 ms to each side of the map's estimate.
    const REACH_SAMPLES: i64 = 30;
    subcarrier.load(audio, near_ms);
    let first = subcarrier.position(near_ms).round() as i64;
    let first_ms = subcarrier.time_ms(first as f64);
    let tone = subcarrier.tone(ToneFilter::new(LEADER_HZ as f32 + offset_hz, FILTER_HALF_WIDTH_HZ));
    let slot_samples = frame[0].ms * SAMPLES_PER_MS;
    // Each pair of slots is matched alone, so that a tuning error does not add up along the frame.
    let pairs: Vec<(i64, Vec<Complex32>)> = ((0..).zip(frame.windows(2)))
        .map(|(slot, pair)| {
            let edge = f64::from(slot + 1) * slot_samples;
            let samples = (edge - slot_samples / 2.0) as i64..(edge + slot_samples / 2.0) as i64;
            let wave = |sample: i64| {
                let hz = pair[usize::from(sample as f64 >= edge)].hz as f32 + offset_hz - tone.centre_hz;
                phasor(-TAU * hz * ((sample as f64 - edge) / RATE_HZ) as f32)
            };
            (samples.start, samples.map(wave).collect())
        })
        .collect();
    let fit = |shift: i64| -> f32 {
        let matched = |(start, waves): &(i64, Vec<Complex32>)| {
            tone.samples[(first + shift + start) as usize..]
                .iter()
                .zip(waves)
                .map(|(z, wave)| z * wave)
                .sum::<Complex32>()
                .norm()
        };
        pairs.iter().map(matched).sum()
    };
    let (shift, _) = argmax(-REACH_SAMPLES..=REACH_SAMPLES, fit).unwrap_or_default();
    first_ms + (shift as f64 + f64::from(peak_offset([shift - 1, shift, shift + 1].map(fit)))) / SAMPLES_PER_MS
}

/// The intercept and slope of a line through `points`, by ridge regression toward a slope of 1.
fn fit_line(points: &[(f64, f64)]) -> (f64, f64) {
    /// In ms². Any two frames outweigh it, so it matters only when there is one point or none.
    const PRIOR_WEIGHT: f64 = 1e3;
    let count = points.len().max(1) as f64;
    let (mean_x, mean_y) =
        points.iter().fold((0.0, 0.0), |(sum_x, sum_y), (x, y)| (sum_x + x / count, sum_y + y / count));
    let (xx, xy) = points.iter().fold((PRIOR_WEIGHT, PRIOR_WEIGHT), |(xx, xy), (x, y)| {
        (xx + (x - mean_x).powi(2), xy + (x - mean_x) * (y - mean_y))
    });
    (mean_y - xy / xx * mean_x, xy / xx)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::header::HeaderDetector;
    use crate::sstv::listen::testing::{mode, received, sync_ms};

    #[test]
    fn the_countdown_gives_the_start_and_the_clock_error() {
        let sent = Transmission { clock_error_ppm: 500.0, ..Transmission::new(mode("avt90")) };
        let audio = received(&sent, 11_500, 15.0);
        let map = ToneMap::of(&audio);
        let header = HeaderDetector::new().detect(&map, |_| false).unwrap();
        let (header, period_ms) = time_picture(&map, &audio.into(), header);
        let error_ppm = (period_ms / sent.mode.line_ms() - 1.0) * 1e6;
        assert!(
            (header.end_ms - sync_ms(&sent, 0)).abs() < 0.1 && (error_ppm - 500.0).abs() < 10.0,
            "{header:?}, {error_ppm}"
        );
    }
}
