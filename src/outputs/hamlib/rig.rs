//! Keeps a receiver on the main satellite's frequency as it arrives. Setting a frequency is the one command that it has.

use super::follower::{Follower, serve};
use super::link::Link;
use crate::outputs::feed::{Feed, Output};
use crate::passes::Aim;
use crate::status::Health;
use crate::util::address::Address;

/// Narrow FM does not notice this much, and some receivers click at each step.
const TOLERANCE_HZ: u64 = 200;

pub(crate) struct Rig(pub Address);

impl Output for Rig {
    const NAME: &'static str = "rig";

    fn initial_health() -> Option<Health> {
        Some(Health::failing("not connected yet"))
    }

    async fn run(self, feed: Feed) {
        feed.unless_closed(serve::<Dial>(&self.0, &feed)).await;
    }
}

/// The downlink and what the receiver was last set to, while a pass is followed.
#[derive(Default)]
struct Dial(Option<(u64, u64)>);

impl Dial {
    /// The frequency to set now, given the downlink and its shift. After a pass it is the downlink itself, once, and the
    /// receiver is then left alone.
    fn next_hz(&mut self, satellite: Option<(u64, i64)>) -> Option<u64> {
        let Some((downlink_hz, doppler_hz)) = satellite else {
            return self.0.take().map(|(downlink_hz, _)| downlink_hz);
        };
        let wanted_hz = downlink_hz.saturating_add_signed(doppler_hz);
        if self.0.is_some_and(|(_, set_hz)| set_hz.abs_diff(wanted_hz) < TOLERANCE_HZ) {
            return None;
        }
        self.0 = Some((downlink_hz, wanted_hz));
        Some(wanted_hz)
    }
}

impl Follower for Dial {
    const SERVER: &'static str = "rigctld";
    const SECTION: &'static str = Rig::NAME;

    async fn follow(&mut self, link: &mut Link, aim: Option<&Aim>) -> Result<(), String> {
        let position = aim.filter(|aim| aim.is_main()).map(|aim| &aim.position);
        match self.next_hz(position.map(|it| (it.frequency_hz, it.doppler_hz))) {
            Some(hz) => link.ask(&format!("F {hz}"), "set the frequency").await.map(drop),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_the_shift_in_steps_and_then_goes_back_to_the_downlink_once() {
        let mut dial = Dial::default();
        for (doppler_hz, set_hz) in [
            (None, None),
            (Some(9000), Some(437_559_000)),
            (Some(8801), None),
            (Some(8800), Some(437_558_800)),
            (Some(-9000), Some(437_541_000)),
            (None, Some(437_550_000)),
            (None, None),
        ] {
            assert_eq!(dial.next_hz(doppler_hz.map(|hz| (437_550_000, hz))), set_hz, "{doppler_hz:?}");
        }
    }
}
