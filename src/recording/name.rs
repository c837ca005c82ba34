//! What SDR programs put in a file's name. [`sstvd_dating`] reads the time.
//!
//! | Program | Name |
//! |---|---|
//! | Gqrx | `gqrx_20241114_131110_145750000_250000_fc.raw`: centre, rate |
//! | SDR++ | `baseband_145830000Hz_13-11-10_14-11-2024.wav`, or `audio_` |
//! | SDR#, SDRuno, HDSDR | `SDRSharp_20241114_131110Z_145800000Hz_IQ.wav`, or in kHz |
//! | SatDump | `2024-11-14_13-11-10_192000SPS_145750000Hz.cs16`: always IQ |
//! | KiwiSDR | `20241114T131110Z_14230000_iq.wav`: centre |

use super::metadata::Metadata;
use super::raw_format::RawFormat;

/// A number of hertz below this, in a name, is a sample rate or a filter's width.
const MIN_CENTER_HZ: f64 = 1e6;

pub(super) fn metadata(name: &str) -> Metadata {
    let name = name.to_ascii_lowercase();
    let (stem, extension) = name.rsplit_once('.').unwrap_or((&name, ""));
    let words: Vec<&str> = stem.split(['_', '-', ' ']).collect();
    let has = |marks: &[&str]| words.iter().flat_map(|word| word.split('.')).any(|word| marks.contains(&word));
    let is_gqrx = has(&["gqrx"]);
    let is_satdump = has_shape(stem, "0000-00-00_00-00-00")
        && words.windows(2).any(|pair| quantity(pair[0], "sps").is_some() && quantity(pair[1], "hz").is_some());
    let mut metadata = Metadata {
        format: RawFormat::of_extension(extension),
        mpeg: matches!(extension, "mp3" | "aac"),
        iq: has(&["iq", "baseband", "sdruno"]).then_some(true).or(has(&["audio", "af"]).then_some(false)),
        rate_hz: words.iter().find_map(|word| quantity(word, "sps")),
        center_hz: words.iter().filter_map(|word| quantity(word, "hz")).find(|hz| *hz >= MIN_CENTER_HZ),
        named: sstvd_dating::named_time(&name),
        ..Metadata::default()
    };
    if let Some([center, rate, _]) = words.windows(3).find(|words| is_gqrx && words[2].starts_with("fc")) {
        metadata.format = metadata.format.or(Some(RawFormat::Cf32));
        (metadata.center_hz, metadata.rate_hz) = (quantity(center, ""), quantity(rate, ""));
    }
    if let Some([_, center]) = words.windows(2).find(|words| has_shape(words[0], "00000000t000000z")) {
        metadata.center_hz = metadata.center_hz.or(quantity(center, "").filter(|hz| *hz >= MIN_CENTER_HZ));
    }
    if is_satdump {
        // Its older versions leave the `c` out of the extension.
        let format = RawFormat::of_extension(&format!("c{extension}")).or(metadata.format);
        metadata = Metadata { format, iq: metadata.iq.or(Some(true)), ..metadata };
    }
    metadata
}

/// Whether some part of `text` is like `shape`, in which `0` stands for any digit.
fn has_shape(text: &str, shape: &str) -> bool {
    let fits = |(&letter, due): (&u8, u8)| if due == b'0' { letter.is_ascii_digit() } else { letter == due };
    text.as_bytes().windows(shape.len()).any(|part| part.iter().zip(shape.bytes()).all(fits))
}

/// The value of a word such as `145.8mhz`.
fn quantity(word: &str, unit: &str) -> Option<f64> {
    scaled_number(word.strip_suffix(unit)?)
}

/// A positive number that may end in `k` or `m`, for kilo or mega.
pub(crate) fn scaled_number(text: &str) -> Option<f64> {
    // Scaling the text keeps 145.8 MHz exact, which multiplying would not.
    let text = text.replace('k', "e3").replace('m', "e6");
    text.parse().ok().filter(|number: &f64| number.is_normal() && *number > 0.0)
}

#[cfg(test)]
mod tests {
    use jiff::civil::DateTime;
    use jiff::tz::Offset;
    use sstvd_dating::{ClockTime, NamedTime, Precision};

    use super::*;

    const UTC: Option<Offset> = Some(Offset::UTC);
    const LOCAL: Option<Offset> = None;

    fn at(offset: Option<Offset>) -> Option<NamedTime> {
        let civil = DateTime::constant(2024, 11, 14, 13, 11, 10, 0);
        Some(NamedTime { time: ClockTime { civil, offset }, precision: Precision::Second })
    }

    #[test]
    fn gqrx_gives_the_format_the_centre_the_rate_and_utc() {
        let expected = Metadata {
            format: Some(RawFormat::Cf32),
            center_hz: Some(145.75e6),
            rate_hz: Some(250e3),
            named: at(UTC),
            ..Metadata::default()
        };
        assert_eq!(metadata("gqrx_20241114_131110_145750000_250000_fc.raw"), expected);
        assert_eq!(metadata("iss gqrx_20241114_131110_145750000_250000_fc (1).raw"), expected);
    }

    #[test]
    fn other_programs_give_the_centre_the_time_and_whether_it_is_iq() {
        for (name, iq, zone) in [
            ("baseband_145830000Hz_13-11-10_14-11-2024.wav", Some(true), LOCAL),
            ("audio_145830000Hz_13-11-10_14-11-2024.wav", Some(false), LOCAL),
            ("SDRSharp_20241114_131110Z_145830000Hz_IQ.wav", Some(true), UTC),
            ("SDRSharp_20241114_131110Z_145830kHz_AF.wav", Some(false), UTC),
            ("SDRuno_20241114_131110Z_145830kHz.wav", Some(true), UTC),
            ("20241114T131110Z_145830000_iq.wav", Some(true), UTC),
            ("ISS 145.83MHz 48kHz 2024-11-14 13.11.10.wav", None, LOCAL),
        ] {
            assert_eq!(
                metadata(name),
                Metadata { iq, center_hz: Some(145.83e6), named: at(zone), ..Metadata::default() },
                "{name}"
            );
        }
    }

    #[test]
    fn satdump_sdrangel_and_satnogs_write_utc_and_satdump_only_iq() {
        let satdump = "2024-11-14_13-11-10_192000SPS_145750000Hz";
        for name in
            [&format!("{satdump}.wav"), "rec.2024-11-14T13_11_10_123.wav", "satnogs_10561234_2024-11-14T13-11-10.ogg"]
        {
            assert_eq!(metadata(name).named, at(UTC), "{name}");
        }
        let formats =
            ["s16", "f32", "cs16", "u8"].map(|extension| metadata(&format!("{satdump}.{extension}")).format.unwrap());
        assert_eq!(formats, [RawFormat::Cs16, RawFormat::Cf32, RawFormat::Cs16, RawFormat::Cu8]);
    }

    #[test]
    fn the_extension_gives_a_raw_format() {
        let from_name = metadata("pass_1.024MSps.CU8");
        assert_eq!((from_name.format, from_name.rate_hz), (Some(RawFormat::Cu8), Some(1_024_000.0)));
    }

    #[test]
    fn an_ordinary_name_says_nothing() {
        for name in ["", ".", "unique.wav", "8-khz.wav", "48000Hz.wav", "99999999_999999.raw", "nanhz_infsps.iq", "é1é"]
        {
            assert_eq!(metadata(name), Metadata::default(), "{name}");
        }
    }
}
