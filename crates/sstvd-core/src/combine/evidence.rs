//! Whether the lines that two receptions share prove that they show one picture.
//!
//! Two pictures can agree in a blank sky, a plain gradient or a frame. So only detail counts: what bends along a
//! row, and what changes both along a row and down the picture. At the sides, where a frame lies, only the second kind
//! does. It counts by how well the two receptions' detail is correlated.

use std::ops::Range;

use num_complex::Complex32;

use super::comparison::LineMatch;
use super::envelope::{Envelope, Repeat, SAMPLES_PER_MS};
use crate::dsp::angle;
use crate::sstv::Mode;

/// A scan is reduced to its mean frequency in cells of this many samples, 3 ms.
const CELL_SAMPLES: usize = 9;
/// The frequency is measured by the autocorrelation at this lag, in samples.
const FREQUENCY_LAG: usize = 2;
/// A line is compared with the one this far down, which has the same layout in every mode.
const LINE_LAG: usize = 4;
/// Detail counts by how far it exceeds the first of these, in radians, which is three codes. Beyond the second it counts
/// no more, so that one bold edge does not outvote the rest.
const DETAIL_RADIANS: Range<f32> = 0.04..0.4;
/// A frame is taken to fill up to this share of the width at each side.
const FRAME_SHARE: f32 = 0.12;
/// The correlation must stand this many standard deviations above chance.
const LEAST_DEVIATIONS: f32 = 6.0;
/// At least this share of the height must be seen to agree.
const LEAST_ALIKE_SHARE: f32 = 1.0 / 12.0;
/// If this share of all that either heard was compared, there is nothing to join wrongly, however plain the picture.
const NEARLY_ALL: f32 = 0.9;

/// `lines` says how each of our lines matches theirs, which lie `line_offset` lower in ours.
pub(super) fn proves_one_picture(ours: &Repeat, theirs: &Repeat, line_offset: isize, lines: &[LineMatch]) -> bool {
    let mode = ours.capture.mode;
    let count = |wanted: LineMatch| lines.iter().filter(|&&line| line == wanted).count() as f32;
    let (alike, compared) = (count(LineMatch::Alike), lines.len() as f32 - count(LineMatch::Unchecked));
    if alike < LEAST_ALIKE_SHARE * mode.lines as f32 {
        return false;
    }
    // Both are indexed by our lines, over every place where either has one.
    let all = line_offset.min(0)..mode.lines as isize + line_offset.max(0);
    let sides =
        [&|line: isize| ours.line(line), &|line: isize| theirs.line(line - line_offset)] as [&dyn Fn(isize) -> _; 2];
    let heard_by_either = all.clone().filter(|&line| sides.iter().any(|side| side(line).is_some())).count();
    if compared >= NEARLY_ALL * heard_by_either as f32 {
        return true;
    }
    let is_alike = |line: isize| usize::try_from(line).is_ok_and(|line| lines.get(line) == Some(&LineMatch::Alike));
    let products = |line: isize| -> Option<Vec<f32>> {
        (is_alike(line) && is_alike(line + LINE_LAG as isize)).then_some(())?;
        let detail_of =
            |side: usize| Some(detail(mode, line as usize, sides[side](line)?, sides[side](line + LINE_LAG as isize)?));
        Some(detail_of(0)?.iter().zip(detail_of(1)?).map(|(ours, theirs)| ours * theirs).collect())
    };
    let is_correlated = |stretch: Range<isize>| {
        let products = stretch.filter_map(products).collect::<Vec<_>>().concat();
        products.iter().sum::<f32>() > LEAST_DEVIATIONS * products.iter().map(|it| it * it).sum::<f32>().sqrt()
    };
    if alike >= mode.lines as f32 / 2.0 {
        return is_correlated(all);
    }
    // Slides of one series also share a caption. So what each brings that the other lacks must run on from the proof.
    [(0, 1), (1, 0)].into_iter().all(|(own, other)| {
        let places: Vec<isize> = all.clone().collect();
        let stretches = places.chunk_by(|&line, &next| sides[own](line).is_some() && sides[own](next).is_some());
        let brought = |stretch: &[isize]| stretch.iter().filter(|&&line| sides[other](line).is_none()).count();
        let chief =
            stretches.filter(|stretch| stretch.len() > 1).max_by_key(|stretch| (brought(stretch), stretch.len()));
        chief.is_some_and(|stretch| is_correlated(stretch[0]..stretch[stretch.len() - 1]))
    })
}

