//! What the tests share.

pub mod decode;
pub mod pictures;

use std::process::Command;

/// The built binary.
pub fn sstvd() -> Command {
    Command::new(env!("CARGO_BIN_EXE_sstvd"))
}
