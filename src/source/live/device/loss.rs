//! How much time an overflow lost. Drivers say only that it lost some.

use std::time::{Duration, Instant};

/// What a driver's clock advances for each second of samples. SoapyRTLSDR 0.3.3 counts bytes, and so runs double.
const CLOCK_SCALES: [f64; 2] = [1.0, 2.0];
/// More than any crystal is slow by.
const CRYSTAL_ALLOWANCE: f64 = 1.001;
/// A driver's clock that claims this much more than the monotonic one has jumped.
const MAX_DISAGREEMENT_SECONDS: f64 = 30.0;

/// Prefers the driver's timestamps, which are exact, where they have been seen to keep step with the samples.
#[derive(Default)]
pub(super) struct LossMeter {
    last: Option<Arrival>,
    clock_scale: Option<f64>,
    overflowed: bool,
}

#[derive(Clone, Copy)]
struct Arrival {
    seconds: f64,
    stamp_ns: i64,
    /// When the block's last sample was taken. It is earlier than its arrival by the time that it spent queued.
    sampled: Instant,
}

impl LossMeter {
    pub fn overflowed(&mut self) {
        self.overflowed = true;
    }

    /// Forgets the last block, after samples were thrown away on purpose.
    pub fn restart(&mut self) {
        self.last = None;
    }

    /// Takes note of a block that lasts `seconds`, and returns the time lost before it.
    pub fn measure(&mut self, seconds: f64, arrived: Instant, stamp_ns: i64) -> f64 {
        let overflowed = std::mem::take(&mut self.overflowed);
        let Some(last) = self.last.replace(Arrival { seconds, stamp_ns, sampled: arrived }) else { return 0.0 };
        let stamp_step_seconds = stamp_ns.wrapping_sub(last.stamp_ns) as f64 * 1e-9;
        if !overflowed {
            let fits = |scale: &f64| (stamp_step_seconds / (scale * last.seconds) - 1.0).abs() < 0.01;
            self.clock_scale = CLOCK_SCALES.into_iter().find(fits);
            let sampled = arrived.min(last.sampled + Duration::from_secs_f64(seconds * CRYSTAL_ALLOWANCE));
            self.last = Some(Arrival { seconds, stamp_ns, sampled });
            return 0.0;
        }
        // An overflow empties the queue, so this block is fresh.
        let by_monotonic = (arrived.duration_since(last.sampled).as_secs_f64() - seconds).max(0.0);
        let by_driver = self.clock_scale.map(|scale| stamp_step_seconds / scale - last.seconds);
        by_driver
            .filter(|lost| (seconds / 2.0..by_monotonic + MAX_DISAGREEMENT_SECONDS).contains(lost))
            .unwrap_or(by_monotonic)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten blocks of 0.1 s, read ever later; then 3 s are lost. `stamp` gives the driver's clock at a true time.
    fn lost_seconds(stamp: impl Fn(f64) -> f64, last_delay_seconds: f64) -> f64 {
        let (mut meter, zero) = (LossMeter::default(), Instant::now());
        let at = |seconds| zero + Duration::from_secs_f64(seconds);
        for block in 0..10 {
            let start = 0.1 * f64::from(block);
            assert_eq!(meter.measure(0.1, at(start + 0.1 + start), (stamp(start) * 1e9) as i64), 0.0);
        }
        meter.overflowed();
        meter.measure(0.1, at(4.1 + last_delay_seconds), (stamp(4.0) * 1e9) as i64)
    }

    #[test]
    fn a_drivers_clock_gives_the_exact_loss_even_if_it_runs_double() {
        for scale in [1.0, 2.0] {
            assert!((lost_seconds(|seconds| 77.0 + scale * seconds, 0.2) - 3.0).abs() < 1e-6, "{scale}");
        }
    }

    #[test]
    fn the_monotonic_clock_stands_in_for_one_that_is_absent_jumps_or_skips_the_gap() {
        let clocks: [fn(f64) -> f64; 4] =
            [|_| 0.0, |t| if t < 2.0 { t } else { 9e3 }, |t| if t < 2.0 { t } else { 0.0 }, |t| t.min(1.0)];
        for clock in clocks {
            assert!((lost_seconds(clock, 0.0) - 3.0).abs() < 0.002);
        }
    }
}
