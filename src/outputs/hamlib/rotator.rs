//! Points an antenna along the [`Path`] of each pass.

use std::sync::Arc;

use super::follower::{Follower, serve};
use super::link::Link;
use super::path::{Path, Position, Range};
use crate::outputs::feed::{Feed, Output};
use crate::passes::{Aim, Track};
use crate::status::Health;
use crate::util::address::Address;

/// A rotator that stands still for this many ticks, this far from where it was sent, is stuck.
const STUCK_TICKS: u32 = 20;
const STUCK_DEG: f64 = 15.0;
/// Less than this is the noise of its sensor.
const LEAST_MOVEMENT_DEG: f64 = 2.0;

pub(crate) struct Rotator(pub Address);

impl Output for Rotator {
    const NAME: &'static str = "rotator";

    fn initial_health() -> Option<Health> {
        Some(Health::failing("not connected yet"))
    }

    async fn run(self, feed: Feed) {
        feed.unless_closed(serve::<Steering>(&self.0, &feed)).await;
    }
}

#[derive(Default)]
struct Steering {
    range: Option<Range>,
    plan: Option<(Arc<Track>, Path)>,
    /// Where it was last seen to move to, and how many ticks ago.
    rest: Option<(Position, u32)>,
}

impl Steering {
    fn note_position(&mut self, position: Position, target: Position) {
        let is_far = target.travel_deg(position) > STUCK_DEG;
        let rest = self.rest.filter(|(rest, _)| is_far && rest.travel_deg(position) < LEAST_MOVEMENT_DEG);
        self.rest = Some(rest.map_or((position, 0), |(rest, ticks)| (rest, ticks.saturating_add(1))));
    }
}

impl Follower for Steering {
    const SERVER: &'static str = "rotctld";
    const SECTION: &'static str = Rotator::NAME;

    async fn follow(&mut self, link: &mut Link, aim: Option<&Aim>) -> Result<(), String> {
        let range = match self.range {
            Some(range) => range,
            None => *self.range.insert(read_range(link).await?),
        };
        let Some(Aim { track, point, has_risen, .. }) = aim else { return Ok(()) };
        let position = read_position(link).await?;
        if self.plan.take_if(|(planned, _)| !Arc::ptr_eq(planned, track)).is_some() {
            self.rest = None;
        }
        let (_, path) = self.plan.get_or_insert_with(|| {
            let path =
                Path::plan(&track.points, track.seconds_per_point(), range, position, has_risen.then_some(*point));
            (Arc::clone(track), path)
        });
        if let Some(Position { azimuth_deg, elevation_deg }) = path.next_move(*point) {
            link.ask(&format!("P {azimuth_deg:.1} {elevation_deg:.1}"), "move the rotator").await?;
        }
        if let Some(target) = path.target() {
            self.note_position(position, target);
        }
        Ok(())
    }

    fn problem(&self) -> Option<&str> {
        matches!(self.rest, Some((_, STUCK_TICKS..)))
            .then_some("takes commands, but the rotator does not turn; check its controller")
    }
}

pub(super) async fn read_range(link: &mut Link) -> Result<Range, String> {
    let reply = link.ask("+\\dump_state", "give the rotator's range").await?;
    let corner = |end: &str| -> Result<Position, String> {
        let [azimuth, elevation] = ["Azimuth", "Elevation"].map(|axis| reply.degrees(&format!("{end} {axis}")));
        Ok(Position { azimuth_deg: azimuth?, elevation_deg: elevation? })
    };
    Range::new(corner("Minimum")?, corner("Maximum")?).ok_or("gives a range whose minimum is above its maximum".into())
}

pub(super) async fn read_position(link: &mut Link) -> Result<Position, String> {
    let reply = link.ask("+p", "give the rotator's position").await?;
    Ok(Position { azimuth_deg: reply.degrees("Azimuth")?, elevation_deg: reply.degrees("Elevation")? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_rotator_that_stands_far_from_where_it_was_sent_is_stuck() {
        let at = |azimuth_deg| Position { azimuth_deg, elevation_deg: 0.0 };
        for (name, from_deg, deg_per_tick, is_stuck) in [
            ("a slow one", 0.0, 0.5, false),
            ("one that is there", 175.0, 0.0, false),
            ("one with no power", 0.0, 0.0, true),
        ] {
            let mut steering = Steering::default();
            for tick in 0..60 {
                steering.note_position(at(from_deg + deg_per_tick * f64::from(tick) + f64::from(tick % 2)), at(180.0));
            }
            assert_eq!(steering.problem().is_some(), is_stuck, "{name}");
        }
    }
}
