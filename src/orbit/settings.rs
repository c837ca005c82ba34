//! Which satellites to follow, from where, and with whose elements.

use std::path::PathBuf;

use super::download::{ElementsUrl, resume_downloads};
use super::observer::Observer;
use crate::archive;
use crate::archive::catalogue::Catalogue;
use crate::spacecraft::Spacecraft;

/// The most satellites that can be followed beside the main one.
pub(crate) const MOST_OTHERS: usize = 32;

/// Whose passes to predict, and for where.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub observer: Observer,
    /// The ISS, unless the config names another. It has the radio whenever it is up.
    pub main: Spacecraft,
    pub others: Vec<Spacecraft>,
    /// Passes that peak lower are left out. Rise and set are still at the horizon.
    pub min_elevation_deg: f64,
    pub elements: ElementSource,
}

impl Settings {
    /// The main one comes first.
    pub fn senders(&self) -> impl Iterator<Item = &Spacecraft> {
        [&self.main].into_iter().chain(&self.others)
    }
}

/// Where elements come from.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ElementSource {
    /// TLE or OMM, read again whenever it changes.
    File(PathBuf),
    /// The same as text, for the demo's made-up orbit.
    Given(String),
    /// CelesTrak, or a server that takes the same query.
    Download { url: ElementsUrl, cache_directory: PathBuf },
}

impl ElementSource {
    /// Lets downloads go on after a server's refusal, at their usual pace.
    pub fn resume_downloads(&self) -> archive::Result<()> {
        match self {
            Self::Download { cache_directory, .. } if resume_downloads(&Catalogue::new(cache_directory.clone()))? => {
                tracing::info!("downloads of elements go on");
            }
            _ => tracing::info!("downloads had not been stopped"),
        }
        Ok(())
    }
}
