//! Scores a stretch of audio, moment by moment, against one phase of the lines.

use std::ops::Range;

use super::pulses::Pulses;
use super::template::{LineTemplate, MOMENT_MS, Moment, Phase};
use crate::sstv::Mode;
use crate::sstv::listen::pulse::MISS_SCORE;
use crate::sstv::tone_map::ToneMap;

/// What there is to go by.
#[derive(Clone, Copy)]
pub(super) struct Evidence<'a> {
    pub map: &'a ToneMap,
    pub mode: &'static Mode,
    pub pulses: &'a Pulses,
    pub period_ms: f64,
}

/// A stretch of audio, and a template to match it with.
pub(super) struct PhaseScorer<'a> {
    evidence: Evidence<'a>,
    start_ms: i64,
    moments: usize,
    /// The template, and each moment as it hears it.
    template: Option<(LineTemplate, Vec<Moment>)>,
}

impl<'a> PhaseScorer<'a> {
    /// The template is made from `lines`. With none, only the pulses count.
    pub fn new(evidence: Evidence<'a>, lines: &[Phase], ms: Range<f64>) -> Self {
        let Evidence { map, mode, period_ms, .. } = evidence;
        let moments = (ms.start as i64..ms.end as i64).step_by(MOMENT_MS as usize);
        let template = (!lines.is_empty()).then(|| {
            let template = LineTemplate::of(map, lines, period_ms, mode.layout_cycle());
            let heard = moments.clone().map(|ms| template.moment(map, ms)).collect();
            (template, heard)
        });
        Self { evidence, start_ms: ms.start as i64, moments: moments.count(), template }
    }

    /// When the moment with this index starts.
    pub fn time_ms(&self, moment: usize) -> f64 {
        (self.start_ms + moment as i64 * MOMENT_MS) as f64
    }

    /// For each moment, the log-likelihood ratio of lines at `phase` to lines whose phase is unknown. A pulse counts at
    /// its middle.
    pub fn scores(&self, phase: Phase) -> Vec<f32> {
        let Evidence { pulses, period_ms, .. } = self.evidence;
        let origin_ms = phase.origin_ms(period_ms);
        let mut scores = vec![0.0; self.moments];
        if let Some((template, heard)) = &self.template {
            for (moment, (score, heard)) in scores.iter_mut().zip(heard).enumerate() {
                *score = template.score(heard, self.time_ms(moment) - origin_ms);
            }
        }
        let half_pulse_ms = self.evidence.mode.sync_length_ms() / 2.0;
        let first_ms = (origin_ms + half_pulse_ms - self.time_ms(0)).rem_euclid(period_ms);
        for middle_ms in (0..).map(|line| first_ms + f64::from(line) * period_ms) {
            let Some(score) = scores.get_mut(middle_ms as usize / MOMENT_MS as usize) else { break };
            *score += pulses.score_near(self.time_ms(0) + middle_ms - half_pulse_ms) - MISS_SCORE;
        }
        scores
    }
}

/// The running totals of `scores`, from zero.
pub(super) fn totals(scores: impl IntoIterator<Item = f32>) -> Vec<f32> {
    let totals = scores.into_iter().scan(0.0, |total, score| {
        *total += score;
        Some(*total)
    });
    [0.0].into_iter().chain(totals).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::review::runs::ReviewedLines;
    use crate::sstv::listen::review::testing::FollowedAudio;
    use crate::sstv::listen::review::trellis::MOST_SCORE;
    use crate::sstv::listen::testing::{mode, sync_ms};

    #[test]
    fn with_no_template_each_pulse_in_phase_counts_once() {
        let sent = Transmission::new(mode("robot36"));
        let recording = FollowedAudio::new(&sent, 5000, |_| {});
        let input = recording.input();
        let lines = ReviewedLines::find(&input);
        let scorer = PhaseScorer::new(lines.evidence(), &[], sync_ms(&sent, 5) - 70.0..sync_ms(&sent, 7) + 70.0);
        let total = |late_ms: f64| -> f32 {
            scorer.scores(Phase { line: 15, pulse_ms: sync_ms(&sent, 15) + late_ms }).iter().sum()
        };
        assert!((total(0.0) - 3.0 * (MOST_SCORE - MISS_SCORE)).abs() < 0.1 && total(40.0) < 1.0);
    }
}
