//! What the noise floor at each of several gains says: which gain hears best, and whether any is overloaded.
//!
//! While the receiver's own noise is the greater, the floor hardly moves with the gain. Once the antenna's noise covers
//! it, the floor follows the gain, and more gain only spends headroom. An overload from outside the sampled band clips no
//! sample, but it bends that curve: distortion lifts the floor, and compression holds it down.
//!
//! A tuner's steps are not the size that their names say, which bends the curve just as much. So a bend that is always
//! there is the tuner's, and an overload is a departure from the curve that the radio usually has.

use serde::{Deserialize, Serialize};
use sstvd_core::dsp::{argmax, decibels};

/// With the floor this far above its lowest, the stages after the gain add a tenth to the noise. If it
/// has also been following this share of the gain, the antenna's noise covers the rest.
const COVERING_RISE_DB: f32 = 10.0;
const COVERING_SLOPE: f32 = 0.75;
/// A departure of the first of these is an overload. Just below one, a new bend of the second is enough.
const OVERLOAD_DB: f32 = 1.5;
const EDGE_BEND_DB: f32 = 0.7;
/// A floor that is this far above its lowest has begun to rise.
const RISEN_DB: f32 = 6.0;
/// A stretch of gain may be this much larger than it seems. An R820T's first 3.7 dB are 10.6.
const UNEVENNESS_DB: f32 = 7.0;
/// Two readings of the same floor differ by up to this share.
const READING_ERROR_SHARE: f32 = 0.12;
/// A slope is measured over at least this much gain.
const SLOPE_SPAN_DB: f32 = 5.0;
/// A floor that changes by less than this over that span is the noise of the stages after the gain.
const FLAT_DB: f32 = 1.0;
/// Up to this share of that noise may yet come from before the gain.
const AMPLIFIED_SHARE: f32 = 0.25;

/// The floor at one of a radio's steps of gain.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Probe {
    pub step: usize,
    /// The nominal one.
    pub gain_db: f32,
    pub floor_dbfs: f32,
}

/// The floor against the gain, lowest gain first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct NoiseCurve(pub Vec<Probe>);

impl NoiseCurve {
    /// The step that hears best, or `None` if more gain than was tried may hear better.
    pub fn best_step(&self, usual: &Self) -> Option<usize> {
        let overloaded = self.first_overloaded(usual);
        let (clean, lowest_dbfs) = (&self.0[..overloaded.unwrap_or(self.0.len())], self.lowest()?.floor_dbfs);
        let covers =
            |it: &&Probe| it.floor_dbfs >= lowest_dbfs + COVERING_RISE_DB && self.slope_to(it) >= COVERING_SLOPE;
        clean.iter().find(covers).or(overloaded.and(clean.last())).map(|probe| probe.step)
    }

    /// The index of the lowest probe that shows an overload. It is never the first.
    pub fn first_overloaded(&self, usual: &Self) -> Option<usize> {
        // If the usual curve is the more crooked, it was that one which had a neighbour.
        let is_overloaded = |&index: &usize| {
            let gain_db = self.0[index].gain_db;
            self.departure_db(index, usual) > OVERLOAD_DB && self.worst_bend_db(gain_db) > usual.worst_bend_db(gain_db)
        };
        let sure = (1..self.0.len()).find(is_overloaded)?;
        let is_edge = |&index: &usize| self.bend_db(index) > usual.worst_bend_db(self.0[index].gain_db) + EDGE_BEND_DB;
        (1..sure).rev().take_while(is_edge).last().or(Some(sure))
    }

    /// The floor to be expected at a gain. `None` well above the highest that was tried.
    pub fn floor_dbfs(&self, gain_db: f32) -> Option<f32> {
        let top = self.0.last()?;
        let beyond = (gain_db - top.gain_db < SLOPE_SPAN_DB).then_some(top.floor_dbfs + gain_db - top.gain_db);
        self.floor_within(gain_db).map(|(floor_dbfs, _)| floor_dbfs).or(beyond)
    }

