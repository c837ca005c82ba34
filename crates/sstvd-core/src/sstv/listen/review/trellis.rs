//! The likeliest place of every line's pulse, by the Viterbi algorithm over each millisecond.
//!
//! A path visits one moment in each line, and at each it is either hearing the pulse or coasting. It may slip by a
//! millisecond to follow a wandering clock, and at a far higher cost jump to any other phase.

use crate::dsp::larger;
use crate::sstv::listen::header;
use crate::sstv::listen::presence::CHANGE_COST;
use crate::sstv::listen::pulse::{HIT_SCORE, MISS_SCORE};

/// The most that one pulse counts for. Two clean ones pay for a jump, and one alone does not.
pub(super) const MOST_SCORE: f32 = 2.0 * HIT_SCORE;
/// What a path pays to slip by a millisecond while it hears pulses, and while it coasts. Less would follow a worse
/// clock, but let the path wander after noise. Found by trial.
const SLIP_COST: f32 = 2.0;
const COASTING_SLIP_COST: f32 = 1.0;
/// What a jump to a given millisecond costs, apart from the logarithm of how many it could have chosen from.
const JUMP_COST: f32 = 7.5;
/// A first pulse that is further from its due time costs as much as slipping there, up to this. Few senders are off, and
/// if that were free, later lines that happen to be nearly in step would outweigh the first pulses after a header.
const OFF_TIME_COST: f32 = MOST_SCORE;
/// Two pulses cannot be closer than this, however much was lost between them.
const CLOSEST_MS: usize = 12;
/// Keeps a moment that is exactly a line's start from being rounded into the line before.
const ROUNDING_GUARD_MS: f64 = 1e-6;

/// Where the path is in one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PathStep {
    /// An index into the scores.
    pub ms: usize,
    pub is_heard: bool,
    pub after_jump: bool,
}

/// The total of the best path that ends at one moment, in each of the two states.
#[derive(Clone, Copy)]
struct PathMetrics {
    hearing: f32,
    coasting: f32,
}

impl PathMetrics {
    fn of(self, is_heard: bool) -> f32 {
        if is_heard { self.hearing } else { self.coasting }
    }

    fn best(a: Self, b: Self) -> Self {
        Self { hearing: larger(a.hearing, b.hearing), coasting: larger(a.coasting, b.coasting) }
    }

    fn after_slip(self) -> Self {
        Self { hearing: self.hearing - SLIP_COST, coasting: self.coasting - COASTING_SLIP_COST }
    }

    /// Lets each state be reached from the other.
    fn with_changes(self) -> Self {
        Self::best(self, Self { hearing: self.coasting - CHANGE_COST, coasting: self.hearing - CHANGE_COST })
    }
}

struct Trellis<'a> {
    scores: &'a [f32],
    period_ms: f64,
    /// A header says that the first pulse is within this many milliseconds of the start, and is due in the middle of them.
    due_within_ms: Option<usize>,
    jump_cost: f32,
    /// What each millisecond between the two ends of a jump costs a path that is hearing: a miss for each line.
    miss_per_ms: f32,
    totals: Vec<PathMetrics>,
}

/// `scores` are the log-likelihoods of a pulse at each millisecond.
pub(super) fn best_path(scores: &[f32], period_ms: f64, due_within_ms: Option<usize>) -> Vec<PathStep> {
    let mut trellis = Trellis {
        scores,
        period_ms,
        due_within_ms,
        jump_cost: JUMP_COST + (period_ms as f32).ln(),
        miss_per_ms: -MISS_SCORE / period_ms as f32,
        totals: Vec::with_capacity(scores.len()),
    };
    trellis.fill();
    trellis.trace_back()
}

