//! Tracks a few carriers at once, and chooses the one to listen to by what it carries.
//!
//! Each carrier has a constant-velocity Kalman filter on its frequency, which is given the nearest centre of symmetry
//! inside a gate. Each also has a score for SSTV: a clamped cumulative sum of the evidence in its audio.

use std::ops::Range;

use super::block::HOP_SECONDS;
use super::content::SstvEvidence;
use super::survey::Survey;
use super::symmetry::{Centre, MatchingPursuit};
use crate::dsp::{Observation, Trend, argmax};

/// How many carriers are tracked at once. Each is demodulated, so this bounds the work.
const MOST_CARRIERS: usize = 3;
/// The most centres that are found in one block. Those that are not followed take turns in the places that come free.
const MOST_CENTRES: usize = 12;
/// The symmetry that starts a track, in units of what one noisy pair of bins can give.
const STARTING_SYMMETRY: f32 = 8.0;
/// The symmetry that updates a track. It is lower, because noise has fewer chances inside a gate than in the whole
/// band.
const KEEPING_SYMMETRY: f32 = 5.0;
/// How long a track is extrapolated when its carrier fades out.
const COAST_BLOCKS: usize = (3.0 / HOP_SECONDS) as usize;
/// The association gate: a centre further than this from a track is a different carrier.
const GATE_HZ: f32 = 200.0;
/// The Kalman filter's measurement noise: the standard deviation of a centre, which is about half a bin of the survey.
const CENTRE_DEVIATION_HZ: f64 = 20.0;
/// The standard deviation of a new track's slope. Doppler's steepest slope is 180 Hz/s, on 70 cm.
const SLOPE_DEVIATION_HZ_PER_HOP: f64 = 120.0 * HOP_SECONDS;
/// The process noise: the standard deviations by which the frequency and its slope wander in a hop. More would follow
/// the bend of a Doppler curve sooner, and less would smooth the centres better. Found by trial.
const OFFSET_WALK_HZ: f64 = 2.5;
const SLOPE_WALK_HZ_PER_HOP: f64 = 0.55;
/// A carrier's score is the sum of its blocks' evidence for SSTV, each from -1 to 1. It is kept within this far of
/// zero, so that half a second of contrary evidence can undo any history.
const MOST_SCORE: f32 = 4.0;
/// Below this score a carrier is not SSTV for now, and gives its place to a new one.
const REJECTED_SCORE: f32 = -1.5;
/// A carrier that is not the chosen one gives up its place sooner, below this score.
const YIELDING_SCORE: f32 = -0.4;
/// For this long after a carrier gives up its place, others are admitted before it.
const BACKOFF_BLOCKS: usize = 4;
/// The hysteresis of the choice: a carrier displaces the chosen one if its score is this much higher.
const DISPLACING_MARGIN: f32 = 0.9;
/// A program that follows Doppler retunes the radio in steps of up to this.
const RETUNING_STEP_HZ: f32 = 3000.0;
/// After such a step the old centre can lie between two sidebands, and so keep some symmetry. A step is looked for when
/// the symmetry drops below this share of its mean.
const DROPPED_SYMMETRY: f32 = 0.8;
/// The new centre's symmetry must be in this range, as a share of that mean, to be the same signal.
const RETUNED_SYMMETRY: Range<f32> = 0.4..1.6;
/// It must also be this many times the old centre's. All three were found by trial.
const RETUNED_LEAD: f32 = 1.2;
/// A step adds no power to the channel, which reaches this far. With this many times its mean, something else has come.
const CHANNEL_REACH_HZ: f32 = 9000.0;
const SWAMPED_POWER: f32 = 1.5;
/// A block counts for no more than this many times that mean, so that a burst hardly lifts it.
const MOST_POWER_RISE: f32 = 2.0;
/// The time constant of the mean symmetry and power, in blocks: one second.
const SYMMETRY_BLOCKS: f32 = 8.0;
/// A carrier that sounds like SSTV but gives no picture in this long can score no higher than a new one.
const PICTURE_TIMEOUT_BLOCKS: usize = (12.0 / HOP_SECONDS) as usize;
/// Nor can one whose tone has not changed for this long, which is longer than any line lasts.
const STEADY_TIMEOUT_BLOCKS: usize = (1.2 / HOP_SECONDS) as usize;
/// A nearby carrier has taken over the SSTV if its evidence in one block exceeds the chosen one's by this much.
const RETUNED_EVIDENCE_LEAD: f32 = 1.0;
/// In that comparison the chosen one's evidence counts as at least this, so the other must itself sound like SSTV.
const RETUNED_EVIDENCE_FLOOR: f32 = -0.5;

