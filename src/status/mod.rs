//! What the station says about itself. MQTT's `status` topic and the live page show the same [`Status`].

mod duty;
mod fields;
mod health;
mod monitor;
mod preview;
mod snapshot;

pub(crate) use duty::{Duty, Handover};
pub(crate) use fields::{Counters, LastPicture, Signal, SignalKind, StationState, Status};
pub(crate) use health::Health;
pub(crate) use monitor::{Monitor, Spectra};
pub(crate) use preview::PreviewCanvas;
pub(crate) use snapshot::{SharedStatus, Snapshot};
