//! Decides, from the scores of a run of lines, where there was a signal.

use std::ops::Range;

use super::pulse::{HIT_SCORE, total_score};
use crate::sstv::marked_audio::Mark;

/// What it costs to suppose that the signal came or went. An island of lines must score twice this to count,
/// which noise does not, and a few missed pulses do not make a gap.
pub(super) const CHANGE_COST: f32 = 6.0;
/// A pulse is faint beside another if it has less than this share of its strength.
const FAINT_SHARE: f32 = 0.7;
/// A shorter run says too little of its own strength to have its ends judged by it.
const LEAST_TRIMMED_LINES: usize = 5;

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

/// `lines` without the false pulses at either end. Noise passes for a faint pulse in one line of thirty, and any such
/// would move a picture with no header. A signal does not fall from clear to faint so quickly.
pub(super) fn without_false_ends(marks: &[Mark], lines: Range<usize>) -> Range<usize> {
    let mut run = marks[lines.clone()].to_vec();
    if run.len() < LEAST_TRIMMED_LINES {
        return lines;
    }
    let end = lines.end - false_lines_at_end(&run);
    run.reverse();
    lines.start + false_lines_at_end(&run)..end
}

/// The lines after the last two full hits are false if each is faint beside those, and if together they prove little.
fn false_lines_at_end(run: &[Mark]) -> usize {
    let Some(clear) = run.windows(2).rposition(|pair| pair.iter().all(|mark| mark.score >= HIT_SCORE)) else {
        return 0;
    };
    let (clear_strength, tail) = (run[clear].strength.min(run[clear + 1].strength), &run[clear + 2..]);
    let is_faint = |mark: &Mark| mark.strength.max(mark.score) < FAINT_SHARE * clear_strength;
    if tail.iter().all(is_faint) && total_score(tail) < FAINT_SHARE * HIT_SCORE { tail.len() } else { 0 }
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

    #[test]
    fn faint_pulses_beside_clear_ones_are_noise_at_either_end_however_many_lines_they_span() {
        let cases: [(f32, &[f32], bool); 8] = [
            (12.0, &[2.5], true),
            (12.0, &[-1.7, 1.8], true),
            (12.0, &[-2.1, 1.0, -2.1, 4.5], true),
            (12.0, &[-2.1, 11.0], false),
            (12.0, &[3.5], false),
            (12.0, &[2.5, 2.2, 1.8], false),
            (5.0, &[-2.1, 4.5], false),
            (3.0, &[1.0], false),
        ];
        for (own, outer, is_noise) in cases {
            let strengths = outer.iter().rev().chain([&own; 6]).chain(outer);
            let marks: Vec<Mark> = strengths.map(|&strength| mark(0.0, 0.0, strength)).collect();
            let due = if is_noise { outer.len()..outer.len() + 6 } else { 0..marks.len() };
            assert_eq!(without_false_ends(&marks, 0..marks.len()), due, "{outer:?} beside {own}");
        }
    }
}
