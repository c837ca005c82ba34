//! Follows a few carriers at once, and chooses the one to listen to by what it carries.

use std::ops::Range;

use super::block::HOP_SECONDS;
use super::content::Evidence;
use super::survey::Survey;
use super::symmetry::{Centre, Pursuit};
use crate::dsp::{Observation, Trend, argmax};

/// Each is demodulated, so this bounds the work.
const MOST_CARRIERS: usize = 3;
/// The most centres that are found in one block. Those that are not followed take turns in the places that come free.
const MOST_CENTRES: usize = 12;
/// The symmetry that starts a carrier, and that keeps one, in units of what one noisy pair of bins can give.
const STARTING_SYMMETRY: f32 = 8.0;
const KEEPING_SYMMETRY: f32 = 5.0;
/// How long a carrier's course is held when it fades out.
const COAST_BLOCKS: usize = (3.0 / HOP_SECONDS) as usize;
/// A centre further than this from a course is a different carrier.
const CAPTURE_HZ: f32 = 200.0;
const CENTRE_DEVIATION_HZ: f64 = 20.0;
/// Doppler's steepest slope is 180 Hz/s, on 70 cm.
const SLOPE_DEVIATION_HZ_PER_HOP: f64 = 120.0 * HOP_SECONDS;
const OFFSET_WALK_HZ: f64 = 2.5;
const SLOPE_WALK_HZ_PER_HOP: f64 = 0.55;
/// A carrier's belief is the sum of its blocks' evidence for SSTV, each from -1 to 1, kept within this far of zero.
const MOST_BELIEF: f32 = 4.0;
/// Below this belief a carrier is not SSTV for now, and gives its place to a new one.
const DOUBTED_BELIEF: f32 = -1.5;
/// One that is not the chosen one gives its place below this.
const YIELDING_BELIEF: f32 = -0.4;
/// For this long after its turn, it lets the others go first.
const REST_BLOCKS: usize = 4;
/// A carrier displaces the chosen one if its belief is this much higher.
const DISPLACING_MARGIN: f32 = 0.9;
/// A program that follows Doppler retunes the radio in steps of up to this.
const RETUNING_STEP_HZ: f32 = 3000.0;
/// After such a step the old centre can lie between two sidebands, and so keep some symmetry. The step shows as that symmetry
/// sinking below this share of the usual, while a new centre has about the usual, and this many times as much.
const SUNKEN_SYMMETRY: f32 = 0.8;
const RETUNED_SYMMETRY: Range<f32> = 0.4..1.6;
const RETUNED_LEAD: f32 = 1.2;
/// The usual symmetry is a mean over about this many blocks.
const SYMMETRY_BLOCKS: f32 = 8.0;
/// A carrier that sounds like SSTV but gives no picture in this long is trusted no further than a new one. Nor is one
/// whose tone has not changed for longer than any line lasts.
const PATIENCE_BLOCKS: usize = (12.0 / HOP_SECONDS) as usize;
const STEADY_BLOCKS: usize = (1.2 / HOP_SECONDS) as usize;

pub(super) struct Carrier {
    offset_hz: Trend,
    unseen_blocks: usize,
    usual_symmetry: f32,
    belief: f32,
    /// The latest block's.
    evidence: f32,
    /// How long it has been chosen, and has sounded like SSTV, with no picture in progress.
    fruitless_blocks: usize,
    steady_blocks: usize,
    is_chosen: bool,
}

impl Carrier {
    fn new(offset_hz: f32) -> Self {
        let offset_hz = Trend::new(offset_hz.into(), 2.0 * CENTRE_DEVIATION_HZ, 0.0, SLOPE_DEVIATION_HZ_PER_HOP);
        Self {
            offset_hz,
            unseen_blocks: 0,
            usual_symmetry: 0.0,
            belief: 0.0,
            evidence: 0.0,
            fruitless_blocks: 0,
            steady_blocks: 0,
            is_chosen: false,
        }
    }

    pub fn offset_hz(&self) -> f32 {
        self.offset_hz.value as f32
    }

    pub fn is_seen(&self) -> bool {
        self.unseen_blocks == 0
    }

    pub fn may_be_sstv(&self) -> bool {
        self.belief > DOUBTED_BELIEF
    }

    /// Takes a block's evidence that the carrier holds SSTV.
    pub fn weigh(&mut self, Evidence { for_sstv, is_steady }: Evidence) {
        self.steady_blocks = if is_steady { self.steady_blocks.saturating_add(1) } else { 0 };
        let most = if self.has_disappointed() { 0.0 } else { MOST_BELIEF };
        (self.belief, self.evidence) = ((self.belief + for_sstv).clamp(-MOST_BELIEF, most), for_sstv);
    }

    fn has_disappointed(&self) -> bool {
        self.fruitless_blocks > PATIENCE_BLOCKS || self.steady_blocks > STEADY_BLOCKS
    }

