//! Decides, from the scores of a run of lines, where there was a signal.

use std::ops::Range;

use super::pulse::HIT_SCORE;
use crate::sstv::marked_audio::Mark;

/// What it costs to suppose that the signal came or went. An island of lines must score twice this to count,
/// which noise does not, and a few missed pulses do not make a gap.
pub(super) const CHANGE_COST: f32 = 6.0;
/// A pulse that scores less than this beside two full hits is taken for noise.
const FAINT_SCORE: f32 = 0.7 * HIT_SCORE;

/// For each mark, whether its line was heard. The flags say whether the signal is known to be there just before the
/// first mark, and just after the last.
pub(super) fn heard(marks: &[Mark], before: bool, after: bool) -> Vec<bool> {
    likeliest_states(marks.iter().map(|mark| mark.score), Some(before), Some(after))
}

/// The likeliest sequence of two states, by the Viterbi algorithm. Each score is the log-likelihood ratio of `true` to
/// `false`, and `before` and `after` are the states just outside, where they are known.
pub(super) fn likeliest_states(
    scores: impl Iterator<Item = f32>,
    before: Option<bool>,
    after: Option<bool>,
) -> Vec<bool> {
    let bias = |state: Option<bool>| state.map_or(0.0, |state| if state { CHANGE_COST } else { -CHANGE_COST });
    // The lead of the best sequence that ends in `true` over the best that ends in `false`.
    let leads: Vec<f32> = scores
        .scan(bias(before), |lead, score| {
            *lead = lead.clamp(-CHANGE_COST, CHANGE_COST) + score;
            Some(*lead)
        })
        .collect();
    let mut states: Vec<bool> = (leads.iter().rev())
        .scan(after, |next, lead| {
            *next = Some(lead + bias(*next) > 0.0);
            *next
        })
        .collect();
    states.reverse();
    states
}

/// From the first line that was heard to the last.
pub(super) fn extent(heard: &[bool]) -> Option<Range<usize>> {
    Some(heard.iter().position(|&heard| heard)?..heard.iter().rposition(|&heard| heard)? + 1)
}

/// `lines` without a false pulse at either end. Noise passes for a faint pulse in one line of thirty, and one such
/// would move a picture with no header by a line. A signal does not fall from clear to faint so quickly.
pub(super) fn without_false_ends(marks: &[Mark], lines: Range<usize>) -> Range<usize> {
    let is_false = |outer: &Mark, inner: [&Mark; 2]| {
        usize::from(outer.score < FAINT_SCORE && inner.iter().all(|inner| inner.score >= HIT_SCORE))
    };
    let run = &marks[lines.clone()];
    let ([first, a, b, _, _, ..], [.., c, d, last]) = (run, run) else { return lines };
    lines.start + is_false(first, [a, b])..lines.end - is_false(last, [c, d])
}

/// The run of marks that ends with the last and has the highest total score, and that total. This is the cumulative sum
/// of Page's test.
pub(super) fn latest_run(marks: &[Mark]) -> (&[Mark], f32) {
    let (mut start, mut total) = (0, 0.0);
    for (index, mark) in marks.iter().enumerate() {
        total += mark.score;
        if total <= 0.0 {
            (start, total) = (index + 1, 0.0);
        }
    }
    (&marks[start..], total)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::listen::pulse::{MISS_SCORE, mark};

    fn judged(pulses: &str) -> String {
        let mark = |pulse| mark(0.0, 0.0, if pulse == '|' { HIT_SCORE } else { MISS_SCORE });
        heard(&pulses.chars().map(mark).collect::<Vec<_>>(), false, false)
            .iter()
            .map(|&heard| if heard { '#' } else { '.' })
            .collect()
    }

    #[test]
    fn stray_pulses_are_noise_and_short_gaps_are_signal() {
        assert_eq!(judged("..||.........||||...|||||........||||.."), ".............############........####..");
    }
}
