//! How a decoder is set up, and why it may refuse to be.

use std::ops::RangeInclusive;

use crate::fm::Demodulator;
use crate::sstv::{Levels, Mode, Treatment};

const AUDIO_RATES_HZ: RangeInclusive<f64> = 6000.0..=768_000.0;
const IQ_RATES_HZ: RangeInclusive<f64> = 16_000.0..=20_000_000.0;

/// A decoder's settings. Start from [`Options::default`], which finds everything out by itself.
///
/// ```
/// let mut options = sstvd_core::Options::default();
/// options.mode = Some("robot36".parse()?);
/// options.denoise = false;
/// # Ok::<(), sstvd_core::UnknownMode>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// A hint: where there is no header, only this mode is looked for, and it is found sooner. A clear header of
    /// another mode still wins, unless [`headers`](Self::headers) is off.
    pub mode: Option<&'static Mode>,
    /// Whether headers are read. Without them a mode is found from the rhythm of its sync pulses.
    pub headers: bool,
    /// The scale of the sender's codes, or `None` to detect it.
    pub levels: Option<Levels>,
    /// Whether noise is filtered out of the finished picture.
    pub denoise: bool,
    /// Whether rows are reported as they arrive. Turning this off saves a little time.
    pub rows: bool,
    /// How the sender modulates its radio. It has no effect on audio.
    pub modulation: Modulation,
    /// How FM is demodulated. It has no effect on audio.
    pub demodulator: Demodulator,
}

/// How the tones ride on a radio signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Modulation {
    /// Narrow FM, as satellites and VHF nets use. The carrier is found and followed.
    #[default]
    Fm,
    /// The upper sideband. The frequency is the dial's, and must be right to about 350 Hz.
    Usb,
    /// The lower sideband, likewise.
    Lsb,
}

impl From<&Options> for Treatment {
    fn from(options: &Options) -> Self {
        Self { levels: options.levels, denoise: options.denoise }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            mode: None,
            headers: true,
            levels: None,
            denoise: true,
            rows: true,
            modulation: Modulation::Fm,
            demodulator: Demodulator::default(),
        }
    }
}

/// What the samples are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Input {
    Audio {
        rate_hz: f64,
    },
    /// IQ centred on `center_hz`, in which a transmitter near `frequency_hz` is sought.
    Iq {
        rate_hz: f64,
        frequency_hz: f64,
        center_hz: f64,
    },
}

impl Input {
    pub fn rate_hz(self) -> f64 {
        match self {
            Self::Audio { rate_hz } | Self::Iq { rate_hz, .. } => rate_hz,
        }
    }

    pub fn check(self) -> Result<(), SetupError> {
        match self {
            Self::Audio { rate_hz } if !AUDIO_RATES_HZ.contains(&rate_hz) => Err(SetupError::AudioRate { rate_hz }),
            Self::Iq { rate_hz, .. } if !IQ_RATES_HZ.contains(&rate_hz) => Err(SetupError::IqRate { rate_hz }),
            Self::Iq { rate_hz, frequency_hz, center_hz }
                if !(-0.5..=0.5).contains(&((frequency_hz - center_hz) / rate_hz)) =>
            {
                Err(SetupError::OutOfBand { frequency_hz, center_hz, rate_hz })
            }
            _ => Ok(()),
        }
    }
}

/// Why a decoder cannot take the samples that it was told of.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// The audio's sample rate is outside 6 to 768 kHz.
    #[error("audio at {rate_hz} Hz cannot be decoded; the sample rate must be from {} to {} Hz", AUDIO_RATES_HZ.start(), AUDIO_RATES_HZ.end())]
    #[non_exhaustive]
    AudioRate {
        /// The rate that was given.
        rate_hz: f64,
    },
    /// The IQ's sample rate is outside 16 kHz to 20 MHz.
    #[error("IQ at {rate_hz} Hz cannot be decoded; the sample rate must be from {} to {} Hz", IQ_RATES_HZ.start(), IQ_RATES_HZ.end())]
    #[non_exhaustive]
    IqRate {
        /// The rate that was given.
        rate_hz: f64,
    },
    /// The frequency to receive is not in the band that the IQ covers.
    #[error("{frequency_hz} Hz is not in these samples, which cover {} to {} Hz", center_hz - rate_hz / 2.0, center_hz + rate_hz / 2.0)]
    #[non_exhaustive]
    OutOfBand {
        /// The frequency to receive.
        frequency_hz: f64,
        /// The centre of the IQ.
        center_hz: f64,
        /// The IQ's sample rate, which is the width of its band.
        rate_hz: f64,
    },
}
