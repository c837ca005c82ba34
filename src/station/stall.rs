//! Seeing from outside that a worker is stuck in one job.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::util::panics;

/// Counts the starts and the ends of a worker's jobs, so it is odd during one. Clones share it.
#[derive(Clone, Default)]
pub(super) struct JobCounter(Arc<AtomicU64>);

impl JobCounter {
    /// Runs one job. A panic costs that job alone, and gives `None`.
    pub fn run<T>(&self, what: &str, job: impl FnOnce() -> T) -> Option<T> {
        self.0.fetch_add(1, Ordering::SeqCst);
        let outcome = panics::contain(what, job);
        self.0.fetch_add(1, Ordering::SeqCst);
        outcome
    }

    /// A number that identifies the job that is running, if there is one.
    pub fn current(&self) -> Option<u64> {
        Some(self.0.load(Ordering::SeqCst)).filter(|count| !count.is_multiple_of(2))
    }
}

/// Times how long a count has stood still. It adds up the intervals between checks and reads no clock, so that a pause
/// of the whole process is not taken for a hang.
#[derive(Default)]
pub(super) struct StallTimer {
    count: Option<u64>,
    still: Duration,
}

impl StallTimer {
    pub fn check(&mut self, count: Option<u64>, interval: Duration) -> Duration {
        self.still = if count.is_some() && count == self.count { self.still + interval } else { Duration::ZERO };
        self.count = count;
        self.still
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_unbroken_job_is_a_stall_and_a_panic_ends_it() {
        let (jobs, mut timer) = (JobCounter::default(), StallTimer::default());
        let mut check = || timer.check(jobs.current(), Duration::from_secs(1)).as_secs();
        assert_eq!([check(), check()], [0, 0]);
        assert_eq!(jobs.run("a job", || [check(), check(), check()]), Some([0, 1, 2]));
        assert_eq!(jobs.run("a job", || assert_eq!(check(), 1, "the next job starts from nothing")), None);
        assert_eq!([check(), check()], [0, 0]);
    }
}
