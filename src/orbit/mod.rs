//! Where the satellites are: their elements, and the passes that follow from those. Only fetching the elements does any I/O.
//!
//! The radio is tuned to another satellite only during a pass that is predicted here, but it listens for the main one with
//! or without elements.

mod download;
mod elements;
mod locator;
mod observer;
mod pass;
mod settings;
mod supply;
#[cfg(test)]
pub(crate) mod testing;

pub(crate) use crate::spacecraft::{ISS_CATALOG_NUMBER, ISS_FREQUENCIES_HZ, Spacecraft};
pub(crate) use download::ElementsUrl;
pub(crate) use elements::unix_seconds;
pub(crate) use locator::Locator;
pub(crate) use observer::{Direction, Observer, sidereal_radians};
pub(crate) use pass::{Pass, Sky, passes};
pub(crate) use settings::{ElementSource, MOST_OTHERS, Settings};
pub(crate) use supply::ElementSupply;
