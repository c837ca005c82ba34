//! Works out from which transfer a command holds, since nothing in the stream says so. It reads no clock.
//!
//! The server sends a transfer as soon as it is full. One that would have reached us a round trip after the command, had no
//! queue held it up, was full only once the command had arrived. So the transfer after that is the first to trust.

use std::time::{Duration, Instant};

/// Time for the server to set the tuner.
const SETTING_TIME: Duration = Duration::from_millis(60);
/// A delay that grows by more than this from one transfer to the next shows a stall, which may have held up the command too.
const LEAST_STALL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    /// It counts the transfers of one connection.
    pub number: u64,
    pub at: Instant,
    /// How much later it came than it could have, and the same of the one before it.
    pub delay: Duration,
    pub last_delay: Duration,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    Sent(Instant),
    /// From the transfer of this number.
    Holds(u64),
}

impl Change {
    pub fn note(&mut self, Arrival { number, at, delay, last_delay }: Arrival, round_trip: Duration) {
        let Self::Sent(sent) = *self else { return };
        if delay > last_delay + LEAST_STALL {
            *self = Self::Sent(sent.max(at));
        } else if at >= sent + delay + round_trip + SETTING_TIME {
            *self = Self::Holds(number + 1);
        }
    }

    pub fn holds_for(self, number: u64) -> bool {
        matches!(self, Self::Holds(first) if number >= first)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The first transfer that is trusted after a command at `sent_ms`, and when the server had obeyed that. A transfer is
    /// full every `period_ms`, and nothing passes either way in a `stall`.
    fn first_trusted(period_ms: u64, one_way_ms: u64, sent_ms: u64, stall: std::ops::Range<u64>) -> (u64, u64) {
        let (zero, ms) = (Instant::now(), Duration::from_millis);
        let across = |at_ms: u64| one_way_ms + if stall.contains(&at_ms) { stall.end } else { at_ms };
        let (mut change, mut last_delay) = (Change::Sent(zero + ms(sent_ms)), Duration::ZERO);
        for number in 0.. {
            if change.holds_for(number) {
                return (number, across(sent_ms));
            }
            let full_ms = (number + 1) * period_ms;
            let delay = ms(across(full_ms) - full_ms - one_way_ms);
            let last_delay = std::mem::replace(&mut last_delay, delay);
            change.note(Arrival { number, at: zero + ms(across(full_ms)), delay, last_delay }, ms(2 * one_way_ms));
        }
        unreachable!()
    }

    #[test]
    fn only_the_transfer_under_way_is_stale_unless_the_link_is_long_or_stalls() {
        for (name, one_way_ms, stall, first) in [
            ("a short link", 1, 0..0, 3),
            ("a long one", 300, 0..0, 3),
            ("a very long one", 600, 0..0, 4),
            ("a stall that holds up the command", 1, 1000..4200, 9),
        ] {
            assert_eq!(first_trusted(500, one_way_ms, 1010, stall).0, first, "{name}");
        }
    }

    proptest! {
        #![proptest_config(crate::orbit::testing::seeded(256))]

        #[test]
        fn no_trusted_sample_is_from_before_the_command_and_few_later_ones_are_wasted(
            period_ms in 50..600_u64,
            one_way_ms in 0..800_u64,
            sent_ms in 0..9000_u64,
            stall_start_ms in 0..9000_u64,
            stall_ms in prop_oneof![Just(0), 800..9000_u64],
        ) {
            let stall = stall_start_ms..stall_start_ms + stall_ms;
            let (first, obeyed_ms) = first_trusted(period_ms, one_way_ms, sent_ms, stall);
            prop_assert!(first * period_ms >= obeyed_ms);
            prop_assert!(stall_ms > 0 || first * period_ms <= obeyed_ms + period_ms + 60);
        }
    }
}
