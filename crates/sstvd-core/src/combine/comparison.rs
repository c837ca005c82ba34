//! Whether two receptions show the same picture, and which of their lines may be added.

use std::convert::Infallible;
use std::f32::consts::TAU;

use num_complex::Complex32;
use tracing::debug;

use super::delay::Delays;
use super::detection::{Detection, detect};
use super::difference::{ConjugateProduct, DifferenceShape, FilteredRow};
use super::envelope::{Repeat, SAMPLES_PER_MS, SLOT_SAMPLES};
use super::evidence::proves_one_picture;
use super::line_offset::{layout_parity, line_offset_between};
use crate::dsp::{around, median, quantile};

/// A suspect patch is up to four rows high, and keeps this many on each side of its middle from being added.
const DOUBT_ROWS: usize = 2;
/// Where the product of two lines has a lower signal-to-noise ratio, they could hide any digit.
const LEAST_CHECKED_SNR: f32 = 0.2;
/// Each reception's tuning is known from its pulses to better than this. More is a difference in brightness.
const MOST_MISTUNING_HZ: f32 = 15.0;
/// The tuning error is a median over this many lines on each side, so that a stroke in a few of them does not move it.
const TUNING_LINES: usize = 8;
/// Fewer lines than this hold no digit.
const FEW_LINES: usize = 4;
/// Two decodes of one recording have the same noise, so their rows differ by less than this share of the predicted
/// noise.
const SAME_NOISE_RATIO: f32 = 0.25;
/// That must hold for this share of the rows.
const NOISE_RATIO_QUANTILE: f32 = 0.9;

/// The result of comparing two receptions.
pub enum Comparison {
    /// They show one picture.
    Same(Agreement),
    /// They differ at this line of the second, at least.
    Different { line: usize },
    /// They have too little in common to tell.
    Unknown,
}

/// How the second of two receptions lies in the first.
pub struct Agreement {
    /// Whether they are one recording, and neither has much that the other lacks on top of that.
    pub is_same_recording: bool,
    /// How many lines lower the second's lines lie in the first.
    pub(super) line_offset: isize,
    /// Which of the first's lines is the top of their sum.
    pub(super) top: isize,
    pub(super) delays: Delays,
    /// How each of the first's lines matches the second's.
    pub(super) lines: Vec<LineMatch>,
    /// For each of the first's lines, its envelope times the second's conjugate in each slot.
    pub(super) products: Vec<Vec<Complex32>>,
}

/// Whether two corresponding lines may be added.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum LineMatch {
    /// One line is missing, or too weak to compare.
    Unchecked,
    /// They may differ.
    Doubtful,
    Alike,
}

impl Agreement {
    /// How many lines lower each of the two lies in their sum.
    pub fn drops(&self) -> [isize; 2] {
        [-self.top, self.line_offset - self.top]
    }
}

/// Aligns two receptions of one mode, and decides whether they show one picture.
pub fn compare(ours: &Repeat, theirs: &Repeat) -> Comparison {
    let Some(line_offset) = line_offset_between(ours, theirs) else { return Comparison::Unknown };
    match match_lines(ours, theirs, line_offset, Err) {
        Err(line) => Comparison::Different { line },
        Ok(agreement) if proves_one_picture(ours, theirs, line_offset, &agreement.lines) => Comparison::Same(agreement),
        Ok(_) => Comparison::Unknown,
    }
}

/// Aligns two receptions that a person says are one picture. Lines that differ are in doubt, so they are never added.
/// Where nothing shows the offset, both stay at the height that they have.
pub fn align(ours: &Repeat, theirs: &Repeat) -> Agreement {
    let line_offset = line_offset_between(ours, theirs).unwrap_or(layout_parity(ours, theirs) as isize);
    let Ok(agreement) = match_lines(ours, theirs, line_offset, |_| Ok::<(), Infallible>(()));
    agreement
}