    pub fn lowest(&self) -> Option<&Probe> {
        argmax(&self.0, |probe| -probe.floor_dbfs).map(|(probe, _)| probe)
    }

    pub fn has_flattened(&self) -> bool {
        let Some(lowest) = self.lowest() else { return false };
        let is_far = |it: &&Probe| (it.gain_db - lowest.gain_db).abs() >= SLOPE_SPAN_DB;
        self.0.iter().filter(is_far).any(|it| it.floor_dbfs < lowest.floor_dbfs + FLAT_DB)
    }

    /// The floor at a gain up to the highest that was tried, and how far uneven steps may put it from that.
    fn floor_within(&self, gain_db: f32) -> Option<(f32, f32)> {
        let above = self.0.iter().position(|probe| probe.gain_db >= gain_db)?;
        let high = self.0[above];
        let Some(low) = self.0[..above].last().filter(|_| high.gain_db > gain_db) else {
            return Some((high.floor_dbfs, 0.0));
        };
        let (share, rise_db) =
            ((gain_db - low.gain_db) / (high.gain_db - low.gain_db), high.floor_dbfs - low.floor_dbfs);
        Some((low.floor_dbfs + share * rise_db, share.max(1.0 - share) * rise_db.abs()))
    }

    /// How many decibels the floor rises for each of gain, just below a probe.
    fn slope_to(&self, probe: &Probe) -> f32 {
        let below = self.0.iter().rfind(|it| it.gain_db <= probe.gain_db - SLOPE_SPAN_DB);
        below.map_or(0.0, |it| (probe.floor_dbfs - it.floor_dbfs) / (probe.gain_db - it.gain_db))
    }

    /// How far a probe's floor lies outside what a change in the antenna's noise could make of the usual curve. In a
    /// linear receiver, the power that such a change adds at one gain is multiplied by the true gain up to another.
    fn departure_db(&self, index: usize, usual: &Self) -> f32 {
        let probe = self.0[index];
        let Some(((usual_dbfs, doubt_db), lowest)) = usual.floor_within(probe.gain_db).zip(usual.lowest()) else {
            return 0.0;
        };
        let [there, lowest] = [usual_dbfs, lowest.floor_dbfs].map(power);
        let departure_from = |base: &Probe| {
            let at_base = power(usual.0.iter().find(|it| it.step == base.step)?.floor_dbfs);
            // As far as the usual floor has risen, it shows the true gain.
            let shown_gain = |steady: f32| (there - steady) / (at_base - steady).max(f32::MIN_POSITIVE);
            let likely_gain = shown_gain((1.0 - AMPLIFIED_SHARE) * lowest).max(power(probe.gain_db - base.gain_db));
            let most_gain = shown_gain(lowest + READING_ERROR_SHARE * at_base);
            let gains =
                [(there / at_base).max(1.0), most_gain.max(likely_gain).min(likely_gain * power(UNEVENNESS_DB))];
            let added = [-1.0, 1.0].map(|sign| power(base.floor_dbfs) * (1.0 + sign * READING_ERROR_SHARE) - at_base);
            let least_dbfs = decibels(there + (added[0] * gains[0]).min(added[0] * gains[1]));
            let most_dbfs = decibels(there + (added[1] * gains[0]).max(added[1] * gains[1]));
            Some((probe.floor_dbfs - most_dbfs).max(least_dbfs - probe.floor_dbfs) - doubt_db)
        };
        self.0[..index].iter().filter_map(departure_from).fold(0.0, f32::max)
    }

    fn worst_bend_db(&self, up_to_gain_db: f32) -> f32 {
        let count = self.0.partition_point(|probe| probe.gain_db <= up_to_gain_db);
        (1..count).map(|index| self.bend_db(index)).fold(0.0, f32::max)
    }

