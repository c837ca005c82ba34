//! Chooses the mode, and whether a header belongs to the lines, by numbering the runs under each possibility.

use super::input::{Limit, Onset, ReviewInput};
use super::numbering::{self, Numbering, PictureFrame, Run};
use super::runs::{CLEAR_END_COST, TRIMMED_END_COST};
use crate::sstv::listen::header::Announcement;
use crate::sstv::mode::Colour;
use crate::sstv::{FoundBy, Mode};

/// What it costs to suppose that a header named the shorter of two modes in error.
const LONGER_MODE_COST: f32 = 5.0;
/// What it costs to suppose that the sender has the layouts the other way round. With no header, a line that went
/// unheard at the end is the likelier reason.
const SWAPPED_COST: f32 = 3.0;
const SWAPPED_COST_WITH_NO_HEADER: f32 = 10.0;
/// Of two grey modes with one rhythm, the shorter is much the commoner.
const SHORTER_GREY_COST: f32 = -1.0;
/// What it costs to suppose that a header that is out of step with the lines is not theirs.
const STRAY_HEADER_COST: f32 = 4.0;
/// What it costs that a picture starts later than its onset suggests. It outweighs a trimmed end, but not a clear one:
/// a sender that comes over the horizon is first heard in the middle of a picture.
const LATE_START_COST: f32 = (TRIMMED_END_COST + CLEAR_END_COST) / 2.0;

/// The best numbering of the runs in one mode, with or without a header.
pub(super) struct Hypothesis {
    pub mode: &'static Mode,
    pub header: Option<Announcement>,
    pub numbering: Numbering,
}

/// The frame of a picture in `mode`.
pub(super) fn frame(mode: &'static Mode, period_ms: f64) -> PictureFrame {
    PictureFrame {
        lines: mode.lines,
        period_ms,
        layouts: mode.layout_cycle(),
        first_layout: usize::from(mode.has_layouts_swapped()),
        latest_start: 0,
        late_start_cost: 0.0,
    }
}

/// The cheapest hypothesis. A header that is not tied to the lines, by the live pass or by its time, is
/// also tried as not being theirs.
pub(super) fn best_hypothesis(
    input: &ReviewInput,
    runs: &[Run],
    header: Option<Announcement>,
    period_ms: f64,
) -> Option<Hypothesis> {
    let last = runs.last()?;
    // With no header, a picture hangs from its last line. But if the input stopped while the lines were still coming,
    // and they had started after a silence, then what is missing is the end.
    let was_stopped = matches!(input.limit, Limit::InputEnd(_)) && last.ending.is_cut_off;
    // If they were already running, they most likely began after the frequency was last found empty.
    let (latest_start, late_start_cost) = match input.onset {
        Onset::Recorded if was_stopped => (0, LATE_START_COST),
        Onset::WithinMs(ms) => ((ms / period_ms) as usize, LATE_START_COST),
        _ => (0, 0.0),
    };
    let mut unanchored = runs.to_vec();
    unanchored[0].gap = None;
    let follows_header = runs[0].gap.as_ref().is_some_and(|gap| gap.keeps_step_over(1, period_ms));
    let anchors = match header {
        None => vec![(None, runs, 0.0)],
        Some(_) if input.track.header.is_some() || follows_header => vec![(header, runs, 0.0)],
        Some(_) => vec![(header, runs, 0.0), (None, &unanchored[..], STRAY_HEADER_COST)],
    };
    let mut hypotheses = Vec::new();
    for (header, runs, anchor_cost) in anchors {
        for (mode, mode_cost) in modes(input, header) {
            let frame = PictureFrame { latest_start, late_start_cost, ..frame(mode, period_ms) };
            if let Some(numbering) = numbering::number(runs, frame) {
                let cost = numbering.cost + anchor_cost + mode_cost;
                hypotheses.push(Hypothesis { mode, header, numbering: Numbering { cost, ..numbering } });
            }
        }
    }
    hypotheses.into_iter().min_by(|a, b| a.numbering.cost.total_cmp(&b.numbering.cost))
}

/// The modes that the lines could be in, each with its cost.
fn modes(input: &ReviewInput, header: Option<Announcement>) -> Vec<(&'static Mode, f32)> {
    let named = header.map_or(input.track.mode.standard(), |header| header.mode);
    let is_guess = header.is_none() && input.track.found_by != FoundBy::Hint;
    let cost = |mode: &'static Mode| match mode.lines.cmp(&named.lines) {
        std::cmp::Ordering::Equal => Some((mode, 0.0)),
        std::cmp::Ordering::Greater => Some((mode, LONGER_MODE_COST)),
        std::cmp::Ordering::Less => (is_guess && mode.colour == Colour::Grey).then_some((mode, SHORTER_GREY_COST)),
    };
    let swapped_cost = if header.is_some() { SWAPPED_COST } else { SWAPPED_COST_WITH_NO_HEADER };
    named
        .with_same_rhythm()
        .filter_map(cost)
        .chain(named.with_layouts_swapped().map(|mode| (mode, swapped_cost)))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::review::runs::ReviewedLines;
    use crate::sstv::listen::review::testing::{FollowedAudio, runs_from_the_top};
    use crate::sstv::listen::testing::mode;

    #[test]
    fn the_separators_decide_which_colour_a_sender_begins_with() {
        for mode in [mode("robot36"), mode("robot36").with_layouts_swapped().unwrap()] {
            let recording = FollowedAudio::new(&Transmission::new(mode), 8000, |_| {});
            let input = recording.input();
            let mut lines = ReviewedLines::find(&input);
            let ranges = runs_from_the_top(&mut lines);
            let runs = lines.describe(&ranges, input.header);
            let best = best_hypothesis(&input, &runs, input.header, lines.period_ms).unwrap();
            assert_eq!(
                (best.mode.has_layouts_swapped(), best.numbering.places[0].first_line),
                (mode.has_layouts_swapped(), 0)
            );
        }
    }
}
