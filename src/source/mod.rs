//! Samples from a radio, a child process or a file.

mod samples;

pub(crate) use samples::{Encoding, RawFormat, SampleReader};
