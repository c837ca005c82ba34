//! Decides whether the samples are audio or IQ, and how they are tuned, from the file's metadata and the user's hints.

use jiff::Timestamp;
use sstvd_core::receiver::Input;
use sstvd_dating::{ClockTime, NamedTime};

use super::error::Error;
use super::hints::Hints;
use super::raw_format::RawFormat;
use crate::spacecraft::{ISS_FREQUENCIES_HZ, Spacecraft};

/// IQ this narrow is one channel, and the carrier search covers all of it.
const ONE_CHANNEL_RATE_HZ: f64 = 32_000.0;
/// No sound card is faster, so two channels above this may well be IQ.
pub(super) const MAX_SOUND_CARD_RATE_HZ: f64 = 192_000.0;

/// What a file's name and header say of its samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Metadata {
    pub format: Option<RawFormat>,
    /// The extension is that of MP3 or AAC, whose frames may follow other bytes.
    pub mpeg: bool,
    /// Whether two channels would be I and Q.
    pub iq: Option<bool>,
    pub rate_hz: Option<f64>,
    pub center_hz: Option<f64>,
    /// From a header that is made to hold it, and so comes before every other clue.
    pub start: Option<Timestamp>,
    pub named: Option<NamedTime>,
    /// From a header in which some programs put local time, or the time of a conversion.
    pub created: Option<ClockTime>,
}

impl Metadata {
    pub fn input(&self, hints: &Hints, channels: usize, rate_hz: f64) -> Result<Input, Error> {
        let iq = match (channels, self.iq) {
            (2, _) if hints.iq => true,
            (_, _) if hints.iq => return Err(Error::IqChannels(channels)),
            (2, _) if hints.channel.is_some() => false,
            (2, Some(iq)) => iq,
            (2, None) if rate_hz > MAX_SOUND_CARD_RATE_HZ => return Err(Error::IqOrStereo(rate_hz)),
            _ => false,
        };
        if !iq {
            return Ok(Input::Audio { rate_hz });
        }
        let [default_hz, ..] = ISS_FREQUENCIES_HZ;
        let center_hz = hints.center_hz.or(self.center_hz).or(hints.frequency_hz).unwrap_or(default_hz);
        let covers = |frequency_hz: &f64| (frequency_hz - center_hz).abs() <= rate_hz / 2.0;
        let frequency_hz = hints.frequency_hz.unwrap_or_else(|| likely_frequencies_hz(center_hz, rate_hz)[0]);
        if !covers(&frequency_hz) {
            let (low_hz, high_hz) = (center_hz - rate_hz / 2.0, center_hz + rate_hz / 2.0);
            return Err(Error::OutOfBand { low_hz, high_hz, frequency_hz });
        }
        Ok(Input::Iq { rate_hz, frequency_hz, center_hz })
    }
}

/// Where the signal in a recording of IQ may be, the likeliest first: on a downlink at its centre, on the ISS's, on the other
/// known downlinks that it covers, or else at its centre.
pub(crate) fn likely_frequencies_hz(center_hz: f64, rate_hz: f64) -> Vec<f64> {
    if rate_hz <= ONE_CHANNEL_RATE_HZ {
        return vec![center_hz];
    }
    let mut others_hz: Vec<f64> = Spacecraft::built_in().into_iter().flat_map(|sender| sender.frequencies_hz).collect();
    others_hz.sort_by(|a, b| (a - center_hz).abs().total_cmp(&(b - center_hz).abs()));
    let mut likely_hz = [&ISS_FREQUENCIES_HZ[..], &others_hz].concat();
    likely_hz.retain(|hz| (hz - center_hz).abs() <= rate_hz / 2.0);
    likely_hz.sort_by_key(|&hz| hz != center_hz);
    likely_hz.extend((!likely_hz.contains(&center_hz)).then_some(center_hz));
    likely_hz
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tuning(center_hz: Option<f64>, hints: &Hints, rate_hz: f64) -> Result<(f64, f64), Error> {
        match (Metadata { iq: Some(true), center_hz, ..Metadata::default() }).input(hints, 2, rate_hz)? {
            Input::Iq { frequency_hz, center_hz, .. } => Ok((frequency_hz, center_hz)),
            Input::Audio { .. } => panic!("read as audio"),
        }
    }

    #[test]
    fn the_iss_frequency_that_the_recording_covers_is_listened_to() {
        let none = Hints::default();
        assert_eq!(tuning(None, &none, 250e3).unwrap(), (145.8e6, 145.8e6));
        assert_eq!(tuning(Some(145.75e6), &none, 250e3).unwrap(), (145.8e6, 145.75e6));
        assert_eq!(tuning(Some(437.5e6), &none, 250e3).unwrap(), (437.55e6, 437.5e6));
        assert_eq!(tuning(Some(144.5e6), &none, 24e3).unwrap(), (144.5e6, 144.5e6));
        assert_eq!(tuning(Some(144.5e6), &none, 250e3).unwrap(), (144.5e6, 144.5e6));
        assert_eq!(likely_frequencies_hz(437.625e6, 250e3), [437.625e6, 437.55e6]);
        assert_eq!(likely_frequencies_hz(437.7e6, 500e3), [437.55e6, 437.625e6, 437.825e6, 437.7e6]);
        let refusal =
            tuning(Some(144.5e6), &Hints { frequency_hz: Some(145.8e6), ..none }, 250e3).unwrap_err().to_string();
        assert!(refusal.contains("144.375 to 144.625 MHz") && refusal.contains("--frequency"), "{refusal}");
    }

    #[test]
    fn the_user_overrules_the_file() {
        let hints = Hints { frequency_hz: Some(144.5e6), center_hz: Some(144.55e6), ..Hints::default() };
        assert_eq!(tuning(Some(100e6), &hints, 250e3).unwrap(), (144.5e6, 144.55e6));
        assert_eq!(tuning(None, &Hints { center_hz: None, ..hints }, 250e3).unwrap(), (144.5e6, 144.5e6));
    }
}
