//! The time by which passes are followed.

use std::sync::{Arc, Mutex};

use jiff::Timestamp;

use crate::util::panics::lock;

/// The wall clock, unless a simulation has set another time. Clones share that.
#[derive(Clone, Debug, Default)]
pub(crate) struct Clock(Arc<Mutex<Option<Timestamp>>>);

impl Clock {
    pub fn now(&self) -> Timestamp {
        lock(&self.0).unwrap_or_else(Timestamp::now)
    }

    /// `None` goes back to the wall clock.
    pub fn set(&self, time: Option<Timestamp>) {
        *lock(&self.0) = time;
    }
}
