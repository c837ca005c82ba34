//! What the station makes of the passes: who is up, who sent a picture, and the logbook with its sentences. Only the
//! logbook's reading, writing and amending do any I/O.

mod amendment;
mod attribution;
mod clock;
mod doppler;
mod logbook;
mod pass_log;
mod pointer;
mod record;
mod report;
mod sentence;
mod sky_log;
mod timeline;
#[cfg(test)]
mod truth_tests;
mod waterfall;

pub(crate) use amendment::Amendment;
pub(crate) use attribution::{Attribution, HeardPicture};
pub(crate) use clock::Clock;
pub(crate) use doppler::CarrierSighting;
pub(crate) use logbook::{Logbook, LogbookChange};
pub(crate) use pass_log::{PassEvent, PassStart};
pub(crate) use pointer::{Aim, Overhead, Track};
pub(crate) use record::{Observation, RadioState, StoredPicture, Survey};
pub(crate) use report::PassReport;
pub(crate) use sky_log::{Need, Outlook, SkyLog, Up};
pub(crate) use timeline::RadioUse;