    /// How far a probe's floor lies outside what the lower ones would allow if the steps were their nominal size.
    fn bend_db(&self, index: usize) -> f32 {
        let (probe, Some(lowest)) = (self.0[index], self.lowest()) else { return 0.0 };
        // The part of the floor that surely does not rise with the gain.
        let steady_power = f32::from(self.has_flattened()) * (1.0 - AMPLIFIED_SHARE) * power(lowest.floor_dbfs);
        let bend_from = |base: &Probe| {
            let more_gain_db = probe.gain_db - base.gain_db;
            let most_dbfs = decibels(steady_power + (power(base.floor_dbfs) - steady_power) * power(more_gain_db));
            // The slope of a floor that has begun to rise can only grow.
            let has_risen = base.gain_db > lowest.gain_db && base.floor_dbfs >= lowest.floor_dbfs + RISEN_DB;
            let least_dbfs = base.floor_dbfs + self.slope_to(base).min(1.0) * more_gain_db;
            (probe.floor_dbfs - most_dbfs).max(if has_risen { least_dbfs - probe.floor_dbfs } else { 0.0 })
        };
        self.0[..index].iter().map(bend_from).fold(0.0, f32::max)
    }
}

fn power(db: f32) -> f32 {
    10_f32.powf(db / 10.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The floors are at 0, 10, 20, 30, 40 and 50 dB.
    fn curve(floors_dbfs: [f32; 6]) -> NoiseCurve {
        let probe = |(step, floor_dbfs)| Probe { step, gain_db: 10.0 * step as f32, floor_dbfs };
        NoiseCurve(floors_dbfs.into_iter().enumerate().map(probe).collect())
    }

    #[test]
    fn each_shape_of_curve_gives_its_best_gain() {
        const BARE: [f32; 6] = [-47.0, -47.0, -47.0, -46.0, -44.0, -39.0];
        const PREAMPLIFIER: [f32; 6] = [-47.0, -46.0, -41.0, -31.8, -22.0, -12.0];
        const DISTORTED: [f32; 6] = [-47.0, -47.0, -47.0, -46.0, -30.0, -28.0];
        const UNEVEN: [f32; 6] = [-47.0, -47.0, -45.0, -38.0, -38.0, -22.0];
        let improving = [-47.0, -45.0, -41.0, -36.0, -30.0, -23.0];
        let cases = [
            ("the gain has no effect", [-30.0; 6], [-30.0; 6], None, false),
            ("a bare antenna", BARE, [-45.0, -46.0, -47.0, -46.0, -44.0, -39.0], None, false),
            ("a preamplifier", BARE, PREAMPLIFIER, Some(3), false),
            ("a noise figure that improves all the way", improving, improving, None, false),
            ("distortion", BARE, DISTORTED, Some(3), true),
            ("distortion that has gone", DISTORTED, BARE, None, false),
            (
                "compression",
                [-47.0, -47.0, -45.0, -38.0, -28.6, -18.6],
                [-47.0, -47.0, -45.0, -38.0, -39.0, -42.0],
                Some(3),
                true,
            ),
            (
                "an overload above the gain that is needed",
                [-47.0, -41.0, -31.8, -22.0, -12.0, -2.0],
                [-47.0, -41.0, -31.8, -22.0, -5.0, -4.0],
                Some(2),
                true,
            ),
            ("a plateau", UNEVEN, UNEVEN, Some(5), false),
            ("a plateau with more noise", UNEVEN, [-47.0, -46.8, -41.8, -32.4, -32.4, -16.0], Some(3), false),
        ];
        for (name, usual, now, best_step, is_limited) in cases {
            let (usual, now) = (curve(usual), curve(now));
            assert_eq!(
                (now.best_step(&usual), now.first_overloaded(&usual).is_some()),
                (best_step, is_limited),
                "{name}"
            );
            assert_eq!(now.first_overloaded(&NoiseCurve::default()), None, "{name}");
        }
    }
}
