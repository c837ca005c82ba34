//! Best-of: one picture from all receptions of the same one. [`combine`](sstvd_core::combine) does the adding; this finds what
//! to add, and stores the result.
//!
//! A composite is not always derived: once a source has gone, it is the only copy of that reception. So it is replaced
//! only by one that is already written, and that holds every reception which was not removed on purpose.

mod choices;
mod combiner;
pub(crate) mod corrections;
mod event;
mod marks;
mod matcher;
mod order;
mod remake;
mod report;
mod series;
pub(crate) mod shared;
mod slide;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod upkeep_tests;

pub(crate) use combiner::Combiner;
pub(crate) use event::{Event, EventSlide, HeardReception};
pub(crate) use marks::uncompared;
pub(crate) use report::{EVENT_GAP, SlideReport};
pub(crate) use series::Series;
