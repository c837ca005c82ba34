//! The daemon, driven from outside as a user's machine would drive it.

mod app;
mod archive;
mod broker;
mod catalogue;
mod club;
mod commands;
mod disk;
mod endurance;
#[cfg(feature = "soapysdr")]
mod gain;
mod logbook;
mod morning;
#[cfg(feature = "soapysdr")]
mod quirks;
#[cfg(feature = "soapysdr")]
mod radio;
#[cfg(feature = "soapysdr")]
mod rtl_tcp;
mod safety;
#[cfg(feature = "soapysdr")]
mod satellites;
#[cfg(feature = "soapysdr")]
mod senders;
#[cfg(feature = "soapysdr")]
mod setup;
pub(crate) mod shack;
mod sharing;
#[cfg(feature = "soapysdr")]
mod soak;
mod sources;
#[cfg(feature = "soapysdr")]
mod systemd;

use std::fs;

use rustix::process::{Resource, Rlimit, prlimit};
use sstvd::Mode;
use sstvd::simulate::{Transmission, as_sent, psnr_db};
use sstvd_core::encoding::Encoding;

use crate::support::daemon::Daemon;
use crate::support::pictures::{mode, test_card};
use crate::support::raw;

const AUDIO_RATE_HZ: f64 = 12_000.0;

/// A source that plays whatever [`Slide::play`] leaves for it, as fast as it is read. In between it ticks faintly, since a
/// minute of utter silence is a fault.
const PLAYER: &str = r#"
[source]
sample_rate_hz = 12_000
command = ["sh", "-c", """
    while printf '\\10\\0' && head -c 2398 /dev/zero; do
        for file in *.s16; do [ -e $file ] && cat $file && rm $file; done
        sleep 0.1
    done"""]
"#;

/// One picture of a series.
#[derive(Clone, Copy)]
struct Slide {
    mode: &'static Mode,
    number: u32,
}

impl Slide {
    fn new(slug: &str, number: u32) -> Self {
        Self { mode: mode(slug), number }
    }

    fn robot36(number: u32) -> Self {
        Self::new("robot36", number)
    }

    fn audio(self, rate_hz: f64) -> sstvd::simulate::Audio {
        Transmission::new(self.mode).audio(&test_card(self.mode, self.number), rate_hz)
    }

    /// Signed 16-bit audio, with a little noise and time for the picture to end.
    fn s16(self, seed: u64) -> Vec<u8> {
        let audio = self.audio(AUDIO_RATE_HZ).chain(std::iter::repeat_n(0.0, 8 * AUDIO_RATE_HZ as usize));
        let noisy: Vec<f32> = sstvd::simulate::add_noise(audio, AUDIO_RATE_HZ, 30.0, seed).collect();
        raw(&noisy, Encoding::I16, 0.37)
    }

    /// Gives it to the [`PLAYER`]. Slides that wait together are played in the order of `turn`.
    fn play(self, daemon: &Daemon, turn: u64) {
        fs::write(daemon.file("next"), self.s16(turn)).unwrap();
        fs::rename(daemon.file("next"), daemon.file(format!("{turn}.s16"))).unwrap();
    }

    /// Noise-free IQ at 48 kHz with Doppler, for the dongle.
    #[cfg(feature = "soapysdr")]
    fn on_air(self, frequency_hz: f64) -> Vec<num_complex::Complex32> {
        narrow_fm(self.audio(48e3), frequency_hz)
    }

    /// How like this slide a PNG is, in the rows of the given part of its height.
    fn psnr_db_in(self, png: &[u8], part: std::ops::Range<f64>) -> f64 {
        let sent = as_sent(self.mode, &test_card(self.mode, self.number));
        let received = image::load_from_memory(png).unwrap().into_rgb8();
        assert_eq!(received.dimensions(), sent.dimensions());
        let [first, last] = [part.start, part.end].map(|share| (share * f64::from(sent.height())) as usize);
        let bytes = 3 * self.mode.width() * first..3 * self.mode.width() * last;
        psnr_db(&sent.as_raw()[bytes.clone()], &received.as_raw()[bytes])
    }

    #[track_caller]
    fn assert_is(self, png: &[u8]) {
        let psnr_db = self.psnr_db_in(png, 0.0..1.0);
        let next_psnr_db = Self { number: self.number + 1, ..self }.psnr_db_in(png, 0.0..1.0);
        assert!(psnr_db > GOOD_DB && psnr_db > next_psnr_db, "{psnr_db:.1} dB, and {next_psnr_db:.1} against the next");
    }
}

/// A picture that is sheared, misplaced by a row or mistuned is well under this.
const GOOD_DB: f64 = 24.0;

/// At some 25 dB over the dongle's noise.
#[cfg(feature = "soapysdr")]
fn narrow_fm(audio: impl Iterator<Item = f32> + Send + 'static, frequency_hz: f64) -> Vec<num_complex::Complex32> {
    let link = sstvd::simulate::Link {
        cnr_db: f64::INFINITY,
        frequency_hz,
        closest_seconds: Some(50.0),
        quiet_seconds: 0.0,
        ..Default::default()
    };
    let iq: Vec<_> = link.iq(audio).collect();
    let gain = 0.18 / iq[0].norm();
    iq.into_iter().map(|sample| sample.scale(gain)).collect()
}

/// Makes every write of a picture fail as on a full disk, even for root, or lets it work again.
fn fill_disk(daemon: &Daemon, full: bool) {
    prlimit(Some(daemon.pid()), Resource::Fsize, Rlimit { current: full.then_some(40_000), maximum: None }).unwrap();
}
