//! Tells the satellite's carrier from local ones, by whether it follows the predicted Doppler curve.
//!
//! The method is a Hough transform. Each sighting votes for the steady error that would put it on the curve, and an error
//! scores by how much of the curve its sightings cover. The same vote against the curve turned upside down shows what
//! chance alone can score.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use sstvd_core::dsp::{argmax, mean, median, quantile};

/// Sightings of one carrier lie within a band this wide about the curve.
const BAND_HZ: f32 = 300.0;
/// The curve is counted in steps of this much shift. A carrier that stands still can cover two at the most.
const STEP_HZ: f32 = 300.0;
/// To count as the satellite, a carrier must cover this many steps.
const LEAST_STEPS: usize = 5;
/// It must also cover this many more steps than the best fit to the inverted curve.
const LEAST_LEAD: usize = 4;
/// Old elements or a wrong clock make the satellite early or late, by up to this.
const LATENESS_SECONDS: RangeInclusive<i16> = -15..=15;
/// A frequency belongs to a local signal if it has this many sightings, at times when the predicted Doppler shifts were
/// this far apart.
const LOCAL_SIGHTINGS: usize = 10;
const LOCAL_SPREAD_HZ: f32 = 1200.0;
/// The best CNR leaves out this share at the top, where another signal may have been taken with it.
const OUTLIER_SHARE: f32 = 0.03;
/// A vote that covers this share of the steps that the best one does is nearly as good.
const NEARLY_BEST_SHARE: f32 = 0.75;
/// The share of a frequency's sightings that is left out at each end, when their spread is measured.
const STRAY_SHARE: f32 = 0.1;

/// A signal that was on the air at one moment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct CarrierSighting {
    /// Its distance from the frequency that the radio was set to.
    pub offset_hz: f32,
    pub cnr_db: f32,
}

/// A carrier that followed the curve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct DopplerFit {
    /// How many steps of the curve it covered.
    pub steps: usize,
    /// How far above the curve it lay.
    pub error_hz: f32,
    pub best_cnr_db: f32,
}

/// Each sighting comes with its time in seconds, at which `doppler_hz` gives the shift.
pub(super) fn find(sightings: &[(f32, CarrierSighting)], doppler_hz: impl Fn(f32) -> f32) -> Option<DopplerFit> {
    let moving = without_local(sightings, &doppler_hz);
    let votes = |sign: f32| {
        let vote = |late: i16| vote(&moving, |seconds| sign * doppler_hz(seconds - f32::from(late)));
        LATENESS_SECONDS.map(vote).collect::<Vec<_>>()
    };
    let most_steps = |votes: &[Vec<Voter>]| votes.iter().map(|voters| steps(voters)).max().unwrap_or(0);
    let (votes, by_chance) = (votes(1.0), most_steps(&votes(-1.0)));
    // Stray sightings add a step here and there. So among the votes that are nearly best, the one with the least spread
    // is taken to have the true lateness.
    let most_steps = most_steps(&votes);
    let spread_hz = |voters: &[Voter]| {
        let error_hz = median(voters.iter().map(|voter| voter.error_hz));
        mean(voters.iter().map(|voter| (voter.error_hz - error_hz).abs()))
    };
    let nearly_best = votes.iter().filter(|voters| steps(voters) as f32 >= NEARLY_BEST_SHARE * most_steps as f32);
    let (voters, _) = argmax(nearly_best, |voters| -spread_hz(voters))?;
    (most_steps >= LEAST_STEPS && most_steps >= by_chance + LEAST_LEAD).then(|| DopplerFit {
        steps: most_steps,
        error_hz: median(voters.iter().map(|voter| voter.error_hz)),
        best_cnr_db: quantile(voters.iter().map(|voter| voter.cnr_db), 1.0 - OUTLIER_SHARE),
    })
}

