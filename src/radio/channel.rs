//! A channel on the ground, which is heard while no satellite needs the radio.

use sstvd_core::Modulation;

/// The busiest SSTV frequency.
pub(crate) const TWENTY_METRES_HZ: f64 = 14.23e6;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Channel {
    pub name: String,
    /// The dial's.
    pub frequency_hz: f64,
    pub modulation: Modulation,
    pub port: Port,
    pub keep_capture: bool,
}

/// What a radio needs changed to hear a channel. By default that is nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Port {
    pub antenna: Option<String>,
    /// The driver's own, such as `direct_samp`.
    pub settings: Vec<(String, String)>,
}
