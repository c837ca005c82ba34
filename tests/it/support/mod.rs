//! What the tests share.

pub mod broker;
pub mod browser;
pub mod daemon;
pub mod decode;
#[cfg(feature = "soapysdr")]
pub mod dongle;
pub mod pictures;
pub mod server;
pub mod slow_link;
#[cfg(feature = "soapysdr")]
pub mod stalling_link;

use std::process::Command;

use sstvd_core::encoding::Encoding;

/// The built binary.
pub fn sstvd() -> Command {
    Command::new(env!("CARGO_BIN_EXE_sstvd"))
}

/// Samples as the bytes of a raw file.
pub fn raw(values: &[f32], encoding: Encoding, gain: f32) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoding.encode(values, gain, &mut bytes);
    bytes
}
