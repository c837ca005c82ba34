//! Keeping a bug in one job from ending the others.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Runs a job, and gives `None` if it panicked. Whatever it shares with other jobs must be safe to go on with.
pub(crate) fn contain<T>(what: &str, job: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(job)).inspect_err(|_| tracing::error!("{what} failed, which is a bug in sstvd")).ok()
}

/// Locks a mutex even if a thread panicked while it held it, so that one panic does not spread to every other user.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
