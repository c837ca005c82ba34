//! The integration tests, as one binary so that they link once.

mod command_line;
mod support;