/// Drops the sightings of signals that stay on one frequency. The Doppler shift only falls, so the satellite never
/// does.
fn without_local(sightings: &[(f32, CarrierSighting)], doppler_hz: impl Fn(f32) -> f32) -> Vec<(f32, CarrierSighting)> {
    let bin = |sighting: &CarrierSighting| (sighting.offset_hz / BAND_HZ).round() as i32;
    let mut sorted = sightings.to_vec();
    sorted.sort_by_key(|(_, sighting)| bin(sighting));
    let is_moving = |together: &&[(f32, CarrierSighting)]| {
        // One stray sighting must not hide the satellite, so the extremes are left out.
        let shift_hz = |fraction| quantile(together.iter().map(|&(seconds, _)| doppler_hz(seconds)), fraction);
        together.len() < LOCAL_SIGHTINGS || shift_hz(1.0 - STRAY_SHARE) - shift_hz(STRAY_SHARE) < LOCAL_SPREAD_HZ
    };
    sorted.chunk_by(|a, b| bin(&a.1) == bin(&b.1)).filter(is_moving).flatten().copied().collect()
}

/// A sighting, as its error from the curve and the step of the curve at its time.
#[derive(Clone, Copy)]
struct Voter {
    error_hz: f32,
    step: i32,
    cnr_db: f32,
}

fn steps(voters: &[Voter]) -> usize {
    voters.iter().map(|voter| voter.step).collect::<BTreeSet<_>>().len()
}

/// The sightings in the band of errors that covers most of the curve. Bands overlap by half.
fn vote(sightings: &[(f32, CarrierSighting)], doppler_hz: impl Fn(f32) -> f32) -> Vec<Voter> {
    let voter = |&(seconds, CarrierSighting { offset_hz, cnr_db }): &(f32, CarrierSighting)| {
        let shift_hz = doppler_hz(seconds);
        Voter { error_hz: offset_hz - shift_hz, step: (shift_hz / STEP_HZ).floor() as i32, cnr_db }
    };
    let mut voters: Vec<Voter> = sightings.iter().map(voter).collect();
    voters.sort_by(|a, b| a.error_hz.total_cmp(&b.error_hz));
    let bands = [0.0, 0.5].into_iter().flat_map(|overlap| {
        let band = move |voter: &Voter| (voter.error_hz / BAND_HZ + overlap).floor();
        voters.chunk_by(move |a, b| band(a) == band(b))
    });
    bands.max_by_key(|band| (steps(band), band.len())).unwrap_or_default().to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A pass on 2 m that is nearest at 300 s.
    fn doppler_hz(seconds: f32) -> f32 {
        -3400.0 * (seconds - 300.0) / (seconds - 300.0).hypot(80.0)
    }

    fn seen(seconds: impl Iterator<Item = u16>, mut offset_hz: impl FnMut(f32) -> f32) -> Vec<(f32, CarrierSighting)> {
        seconds
            .map(f32::from)
            .map(|seconds| (seconds, CarrierSighting { offset_hz: offset_hz(seconds), cnr_db: 9.0 }))
            .collect()
    }

    /// A repeater, a spur that wanders, a comb that comes and goes, a drifting oscillator and strays.
    fn town(seed: u64) -> Vec<(f32, CarrierSighting)> {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut sightings = seen(100..250, |_| -12_500.0);
        sightings.extend(seen(0..600, |seconds| 1500.0 + 400.0 * (seconds / 7.0).sin()));
        sightings.extend(seen((0..600).step_by(3), |_| 3100.0 * f32::from(random.i8(-5..5))));
        sightings.extend(seen(0..600, |seconds| 9000.0 - 2.0 * seconds));
        sightings.extend(seen((0..600).step_by(2), |_| 36e3 * (random.f32() - 0.5)));
        sightings
    }

    #[test]
    fn a_town_is_not_the_satellite() {
        assert!((0..200).all(|seed| find(&town(seed), doppler_hz).is_none()));
        assert_eq!(find(&[], doppler_hz), None);
    }

    #[test]
    fn a_late_satellite_is_found_in_a_town_with_its_error_even_from_a_packet_every_fifteen_seconds() {
        for every_seconds in [1, 15] {
            let mut sightings = seen((0..600).step_by(every_seconds), |seconds| doppler_hz(seconds - 8.0) - 5000.0);
            sightings.extend(town(1));
            let found = find(&sightings, doppler_hz).unwrap();
            assert!((found.error_hz + 5000.0).abs() < 50.0 && found.best_cnr_db == 9.0, "{found:?}");
        }
    }
}
