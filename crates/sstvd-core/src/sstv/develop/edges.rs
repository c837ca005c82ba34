//! Takes the neighbouring tones out of the pixels at each side of the picture.
//!
//! Every filter from the sender to the raster blurs the tone beside a scan into its outermost pixels, and rings for a
//! few more. That tone is known, and the share of it that leaks into each column is the same in every row: it is the
//! step response of those filters. The sender's are unknown, so the response is measured from the picture, as the
//! median over its rows. A border that was sent also shows in every row, but not with a step response's shape: that
//! falls quickly, rings about zero, and lets the picture show through. So a border is left alone.

use num_complex::Complex32;

use super::quality::RowSnr;
use super::thin_frame::ThinFrame;
use crate::dsp::{around, mean, median, moving_mean, phasor};
use crate::sstv::Mode;
use crate::sstv::colour::NEUTRAL;
use crate::sstv::mode::{Colour, Segment};
use crate::sstv::plane::Plane;

// The limits on a step response's shape were found by trial.

/// A filter rings for this many times the inverse of its half width. A voice radio's is never wider than the second
/// width, and feedback reads even a weak picture through the first.
const RINGING: f32 = 2.8;
const NARROWEST_HZ: f32 = 1200.0;
const WIDEST_HZ: f32 = 1700.0;
/// No more columns than this are corrected, however narrow the filter.
const MOST_COLUMNS: usize = 16;
/// The picture's own level is the mean of this many pixels just beyond the ringing.
const REFERENCE_COLUMNS: usize = 3;
/// A row measures the leak only if the tone differs from its level by this many codes, and enough rows must.
const LEAST_STEP: f32 = 30.0;
const LEAST_ROWS: usize = 24;
/// The leak is measured apart in this many bands of rows.
const BANDS: usize = 4;
/// A step response stays within these shares: while it falls, which takes this part of its length, and while it rings.
const FALLING_LEAK: std::ops::Range<f32> = -0.35..0.85;
const FALLING_PART: f32 = 0.3;
const RINGING_LEAK: f32 = 0.25;
/// A column is steady if it varies by less than this share of what its leak would allow, and by a margin of codes.
const STEADY_SHARE: f32 = 0.6;
const SPREAD_MARGIN: f32 = 1.0;
/// In luma only the start of the fall is taken on trust, since a thin line at the side of a picture looks like the rest.
const SURE_LUMA_PART: f32 = 0.17;
/// Some senders end their last scan up to this many pixels early, so that it ends in the next tone.
const EARLIEST: usize = 10;
/// A column with a lower code than this is sync pulse.
const SYNC_CODE: f32 = -20.0;
/// A large leak is not quite linear, so over this range a pixel gives way to its inner neighbour. In chroma, where the
/// eye sees less detail and more of the errors, it does so at once.
const DOUBTFUL_LEAK: std::ops::Range<f32> = 0.1..0.4;
/// The ringing's length divided by this, on each side of a column, takes in a whole cycle of it.
const RINGS: usize = 4;
/// The pattern that alternates from row to row is measured over this many rows on each side.
const ALTERNATION_ROWS: usize = 8;
/// The ripple lasts this many times as long as the ringing.
const RIPPLE_REACHES: usize = 2;
/// The weight of the pseudo-variance in the widely linear fit. It is just under one, so that the fit stays
/// bounded where every row has the same phase.
const PSEUDO_VARIANCE_WEIGHT: f32 = 0.9;

/// For each row of each plane, the tone's phase in radians at its left and at its right.
pub(super) type EdgePhases = Vec<Vec<[f32; 2]>>;

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Left,
    Right,
}

impl Side {
    /// The column that lies `depth` in from this side.
    fn column(self, depth: usize, width: usize) -> usize {
        if self == Self::Left { depth } else { width - 1 - depth }
    }
}

