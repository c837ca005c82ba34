//! What some lines sound like on average, as a matched filter for finding the phase of the lines beside them.
//!
//! A pulse fills a few hundredths of a line. The rest mostly repeats its neighbours, and so shows the line's phase
//! where the pulse is too weak to, and between two pulses. The constants were found by trial, on real recordings.

use crate::dsp::{LANES, dot};
use crate::sstv::marked_audio::Mark;
use crate::sstv::tone_map::{BINS, ToneMap};

/// The audio is judged in moments of this length.
pub(super) const MOMENT_MS: i64 = 2;
/// A template takes this many lines from a run. More would be less noisy, but less like the lines beside them.
pub(super) const TEMPLATE_LINES: usize = 8;
/// A pitch's weight is this power of its purity, plus the floor. Noise is then nearly flat, and says little.
const PURITY_POWER: i32 = 3;
const WEIGHT_FLOOR: f32 = 0.01;
/// The map's window spans two or three moments, so each counts for this share of an independent one.
const MOMENT_WEIGHT: f32 = 0.5;

/// A line's number, and the time of its pulse. It fixes the phase of the lines that keep step with it.
#[derive(Clone, Copy)]
pub(super) struct Phase {
    pub line: usize,
    pub pulse_ms: f64,
}

impl Phase {
    /// One for each of `marks`, which are consecutive lines from `first_line` on.
    pub fn of_each(first_line: usize, marks: &[Mark]) -> Vec<Self> {
        (first_line..).zip(marks).map(|(line, mark)| Self { line, pulse_ms: mark.at_ms }).collect()
    }

    /// When the pulse of line 0 was.
    pub fn origin_ms(self, period_ms: f64) -> f64 {
        self.pulse_ms - self.line as f64 * period_ms
    }
}

/// The probability of each of the map's pitches at one moment.
struct Pitches([f32; BINS]);
const _: () = assert!(BINS.is_multiple_of(LANES));

/// One moment of the audio, and how well it agrees with a template whose phase is unknown.
pub(super) struct Moment {
    pitches: Pitches,
    anywhere: f32,
}

impl Pitches {
    fn at(map: &ToneMap, start_ms: i64) -> Self {
        let purities = map.spectrum(start_ms..start_ms + MOMENT_MS);
        Self::normalised(purities.map(|purity| purity.powi(PURITY_POWER) + WEIGHT_FLOOR))
    }

    fn normalised(weights: [f32; BINS]) -> Self {
        let scale = 1.0 / weights.iter().sum::<f32>();
        Self(weights.map(|weight| weight * scale))
    }

    /// Their mean, or every pitch alike if there are none.
    fn mean<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        let add = |sums: [f32; BINS], pitches: &Self| std::array::from_fn(|bin| sums[bin] + pitches.0[bin]);
        Self::normalised(all.into_iter().fold([f32::EPSILON; BINS], add))
    }

    /// The probability that both have the same pitch.
    fn agreement(&self, other: &Self) -> f32 {
        dot(&self.0, &other.0)
    }
}

pub(super) struct LineTemplate {
    period_ms: f64,
    /// For each of the layouts that take turns, the pitches at each millisecond from the pulse on.
    layouts: Vec<Vec<Pitches>>,
    /// The pitches at a moment whose phase is unknown.
    anywhere: Pitches,
}

impl LineTemplate {
    /// The mean of the audio from the pulse of each of `lines` to the next pulse.
    pub fn of(map: &ToneMap, lines: &[Phase], period_ms: f64, layout_cycle: usize) -> Self {
        let at = |layout: usize, ms: i64| {
            let own = lines.iter().filter(|phase| phase.line % layout_cycle == layout);
            Pitches::mean(&own.map(|phase| Pitches::at(map, phase.pulse_ms.round() as i64 + ms)).collect::<Vec<_>>())
        };
        let layout = |layout: usize| (0..=period_ms.ceil() as i64).map(|ms| at(layout, ms)).collect();
        let layouts: Vec<Vec<Pitches>> = (0..layout_cycle).map(layout).collect();
        Self { period_ms, anywhere: Pitches::mean(layouts.iter().flatten()), layouts }
    }

    pub fn moment(&self, map: &ToneMap, start_ms: i64) -> Moment {
        let pitches = Pitches::at(map, start_ms);
        Moment { anywhere: pitches.agreement(&self.anywhere), pitches }
    }

    /// The log-likelihood ratio that `heard` came this long after the pulse of line 0, rather than at any phase.
    pub fn score(&self, heard: &Moment, since_origin_ms: f64) -> f32 {
        let line = (since_origin_ms / self.period_ms).floor();
        let layout = &self.layouts[(line as i64).rem_euclid(self.layouts.len() as i64) as usize];
        let due = &layout[((since_origin_ms - line * self.period_ms + 0.5) as usize).min(layout.len() - 1)];
        MOMENT_WEIGHT * (heard.pitches.agreement(due) / heard.anywhere).ln()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::argmax;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, noise_map, received_stripes, sync_ms, true_marks};

    #[test]
    fn the_picture_tones_of_a_weak_line_give_its_phase_and_noise_gives_none() {
        let sent = Transmission::new(mode("martin2"));
        let map = ToneMap::of(&received_stripes(&sent, 6000, 3.0));
        let (lines, period_ms) = (Phase::of_each(2, &true_marks(&sent, 2..10)), sent.mode.line_ms());
        let template = LineTemplate::of(&map, &lines, period_ms, 1);
        let total = |map: &ToneMap, late_ms: i32| -> f32 {
            let between_pulses = sync_ms(&sent, 10) as i64 + 10..sync_ms(&sent, 11) as i64 - 10;
            let origin_ms = lines[0].origin_ms(period_ms) + f64::from(late_ms);
            between_pulses.step_by(2).map(|ms| template.score(&template.moment(map, ms), ms as f64 - origin_ms)).sum()
        };
        let (late_ms, score) = argmax(-100..=100, |late_ms| total(&map, late_ms)).unwrap();
        assert!(late_ms.abs() <= 1 && score > 10.0, "{score} at {late_ms} ms");
        assert!(total(&noise_map(6000), 0) < 1.0);
    }
}
