//! Where the satellite is: its elements, its passes, and what the station heard in each.
//!
//! Reception depends on none of this. Whatever goes wrong here ends as a warning in the [`Outlook`].

mod doppler;
mod download;
mod elements;
mod observer;
mod pass;
mod report;
mod source;
#[cfg(test)]
mod testing;
mod tracker;

pub(crate) use doppler::Sighting;
pub(crate) use download::CELESTRAK_URL;
pub(crate) use observer::Observer;
pub(crate) use pass::{Pass, passes};
pub(crate) use report::PassReport;
pub(crate) use source::{ElementSource, Supply};
pub(crate) use tracker::{Outlook, Tracker};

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