    /// The new centre, if the radio has been retuned. `best_within` finds the best centre within some hertz of a frequency.
    fn retuned_to(
        &self,
        own_symmetry: f32,
        best_within: impl Fn(f32, f32) -> Option<(f32, Centre)>,
    ) -> Option<(f32, Centre)> {
        (self.is_chosen && own_symmetry < SUNKEN_SYMMETRY * self.usual_symmetry).then_some(())?;
        let (hz, centre) = best_within(self.offset_hz(), RETUNING_STEP_HZ).filter(|(_, centre)| {
            RETUNED_SYMMETRY.contains(&(centre.significance / self.usual_symmetry))
                && centre.significance > RETUNED_LEAD * own_symmetry
        })?;
        // While the survey holds both tunings, the best centre lies halfway between them.
        let beyond = best_within(2.0 * hz - self.offset_hz(), CAPTURE_HZ / 2.0);
        let is_halfway = |(_, beyond): &(f32, Centre)| {
            centre.significance < SUNKEN_SYMMETRY * self.usual_symmetry
                && beyond.significance > centre.significance / 2.0
        };
        beyond.filter(is_halfway).or(Some((hz, centre)))
    }

    fn observe(&mut self, offset_hz: f32) {
        self.offset_hz.observe(Observation { value: offset_hz.into(), variance: CENTRE_DEVIATION_HZ.powi(2) });
        self.unseen_blocks = 0;
    }
}

pub(super) struct Carriers {
    search_hz: Range<f32>,
    carriers: Vec<Carrier>,
    /// Where carriers lately gave up their places, the latest last, each with the blocks for which it still rests.
    tried: Vec<(f32, usize)>,
}

impl Carriers {
    pub fn new(search_hz: Range<f32>) -> Self {
        Self { search_hz, carriers: Vec::new(), tried: Vec::new() }
    }

    pub fn search_hz(&self) -> &Range<f32> {
        &self.search_hz
    }

