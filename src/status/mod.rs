//! What the station says about itself. MQTT's `status` topic and the live page show the same [`Status`].

mod board;
mod fields;
mod health;
mod preview;

pub(crate) use board::{Board, Spectra};
pub(crate) use fields::{Counters, LastPicture, Signal, SignalKind, StationState, Status};
pub(crate) use health::Health;
pub(crate) use preview::PreviewCanvas;
