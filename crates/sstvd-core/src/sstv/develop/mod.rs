//! The finishing pass: from a picture's kept audio to the best picture that it holds.
//!
//! ```text
//! whistle, harmonic -> timing, line gap -> slope, quality, excess noise    (the analysis)
//!     -> first reading -> clicks, damage -> denoise <-> feedback
//!              \-> unfiltered picture      \-> filtered picture    (each with its edges and torn rows mended)
//! ```

mod analysis;
mod blocks;
mod clicks;
mod damage;
mod denoise;
mod edges;
mod excess_noise;
mod export;
mod feedback;
mod flat_spectrum;
mod harmonic;
mod line_gap;
mod noise;
mod quality;
mod reading;
mod remodulation;
mod render;
mod shrink;
mod slope;
mod sync;
mod thin_frame;
mod timing;
mod whistle;

use std::ops::Range;

use super::capture::Capture;
use super::mode::Colour;
use super::plane::Plane;
use super::{Levels, MarkedAudio, Picture};
use crate::dsp::{decibels, mean, quantile};
use analysis::{Analysis, FirstReading};
use blocks::Overlap;

/// The share of rows that counts as a few, as a click or a short fade would spoil.
const FEW_ROWS: f32 = 0.03;
/// A picture is filtered unless all but a few of its rows have 33 dB and its typical row has 42 dB. From there up to
/// 55 dB its flat areas must be smooth too, since detail hides the noise in the envelope.
const CLEAN_WORST_SNR: f32 = 2000.0;
const DOUBTFUL_SNR: Range<f32> = 16_000.0..300_000.0;
/// A third round of feedback gains under 0.05 dB.
const FEEDBACK_ROUNDS: usize = 2;

/// How to finish a picture.
#[derive(Clone, Copy)]
pub struct Treatment {
    /// `None` to detect them.
    pub levels: Option<Levels>,
    /// Whether noise is filtered out.
    pub denoise: bool,
}

pub(crate) fn develop(marked: &MarkedAudio, treatment: Treatment) -> Picture {
    read_picture(marked, &Analysis::new(marked), treatment)
}

/// The same, with what it takes to add this reception to another.
pub(crate) fn develop_with_capture(marked: &MarkedAudio, treatment: Treatment) -> (Picture, Capture) {
    let analysis = Analysis::new(marked);
    (read_picture(marked, &analysis, treatment), export::capture(marked, &analysis))
}

fn read_picture(marked: &MarkedAudio, analysis: &Analysis, treatment: Treatment) -> Picture {
    let mode = marked.mode;
    let snr = damage::with_short_gaps_filled(marked, analysis.snr());
    let rows = render::picture_rows(mode, &snr);
    let was_read =
        || -> Vec<Plane> { analysis.snr().iter().map(|snr| damage::trust_by_row(mode.width(), snr)).collect() };
    let FirstReading { planes, disturbance, edge_radians } = analysis.read(treatment.denoise);
    let is_filtered = treatment.denoise && is_noisy(&render::picture_rows(mode, analysis.snr()), &planes);

    let levels = match mode.colour {
        Colour::Rgb => Levels::Full,
        _ => treatment.levels.unwrap_or_else(|| render::detect_levels(&planes[0], &analysis.snr()[0])),
    };
    let paint = |planes: &[Plane]| {
        let mut planes = render::sharpen(mode, planes, analysis.typical_half_width_hz());
        edges::clean(mode, &mut planes, analysis.snr(), &edge_radians, analysis.typical_half_width_hz());
        if snr != *analysis.snr() {
            planes.iter_mut().zip(&was_read()).for_each(|(plane, trust)| damage::mend(plane, trust));
        }
        render::paint(mode, &planes, levels, &rows)
    };
    let unfiltered = paint(&planes);
    let filtered = is_filtered
        .then(|| paint(&filter(marked, analysis, planes, disturbance, was_read())))
        .filter(|filtered| *filtered != unfiltered);
    let (rgb, unfiltered_rgb) = match filtered {
        Some(filtered) => (filtered, Some(unfiltered)),
        None => (unfiltered, None),
    };

    let seconds = marked.seconds();
    Picture {
        mode: mode.standard(),
        rgb,
        unfiltered_rgb,
        row_snr_db: rows.iter().map(|snr| snr.map(decibels)).collect(),
        start_seconds: seconds.start,
        end_seconds: seconds.end,
        found_by: marked.found_by,
        levels,
        callsign: marked.callsign.clone(),
        tone_offset_hz: mean(analysis.timings().map(|timing| timing.offset_hz)),
        clock_error_ppm: mean(analysis.timings().map(|timing| ((timing.stretch_after - 1.0) * 1e6) as f32)),
        carrier: None,
        joins: marked.joins(),
    }
}

fn is_noisy(rows: &[Option<f32>], planes: &[Plane]) -> bool {
    let snr = |fraction| quantile(rows.iter().flatten().copied(), fraction);
    snr(FEW_ROWS) < CLEAN_WORST_SNR
        || snr(0.5) < DOUBTFUL_SNR.start
        || (DOUBTFUL_SNR.contains(&snr(0.5)) && !planes.iter().all(noise::has_smooth_areas))
}

/// `trust` starts as that in each row.
fn filter(
    marked: &MarkedAudio,
    analysis: &Analysis,
    planes: Vec<Plane>,
    disturbance: Vec<Plane>,
    mut trust: Vec<Plane>,
) -> Vec<Plane> {
    if let Some(doubt) = &analysis.doubt {
        doubt.lower(marked, &mut trust);
    }
    let mut reading = analysis.with_noise(planes, noise::of_first_reading);
    for (index, (plane, disturbance)) in reading.planes.iter_mut().zip(disturbance).enumerate() {
        damage::doubt_odd_rows(&reading.noise[index], &mut trust[index]);
        let pixel_rate_hz = marked.mode.pixel_rate_hz(index);
        let clicks = clicks::find(plane, &reading.noise[index], &disturbance, &trust[index], pixel_rate_hz);
        damage::mend(plane, &clicks.first);
        trust[index] = clicks.lasting;
    }
    let mut estimate = denoise::rough(&reading);
    for _ in 0..FEEDBACK_ROUNDS {
        reading = analysis.with_noise(analysis.read_against(&estimate), feedback::noise);
        reading.draw_toward(&estimate, &trust);
        estimate = denoise::improve(&reading, &estimate, Overlap::Sparse);
    }
    denoise::finish(&reading, &estimate)
}
