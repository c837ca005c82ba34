//! Finds where between two runs samples were lost or added, as the change point from one's phase to the other's.

use std::ops::Range;

use super::phase::{Evidence, PhaseScorer, totals};
use super::template::{MOMENT_MS, Phase, TEMPLATE_LINES};
use crate::dsp::argmax;

/// What it costs to suppose that there were two faults, with audio at a third phase between them.
const SECOND_FAULT_COST: f32 = 15.0;
/// The map's window blurs the change point by this much on each side.
const BLUR_MS: f64 = 3.0;

/// The audio between two runs that keeps step with neither. Each run has at least one line.
pub(super) fn find(evidence: Evidence, before: &[Phase], after: &[Phase]) -> Range<f64> {
    let (last, first) = (before[before.len() - 1], after[0]);
    // The last line of a run may be torn, so it is left out.
    let [before, after] = [before, after].map(|run| run[..run.len() - 1].iter().copied());
    let nearest: Vec<Phase> = before.rev().take(TEMPLATE_LINES).chain(after.take(TEMPLATE_LINES)).collect();
    let scorer = PhaseScorer::new(evidence, &nearest, last.pulse_ms..first.pulse_ms + evidence.mode.sync_length_ms());
    let [earlier, later] = [last, first].map(|phase| totals(scorer.scores(phase)));
    let added_ms = first.origin_ms(evidence.period_ms) - last.origin_ms(evidence.period_ms);
    let moments = change_point(&earlier, &later, (added_ms / MOMENT_MS as f64) as usize);
    scorer.time_ms(moments.start) - BLUR_MS..scorer.time_ms(moments.end) + BLUR_MS
}

/// The moments that lie between the two phases, from the running totals of each one's scores. They include the `added`
/// ones of a stall.
fn change_point(earlier: &[f32], later: &[f32], added: usize) -> Range<usize> {
    let (mut best_start, mut choices) = (0, Vec::new());
    for end in added..later.len() {
        if earlier[end - added] > earlier[best_start] {
            best_start = end - added;
        }
        choices.push((end - added, end, 0.0));
        choices.push((best_start, end, SECOND_FAULT_COST));
    }
    let best = argmax(choices, |(start, end, cost)| earlier[start] - later[end] - cost);
    best.map_or(0..later.len() - 1, |((start, end, _), _)| start..end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loss_is_a_point_and_a_stall_or_a_third_phase_is_a_stretch() {
        for (fits, added, due) in
            [("aaaabbb", 0, 4..4), ("aa...bb", 3, 2..5), ("aabaaabb", 0, 6..6), ("aaxxxxbb", 0, 2..6), ("ab", 9, 0..2)]
        {
            let score = |own: char, fit: char| match fit {
                '.' => 0.0,
                _ if fit == own => 5.0,
                _ => -5.0,
            };
            let [earlier, later] = ['a', 'b'].map(|own| totals(fits.chars().map(|fit| score(own, fit))));
            assert_eq!(change_point(&earlier, &later, added), due, "{fits}");
        }
    }
}
