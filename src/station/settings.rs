//! All that a station is told at its start.

use std::net::SocketAddr;
use std::path::PathBuf;

use sstvd_core::Options;

use crate::archive::Retention;
use crate::source::live;
use crate::{mqtt, orbit};

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub name: String,
    pub source: live::Settings,
    pub decoder: Options,
    pub output: Output,
    pub mqtt: Option<mqtt::Settings>,
    pub orbit: Option<orbit::Settings>,
    pub web: Option<SocketAddr>,
    /// The time of a simulated pass. A station that has one keeps no logbook on the disk.
    pub simulated_clock: Option<orbit::Clock>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Output {
    pub directory: PathBuf,
    pub keep_audio: bool,
    pub keep_iq: bool,
    pub keep_undecoded: bool,
    pub best_of: bool,
    pub retention: Retention,
}