/// One carrier's track, and what its audio has shown.
pub(super) struct TrackedCarrier {
    /// The Kalman filter on its distance from the nominal frequency. One step is a hop.
    offset_hz: Trend,
    /// How long ago a centre was last given to it.
    unseen_blocks: usize,
    mean_symmetry: f32,
    /// The mean power in its channel, in the survey's units.
    mean_power: Option<f32>,
    sstv_score: f32,
    /// The latest block's evidence for SSTV with nothing beneath it.
    evidence: f32,
    /// How long it has been chosen, and has sounded like SSTV, with no picture in progress.
    pictureless_blocks: usize,
    /// How long its audio has been one unchanging tone.
    steady_blocks: usize,
    is_chosen: bool,
    /// Whether a picture is in progress in its audio.
    has_picture: bool,
}

impl TrackedCarrier {
    fn new(offset_hz: f32) -> Self {
        let offset_hz = Trend::new(offset_hz.into(), 2.0 * CENTRE_DEVIATION_HZ, 0.0, SLOPE_DEVIATION_HZ_PER_HOP);
        Self {
            offset_hz,
            unseen_blocks: 0,
            mean_symmetry: 0.0,
            mean_power: None,
            sstv_score: 0.0,
            evidence: 0.0,
            pictureless_blocks: 0,
            steady_blocks: 0,
            is_chosen: false,
            has_picture: false,
        }
    }

    pub fn offset_hz(&self) -> f32 {
        self.offset_hz.value as f32
    }

    pub fn is_seen(&self) -> bool {
        self.unseen_blocks == 0
    }

    /// A picture in progress outweighs what its latest blocks sounded like, which may have been a burst or a fade.
    pub fn may_be_sstv(&self) -> bool {
        self.has_picture || self.sstv_score > REJECTED_SCORE
    }

    /// Takes a block's evidence that the carrier holds SSTV.
    pub fn add_evidence(&mut self, SstvEvidence { for_sstv, for_sstv_alone, is_steady }: SstvEvidence) {
        self.steady_blocks = if is_steady { self.steady_blocks.saturating_add(1) } else { 0 };
        let most = if self.has_timed_out() { 0.0 } else { MOST_SCORE };
        (self.sstv_score, self.evidence) = ((self.sstv_score + for_sstv).clamp(-MOST_SCORE, most), for_sstv_alone);
    }

    /// Takes the power in its channel, and returns whether something much stronger has come into it.
    fn add_power(&mut self, power: f32) -> bool {
        let mean = self.mean_power.get_or_insert(power);
        let is_swamped = power > SWAMPED_POWER * *mean;
        *mean += (power.min(MOST_POWER_RISE * *mean) - *mean) / SYMMETRY_BLOCKS;
        is_swamped
    }

    fn has_timed_out(&self) -> bool {
        self.pictureless_blocks > PICTURE_TIMEOUT_BLOCKS || self.steady_blocks > STEADY_TIMEOUT_BLOCKS
    }

    /// The new centre, if the radio has been retuned. `best_within` finds the best centre within some hertz of a
    /// frequency.
    fn retuned_to(
        &self,
        own_symmetry: f32,
        best_within: impl Fn(f32, f32) -> Option<(f32, Centre)>,
    ) -> Option<(f32, Centre)> {
        (self.is_chosen && own_symmetry < DROPPED_SYMMETRY * self.mean_symmetry).then_some(())?;
        let (hz, centre) = best_within(self.offset_hz(), RETUNING_STEP_HZ).filter(|(_, centre)| {
            RETUNED_SYMMETRY.contains(&(centre.significance / self.mean_symmetry))
                && centre.significance > RETUNED_LEAD * own_symmetry
        })?;
        // While the survey holds both tunings, the best centre lies halfway between them.
        let beyond = best_within(2.0 * hz - self.offset_hz(), GATE_HZ / 2.0);
        let is_halfway = |(_, beyond): &(f32, Centre)| {
            centre.significance < DROPPED_SYMMETRY * self.mean_symmetry
                && beyond.significance > centre.significance / 2.0
        };
        beyond.filter(is_halfway).or(Some((hz, centre)))
    }

    /// The Kalman filter's measurement update.
    fn observe(&mut self, offset_hz: f32) {
        self.offset_hz.observe(Observation { value: offset_hz.into(), variance: CENTRE_DEVIATION_HZ.powi(2) });
        self.unseen_blocks = 0;
    }
}

