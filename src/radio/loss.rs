//! Finds where samples were lost, and how many, whether or not the driver says so.
//!
//! A block's lag is how much later it arrives than the samples so far account for. Queues and a busy machine add to it for
//! a while, but only a loss adds to it for good. So blocks that lag are held back until it is clear which it was, and the
//! gap can then go in its true place.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// What a driver's clock advances for each second of samples. SoapyRTLSDR 0.3.3 counts bytes, and so runs double.
const CLOCK_SCALES: [f64; 2] = [1.0, 2.0];
/// The lag may creep up by this share of the time without being a loss. It is more than any crystal is slow by.
const CRYSTAL_ALLOWANCE: f64 = 0.001;
/// A driver's clock that claims this much more than the monotonic one has jumped.
const MAX_DISAGREEMENT_SECONDS: f64 = 30.0;
/// A driver's clock keeps step with the samples if it is within this share of one of its known scales.
const CLOCK_TOLERANCE: f64 = 0.01;

/// How steadily a kind of link delivers its blocks.
#[derive(Clone, Copy)]
pub(super) struct Tolerances {
    /// Less extra lag than this is not waited on. The decoder mends so short a loss by itself.
    pub least_loss_seconds: f64,
    /// Two lags that are this near are the same.
    pub jitter_seconds: f64,
    /// A lag that has stood for this long is a loss.
    pub settling_seconds: f64,
}

#[cfg_attr(not(feature = "soapysdr"), allow(dead_code, reason = "only a driver reads from USB"))]
impl Tolerances {
    pub const USB: Self = Self { least_loss_seconds: 0.03, jitter_seconds: 0.012, settling_seconds: 0.5 };
}

/// Passes on blocks of any kind, each with the time that was lost before it.
pub(super) struct LossMeter<T> {
    tolerances: Tolerances,
    /// Once this much is held back, the least lag so far is taken for a loss without waiting longer.
    most_held_seconds: f64,
    origin: Option<Instant>,
    /// The time that the samples and the known losses account for.
    accounted_seconds: f64,
    /// The lag of a block that met no delay.
    floor_seconds: f64,
    last_lag_seconds: f64,
    held: VecDeque<HeldBlock<T>>,
    /// How many of the held blocks are free to go.
    settled: usize,
    /// The last block's length and the driver's stamp on it.
    last: Option<(f64, i64)>,
    clock_scale: Option<f64>,
    overflowed: bool,
}

struct HeldBlock<T> {
    block: T,
    seconds: f64,
    arrival_seconds: f64,
    lag_seconds: f64,
    lost_seconds: f64,
    after_overflow: bool,
}

impl<T> LossMeter<T> {
    pub fn new(tolerances: Tolerances, most_held_seconds: f64) -> Self {
        Self {
            tolerances,
            most_held_seconds,
            origin: None,
            accounted_seconds: 0.0,
            floor_seconds: f64::MAX,
            last_lag_seconds: 0.0,
            held: VecDeque::new(),
            settled: 0,
            last: None,
            clock_scale: None,
            overflowed: false,
        }
    }

    /// The driver says that it lost something just here.
    #[cfg_attr(not(feature = "soapysdr"), allow(dead_code, reason = "only a driver says so"))]
    pub fn overflowed(&mut self) {
        self.overflowed = true;
    }

    /// Forgets every block, after samples were thrown away on purpose.
    #[cfg(feature = "soapysdr")]
    pub fn restart(&mut self) {
        *self = Self { clock_scale: self.clock_scale, ..Self::new(self.tolerances, self.most_held_seconds) };
    }