/// `snr` says which rows were read, and `half_width_hz` is that of the filter that they were read through.
pub(super) fn clean(mode: &Mode, planes: &mut [Plane], snr: &RowSnr, radians: &EdgePhases, half_width_hz: f32) {
    let reach = |plane: usize| {
        ((RINGING * mode.pixel_rate_hz(plane) / half_width_hz.clamp(NARROWEST_HZ, WIDEST_HZ)).round() as usize)
            .clamp(2, MOST_COLUMNS)
    };
    let sides = [Side::Left, Side::Right].map(|side| {
        let mut tones = tones_beside(mode, planes, side, reach);
        tones.iter_mut().zip(snr).for_each(|(tones, snr)| tones.retain(|&(row, _)| snr[row].is_some()));
        for (index, plane) in planes.iter_mut().enumerate() {
            remove_ripple(plane, side, &tones[index], &radians[index], reach(index));
        }
        let measure = |index: usize| {
            StepResponse::measure(
                &planes[index],
                side,
                &tones[index],
                reach(index),
                mode.colour == Colour::YCbCr && index > 0,
            )
        };
        let responses: Vec<Option<StepResponse>> = (0..planes.len()).map(measure).collect();
        (side, tones, responses)
    });
    let rows = sides[0].1[0].iter().map(|&(row, _)| row);
    let thin_frame = (mode.colour == Colour::YCbCr).then(|| ThinFrame::find(&planes[0], rows)).flatten();
    let follows_neutral =
        |index: &usize| sides[0].1[*index].iter().all(|(_, tone)| (tone - NEUTRAL).abs() < LEAST_STEP);
    let frame_colours: Vec<_> = (1..planes.len())
        .filter(follows_neutral)
        .filter_map(|index| Some((index, thin_frame?.colour_in(&planes[index]))))
        .collect();
    // A photograph can be plain along one side, but a frame goes all round.
    let has_frame = thin_frame.is_some()
        || sides.iter().all(|(.., responses)| responses[0].as_ref().is_some_and(|luma| luma.is_steady));
    for (side, tones, responses) in sides {
        // A border that shows in one plane is in the others too.
        let has_border = has_frame || responses.iter().flatten().any(|response| !response.is_plausible);
        for ((plane, tones), response) in planes.iter_mut().zip(&tones).zip(responses) {
            let Some(response) = response else { continue };
            for &(row, tone) in tones {
                match has_border {
                    true => response.hide_stripe(plane.row_mut(row), side),
                    false => response.take_out(plane.row_mut(row), side, tone),
                }
            }
        }
    }
    frame_colours.iter().for_each(|(index, colour)| colour.paint(&mut planes[*index]));
    for side in [Side::Left, Side::Right] {
        remove_alternation(&mut planes[0], side, reach(0));
    }
    if let Some(last) = mode.scans(mode.lines - 1).last() {
        continue_from_above(&mut planes[last.plane], last.row, reach(last.plane));
    }
}

/// In many modes, odd and even rows lie beside different tones, and one step response does not quite fit both. What is left
/// would be a line of dots. Being a median, its measure is not moved by a thin line in the picture.
fn remove_alternation(plane: &mut Plane, side: Side, reach: usize) {
    let sign = |row: usize| if row.is_multiple_of(2) { 1.0 } else { -1.0 };
    for depth in 0..reach {
        let column = side.column(depth, plane.width);
        let codes: Vec<f32> = (0..plane.height()).map(|row| plane.row(row)[column]).collect();
        let size = |(row, near): (usize, &[f32])| sign(row) * (2.0 * near[1] - near[0] - near[2]) / 4.0;
        let sizes: Vec<f32> = (1..).zip(codes.windows(3)).map(size).collect();
        for row in 0..codes.len() {
            let near = around(&sizes, row.min(sizes.len() - 1), ALTERNATION_ROWS);
            plane.row_mut(row)[column] -= sign(row) * median(near.iter().copied());
        }
    }
}

/// Anything may follow the picture's last scan, so its end takes the shape of the row above.
fn continue_from_above(plane: &mut Plane, row: usize, columns: usize) {
    let rise = level(plane.row(row), Side::Right, columns) - level(plane.row(row - 1), Side::Right, columns);
    for column in plane.width - columns..plane.width {
        plane.row_mut(row)[column] = plane.row(row - 1)[column] + rise;
    }
}