pub(super) struct CarrierTracker {
    search_hz: Range<f32>,
    carriers: Vec<TrackedCarrier>,
    /// The frequencies of carriers that lately gave up their places, the latest last, each with the blocks left of its
    /// back-off.
    evicted: Vec<(f32, usize)>,
}

impl CarrierTracker {
    pub fn new(search_hz: Range<f32>) -> Self {
        Self { search_hz, carriers: Vec::new(), evicted: Vec::new() }
    }

    pub fn search_hz(&self) -> &Range<f32> {
        &self.search_hz
    }

    pub fn iter(&self) -> impl Iterator<Item = &TrackedCarrier> {
        self.carriers.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut TrackedCarrier> {
        self.carriers.iter_mut()
    }

    /// Where the chosen carrier is, if it holds SSTV.
    pub fn sstv_offset_hz(&self) -> Option<f32> {
        let chosen = self.carriers.iter().find(|carrier| carrier.is_chosen)?;
        (chosen.has_picture || chosen.sstv_score > 0.0).then(|| chosen.offset_hz())
    }

    pub fn clear(&mut self) {
        self.carriers.clear();
        self.evicted.clear();
    }

    /// Moves each carrier on by a block, and starts any new one. `prominence` is the survey's.
    pub fn follow(&mut self, survey: &Survey, prominence: Vec<f32>) {
        for carrier in &mut self.carriers {
            carrier.offset_hz.advance(OFFSET_WALK_HZ, SLOPE_WALK_HZ_PER_HOP);
            carrier.unseen_blocks += 1;
        }
        self.evicted.retain_mut(|(_, blocks)| blocks.checked_sub(1).map(|left| *blocks = left).is_some());
        let (axis, noise_unit) = (survey.axis, survey.bin_deviation().sqrt());
        let mut pursuit = MatchingPursuit::new(prominence, &survey.local_floor);

        // The likeliest carriers are updated first, so that what they subtract cannot make centres for the others.
        self.carriers.sort_by(|a, b| b.is_chosen.cmp(&a.is_chosen).then(b.sstv_score.total_cmp(&a.sstv_score)));
        let others_hz: Vec<f32> =
            self.carriers.iter().filter(|it| it.sstv_score < 0.0).map(TrackedCarrier::offset_hz).collect();
        for carrier in self.carriers.iter_mut().filter(|carrier| carrier.sstv_score > 0.0) {
            let best_within = |hz: f32, reach_hz: f32| {
                let centre = pursuit.best_in(axis.bins_in(hz - reach_hz..hz + reach_hz));
                centre
                    .filter(|centre| centre.significance > KEEPING_SYMMETRY * noise_unit)
                    .map(|it| (axis.hz_of(it.bin), it))
            };
            let near = best_within(carrier.offset_hz(), GATE_HZ);
            let retuned = carrier.retuned_to(near.map_or(0.0, |(_, centre)| centre.significance), best_within);
            let is_swamped = carrier.add_power(survey.power_round(carrier.offset_hz(), CHANNEL_REACH_HZ));
            let is_free = |hz: f32| others_hz.iter().all(|other_hz| (hz - other_hz).abs() > GATE_HZ);
            let retuned = retuned.filter(|&(hz, _)| !is_swamped && is_free(hz));
            if let Some((hz, _)) = retuned {
                carrier.offset_hz.value = hz.into();
            }
            if let Some((hz, centre)) = retuned.or(near) {
                carrier.mean_symmetry += (centre.significance - carrier.mean_symmetry) / SYMMETRY_BLOCKS;
                carrier.observe(hz);
                pursuit.subtract(centre);
            }
        }
        // A carrier that was started at the new centre is the same one.
        if let Some(chosen_hz) =
            self.carriers.iter().find(|it| it.is_chosen && it.is_seen()).map(TrackedCarrier::offset_hz)
        {
            self.carriers.retain(|it| it.is_chosen || (it.offset_hz() - chosen_hz).abs() > GATE_HZ);
        }
        // The rest of the band is searched. A neighbour just outside the range must be subtracted too, or its sidebands
        // would make centres inside it.
        let mut waiting_hz = Vec::new();
        for _ in 0..MOST_CENTRES {
            let Some(centre) = pursuit.best_in(0..axis.bins) else { break };
            // A weak centre ends the search, unless a raised floor made it weak: a smaller one on a quiet floor may yet
            // be significant.
            if !self.associate(axis.hz_of(centre.bin), centre, noise_unit, &mut waiting_hz)
                && survey.local_floor[centre.bin as usize] <= 1.0
            {
                break;
            }
            pursuit.subtract(centre);
        }
        self.admit(waiting_hz);
        let covered_hz = axis.hz_of(0.0)..axis.hz_of(axis.bins as f32);
        self.carriers
            .retain(|carrier| carrier.unseen_blocks <= COAST_BLOCKS && covered_hz.contains(&carrier.offset_hz()));
    }

    /// Which carrier to listen to in this block. While a picture is in progress, its carrier gives way only once it has
    /// stopped sounding like SSTV, and then only to one that does.
    pub fn choose(&mut self, is_receiving: bool) -> Option<usize> {
        let (carriers, incumbent) = (&self.carriers, self.carriers.iter().position(|carrier| carrier.is_chosen));
        let eligible = (0..carriers.len()).filter(|&index| !is_receiving || carriers[index].sstv_score > 0.0);
        let best = argmax(eligible, |index| carriers[index].sstv_score).map(|(index, _)| index);
        let chosen = match incumbent {
            None => best,
            Some(own) => self.retuned_from(own).or_else(|| {
                let is_held = is_receiving && carriers[own].sstv_score > 0.0;
                best.filter(|&best| {
                    !is_held && carriers[best].sstv_score > carriers[own].sstv_score + DISPLACING_MARGIN
                })
                .or(incumbent)
            }),
        };
        // A retuned carrier is still on the same Doppler curve.
        if let Some((own, new)) = incumbent.and_then(|own| Some((own, self.retuned_from(own)?))) {
            let TrackedCarrier { offset_hz, mean_symmetry, mean_power, .. } = self.carriers[own];
            let new = &mut self.carriers[new];
            let value = std::mem::replace(&mut new.offset_hz, offset_hz).value;
            (new.offset_hz.value, new.mean_symmetry, new.mean_power) = (value, mean_symmetry, mean_power);
        }
        for (index, carrier) in self.carriers.iter_mut().enumerate() {
            carrier.is_chosen = chosen == Some(index);
            let is_pictureless = carrier.is_chosen && carrier.evidence > 0.0;
            carrier.has_picture = is_receiving && carrier.is_chosen;
            carrier.pictureless_blocks =
                if carrier.has_picture { 0 } else { carrier.pictureless_blocks.saturating_add(is_pictureless.into()) };
        }
        if let Some(carrier) = chosen.filter(|_| chosen != incumbent).map(|index| &self.carriers[index]) {
            tracing::debug!(
                offset_hz = carrier.offset_hz().round(),
                belief = carrier.sstv_score,
                "listening to another carrier"
            );
        }
        chosen
    }

    /// The carrier that `own` has become, if the radio was retuned: one close by that took up its SSTV as it stopped.
    fn retuned_from(&self, own: usize) -> Option<usize> {
        let own = &self.carriers[own];
        self.carriers.iter().position(|other| {
            (other.offset_hz() - own.offset_hz()).abs() < RETUNING_STEP_HZ
                && other.evidence > own.evidence.max(RETUNED_EVIDENCE_FLOOR) + RETUNED_EVIDENCE_LEAD
        })
    }

    /// Gives a centre to the carrier that it belongs to, or puts it among those that wait. Returns whether it was
    /// significant.
    fn associate(&mut self, offset_hz: f32, centre: Centre, noise_unit: f32, waiting_hz: &mut Vec<f32>) -> bool {
        let is_near = |hz: f32| (hz - offset_hz).abs() < GATE_HZ;
        if let Some(carrier) = self.carriers.iter_mut().find(|carrier| is_near(carrier.offset_hz())) {
            let is_significant = centre.significance > KEEPING_SYMMETRY * noise_unit;
            if is_significant && !carrier.is_seen() {
                carrier.observe(offset_hz);
            }
            return is_significant;
        }
        let is_significant = centre.significance > STARTING_SYMMETRY * noise_unit;
        if is_significant && self.search_hz.contains(&offset_hz) && !waiting_hz.iter().any(|&hz| is_near(hz)) {
            waiting_hz.push(offset_hz);
        }
        is_significant
    }

    /// Gives the free places to the strongest, except that those that have just had a turn come last.
    fn admit(&mut self, mut waiting_hz: Vec<f32>) {
        waiting_hz.sort_by_key(|hz| self.evicted.iter().rposition(|(evicted_hz, _)| (hz - evicted_hz).abs() < GATE_HZ));
        for offset_hz in waiting_hz {
            if self.make_room() {
                self.carriers.push(TrackedCarrier::new(offset_hz));
            }
        }
    }

    /// Frees a place if there is none, by evicting the lowest score among those that may go. Returns whether one is
    /// free.
    fn make_room(&mut self) -> bool {
        if self.carriers.len() < MOST_CARRIERS {
            return true;
        }
        let can_evict = |carrier: &TrackedCarrier| {
            !carrier.may_be_sstv()
                || (!carrier.is_chosen
                    && (carrier.unseen_blocks > 1 || carrier.sstv_score < YIELDING_SCORE || carrier.has_timed_out()))
        };
        let candidates = (0..self.carriers.len()).filter(|&index| can_evict(&self.carriers[index]));
        let Some((worst, _)) = argmax(candidates, |index| -self.carriers[index].sstv_score) else { return false };
        self.evicted.push((self.carriers.remove(worst).offset_hz(), BACKOFF_BLOCKS));
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Which of two carriers is chosen after each block, given their evidence in it.
    fn choices(offsets_hz: [f32; 2], is_receiving: bool, blocks: impl Iterator<Item = [f32; 2]>) -> Vec<usize> {
        let mut carriers = CarrierTracker::new(-5e4..5e4);
        carriers.admit(offsets_hz.into());
        let choose = |evidence: [f32; 2]| {
            carriers.iter_mut().zip(evidence).for_each(|(carrier, for_sstv)| {
                carrier.add_evidence(SstvEvidence { for_sstv, for_sstv_alone: for_sstv, is_steady: false })
            });
            carriers.choose(is_receiving).unwrap()
        };
        blocks.map(choose).collect()
    }

    #[test]
    fn sstv_is_chosen_over_a_voice_and_kept_through_a_fade() {
        let blocks = std::iter::repeat_n([-1.0, 1.0], 5).chain(std::iter::repeat_n([-0.2, -1.0], 30));
        assert!(choices([0.0, 12_500.0], true, blocks).iter().all(|&chosen| chosen == 1));
    }

    #[test]
    fn a_carrier_with_a_picture_keeps_its_place_however_it_sounds() {
        for is_receiving in [true, false] {
            let mut carriers = CarrierTracker::new(-5e4..5e4);
            carriers.admit(vec![0.0, 1e4, 2e4]);
            let evidence = |for_sstv| SstvEvidence { for_sstv, ..Default::default() };
            for own in [1.0, -1.0, -1.0, -1.0, -1.0] {
                carriers.iter_mut().zip([own, -0.8, -0.8]).for_each(|(carrier, it)| carrier.add_evidence(evidence(it)));
                carriers.choose(is_receiving);
            }
            carriers.admit(vec![3e4, 4e4, 5e4]);
            assert_eq!(carriers.iter().any(|carrier| carrier.offset_hz() == 0.0), is_receiving);
        }
    }

    #[test]
    fn a_retuned_carrier_is_taken_up_at_once() {
        assert_eq!(choices([0.0, 1000.0], true, [[1.0, -1.0], [1.0, -1.0], [-1.0, 1.0]].into_iter()), [0, 0, 1]);
    }

    #[test]
    fn tones_that_give_no_picture_lose_their_claim() {
        let blocks =
            std::iter::repeat_n([1.0, -1.0], 2 * PICTURE_TIMEOUT_BLOCKS).chain(std::iter::repeat_n([1.0, 1.0], 6));
        assert_eq!(choices([0.0, 12_500.0], false, blocks).last(), Some(&1));
    }

    #[test]
    fn the_tracker_follows_a_doppler_ramp_with_no_lag_and_less_noise_than_its_centres() {
        let mut noise = crate::simulate::Noise::new(1);
        let mut carrier = TrackedCarrier::new(0.0);
        let errors_hz: Vec<f32> = (1..1000)
            .map(|hop| {
                let true_hz = -180.0 * HOP_SECONDS as f32 * hop as f32;
                carrier.offset_hz.advance(OFFSET_WALK_HZ, SLOPE_WALK_HZ_PER_HOP);
                carrier.observe(true_hz + CENTRE_DEVIATION_HZ as f32 * noise.sample().re);
                carrier.offset_hz() - true_hz
            })
            .skip(30)
            .collect();
        let bias_hz = crate::dsp::mean(errors_hz.iter().copied());
        let rms_hz = crate::dsp::mean(errors_hz.iter().map(|hz| hz * hz)).sqrt();
        assert!(bias_hz.abs() < 2.0 && rms_hz < CENTRE_DEVIATION_HZ as f32 / 2.0, "{bias_hz}, {rms_hz}");
    }
}
