//! Samples from a radio, a child process or a file.

pub(crate) mod file;
pub(crate) mod live;