    /// Takes a block that lasts `seconds`.
    pub fn push(&mut self, block: T, seconds: f64, arrived: Instant, stamp_ns: i64) {
        let arrival_seconds = arrived.duration_since(*self.origin.get_or_insert(arrived)).as_secs_f64();
        let overflowed = std::mem::take(&mut self.overflowed);
        let by_monotonic = arrival_seconds - self.accounted_seconds - seconds - self.floor_seconds;
        let by_driver = self.by_driver(seconds, stamp_ns, overflowed);
        let by_driver =
            by_driver.filter(|lost| (seconds / 2.0..by_monotonic + MAX_DISAGREEMENT_SECONDS).contains(lost));
        let lost_seconds = by_driver.unwrap_or(0.0);
        self.accounted_seconds += lost_seconds + seconds;
        let lag_seconds = arrival_seconds - self.accounted_seconds;
        self.last_lag_seconds = lag_seconds;
        let after_overflow = overflowed && by_driver.is_none();
        self.held.push_back(HeldBlock { block, seconds, arrival_seconds, lag_seconds, lost_seconds, after_overflow });
        if lag_seconds < self.floor_seconds + self.tolerances.least_loss_seconds {
            self.floor_seconds = lag_seconds.min(self.floor_seconds + CRYSTAL_ALLOWANCE * seconds);
            self.settled = self.held.len();
        } else {
            self.settle();
        }
    }

    /// How much later the last block came than one that met no delay.
    pub fn delay(&self) -> Duration {
        Duration::try_from_secs_f64(self.last_lag_seconds - self.floor_seconds).unwrap_or_default()
    }

    /// Frees every block as it is, since no more will come.
    pub fn release(&mut self) {
        self.settled = self.held.len();
    }

    pub fn held_seconds(&self) -> f64 {
        self.held.iter().map(|held| held.seconds).sum()
    }

    /// The next block that is free to go, after the seconds that were lost before it.
    pub fn pop(&mut self) -> Option<(f64, T)> {
        self.settled = self.settled.checked_sub(1)?;
        self.held.pop_front().map(|held| (held.lost_seconds, held.block))
    }

    /// The loss after an overflow, by the driver's timestamps. They are exact, but are used only once they have been
    /// seen to keep step with the samples.
    fn by_driver(&mut self, seconds: f64, stamp_ns: i64, overflowed: bool) -> Option<f64> {
        let (last_seconds, last_stamp_ns) = self.last.replace((seconds, stamp_ns))?;
        let step_seconds = stamp_ns.wrapping_sub(last_stamp_ns) as f64 * 1e-9;
        if overflowed {
            return Some(step_seconds / self.clock_scale? - last_seconds);
        }
        self.clock_scale = CLOCK_SCALES
            .into_iter()
            .find(|scale| (step_seconds / (scale * last_seconds) - 1.0).abs() < CLOCK_TOLERANCE);
        None
    }