    pub fn iter(&self) -> impl Iterator<Item = &Carrier> {
        self.carriers.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Carrier> {
        self.carriers.iter_mut()
    }

    pub fn clear(&mut self) {
        self.carriers.clear();
        self.tried.clear();
    }

    /// Moves each carrier on by a block, and starts any new one. `prominence` is the survey's.
    pub fn follow(&mut self, survey: &Survey, prominence: Vec<f32>) {
        for carrier in &mut self.carriers {
            carrier.offset_hz.advance(OFFSET_WALK_HZ, SLOPE_WALK_HZ_PER_HOP);
            carrier.unseen_blocks += 1;
        }
        self.tried.retain_mut(|(_, blocks)| blocks.checked_sub(1).map(|left| *blocks = left).is_some());
        let (axis, unit) = (survey.axis, survey.scatter().sqrt());
        let mut pursuit = Pursuit::new(prominence, &survey.close_floor);

        // The likeliest carriers have the first claim on the spectrum.
        self.carriers.sort_by(|a, b| b.is_chosen.cmp(&a.is_chosen).then(b.belief.total_cmp(&a.belief)));
        let others_hz: Vec<f32> = self.carriers.iter().filter(|it| it.belief < 0.0).map(Carrier::offset_hz).collect();
        for carrier in self.carriers.iter_mut().filter(|carrier| carrier.belief > 0.0) {
            let best_within = |hz: f32, reach_hz: f32| {
                let centre = pursuit.best_in(axis.bins_in(hz - reach_hz..hz + reach_hz));
                centre.filter(|centre| centre.significance > KEEPING_SYMMETRY * unit).map(|it| (axis.hz_of(it.bin), it))
            };
            let near = best_within(carrier.offset_hz(), CAPTURE_HZ);
            let retuned = carrier.retuned_to(near.map_or(0.0, |(_, centre)| centre.significance), best_within);
            let retuned = retuned.filter(|(hz, _)| others_hz.iter().all(|other_hz| (hz - other_hz).abs() > CAPTURE_HZ));
            if let Some((hz, _)) = retuned {
                carrier.offset_hz.value = hz.into();
            }
            if let Some((hz, centre)) = retuned.or(near) {
                carrier.usual_symmetry += (centre.significance - carrier.usual_symmetry) / SYMMETRY_BLOCKS;
                carrier.observe(hz);
                pursuit.explain(centre);
            }
        }
        // A carrier that was started at the new centre is the same one.
        if let Some(chosen_hz) = self.carriers.iter().find(|it| it.is_chosen && it.is_seen()).map(Carrier::offset_hz) {
            self.carriers.retain(|it| it.is_chosen || (it.offset_hz() - chosen_hz).abs() > CAPTURE_HZ);
        }
        // A neighbour just outside the range must be explained too, or its sidebands would make centres inside it.
        let mut waiting_hz = Vec::new();
        for _ in 0..MOST_CENTRES {
            let Some(centre) = pursuit.best_in(0..axis.bins) else { break };
            if !self.take(axis.hz_of(centre.bin), centre, unit, &mut waiting_hz)
                && survey.close_floor[centre.bin as usize] <= 1.0
            {
                break;
            }
            pursuit.explain(centre);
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
        let eligible = (0..carriers.len()).filter(|&index| !is_receiving || carriers[index].belief > 0.0);
        let best = argmax(eligible, |index| carriers[index].belief).map(|(index, _)| index);
        let chosen = match incumbent {
            None => best,
            Some(own) => self.retuned_from(own).or_else(|| {
                let is_held = is_receiving && carriers[own].belief > 0.0;
                best.filter(|&best| !is_held && carriers[best].belief > carriers[own].belief + DISPLACING_MARGIN)
                    .or(incumbent)
            }),
        };
        // A retuned carrier is still on the same Doppler curve.
        if let Some((own, new)) = incumbent.and_then(|own| Some((own, self.retuned_from(own)?))) {
            let Carrier { offset_hz, usual_symmetry, .. } = self.carriers[own];
            let new = &mut self.carriers[new];
            let value = std::mem::replace(&mut new.offset_hz, offset_hz).value;
            (new.offset_hz.value, new.usual_symmetry) = (value, usual_symmetry);
        }
        for (index, carrier) in self.carriers.iter_mut().enumerate() {
            carrier.is_chosen = chosen == Some(index);
            let is_fruitless = carrier.is_chosen && carrier.evidence > 0.0;
            carrier.fruitless_blocks = if is_receiving && carrier.is_chosen {
                0
            } else {
                carrier.fruitless_blocks.saturating_add(is_fruitless.into())
            };
        }
        if let Some(carrier) = chosen.filter(|_| chosen != incumbent).map(|index| &self.carriers[index]) {
            tracing::debug!(
                offset_hz = carrier.offset_hz().round(),
                belief = carrier.belief,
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
                && other.evidence > own.evidence.max(-0.5) + 1.0
        })
    }

    /// Gives a centre to the carrier that it belongs to, or puts it among those that wait. Returns whether it was significant.
    fn take(&mut self, offset_hz: f32, centre: Centre, unit: f32, waiting_hz: &mut Vec<f32>) -> bool {
        let is_near = |hz: f32| (hz - offset_hz).abs() < CAPTURE_HZ;
        if let Some(carrier) = self.carriers.iter_mut().find(|carrier| is_near(carrier.offset_hz())) {
            let is_significant = centre.significance > KEEPING_SYMMETRY * unit;
            if is_significant && !carrier.is_seen() {
                carrier.observe(offset_hz);
            }
            return is_significant;
        }
        let is_significant = centre.significance > STARTING_SYMMETRY * unit;
        if is_significant && self.search_hz.contains(&offset_hz) && !waiting_hz.iter().any(|&hz| is_near(hz)) {
            waiting_hz.push(offset_hz);
        }
        is_significant
    }

    /// Gives the free places to the strongest, except that those that have just had a turn come last.
    fn admit(&mut self, mut waiting_hz: Vec<f32>) {
        waiting_hz.sort_by_key(|hz| self.tried.iter().rposition(|(tried_hz, _)| (hz - tried_hz).abs() < CAPTURE_HZ));
        for offset_hz in waiting_hz {
            if self.make_room() {
                self.carriers.push(Carrier::new(offset_hz));
            }
        }
    }

    fn make_room(&mut self) -> bool {
        if self.carriers.len() < MOST_CARRIERS {
            return true;
        }
        let can_go = |carrier: &Carrier| {
            !carrier.may_be_sstv()
                || (!carrier.is_chosen
                    && (carrier.unseen_blocks > 1 || carrier.belief < YIELDING_BELIEF || carrier.has_disappointed()))
        };
        let candidates = (0..self.carriers.len()).filter(|&index| can_go(&self.carriers[index]));
        let Some((worst, _)) = argmax(candidates, |index| -self.carriers[index].belief) else { return false };
        self.tried.push((self.carriers.remove(worst).offset_hz(), REST_BLOCKS));
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Which of two carriers is chosen after each block, given their evidence in it.
    fn choices(offsets_hz: [f32; 2], is_receiving: bool, blocks: impl Iterator<Item = [f32; 2]>) -> Vec<usize> {
        let mut carriers = Carriers::new(-5e4..5e4);
        carriers.admit(offsets_hz.into());
        let choose = |evidence: [f32; 2]| {
            carriers
                .iter_mut()
                .zip(evidence)
                .for_each(|(carrier, for_sstv)| carrier.weigh(Evidence { for_sstv, is_steady: false }));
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
    fn a_retuned_carrier_is_taken_up_at_once() {
        assert_eq!(choices([0.0, 1000.0], true, [[1.0, -1.0], [1.0, -1.0], [-1.0, 1.0]].into_iter()), [0, 0, 1]);
    }

    #[test]
    fn tones_that_give_no_picture_lose_their_claim() {
        let blocks = std::iter::repeat_n([1.0, -1.0], 2 * PATIENCE_BLOCKS).chain(std::iter::repeat_n([1.0, 1.0], 6));
        assert_eq!(choices([0.0, 12_500.0], false, blocks).last(), Some(&1));
    }
}
