//! The formats of samples that have no header.

use std::fmt;

use serde::Deserialize;
use sstvd_core::encoding::Encoding;

/// A format of samples that have no header. The names are those of the command line and the config.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RawFormat {
    /// IQ, unsigned 8-bit (rtl_sdr)
    Cu8,
    /// IQ, signed 8-bit (hackrf_transfer)
    Cs8,
    /// IQ, signed 16-bit
    Cs16,
    /// IQ, 32-bit float (Gqrx, GNU Radio)
    Cf32,
    /// Mono audio, signed 16-bit (arecord, rtl_fm)
    S16,
    /// Mono audio, 32-bit float
    F32,
}

impl RawFormat {
    /// The format that a file's extension names, by our names or by GNU Radio's and UHD's.
    pub fn of_extension(extension: &str) -> Option<Self> {
        match extension.to_ascii_lowercase().as_str() {
            "cfile" | "fc32" => Some(Self::Cf32),
            "sc16" => Some(Self::Cs16),
            "sc8" => Some(Self::Cs8),
            name => clap::ValueEnum::from_str(name, false).ok(),
        }
    }

    pub fn is_iq(self) -> bool {
        !matches!(self, Self::S16 | Self::F32)
    }

    pub fn channels(self) -> usize {
        if self.is_iq() { 2 } else { 1 }
    }

    pub fn encoding(self) -> Encoding {
        match self {
            Self::Cu8 => Encoding::U8,
            Self::Cs8 => Encoding::I8,
            Self::Cs16 | Self::S16 => Encoding::I16,
            Self::Cf32 | Self::F32 => Encoding::F32,
        }
    }
}

impl fmt::Display for RawFormat {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&format!("{self:?}").to_ascii_lowercase())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_raw_format_reads_what_it_writes() {
        for format in <RawFormat as clap::ValueEnum>::value_variants() {
            let (sent, mut bytes, mut read) = ([-1.0, -0.3, 0.0, 0.7, 1.0], Vec::new(), Vec::new());
            format.encoding().encode(&sent, 1.0, &mut bytes);
            format.encoding().decode(&bytes, &mut read);
            assert!(read.len() == 5 && read.iter().zip(sent).all(|(a, b)| (a - b).abs() < 0.01), "{format}: {read:?}");
        }
    }
}
