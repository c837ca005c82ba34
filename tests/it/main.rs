//! The integration tests, as one binary so that they link once.

mod best_of;
mod c_library;
mod command_line;
mod decode;

mod files;
mod manual;
mod page;
mod passes;
mod recorders;
mod station;
mod support;
