//! What the tests share.

use std::process::Command;

/// The built binary.
pub fn sstvd() -> Command {
    Command::new(env!("CARGO_BIN_EXE_sstvd"))
}
