//! All that a station is told at its start.

use std::path::PathBuf;

use sstvd_core::Options;

use crate::archive::{Archive, Operator, Retention};
use crate::outputs::handover::HandoverPrograms;
use crate::outputs::{Program, mqtt, web};
use crate::passes::Clock;
use crate::util::address::Address;
use crate::{orbit, radio};

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub name: String,
    pub operator: Operator,
    pub source: radio::Settings,
    pub channels: Vec<radio::Channel>,
    pub shack: Shack,
    pub decoder: Options,
    pub output: Output,
    pub mqtt: Option<mqtt::Settings>,
    pub orbit: Option<orbit::Settings>,
    pub web: Option<web::Settings>,
    /// The time of a simulated pass. A station that has one keeps no logbook on the disk.
    pub simulated_clock: Option<Clock>,
}

impl Settings {
    pub fn archive(&self) -> Archive {
        Archive::new(&self.output.directory)
            .with_operator(self.operator.clone())
            .with_main_satellite(self.orbit.as_ref().map(|orbit| orbit.main.name.as_str()))
            .showing_channels(self.hears_channels_alone())
    }

    pub fn hears_channels_alone(&self) -> bool {
        !self.channels.is_empty() && self.orbit.is_none()
    }
}

/// How the station gets on with the operator's other programs and equipment.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Shack {
    pub only_in_passes: bool,
    pub programs: HandoverPrograms,
    pub rotator: Option<Address>,
    pub rig: Option<Address>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Output {
    pub directory: PathBuf,
    pub keep_audio: bool,
    pub keep_iq: bool,
    pub keep_undecoded: bool,
    pub best_of: bool,
    pub retention: Retention,
    pub on_picture: Option<Program>,
}
