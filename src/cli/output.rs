//! Results on standard output, and the exit status of a failure.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;

use crate::util::text::printable_lines;

/// The exit status of any command that fails. Clap uses it too, for a mistyped command line.
pub(super) const EXIT_ERROR: u8 = 2;
pub(super) const EXIT_NO_PICTURE: u8 = 1;

/// Prints one line of results.
pub(super) fn print_line(line: impl Display) -> anyhow::Result<()> {
    unless_reader_left(writeln!(io::stdout(), "{}", printable_lines(&line.to_string())))
}

/// Ignores a broken pipe. A reader that has left, as `head` does, is no reason to fail or to stop working.
pub(super) fn unless_reader_left(written: io::Result<()>) -> anyhow::Result<()> {
    match written {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}