/// For each plane, each row with the code of what was sent next to it on one side.
fn tones_beside(mode: &Mode, planes: &[Plane], side: Side, reach: impl Fn(usize) -> usize) -> Vec<Vec<(usize, f32)>> {
    let code = |hz: f64| ((hz - mode.band.black_hz) / mode.band.hz_per_code()) as f32;
    let facing = if side == Side::Left { Side::Right } else { Side::Left };
    // Everything in the order sent: the plane and row if it is a scan, and the code that it shows to its neighbour.
    let mut sent: Vec<(Option<(usize, usize)>, f32)> = Vec::new();
    for line in 0..mode.lines {
        let mut scans = mode.scans(line);
        sent.extend(mode.segments(line).filter_map(|(_, segment)| match segment {
            Segment::Sync { .. } => Some((None, code(mode.band.sync_hz))),
            Segment::Steady(tone) => Some((None, code(tone.hz))),
            Segment::Hold { .. } => None,
            Segment::Scan { .. } => scans.next().map(|scan| {
                let level = level(planes[scan.plane].row(scan.row), facing, reach(scan.plane) / 2);
                (Some((scan.plane, scan.row)), level)
            }),
        }));
    }
    let mut tones = vec![Vec::new(); planes.len()];
    for (index, (plane, row)) in sent.iter().enumerate().filter_map(|(index, (scan, _))| Some((index, (*scan)?))) {
        let beside = if side == Side::Left { index + sent.len() - 1 } else { index + 1 };
        tones[plane].push((row, sent[beside % sent.len()].1));
    }
    tones
}

fn level(row: &[f32], side: Side, depth: usize) -> f32 {
    mean((depth..depth + REFERENCE_COLUMNS).map(|depth| row[side.column(depth, row.len())]))
}

/// What the tone beside a scan does to its columns, from the side inward.
struct StepResponse {
    /// The tone's share in each.
    leaks: Vec<f32>,
    /// How many of them the tone surely reaches, so that they may be replaced.
    sure: usize,
    is_chroma: bool,
    /// Whether it has the shape of a step response, and so is not a border.
    is_plausible: bool,
    /// Whether a column of luma hardly changes from row to row, as in a frame that is too thin to spoil that shape.
    is_steady: bool,
}

impl StepResponse {
    /// `None` if the tone is too like the picture to leave a trace.
    fn measure(plane: &Plane, side: Side, tones: &[(usize, f32)], reach: usize, is_chroma: bool) -> Option<Self> {
        let code = |row: usize, depth: usize| plane.row(row)[side.column(depth, plane.width)];
        // No picture is as black as a sync pulse, so columns that are cannot be a border.
        let is_sync = |depth: &usize| median(tones.iter().map(|&(row, _)| code(row, *depth))) < SYNC_CODE;
        let early = (0..EARLIEST).rfind(is_sync).map_or(0, |depth| depth + 1);
        let falling = early + (FALLING_PART * reach as f32).ceil() as usize;
        let sure = if is_chroma { falling } else { early + (SURE_LUMA_PART * reach as f32).round() as usize };
        let half_cycle = reach.div_ceil(RINGS);

        // The level is taken just inside the fall, since further in a border may have ended.
        let near_level = |row: usize| median((falling..=falling + half_cycle).map(|depth| code(row, depth)));
        let steps = tones.iter().map(|&(row, tone)| (row, near_level(row), tone));
        let steps: Vec<_> = steps.filter(|(_, level, tone)| (tone - level).abs() > LEAST_STEP).collect();
        if steps.len() < LEAST_ROWS {
            return None;
        }
        // The rows that are flattest for their step measure it best, and half of them are used.
        let roughness = |&(row, level, tone): &(usize, f32, f32)| {
            let inner = early + reach..early + 2 * reach;
            (mean(inner.map(|depth| (code(row, depth) - level).abs())) + 1.0) / (tone - level).abs()
        };
        let most_roughness = median(steps.iter().map(roughness));
        let steps: Vec<_> = steps.into_iter().filter(|step| roughness(step) <= most_roughness).collect();
        let share_in = |depth: usize| {
            let share = |&(row, level, tone): &(usize, f32, f32)| (code(row, depth) - level) / (tone - level);
            // Ringing is as faint as a vertical line in the picture, but runs through every band of rows. So of the
            // bands' shares, the one nearest to zero is taken.
            let bands = steps.chunks(steps.len().div_ceil(if depth < sure { 1 } else { BANDS }));
            let shares = bands.map(|band| median(band.iter().map(share)));
            shares.reduce(|a, b| a.min(b).max(0.0) + a.max(b).min(0.0)).unwrap_or_default()
        };
        let shares: Vec<f32> = (0..early + reach + half_cycle).map(share_in).collect();
        // Ringing has no mean, so the running median of the shares is the picture's own, such as a border's inner edge.
        let mut leaks = shares[..early + reach].to_vec();
        for (index, leak) in leaks[falling..].iter_mut().enumerate() {
            *leak -= median(around(&shares[falling..], index, half_cycle).iter().copied());
        }
        // What a leak leaves of the picture still changes from row to row, and a border does not.
        let spread = |depth: usize| {
            let codes = || tones.iter().map(|&(row, _)| code(row, depth));
            let usual = median(codes());
            median(codes().map(|code| (code - usual).abs()))
        };
        let is_steady = !is_chroma && {
            let inner = spread(early + reach);
            (early..falling).any(|depth| spread(depth) + SPREAD_MARGIN < STEADY_SHARE * (1.0 - leaks[depth]) * inner)
        };
        let is_plausible = leaks[early..falling].iter().all(|leak| FALLING_LEAK.contains(leak))
            && leaks[falling..].iter().all(|leak| leak.abs() < RINGING_LEAK);
        Some(Self { is_steady, leaks, sure, is_chroma, is_plausible })
    }

