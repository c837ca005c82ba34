//! Whether two receptions show the same picture.
//!
//! Slides of a series may differ in one digit, so a good match overall proves nothing. Instead each pair of rows is
//! subtracted, what a radio can do to a row is fitted and taken out, and the remainder is searched for any patch that
//! its own noise cannot explain.

use super::align::{Alignment, align};
use super::merge::top_row;
use super::remainders::{Patch, Remainders};
use super::sketch::Sketch;
use super::stack::Stack;
use crate::dsp::quantile;

/// For the end of a stroke, a stroke, a digit, and a photograph much like another.
const LUMA_PATCHES: [Patch; 5] = [
    Patch { lines: 2, columns: 1, deviations: 11.0 },
    Patch { lines: 4, columns: 1, deviations: 4.8 },
    Patch { lines: 8, columns: 1, deviations: 4.5 },
    Patch { lines: 8, columns: 3, deviations: 5.0 },
    Patch { lines: 24, columns: 8, deviations: 5.0 },
];
const COLOUR_PATCHES: [Patch; 2] =
    [Patch { lines: 4, columns: 4, deviations: 6.5 }, Patch { lines: 12, columns: 8, deviations: 5.5 }];
/// Real interference is rougher than noise. Where more than a tenth of the runs of rows are strained past what is
/// usual, a patch must stand out further in proportion, up to a limit.
const USUAL_QUANTILE: f32 = 0.9;
const USUAL_STRAIN: f32 = 0.52;
const MAX_ALLOWANCE: f32 = 1.3;
/// Noise seldom strains a patch this far. It is too little to call the pictures different, so they are combined,
/// but the rows round it are not averaged.
const DOUBTFUL_STRAIN: f32 = 0.7;
/// About half a small digit.
const DOUBT_ROWS: usize = 4;
/// With more noise than this in their difference, in codes, two rows could hide a digit.
const MAX_CHECKED_NOISE: f32 = 32.0;
/// The part of the height that must be checked, and seen to agree, away from the top and the bottom.
const MIN_CHECKED: f32 = 1.0 / 12.0;
/// The part of the height, at the top and at the bottom, where slides keep their common frame and caption.
const FRAME: f32 = 0.2;
/// The same where each reception has rows that the other lacks, so that a mistake would splice two slides.
const FRAME_WHEN_SPLICING: f32 = 0.3;
/// Where the height had to be searched for, the rows must have detail that matches.
const MIN_LIKENESS: f32 = 0.7;

pub(super) enum Verdict {
    Same(Agreement),
    Different,
    /// They have too little in common to tell.
    Unknown,
}

pub(super) struct Agreement {
    pub alignment: Alignment,
    /// For each of our rows, whether a difference there would have been seen, and none was.
    pub checked: Vec<bool>,
}

pub(super) fn compare(ours: &Stack, theirs: &Stack) -> Verdict {
    let sketches = [ours, theirs].map(Sketch::of);
    let Some(alignment) = align([ours, theirs], &sketches) else { return Verdict::Unknown };
    if alignment.likeness < MIN_LIKENESS && !(ours.anchored && theirs.anchored) {
        return Verdict::Unknown;
    }
    let remainders = |plane| Remainders::of(&sketches, plane, &alignment);
    let [mut luma, blue, red] = [0, 1, 2].map(remainders);
    luma.allow_for_leaks_from(&blue);
    luma.allow_for_leaks_from(&red);
    // Two rows share their colour, and in some modes their luma too.
    let luma_sharing = ours.mode.height() / ours.mode.plane_rows(0);
    let luma_searches = LUMA_PATCHES.map(|patch| (&luma, patch, luma_sharing));
    let colour_searches = [&blue, &red].into_iter().flat_map(|colour| COLOUR_PATCHES.map(|patch| (colour, patch, 2)));

    let mut trusted: Vec<bool> = luma.noise().iter().map(|noise| *noise <= MAX_CHECKED_NOISE).collect();
    for (remainders, patch, sharing) in luma_searches.into_iter().chain(colour_searches) {
        let strains = remainders.strains(patch, sharing);
        let usual = quantile(strains.iter().map(|(_, strain)| *strain), USUAL_QUANTILE);
        let allowance = (usual / USUAL_STRAIN).clamp(1.0, MAX_ALLOWANCE);
        for (rows, strain) in strains.into_iter().map(|(rows, strain)| (rows, strain / allowance)) {
            if strain > 1.0 {
                return Verdict::Different;
            } else if strain > DOUBTFUL_STRAIN {
                let end = trusted.len().min(rows.end + DOUBT_ROWS);
                trusted[rows.start.saturating_sub(DOUBT_ROWS)..end].fill(false);
            }
        }
    }
    let mut checked = vec![false; ours.mode.height()];
    alignment.pairs.iter().zip(trusted).for_each(|(pair, trusted)| checked[pair.ours] = trusted);
    let agreement = Agreement { alignment, checked };
    if agreement.is_enough(ours, theirs) { Verdict::Same(agreement) } else { Verdict::Unknown }
}

impl Agreement {
    fn is_enough(&self, ours: &Stack, theirs: &Stack) -> bool {
        /// Fewer rows than this hold no digit.
        const FEW_ROWS: usize = 4;
        let (height, drop) = (self.checked.len(), self.alignment.drop);
        let adds_rows = |stack: &Stack| {
            stack.legible().into_iter().filter(|row| *row).count() >= self.alignment.pairs.len() + FEW_ROWS
        };
        let frame = if adds_rows(ours) && adds_rows(theirs) { FRAME_WHEN_SPLICING } else { FRAME };
        let top = top_row(ours, theirs, drop);
        let is_inside = |row: usize| (frame..1.0 - frame).contains(&((row as isize - top) as f32 / height as f32));
        (0..height).filter(|&row| self.checked[row] && is_inside(row)).count() as f32 >= MIN_CHECKED * height as f32
    }
}
