//! Keeping a bug in one job from ending the others.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs a job, and gives `None` if it panicked. Whatever it shares with other jobs must be safe to go on with.
pub(crate) fn contain<T>(what: &str, job: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(job)).inspect_err(|_| tracing::error!("{what} failed, which is a bug in sstvd")).ok()
}
