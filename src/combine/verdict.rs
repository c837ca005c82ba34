//! Whether two receptions show the same picture, and which of their lines may be added.

use std::f32::consts::TAU;

use num_complex::Complex32;
use tracing::debug;

use super::delay::Delays;
use super::difference::{Product, Row, Shape};
use super::envelope::{Repeat, SAMPLES_PER_MS, SLOT};
use super::height::drop_between;
use super::strain::{Finding, findings};
use crate::dsp::{around, median, quantile};

/// A suspect patch is up to four rows high, and keeps this many on each side of its middle from being added.
const DOUBT_ROWS: usize = 2;
/// Where the product of two lines has a lower signal-to-noise ratio, they could hide any digit.
const LEAST_CHECKED_SNR: f32 = 0.2;
/// Each reception's tuning is known from its pulses to better than this. More is a difference in brightness.
const MOST_MISTUNING_HZ: f32 = 15.0;
const TUNING_LINES: usize = 8;
/// The part of the height that must be checked, and seen to agree, away from the top and the bottom.
const LEAST_CHECKED: f32 = 1.0 / 12.0;
/// The part of the height, at the top and at the bottom, where slides keep their common frame and caption.
const FRAME: f32 = 0.2;
/// The same where each reception has lines that the other lacks, so that a mistake would splice two slides.
const FRAME_WHEN_SPLICING: f32 = 0.3;
/// Fewer lines than this hold no digit.
const FEW_LINES: usize = 4;
/// Two decodes of one recording have the same noise, so nearly all their rows differ by under this share of it.
const SAME_NOISE_RATIO: f32 = 0.25;

pub(crate) enum Verdict {
    Same(Agreement),
    /// They differ at this line of the second, at least.
    Different {
        line: usize,
    },
    /// They have too little in common to tell.
    Unknown,
}

