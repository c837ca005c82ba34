//! Picture to audio to IQ, for the demo, the tests and the benchmarks. Everything streams, and is seeded.

mod biquad;
mod impostor;
mod interference;
mod link;
mod noise;
mod ordinary;
mod pictures;
mod room;
mod sideband;
mod stream;
mod town;
mod transmission;
mod transmitter;

pub use impostor::Impostor;
pub use interference::{Interference, Interferer};
pub use link::{Fade, Flutter, Link};
pub(crate) use noise::{Noise, spread};
pub use noise::{add_noise, recording};
pub use ordinary::{ORDINARY_RATE_HZ, ordinary_receiver};
pub use pictures::{as_sent, psnr_db, test_card, write_text};
pub use room::through_a_room;
pub use sideband::upper_sideband;
pub use stream::{Iq, Values};
pub use town::{noisy_town, random_town};
pub use transmission::{Audio, BadCallsign, Callsign, Transmission};
