//! Pictures on disk, which are the truth, and the catalogue that indexes them.
//!
//! A picture exists once its sidecar does. Several processes may share a directory: those that write take a lock,
//! and those that read need none, because files only ever appear by being renamed into place.

mod caption;
pub(crate) mod catalogue;
mod composite;
mod corrected;
mod encoded;
mod error;
mod fingerprint;
pub(crate) mod index;
mod latest;
mod layout;
mod listing;
mod name;
mod quality;
mod reception_id;
mod retention;
mod root;
mod sender;
mod sidecar;
mod spool;
mod state_directory;
mod store;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod transaction;
mod undecoded;

pub(crate) use caption::{Caption, decode_png, encode_png};
pub(crate) use composite::{CompositeSidecar, Contribution};
pub(crate) use corrected::Corrected;
pub(crate) use encoded::Encoded;
pub(crate) use error::{Error, IoContext, Result, warn_of};
pub(crate) use fingerprint::Fingerprint;
pub(crate) use latest::sync_latest;
pub(crate) use layout::{BEST_DIRECTORY, FORMAT};
pub(crate) use listing::{read, read_thumbnail};
pub(crate) use name::{Part, PictureId};
pub(crate) use quality::quality_db;
pub(crate) use reception_id::ReceptionId;
pub(crate) use retention::{Pruner, Retention};
pub(crate) use root::{Archive, Operator};
pub(crate) use sender::{Evidence, Sender, receiver_by_name};
pub(crate) use sidecar::{Circumstances, Sidecar, finite_tenths, missing_rows, to_json};
pub(crate) use spool::Spool;
pub(crate) use store::{remove_composite, remove_files, rewrite, store, store_import, stored_copy};
pub(crate) use transaction::remove_file;
pub(crate) use undecoded::Undecoded;