/// How the second of two receptions lies in the first.
pub(crate) struct Agreement {
    /// Whether they are one recording, and neither has much that the other lacks on top of that.
    pub is_same_recording: bool,
    /// How many lines lower the second's lines lie in the first.
    pub(super) drop: isize,
    /// Which of the first's lines is the top of their sum.
    pub(super) top: isize,
    pub(super) delays: Delays,
    /// For each of the first's lines.
    pub(super) lines: Vec<Likeness>,
    /// The same, with the first's envelope times the second's conjugate in each slot.
    pub(super) products: Vec<Vec<Complex32>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Likeness {
    /// One line is missing, or too weak to compare.
    Unchecked,
    Doubtful,
    Alike,
}

impl Agreement {
    /// How many lines lower each of the two lies in their sum.
    pub fn drops(&self) -> [isize; 2] {
        [-self.top, self.drop - self.top]
    }
}

pub(crate) fn compare(ours: &Repeat, theirs: &Repeat) -> Verdict {
    let mode = ours.waveform.mode;
    let Some(drop) = drop_between(ours, theirs) else { return Verdict::Unknown };
    let delays = Delays::measure(ours, theirs, drop);
    let product = |line: usize| {
        let (our_line, their_line) = (ours.line(line as isize)?, theirs.line(line as isize - drop)?);
        Some(Product::new(our_line, their_line, &their_line.advanced(delays.in_line(line))))
    };
    let products: Vec<Option<Product>> = (0..mode.lines).map(product).collect();
    let checked: Vec<Option<&Product>> =
        products.iter().map(|product| product.as_ref().filter(|it| it.snr() >= LEAST_CHECKED_SNR)).collect();
    let mut lines: Vec<Likeness> =
        checked.iter().map(|it| it.map_or(Likeness::Unchecked, |_| Likeness::Alike)).collect();

    let (turnings, looseness, mut noise_ratios) = (turnings(&checked), delays.looseness(), Vec::new());
    for (shape, plane) in
        [Shape::Step, Shape::Bump].into_iter().flat_map(|it| (0..mode.planes()).map(move |plane| (it, plane)))
    {
        let scans = (0..mode.lines).flat_map(|line| mode.scans(line).map(move |scan| (line, scan)));
        let (row_lines, rows): (Vec<usize>, Vec<Option<Row>>) = scans
            .filter(|(_, scan)| scan.plane == plane)
            .map(|(line, scan)| (line, checked[line].map(|product| product.filter(scan, shape, turnings[line]))))
            .unzip();
        if shape == Shape::Bump {
            let ratio = |(row, &line): (&Option<Row>, &usize)| {
                Some(row.as_ref()?.noise_ratio() / checked[line]?.own_noise_share())
            };
            noise_ratios.extend(rows.iter().zip(&row_lines).filter_map(ratio));
        }
        for (row, finding) in findings(&rows, looseness).into_iter().enumerate() {
            match finding {
                Finding::Nothing => {}
                Finding::Stray => lines[row_lines[row]] = Likeness::Doubtful,
                Finding::Suspect => {
                    around(&row_lines, row + 1, DOUBT_ROWS).iter().for_each(|&line| lines[line] = Likeness::Doubtful);
                }
                Finding::Different => {
                    debug!("they differ by a {shape:?} in row {row} of plane {plane}");
                    return Verdict::Different { line: (row_lines[row] as isize - drop) as usize };
                }
            }
        }
    }

    let top = top_line(ours, theirs, drop);
    let shared = products.iter().flatten().count();
    let each_adds = [ours, theirs].iter().all(|it| it.lines.iter().flatten().count() >= shared + FEW_LINES);
    let frame = if each_adds { FRAME_WHEN_SPLICING } else { FRAME };
    let is_inside = |line: usize| (frame..1.0 - frame).contains(&((line as isize - top) as f32 / mode.lines as f32));
    let alike = (0..mode.lines).filter(|&line| lines[line] == Likeness::Alike && is_inside(line)).count();
    let noise_ratio = quantile(noise_ratios, 0.9);
    let doubtful = lines.iter().filter(|line| **line == Likeness::Doubtful).count();
    debug!("{shared} lines shared, {drop} apart; {doubtful} in doubt; {noise_ratio:.2} times the expected noise");
    if (alike as f32) < LEAST_CHECKED * mode.lines as f32 {
        return Verdict::Unknown;
    }
    let products = products.iter().map(|product| product.iter().flat_map(|it| it.sums(SLOT)).collect()).collect();
    let is_copy = ours.waveform.audio.items() == theirs.waveform.audio.items();
    let is_same_recording = is_copy || noise_ratio < SAME_NOISE_RATIO && !each_adds;
    Verdict::Same(Agreement { is_same_recording, drop, top, delays, lines, products })
}

/// For each line, the tuning error between the two in radians a sample.
fn turnings(products: &[Option<&Product>]) -> Vec<f32> {
    let most = TAU * MOST_MISTUNING_HZ / (1000.0 * SAMPLES_PER_MS as f32);
    let own: Vec<Option<f32>> = products.iter().map(|product| product.map(Product::turning)).collect();
    (0..own.len())
        .map(|line| median(around(&own, line, TUNING_LINES).iter().flatten().copied()).clamp(-most, most))
        .collect()
}

/// Which of our lines is the top of the sum, when their lines lie `drop` lower in ours.
fn top_line(ours: &Repeat, theirs: &Repeat, drop: isize) -> isize {
    match (ours.waveform.is_anchored, theirs.waveform.is_anchored) {
        (true, _) => 0,
        (false, true) => drop,
        // Neither is sure, so move no further than it takes to keep every line, and by whole cycles of the layout.
        (false, false) => {
            let (mode, mut heard) = (ours.waveform.mode, theirs.waveform.heard().map(|(line, _)| line as isize + drop));
            let (first, cycle) = (heard.next().unwrap_or(0), mode.layout_cycle() as isize);
            let top = (heard.next_back().unwrap_or(first) + cycle - mode.lines as isize).max(0).min(first);
            top - top.rem_euclid(cycle)
        }
    }
}