impl Trellis<'_> {
    /// The forward pass. The best origin for a jump is kept as a running maximum, so the work is linear in the length.
    fn fill(&mut self) {
        let (mut from_hearing, mut from_coasting) = (f32::MIN, f32::MIN);
        let (mut step, mut next_line_ms) = (0, 0);
        for ms in 0..self.scores.len() {
            if ms == next_line_ms {
                (step, next_line_ms) = self.step_at(ms);
            }
            if let Some(origin) = ms.checked_sub(CLOSEST_MS).map(|ms| self.totals[ms]) {
                from_hearing = larger(from_hearing - self.miss_per_ms, origin.hearing);
                from_coasting = larger(from_coasting, origin.coasting - CHANGE_COST);
            }
            let PathMetrics { hearing, coasting } = match ms.checked_sub(step + 1) {
                Some(earliest) => {
                    let near = &self.totals[earliest..earliest + 3];
                    PathMetrics::best(near[1], PathMetrics::best(near[0], near[2]).after_slip())
                }
                None => self.at_start(ms),
            }
            .with_changes();
            let by_jump = larger(from_hearing, from_coasting) - self.jump_cost;
            self.totals
                .push(PathMetrics { hearing: larger(hearing, by_jump) + self.scores[ms].min(MOST_SCORE), coasting });
        }
    }

    /// The whole-number step that leads to a moment, and where the next differs. They are dithered so that their mean
    /// is the period.
    fn step_at(&self, ms: usize) -> (usize, usize) {
        let start_ms = |line: usize| (line as f64 * self.period_ms).ceil() as usize;
        let line = ((ms as f64 + ROUNDING_GUARD_MS) / self.period_ms) as usize;
        (start_ms(line + 1) - start_ms(line), start_ms(line + 1).max(ms + 1))
    }

    /// Where a path stands before the first line. After a header it is hearing, and otherwise it is coasting.
    fn at_start(&self, ms: usize) -> PathMetrics {
        match self.due_within_ms {
            Some(within_ms) if ms > within_ms => PathMetrics { hearing: -self.jump_cost, coasting: f32::MIN },
            Some(within_ms) => {
                let off_ms = (ms.abs_diff(within_ms / 2) as f32 - header::ERROR_MS as f32).max(0.0);
                PathMetrics { hearing: -(SLIP_COST * off_ms).min(OFF_TIME_COST), coasting: f32::MIN }
            }
            None => PathMetrics { hearing: f32::MIN, coasting: 0.0 },
        }
    }

    /// The best total with which a path arrives without a jump, and the moment and state that it comes from.
    fn in_step(&self, ms: usize, is_heard: bool) -> (f32, Option<(usize, bool)>) {
        let Some(earliest) = ms.checked_sub(self.step_at(ms).0 + 1) else {
            return (self.at_start(ms).with_changes().of(is_heard), None);
        };
        let origins = [earliest, earliest + 2, earliest + 1].into_iter().flat_map(|earlier| {
            let totals = if earlier == earliest + 1 { self.totals[earlier] } else { self.totals[earlier].after_slip() };
            [!is_heard, is_heard].map(|was_heard| {
                (
                    totals.of(was_heard) - if was_heard == is_heard { 0.0 } else { CHANGE_COST },
                    Some((earlier, was_heard)),
                )
            })
        });
        origins.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f32::MIN, None))
    }

    /// The same for a path that arrives by a jump.
    fn by_jump(&self, ms: usize) -> (f32, Option<(usize, bool)>) {
        let Some(latest) = ms.checked_sub(CLOSEST_MS) else { return (f32::MIN, None) };
        let origins = self.totals[..=latest].iter().enumerate().flat_map(|(earlier, totals)| {
            [
                (totals.hearing - (latest - earlier) as f32 * self.miss_per_ms, Some((earlier, true))),
                (totals.coasting - CHANGE_COST, Some((earlier, false))),
            ]
        });
        let (total, origin) = origins.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f32::MIN, None));
        (total - self.jump_cost, origin)
    }

    /// The backward pass. No back pointers are stored, so each step's origin is worked out again from the totals.
    fn trace_back(&self) -> Vec<PathStep> {
        let last_line = self.totals.len().saturating_sub(self.period_ms.ceil() as usize)..self.totals.len();
        let ends =
            last_line.flat_map(|ms| [(self.totals[ms].hearing, (ms, true)), (self.totals[ms].coasting, (ms, false))]);
        let mut next = ends.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, end)| end);
        let mut path = Vec::new();
        while let Some((ms, is_heard)) = next {
            let (total, origin) = self.in_step(ms, is_heard);
            let after_jump = is_heard && total + self.scores[ms].min(MOST_SCORE) < self.totals[ms].hearing;
            path.push(PathStep { ms, is_heard, after_jump });
            next = if after_jump { self.by_jump(ms).1 } else { origin };
        }
        path.reverse();
        path
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD_MS: f64 = 150.3;

    fn train(first_ms: f64, count: usize) -> impl Iterator<Item = usize> {
        (0..count).map(move |line| (first_ms + line as f64 * PERIOD_MS).round() as usize)
    }

    /// The pulses that the best path hears, and those at which it jumps.
    fn followed(pulses: &[usize]) -> (Vec<usize>, Vec<usize>) {
        let mut scores = vec![MISS_SCORE; 12_000];
        for &ms in pulses {
            scores[ms - 1..=ms + 1].copy_from_slice(&[0.9 * MOST_SCORE, MOST_SCORE, 0.9 * MOST_SCORE]);
        }
        let path = best_path(&scores, PERIOD_MS, None);
        let pulse_near = |step: &PathStep| pulses.iter().copied().find(|ms| ms.abs_diff(step.ms) <= 1);
        let among = |is_wanted: fn(&&PathStep) -> bool| path.iter().filter(is_wanted).filter_map(pulse_near).collect();
        (among(|step| step.is_heard), among(|step| step.after_jump))
    }

    #[test]
    fn it_coasts_through_a_fade_and_jumps_only_where_the_phase_does() {
        let pulses: Vec<usize> = train(500.0, 10)
            .chain(train(500.0 + 30.0 * PERIOD_MS, 10))
            .chain(train(6444.0, 3))
            .chain(train(6840.0, 20))
            .collect();
        assert_eq!(followed(&pulses), (pulses.clone(), vec![6444, 6840]));
    }

    #[test]
    fn a_single_pulse_out_of_step_is_ignored() {
        let own: Vec<usize> = train(500.0, 20).collect();
        assert_eq!(followed(&[&own[..], &[1033, 3560, 9000]].concat()), (own, vec![]));
    }
}