    /// Beside a border the leak cannot be measured, so only the vivid stripe in the outermost chroma is covered.
    fn hide_stripe(&self, row: &mut [f32], side: Side) {
        let (width, hidden) = (row.len(), if self.is_chroma { self.sure - 1 } else { 0 });
        (0..hidden).for_each(|depth| row[side.column(depth, width)] = row[side.column(hidden, width)]);
    }

    fn take_out(&self, row: &mut [f32], side: Side, tone: f32) {
        let (lost, width) = (self.lost(), row.len());
        let column = |depth: usize| side.column(depth, width);
        for (depth, leak) in self.leaks.iter().enumerate().skip(lost).rev() {
            let own = (row[column(depth)] - leak * tone) / (1.0 - leak);
            let doubt =
                ((leak.abs() - DOUBTFUL_LEAK.start) / (DOUBTFUL_LEAK.end - DOUBTFUL_LEAK.start)).clamp(0.0, 1.0);
            row[column(depth)] = own + doubt * (row[column(depth + 1)] - own);
        }
        // What is left of the ringing and the ripple would be a fringe of green and magenta. It is quick, and chroma has
        // little quick detail.
        if self.is_chroma {
            let reach = self.leaks.len().div_ceil(RINGS);
            let kept: Vec<f32> = (lost..lost + self.leaks.len()).map(|depth| row[column(depth)]).collect();
            let smoothed = moving_mean(&kept, reach);
            (lost..).zip(&smoothed[..kept.len() - reach]).for_each(|(depth, &code)| row[column(depth)] = code);
        }
        (0..lost).for_each(|depth| row[column(depth)] = row[column(lost)]);
    }

    /// How many of the outermost columns hold too little of the picture to be mended.
    fn lost(&self) -> usize {
        let most_leak = if self.is_chroma { DOUBTFUL_LEAK.start } else { DOUBTFUL_LEAK.end };
        self.leaks[..self.sure].iter().rposition(|leak| leak.abs() > most_leak).map_or(0, |depth| depth + 1)
    }
}

