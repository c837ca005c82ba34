//! Picture to audio to IQ, for the demo, the tests and the benchmarks. Everything streams, and is seeded.

mod link;
mod noise;
mod pictures;
mod transmission;

pub use link::{Fade, Link};
#[cfg(test)]
pub(crate) use noise::Noise;
pub use noise::add_noise;
pub use pictures::{as_sent, psnr_db, test_card};
pub use transmission::{Audio, BadCallsign, Callsign, Transmission};
