//! From a receiver's seconds to the time of day.

use jiff::{SignedDuration, Timestamp};

/// A recording can claim any time, so one that would overflow is left as it is.
pub(crate) fn later(time: Timestamp, seconds: f64) -> Timestamp {
    SignedDuration::try_from_secs_f64(seconds).and_then(|span| time.checked_add(span)).unwrap_or(time)
}
