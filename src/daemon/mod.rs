//! The daemon: workers send typed events to one loop, which alone changes the state and publishes the status.
//!
//! ```text
//! radio ──> finisher      archiver      housekeeper      each on a thread of its own
//!   └──────────┴──────────────┴──────────────┴──> events ──> the loop
//!                                                              ├─> jobs for the archiver and the housekeeper
//!                                                              ├─> the status, which all may read
//!                                                              └─> the journal ──> the outputs, on one runtime
//! ```
//!
//! `state` has the rules, and `station` the loop that runs them.

mod archiver;
#[cfg(test)]
mod compatibility_tests;
mod event;
mod finisher;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod highlights;
mod housekeeper;
pub(crate) mod inquiry;
mod journal;
mod memory;
mod radio_status;
mod records;
mod schedule;
mod settings;
mod shutdown;
mod state;
mod station;
mod storage;
mod systemd;
mod threads;
mod unsaved;

pub(crate) use settings::{Output, Settings, Shack};
pub(crate) use station::{RunState, Station, StopReport, TICK};
pub(crate) use systemd::tell_systemd_of;
