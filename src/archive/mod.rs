//! Pictures on disk: the single source of truth.
//!
//! A picture exists once its sidecar does. Several processes may share a directory: those that write take a lock,
//! and those that read need none, because files only ever appear by being renamed into place.

mod best;
mod caption;
#[cfg(test)]
mod compatibility;
mod encoded;
mod error;
mod highlights;
mod inventory;
mod latest;
mod layout;
mod listing;
mod name;
mod outbox;
mod quality;
mod reception_id;
mod reconcile;
mod removal;
mod retention;
mod root;
mod senders;
mod shared;
mod sidecar;
mod store;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod transaction;
mod undecoded;

pub(crate) use best::{Event, EventSlide, HeardReception, SlideName};
pub(crate) use caption::encode_png;
pub(crate) use encoded::Encoded;
pub(crate) use error::{Error, warn_of};
pub(crate) use highlights::{Highlight, Tidings};
pub(crate) use inventory::Inventory;
pub(crate) use latest::Latest;
pub(crate) use name::PictureId;
pub(crate) use quality::quality_db;
pub(crate) use reception_id::ReceptionId;
pub(crate) use reconcile::Fingerprint;
pub(crate) use retention::{Pruner, Retention};
pub(crate) use root::{Archive, Operator};
pub(crate) use shared::SharedReception;
pub(crate) use sidecar::{Circumstances, Sidecar};
pub(crate) use undecoded::Undecoded;
