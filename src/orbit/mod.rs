//! Where the satellite is: its elements, its passes, and what the station heard in each.
//!
//! Reception depends on none of this. Whatever goes wrong here ends as a warning in the [`Outlook`].

mod clock;
mod doppler;
mod download;
mod elements;
mod logbook;
mod observer;
mod pass;
mod pass_log;
mod record;
mod report;
mod settings;
mod supply;
#[cfg(test)]
mod testing;
mod tracker;
mod waterfall;

pub(crate) use clock::Clock;
pub(crate) use doppler::CarrierSighting;
pub(crate) use download::CELESTRAK_URL;
pub(crate) use logbook::Logbook;
pub(crate) use observer::{Observer, sidereal_radians};
pub(crate) use pass::{Pass, passes};
pub(crate) use pass_log::{Outlook, PassEvent};
pub(crate) use record::{Observation, RadioState, Survey};
pub(crate) use report::PassReport;
pub(crate) use settings::{ElementSource, ISS_CATALOG_NUMBER, Settings};
pub(crate) use supply::ElementSupply;
pub(crate) use tracker::PassTracker;
