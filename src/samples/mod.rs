//! How samples are laid out as bytes, and their conversion to `f32` with full scale at ±1.

mod encoding;
mod raw_format;
mod reader;
pub(crate) mod wav;

pub(crate) use encoding::Encoding;
pub(crate) use raw_format::RawFormat;
pub(crate) use reader::SampleReader;