    /// Takes the least lag among the held blocks for a loss, once it has been seen twice, far enough apart.
    fn settle(&mut self) -> Option<()> {
        let Tolerances { jitter_seconds, settling_seconds, .. } = self.tolerances;
        let lagging = &mut self.held.make_contiguous()[self.settled..];
        let least_seconds = lagging.iter().map(|held| held.lag_seconds).reduce(f64::min)?;
        let is_least = |held: &HeldBlock<T>| held.lag_seconds < least_seconds + jitter_seconds;
        let (first, last) = (lagging.iter().position(is_least)?, lagging.iter().rposition(is_least)?);
        let has_stood = lagging[last].arrival_seconds - lagging[first].arrival_seconds >= settling_seconds;
        (has_stood || lagging.iter().map(|held| held.seconds).sum::<f64>() > self.most_held_seconds).then_some(())?;

        // A queue that filled while nobody read comes in a burst, and what it could not hold was lost after it.
        let ends_burst = first > 0
            && lagging[first].arrival_seconds - lagging[first - 1].arrival_seconds < lagging[first].seconds / 2.0;
        let place = lagging.iter().position(|held| held.after_overflow).unwrap_or(first + usize::from(ends_burst));
        let place = place.min(lagging.len() - 1);
        // USB loses whole transfers, whose length is known far better than any lag, so a loss near a whole number of
        // them is rounded to it.
        let (lost_seconds, transfer_seconds) = (least_seconds - self.floor_seconds, lagging[place].seconds);
        let whole_seconds = (lost_seconds / transfer_seconds).round() * transfer_seconds;
        lagging[place].lost_seconds +=
            if (whole_seconds - lost_seconds).abs() < jitter_seconds / 2.0 { whole_seconds } else { lost_seconds };
        (self.floor_seconds, self.settled) = (least_seconds, self.settled + last.max(place) + 1);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Blocks of 0.1 s, each given by its number and how late it is read. An overflow is reported before the block
    /// `overflow`. Returns each loss, in milliseconds, with the block after it.
    fn losses(blocks: impl Iterator<Item = (u32, f64)>, overflow: u32, stamp: fn(f64) -> f64) -> Vec<(u32, u32)> {
        let (mut meter, zero, mut random) =
            (LossMeter::new(Tolerances::USB, 8.0), Instant::now(), fastrand::Rng::with_seed(1));
        let (mut passed, mut sent) = (Vec::new(), Vec::new());
        for (number, late_seconds) in blocks {
            if number == overflow {
                meter.overflowed();
            }
            let start = 0.1 * f64::from(number);
            let arrived = zero + std::time::Duration::from_secs_f64(start + late_seconds + 0.001 * random.f64());
            meter.push(number, 0.1, arrived, (stamp(start) * 1e9) as i64);
            sent.push(number);
            passed.extend(std::iter::from_fn(|| meter.pop()));
        }
        assert!(passed.iter().map(|(_, number)| number).eq(&sent), "every block is passed on, in order");
        passed
            .iter()
            .filter(|(lost, _)| *lost > 0.0)
            .map(|&(lost, number)| (number, (lost * 1e3).round() as u32))
            .collect()
    }

    const NEVER: u32 = u32::MAX;

    /// Nobody reads from block 10 to block 60, and those in `lost` never come.
    fn paused(lost: std::ops::Range<u32>) -> impl Iterator<Item = (u32, f64)> {
        let late = |number: u32| if (10..60).contains(&number) { 0.1 * f64::from(59 - number) } else { 0.0 };
        (0..100).filter(move |number| !lost.contains(number)).map(move |number| (number, late(number)))
    }

    #[test]
    fn a_pause_that_the_queue_outlasts_and_a_slow_crystal_lose_nothing() {
        assert_eq!(losses(paused(0..0), NEVER, |_| 0.0), []);
        assert_eq!(losses((0..9000).map(|number| (number, 5e-5 * f64::from(number))), NEVER, |_| 0.0), []);
    }

    #[test]
    fn a_transfer_that_fails_unreported_is_put_back_exactly() {
        let blocks = (0..100).filter(|number| ![20, 50, 51].contains(number)).map(|number| (number, 0.0));
        assert_eq!(losses(blocks, NEVER, |_| 0.0), [(21, 100), (52, 200)]);
    }

    #[test]
    fn what_a_full_queue_loses_unreported_lies_after_it() {
        assert_eq!(losses(paused(40..60), NEVER, |_| 0.0), [(60, 2000)]);
    }

    #[test]
    fn a_driver_that_drops_only_its_oldest_blocks_is_not_charged_for_the_rest() {
        assert_eq!(losses(paused(10..20), 20, |_| 0.0), [(20, 1000)]);
    }

    #[test]
    fn an_overflow_is_measured_whether_the_drivers_clock_is_right_runs_double_jumps_or_skips_the_gap() {
        let clocks: [fn(f64) -> f64; 5] = [
            |t| t,
            |t| 77.0 + 2.0 * t,
            |t| if t < 2.0 { t } else { 9e3 },
            |t| if t < 2.0 { t } else { 0.0 },
            |t| t.min(1.0),
        ];
        for clock in clocks {
            assert_eq!(losses(paused(10..59), 59, clock), [(59, 4900)]);
        }
    }
}
