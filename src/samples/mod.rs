//! How samples are laid out as bytes, and their conversion to `f32` with full scale at ±1.

mod raw_format;
mod reader;
pub(crate) mod wav;

pub(crate) use raw_format::RawFormat;
pub(crate) use reader::SampleReader;
pub(crate) use sstvd_core::encoding::Encoding;
