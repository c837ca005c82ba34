//! Where the satellites are: their elements, their passes, and what the station heard in each.
//!
//! The radio is tuned to another satellite only during a pass that is predicted here, but it listens for the main one with
//! or without elements. Whatever goes wrong here ends as a warning in the [`Outlook`].

mod attribution;
mod clock;
mod doppler;
mod download;
mod elements;
mod locator;
mod logbook;
mod observer;
mod pass;
mod pass_log;
mod record;
mod report;
mod settings;
mod sky_log;
mod spacecraft;
mod supply;
#[cfg(test)]
pub(crate) mod testing;
mod tracker;
mod waterfall;

pub(crate) use attribution::{Attribution, HeardPicture};
pub(crate) use clock::Clock;
pub(crate) use doppler::CarrierSighting;
pub(crate) use download::ElementsUrl;
pub(crate) use locator::Locator;
pub(crate) use logbook::Logbook;
pub(crate) use observer::{Observer, sidereal_radians};
pub(crate) use pass::{Pass, passes};
pub(crate) use pass_log::PassEvent;
pub(crate) use record::{Observation, RadioState, StoredPicture, Survey};
pub(crate) use report::PassReport;
pub(crate) use settings::{ElementSource, MOST_OTHERS, Settings};
pub(crate) use sky_log::{Outlook, Up};
pub(crate) use spacecraft::{ISS_CATALOG_NUMBER, ISS_FREQUENCIES_HZ, ISS_NAME, Spacecraft};
pub(crate) use supply::ElementSupply;
pub(crate) use tracker::PassTracker;
