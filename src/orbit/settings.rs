//! Which satellite to follow, from where, and with whose elements.

use std::path::PathBuf;

use super::observer::Observer;

/// The International Space Station in NORAD's catalogue.
pub(crate) const ISS_CATALOG_NUMBER: u64 = 25_544;

/// Whose passes to predict, and for where.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub observer: Observer,
    pub catalog_number: u64,
    /// Passes that peak lower are left out. Rise and set are still at the horizon.
    pub min_elevation_deg: f64,
    /// The downlink, for the Doppler shift.
    pub frequency_hz: f64,
    pub elements: ElementSource,
}

/// Where elements come from.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ElementSource {
    /// TLE or OMM, read again whenever it changes.
    File(PathBuf),
    /// The same as text, for the demo's made-up orbit.
    Given(String),
    /// CelesTrak, or a server that takes the same query.
    Download { url: String, cache_directory: PathBuf },
}
