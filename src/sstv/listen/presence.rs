//! Decides, from the scores of a run of lines, where there was a signal.

use crate::sstv::capture::Mark;

/// What it costs to suppose that the signal came or went. An island of lines must score twice this to count,
/// which noise does not, and a few missed pulses do not make a gap.
const CHANGE_COST: f32 = 6.0;

/// For each mark, whether its line was heard: the likeliest account, by the Viterbi algorithm. The flags say
/// whether the signal is known to be there just before the first mark, and just after the last.
pub(super) fn heard(marks: &[Mark], before: bool, after: bool) -> Vec<bool> {
    // The lead of the best account that ends in "heard" over the best that ends in "not heard".
    let mut lead = if before { CHANGE_COST } else { -CHANGE_COST };
    let leads: Vec<f32> = (marks.iter())
        .map(|mark| {
            lead = lead.clamp(-CHANGE_COST, CHANGE_COST) + mark.score;
            lead
        })
        .collect();
    let mut next = after;
    let mut heard: Vec<bool> = (leads.iter().rev())
        .map(|&lead| {
            next = lead > if next { -CHANGE_COST } else { CHANGE_COST };
            next
        })
        .collect();
    heard.reverse();
    heard
}

/// The run of marks that ends with the last and has the highest total score, and that total.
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
    use crate::sstv::listen::pulse::{HIT, MISS};

    fn judged(pulses: &str) -> String {
        let mark = |pulse| Mark {
            at_ms: 0.0,
            offset_hz: 0.0,
            score: if pulse == '|' { HIT } else { MISS },
            after_jump: false,
        };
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
