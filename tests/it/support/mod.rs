//! What the tests share.

pub mod broker;
pub mod browser;
pub mod daemon;
pub mod decode;
#[cfg(feature = "soapysdr")]
pub mod dongle;
pub mod pictures;
pub mod slow_link;

use std::process::Command;

/// The built binary.
pub fn sstvd() -> Command {
    Command::new(env!("CARGO_BIN_EXE_sstvd"))
}
