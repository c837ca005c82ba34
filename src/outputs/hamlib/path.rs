//! Where a rotator should be at each moment of a pass. It does no I/O and reads no clock.
//!
//! A direction can be reached in several ways: a whole turn further round, over the top, or nearly, from an end stop. The
//! Viterbi algorithm finds the sequence of those that loses the least signal, and a swing round costs the time that it
//! takes. So the rotator starts on the side that needs none, or waits at its stop, and swings only if that loses less.

use sstvd_core::dsp::argmax;

use crate::orbit::Direction;

/// The rotator is moved once it is this far behind the satellite, to as far ahead.
const TOLERANCE_DEG: f64 = 3.0;
/// An error of this much counts as no signal at all. It is the width of a small Yagi's beam.
const BEAM_DEG: f64 = 40.0;
/// That of the common rotators.
const SPEED_DEG_PER_SECOND: f64 = 6.0;
/// Between paths that are as good, these choose the one that begins nearest, and that is the right way up.
const EARLY_TRAVEL_SHARE: f64 = 0.01;
const FLIPPED_LOSS: f64 = 0.01;

/// In the rotator's own angles, which may go beyond a whole turn and beyond the zenith.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Position {
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
}

impl Position {
    /// The two motors run at once.
    pub fn travel_deg(self, other: Self) -> f64 {
        (self.azimuth_deg - other.azimuth_deg).abs().max((self.elevation_deg - other.elevation_deg).abs())
    }