/// A step in frequency spreads below 0 Hz, and what folds back from there ripples with twice the tone's phase at the
/// step. So it differs from row to row. Its size in each column is found by least squares, and taken out.
fn remove_ripple(plane: &mut Plane, side: Side, tones: &[(usize, f32)], radians: &[[f32; 2]], reach: usize) {
    let causes = tones.iter().map(|&(row, tone)| {
        phasor(2.0 * radians[row][side as usize]) * (tone - level(plane.row(row), side, reach / 4))
    });
    let causes: Vec<Complex32> = causes.collect();
    // Rows two apart have much the same picture and the same tone beside them, so their difference is mostly ripple.
    let changes: Vec<Complex32> = causes.windows(3).map(|near| near[2] - near[0]).collect();
    let power: f32 = changes.iter().map(Complex32::norm_sqr).sum();
    let pseudo_variance: Complex32 = changes.iter().map(|change| change * change).sum();
    for column in (0..RIPPLE_REACHES * reach).map(|depth| side.column(depth, plane.width)).collect::<Vec<_>>() {
        let effects = tones.windows(3).map(|near| plane.row(near[2].0)[column] - plane.row(near[0].0)[column]);
        let terms = || effects.clone().zip(&changes).map(|(effect, change)| change * effect);
        let (sum, by_chance): (Complex32, f32) = (terms().sum(), terms().map(|term| term.norm_sqr()).sum());
        // A Wiener gain keeps the picture's own detail from being fitted.
        let sum = sum * (1.0 - by_chance / sum.norm_sqr()).max(0.0);
        let determinant = power * power - PSEUDO_VARIANCE_WEIGHT * pseudo_variance.norm_sqr();
        let size = 2.0 * (sum * power - PSEUDO_VARIANCE_WEIGHT * pseudo_variance * sum.conj()) / determinant.max(1.0);
        for (&(row, _), cause) in tones.iter().zip(&causes) {
            plane.row_mut(row)[column] -= (cause * size.conj()).re;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SYNC: f32 = -96.0;

    /// The right-hand columns of the first row after cleaning, where `edge` draws them from each row's level.
    fn cleaned(edge: impl Fn(f32) -> [f32; 4]) -> Vec<f32> {
        let row = |level: f32| [level; 16].into_iter().chain(edge(level));
        let mut plane = Plane { width: 20, codes: (100..140_u8).map(f32::from).flat_map(row).collect() };
        let tones: Vec<_> = (0..40).map(|row| (row, SYNC)).collect();
        if let Some(response) =
            StepResponse::measure(&plane, Side::Right, &tones, 8, false).filter(|it| it.is_plausible)
        {
            response.take_out(plane.row_mut(0), Side::Right, SYNC);
        }
        plane.row(0)[16..].iter().map(|code| code.round()).collect()
    }

    #[test]
    fn a_ringing_step_and_an_early_end_are_taken_out() {
        for leaks in [[0.03, -0.1, 0.1, 0.4], [-0.1, 0.4, 1.0, 1.0]] {
            assert_eq!(cleaned(|level| leaks.map(|leak| level + leak * (SYNC - level))), [100.0; 4]);
        }
    }

    #[test]
    fn a_line_of_dots_goes_and_a_thin_line_stays() {
        let code = |row: usize| if row == 20 { 200.0 } else { 100.0 };
        let codes = (0..40).map(|row| code(row) + if row % 2 == 0 { 9.0 } else { -9.0 }).collect();
        let mut plane = Plane { width: 1, codes };
        remove_alternation(&mut plane, Side::Right, 1);
        assert!(plane.codes.into_iter().eq((0..40).map(code)));
    }

    #[test]
    fn a_border_that_ends_within_the_ringing_keeps_its_level() {
        let row =
            [[128.0; 40].as_slice(), &[90.0; 8], &[90.0 + 0.1 * (SYNC - 90.0), 90.0 + 0.4 * (SYNC - 90.0)]].concat();
        let mut plane = Plane { width: row.len(), codes: row.repeat(40) };
        let tones: Vec<_> = (0..40).map(|row| (row, SYNC)).collect();
        let response = StepResponse::measure(&plane, Side::Right, &tones, 16, false).unwrap();
        response.take_out(plane.row_mut(0), Side::Right, SYNC);
        assert!(plane.row(0)[40..].iter().all(|code| (code - 90.0).abs() < 0.01), "{:?}", plane.row(0));
    }

    #[test]
    fn a_border_is_left_alone() {
        for border in [16.0, 235.0] {
            assert_eq!(cleaned(|_| [border; 4]), [border; 4]);
        }
    }
}
