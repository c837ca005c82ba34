//! Best-of: one picture from all receptions of the same one.

mod sidecar;

pub(crate) use sidecar::BestSidecar;