    /// The angle between the two beams.
    fn error_deg(self, other: Self) -> f64 {
        let [(sin, cos), (other_sin, other_cos)] = [self, other].map(|it| it.elevation_deg.to_radians().sin_cos());
        let turn = (self.azimuth_deg - other.azimuth_deg).to_radians();
        (sin * other_sin + cos * other_cos * turn.cos()).clamp(-1.0, 1.0).acos().to_degrees()
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Range {
    least: Position,
    most: Position,
}

impl Range {
    /// The ends are drawn in to a tenth of a degree, so that no command is rounded to beyond them.
    pub fn new(least: Position, most: Position) -> Option<Self> {
        let rounded = |it: Position, round: fn(f64) -> f64| Position {
            azimuth_deg: round(10.0 * it.azimuth_deg) / 10.0,
            elevation_deg: round(10.0 * it.elevation_deg) / 10.0,
        };
        let (least, most) = (rounded(least, f64::ceil), rounded(most, f64::floor));
        (least.azimuth_deg <= most.azimuth_deg && least.elevation_deg <= most.elevation_deg)
            .then_some(Self { least, most })
    }

    /// Each way of pointing at or near a direction, with the share of the signal that it loses.
    fn ways_to(self, Direction { azimuth_deg, elevation_deg }: Direction) -> Vec<(Position, f64)> {
        let Self { least, most } = self;
        let reachable = |elevation_deg: f64| elevation_deg.clamp(least.elevation_deg, most.elevation_deg);
        // No path can make up for an elevation that is out of reach, as with a rotator that has no such motor.
        let wanted = Position { azimuth_deg, elevation_deg: reachable(elevation_deg) };
        let flipped = Position { azimuth_deg: azimuth_deg + 180.0, elevation_deg: reachable(180.0 - elevation_deg) };
        let mut ways = Vec::new();
        for side in [wanted, flipped].into_iter().take(if most.elevation_deg > 90.0 { 2 } else { 1 }) {
            for turns in -2..=1 {
                let azimuth_deg =
                    (side.azimuth_deg + 360.0 * f64::from(turns)).clamp(least.azimuth_deg, most.azimuth_deg);
                let way = Position { azimuth_deg, ..side };
                let loss = (way.error_deg(wanted) / BEAM_DEG).powi(2).min(1.0);
                ways.push((way, loss + FLIPPED_LOSS * f64::from(way.elevation_deg > 90.0)));
            }
        }
        ways.dedup();
        ways
    }
}

/// A position for each point of a track, and the last that the rotator was sent to.
pub(super) struct Path {
    first_point: usize,
    positions: Vec<Position>,
    target: Option<Position>,
}

/// The best path so far that ends at a position.
struct Survivor {
    position: Position,
    lost_seconds: f64,
    /// Its index among the survivors of the point before.
    before: usize,
}

impl Path {
    /// `point` is how far the pass has got, or `None` before the rise. The track must have a point.
    pub fn plan(
        track: &[Direction],
        seconds_per_point: f64,
        range: Range,
        from: Position,
        point: Option<usize>,
    ) -> Self {
        let first_point = point.unwrap_or(0);
        let best = |survivors: &[Survivor], further_seconds: &dyn Fn(Position) -> f64| {
            let total = |index: usize| survivors[index].lost_seconds + further_seconds(survivors[index].position);
            let index = argmax(0..survivors.len(), |index| -total(index) as f32).map_or(0, |(index, _)| index);
            (index, total(index))
        };
        let mut stages = vec![vec![Survivor { position: from, lost_seconds: 0.0, before: 0 }]];
        for (stage, &direction) in track[first_point..].iter().enumerate() {
            let share = if stage == 0 && point.is_none() { EARLY_TRAVEL_SHARE } else { 1.0 };
            let survivor = |(position, loss): (Position, f64)| {
                let (before, seconds) =
                    best(&stages[stage], &|it| share * it.travel_deg(position) / SPEED_DEG_PER_SECOND);
                Survivor { position, lost_seconds: seconds + loss * seconds_per_point, before }
            };
            stages.push(range.ways_to(direction).into_iter().map(survivor).collect());
        }
        let (mut index, _) = best(&stages[stages.len() - 1], &|_| 0.0);
        let mut positions = Vec::new();
        for stage in stages[1..].iter().rev() {
            positions.push(stage[index].position);
            index = stage[index].before;
        }
        positions.reverse();
        Self { first_point, positions, target: None }
    }

    /// Where to send the rotator at a point of the track, if it is worth moving.
    pub fn next_move(&mut self, point: usize) -> Option<Position> {
        let ahead = self.positions.get(point.saturating_sub(self.first_point)..)?;
        let now = *ahead.first()?;
        if self.target.is_some_and(|target| target.travel_deg(now) <= TOLERANCE_DEG) {
            return None;
        }
        self.target = ahead.iter().copied().take_while(|it| it.travel_deg(now) <= TOLERANCE_DEG).last();
        self.target
    }

    pub fn target(&self) -> Option<Position> {
        self.target
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PARKED: Position = Position { azimuth_deg: 0.0, elevation_deg: 0.0 };

    fn range([least_deg, most_deg]: [f64; 2], top_deg: f64) -> Range {
        let most = Position { azimuth_deg: most_deg, elevation_deg: top_deg };
        Range::new(Position { azimuth_deg: least_deg, elevation_deg: 0.0 }, most).unwrap()
    }

    /// Ten minutes of straight flight at 420 km, which is nearest at this azimuth and this far to the side.
    fn track(peak_azimuth_deg: f64, aside_km: f64) -> Vec<Direction> {
        let point = |second: i32| {
            let along_km = 7.0 * f64::from(second - 300);
            let ground_km = along_km.hypot(aside_km);
            Direction {
                azimuth_deg: (peak_azimuth_deg + along_km.atan2(aside_km).to_degrees()).rem_euclid(360.0),
                elevation_deg: (420.0 - ground_km.powi(2) / 12_742.0).atan2(ground_km).to_degrees().max(0.0),
            }
        };
        (0..=600).map(point).collect()
    }

    /// The commands of a whole pass, and the worst error that they leave.
    fn steer(track: &[Direction], range: Range) -> (Vec<Position>, f64) {
        let (mut path, mut moves, mut worst_deg) = (Path::plan(track, 1.0, range, PARKED, None), Vec::new(), 0.0_f64);
        for (point, &Direction { azimuth_deg, elevation_deg }) in track.iter().enumerate() {
            moves.extend(path.next_move(point));
            let wanted = Position { azimuth_deg, elevation_deg: elevation_deg.min(range.most.elevation_deg) };
            worst_deg = worst_deg.max(path.target().unwrap().error_deg(wanted));
        }
        (moves, worst_deg)
    }

    fn swings(moves: &[Position]) -> usize {
        moves.windows(2).filter(|pair| pair[0].travel_deg(pair[1]) > 170.0).count()
    }

    #[test]
    fn each_rotator_swings_round_only_where_it_must() {
        // The pass goes from 68° before its peak's azimuth to 68° after it.
        for (name, range, peak_deg, first_deg, swing_count, most_error_deg) in [
            ("to the south", range([0.0, 360.0], 90.0), 180.0, 112.0, 0, 5.0),
            ("through north, with an overlap", range([0.0, 450.0], 90.0), 0.0, 292.0, 0, 5.0),
            ("through north, with the stop at south", range([-180.0, 180.0], 90.0), 0.0, -68.0, 0, 5.0),
            ("through north, over the top", range([0.0, 360.0], 180.0), 0.0, 112.0, 0, 5.0),
            ("only just through north", range([0.0, 360.0], 90.0), 60.0, 0.0, 0, 12.0),
            ("through north, with no other way", range([0.0, 360.0], 90.0), 0.0, 292.0, 1, 20.0),
            ("with no motor for the elevation", range([0.0, 360.0], 0.0), 180.0, 112.0, 0, 5.0),
        ] {
            let (moves, worst_deg) = steer(&track(peak_deg, 850.0), range);
            assert!((moves[0].azimuth_deg - first_deg).abs() < 4.0, "{name}: {:?}", moves[0]);
            assert!(swings(&moves) == swing_count && worst_deg < most_error_deg, "{name}: {worst_deg}° in {moves:?}");
            assert!(moves.len() < 35, "{name}: {} moves", moves.len());
        }
    }

    #[test]
    fn a_restart_in_mid_pass_goes_on_from_the_side_that_the_rotator_is_on() {
        for azimuth_deg in [-60.0, 300.0] {
            let from = Position { azimuth_deg, elevation_deg: 5.0 };
            let mut path = Path::plan(&track(0.0, 850.0), 1.0, range([-180.0, 450.0], 90.0), from, Some(90));
            assert!(path.next_move(90).unwrap().travel_deg(from) < 10.0);
        }
    }

    proptest! {
        #![proptest_config(crate::orbit::testing::seeded(32))]

        #[test]
        fn any_rotator_stays_in_its_range_and_one_with_room_follows_with_no_swing(
            peak_deg in 0.0..360.0,
            aside_km in 60.0..2000.0,
            least_deg in -180.0..0.0,
            span_deg in 90.0..720.0,
            top_deg in prop::sample::select(&[0.0, 90.0, 180.0][..]),
        ) {
            let (moves, worst_deg) = steer(&track(peak_deg, aside_km), range([least_deg, least_deg + span_deg], top_deg));
            let is_inside = |it: &Position| {
                (least_deg..=least_deg + span_deg).contains(&it.azimuth_deg) && (0.0..=top_deg).contains(&it.elevation_deg)
            };
            prop_assert!(moves.iter().all(is_inside) && swings(&moves) <= 1, "{:?}", moves);
            prop_assert!(span_deg < 540.0 || swings(&moves) == 0 && worst_deg < 10.0, "{}° in {:?}", worst_deg, moves);
        }
    }
}
