//! The header of a WAV file, as audio recorders and SDR programs write it.

mod chunks;
mod read;
mod write;

pub(crate) use chunks::AuxiChunk;
pub(crate) use read::{Error, WavHeader};
pub(crate) use write::Layout;