/// Second differences of the cells' frequencies in each scan of a line: along it, and between that way and down to `lower`.
fn detail(mode: &Mode, line: usize, upper: &Envelope, lower: &Envelope) -> Vec<f32> {
    let turn = |cell: &[Complex32]| -> Complex32 {
        cell.iter().zip(&cell[FREQUENCY_LAG..]).map(|(early, late)| late * early.conj()).sum()
    };
    let mut detail = Vec::new();
    for scan in mode.scans(line) {
        let [start, end] = [scan.start_ms, scan.start_ms + scan.ms].map(|ms| (ms * SAMPLES_PER_MS) as usize);
        let [upper, lower] = [upper, lower].map(|it| {
            let turns: Vec<Complex32> = it.inside()[start..end].chunks_exact(CELL_SAMPLES).map(turn).collect();
            turns.windows(2).map(|pair| pair[1] * pair[0].conj()).collect::<Vec<_>>()
        });
        let frame = (FRAME_SHARE * upper.len() as f32).ceil() as usize;
        let along = upper[frame..upper.len() - frame].windows(2).map(|pair| pair[1] * pair[0].conj());
        let down = upper.iter().zip(&lower).map(|(upper, lower)| lower * upper.conj());
        detail.extend(along.chain(down).map(angle).map(|radians| {
            (radians.abs().clamp(DETAIL_RADIANS.start, DETAIL_RADIANS.end) - DETAIL_RADIANS.start).copysign(radians)
        }));
    }
    detail
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::combine::testing::{random_greys_hz, synthetic};

    /// Whether two receptions of a picture are proved the same, if each has only some of its 120 lines.
    fn is_proved(hz: fn(usize, f64) -> f64, snr_db: f64, heard: [fn(usize) -> bool; 2]) -> bool {
        let [ours, theirs] = [0, 1].map(|side| {
            let mut repeat = synthetic(snr_db, 0, side as u64, hz);
            (0..120).filter(|&line| !heard[side](line)).for_each(|line| repeat.lines[line] = None);
            repeat
        });
        let of_line = |line| if heard[0](line) && heard[1](line) { LineMatch::Alike } else { LineMatch::Unchecked };
        proves_one_picture(&ours, &theirs, 0, &(0..120).map(of_line).collect::<Vec<_>>())
    }

    #[test]
    fn detail_proves_wherever_it_lies_and_a_blank_a_gradient_or_a_frame_does_not() {
        let plain: [fn(usize, f64) -> f64; 3] = [
            |_, _| 1500.0,
            |line, ms| 1500.0 + 3.0 * line as f64 + 6.0 * ms,
            |line, ms| if (50..54).contains(&line) || !(12.0..60.0).contains(&ms) { 2300.0 } else { 1600.0 },
        ];
        for snr_db in [8.0, 20.0, 50.0] {
            assert!(is_proved(random_greys_hz, snr_db, [|line| line < 24, |line| line > 6]), "at {snr_db} dB");
            for hz in plain {
                assert!(!is_proved(hz, snr_db, [|line| line < 100, |line| line > 20]), "at {snr_db} dB");
                assert!(is_proved(hz, snr_db, [|_| true, |_| true]));
            }
        }
    }

    #[test]
    fn a_shared_caption_proves_nothing_of_rows_that_a_fade_parts_from_it() {
        assert!(!is_proved(random_greys_hz, 20.0, [|line| line < 60, |line| !(20..70).contains(&line)]));
    }
}