/// Searches every plane for a difference with both matched filters. `on_difference` gets each of the second's lines
/// that surely differs, and can end the search.
fn match_lines<Stop>(
    ours: &Repeat,
    theirs: &Repeat,
    line_offset: isize,
    on_difference: impl Fn(usize) -> Result<(), Stop>,
) -> Result<Agreement, Stop> {
    let mode = ours.capture.mode;
    let delays = Delays::measure(ours, theirs, line_offset);
    let product = |line: usize| {
        let (our_line, their_line) = (ours.line(line as isize)?, theirs.line(line as isize - line_offset)?);
        Some(ConjugateProduct::new(our_line, their_line, &their_line.advanced(delays.in_line(line))))
    };
    let products: Vec<Option<ConjugateProduct>> = (0..mode.lines).map(product).collect();
    let checked: Vec<Option<&ConjugateProduct>> =
        products.iter().map(|product| product.as_ref().filter(|it| it.snr() >= LEAST_CHECKED_SNR)).collect();
    let mut lines: Vec<LineMatch> =
        checked.iter().map(|it| it.map_or(LineMatch::Unchecked, |_| LineMatch::Alike)).collect();

    let (tuning_errors, jitter_samples, mut noise_ratios) =
        (tuning_errors(&checked), delays.jitter_samples(), Vec::new());
    for shape in [DifferenceShape::Step, DifferenceShape::Bump] {
        for plane in 0..mode.planes() {
            let (mut row_lines, mut rows) = (Vec::new(), Vec::new());
            for line in 0..mode.lines {
                for scan in mode.scans(line).filter(|scan| scan.plane == plane) {
                    row_lines.push(line);
                    rows.push(checked[line].map(|product| product.filter(scan, shape, tuning_errors[line])));
                }
            }
            if shape == DifferenceShape::Bump {
                let ratio = |(row, &line): (&Option<FilteredRow>, &usize)| {
                    Some(row.as_ref()?.noise_ratio() / checked[line]?.own_noise_share())
                };
                noise_ratios.extend(rows.iter().zip(&row_lines).filter_map(ratio));
            }
            for (row, detection) in detect(&rows, jitter_samples).into_iter().enumerate() {
                let is_thin_stroke = detection == Detection::CleanStep && delays.is_steady_across(row_lines[row]);
                if detection == Detection::Different || is_thin_stroke {
                    debug!("they differ by a {shape:?} in row {row} of plane {plane}");
                    on_difference((row_lines[row] as isize - line_offset) as usize)?;
                }
                match detection {
                    Detection::Nothing => {}
                    Detection::Isolated => lines[row_lines[row]] = LineMatch::Doubtful,
                    Detection::Suspect | Detection::CleanStep | Detection::Different => {
                        for &line in around(&row_lines, row + 1, DOUBT_ROWS) {
                            lines[line] = LineMatch::Doubtful;
                        }
                    }
                }
            }
        }
    }

    let top = top_line(ours, theirs, line_offset);
    let shared = products.iter().flatten().count();
    let each_adds = [ours, theirs].iter().all(|it| it.lines.iter().flatten().count() >= shared + FEW_LINES);
    let noise_ratio = quantile(noise_ratios, NOISE_RATIO_QUANTILE);
    let doubtful = lines.iter().filter(|line| **line == LineMatch::Doubtful).count();
    debug!(
        "{shared} lines shared, {line_offset} apart; {doubtful} in doubt; {noise_ratio:.2} times the expected noise"
    );
    let sums = |product: &Option<ConjugateProduct>| {
        product.as_ref().map_or_else(Vec::new, |it| it.sums(SLOT_SAMPLES).collect())
    };
    let products = products.iter().map(sums).collect();
    let is_copy = ours.capture.audio.items() == theirs.capture.audio.items();
    let is_same_recording = is_copy || noise_ratio < SAME_NOISE_RATIO && !each_adds;
    Ok(Agreement { is_same_recording, line_offset, top, delays, lines, products })
}

/// For each line, the tuning error between the two in radians a sample.
fn tuning_errors(products: &[Option<&ConjugateProduct>]) -> Vec<f32> {
    let most = TAU * MOST_MISTUNING_HZ / (1000.0 * SAMPLES_PER_MS as f32);
    let own: Vec<Option<f32>> =
        products.iter().map(|product| product.map(ConjugateProduct::radians_per_sample)).collect();
    (0..own.len())
        .map(|line| median(around(&own, line, TUNING_LINES).iter().flatten().copied()).clamp(-most, most))
        .collect()
}

/// Which of our lines is the top of the sum, when their lines lie `line_offset` lower in ours.
fn top_line(ours: &Repeat, theirs: &Repeat, line_offset: isize) -> isize {
    match (ours.capture.is_anchored, theirs.capture.is_anchored) {
        (true, _) => 0,
        (false, true) => line_offset,
        // Neither is sure, so move no further than it takes to keep every line, and by whole cycles of the layout.
        (false, false) => {
            let (mode, mut heard) =
                (ours.capture.mode, theirs.capture.heard().map(|(line, _)| line as isize + line_offset));
            let (first, cycle) = (heard.next().unwrap_or(0), mode.layout_cycle() as isize);
            let top = (heard.next_back().unwrap_or(first) + cycle - mode.lines as isize).max(0).min(first);
            top - top.rem_euclid(cycle)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::combine::testing::{random_greys_hz, synthetic};

    #[test]
    fn noise_alone_is_no_difference_and_a_stroke_of_four_rows_is() {
        let ours = synthetic(15.0, 0, 1, random_greys_hz);
        let Comparison::Same(agreement) = compare(&ours, &synthetic(15.0, 0, 2, random_greys_hz)) else {
            panic!("not the same")
        };
        assert!(!agreement.is_same_recording && agreement.lines.iter().all(|&line| line == LineMatch::Alike));

        // 300 Hz for 1 ms steps the phase by 1.9 radians.
        let stroke = |line, ms| if (60..64).contains(&line) && (33.0..34.0).contains(&ms) { 300.0 } else { 0.0 };
        let theirs = synthetic(15.0, 0, 2, |line, ms| random_greys_hz(line, ms) + stroke(line, ms));
        assert!(matches!(compare(&ours, &theirs), Comparison::Different { line: 59..=60 }));
        let forced = align(&ours, &theirs).lines;
        assert!(forced[60..64] == [LineMatch::Doubtful; 4] && forced[..50] == [LineMatch::Alike; 50]);
    }

    #[test]
    fn one_recording_at_two_levels_is_known_by_its_noise() {
        let ours = synthetic(15.0, 0, 1, random_greys_hz);
        let audio: Vec<f32> = ours.capture.audio.items().iter().map(|sample| 0.3 * sample).collect();
        let theirs = Repeat::new(crate::sstv::capture::Capture { audio: audio.into(), ..ours.capture.clone() });
        assert!(matches!(compare(&ours, &theirs), Comparison::Same(Agreement { is_same_recording: true, .. })));
    }
}
