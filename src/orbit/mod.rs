//! Where the satellite is: its elements, its passes, and what the station heard in each.
//!
//! Reception depends on none of this. Whatever goes wrong here ends as a warning in the [`Outlook`].

mod doppler;
mod download;
mod elements;
mod observer;
mod pass;
mod report;
mod settings;
mod supply;
#[cfg(test)]
mod testing;
mod tracker;

pub(crate) use doppler::CarrierSighting;
pub(crate) use download::CELESTRAK_URL;
pub(crate) use observer::Observer;
pub(crate) use pass::{Pass, passes};
pub(crate) use settings::{ElementSource, ISS_CATALOG_NUMBER, Settings};
pub(crate) use supply::ElementSupply;
pub(crate) use tracker::{Observation, Outlook, PassTracker};
