//! What the user says of a recording, on the command line or in the config.

use super::raw_format::RawFormat;

/// What the user says of a file. It comes before what the file's name or metadata say.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Hints {
    /// For samples with no header.
    pub format: Option<RawFormat>,
    /// For samples with no header.
    pub rate_hz: Option<f64>,
    /// Two channels are I and Q.
    pub iq: bool,
    /// Q comes before I.
    pub swap_iq: bool,
    /// The rate of a file that states a wrong one.
    pub true_rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
    pub center_hz: Option<f64>,
    /// The channel of audio to listen to, counted from 0.
    pub channel: Option<usize>,
}
