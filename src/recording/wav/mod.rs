//! The header of a WAV file, as audio recorders and SDR programs write it.

mod chunks;
mod kiwi;
mod read;
mod write;

pub(crate) use chunks::AuxiChunk;
pub(super) use kiwi::KiwiBlocks;
pub(crate) use read::{Coding, Error, WavHeader};
pub(crate) use write::Layout;
