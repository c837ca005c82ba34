//! The integration tests, as one binary so that they link once.

mod best_of;
mod command_line;
mod decode;
mod files;
mod station;
mod support;
