//! What SDR programs put in a file's name.
//!
//! | Program | Name |
//! |---|---|
//! | Gqrx | `gqrx_20241114_131110_145750000_250000_fc.raw`: UTC, centre, rate |
//! | SDR++ | `baseband_145830000Hz_13-11-10_14-11-2024.wav`, or `audio_`: local time |
//! | SDR#, SDRuno, HDSDR | `SDRSharp_20241114_131110Z_145800000Hz_IQ.wav`, or in kHz |
//! | SatDump | `2024-11-14_13-11-10_192000SPS_145750000Hz.cs16`: UTC, and always IQ |
//! | SDRangel | `rec_2024-11-14T13_11_10_123.wav`: UTC |
//! | SatNOGS | `satnogs_1234567_2024-11-14T13-11-10.ogg`: UTC |

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::metadata::Metadata;
use super::raw_format::RawFormat;

/// A number of hertz below this, in a name, is a sample rate or a filter's width.
const MIN_CENTER_HZ: f64 = 1e6;
/// Digits that give a year outside this range are not a date.
const YEARS: std::ops::Range<i16> = 1970..2200;

pub(super) fn metadata(name: &str) -> Metadata {
    let name = name.to_ascii_lowercase();
    let (stem, extension) = name.rsplit_once('.').unwrap_or((&name, ""));
    let words: Vec<&str> = stem.split(['_', '-', ' ']).collect();
    let has = |marks: &[&str]| words.iter().flat_map(|word| word.split('.')).any(|word| marks.contains(&word));
    let is_gqrx = has(&["gqrx"]);
    let is_satdump = has_shape(stem, "0000-00-00_00-00-00")
        && words.windows(2).any(|pair| quantity(pair[0], "sps").is_some() && quantity(pair[1], "hz").is_some());
    let is_utc = is_gqrx || is_satdump || has(&["satnogs"]) || has_shape(stem, "0000-00-00t00_00_00_000");
    let mut metadata = Metadata {
        format: RawFormat::of_extension(extension),
        mpeg: matches!(extension, "mp3" | "aac"),
        iq: has(&["iq", "baseband", "sdruno"]).then_some(true).or(has(&["audio", "af"]).then_some(false)),
        rate_hz: words.iter().find_map(|word| quantity(word, "sps")),
        center_hz: words.iter().filter_map(|word| quantity(word, "hz")).find(|hz| *hz >= MIN_CENTER_HZ),
        start: start(stem, is_utc),
    };
    if let Some([center, rate, _]) = words.windows(3).find(|words| is_gqrx && words[2].starts_with("fc")) {
        metadata.format = metadata.format.or(Some(RawFormat::Cf32));
        (metadata.center_hz, metadata.rate_hz) = (quantity(center, ""), quantity(rate, ""));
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

/// The first date and time in a name. It is local time unless a `z` follows.
fn start(stem: &str, always_utc: bool) -> Option<Timestamp> {
    // Each run of digits, with the character that ends it.
    let pieces = stem.split_inclusive(|letter: char| !letter.is_ascii_digit());
    let runs: Vec<(&str, bool)> = pieces
        .map(|piece| (piece.trim_end_matches(|letter: char| !letter.is_ascii_digit()), piece.ends_with('z')))
        .filter(|(digits, _)| !digits.is_empty())
        .collect();
    // Each layout is the lengths of consecutive runs of digits, and the format of those digits joined together.
    let layouts: [(&[usize], &str); 6] = [
        (&[8, 6], "%Y%m%d%H%M%S"),
        (&[14], "%Y%m%d%H%M%S"),
        (&[8, 2, 2, 2], "%Y%m%d%H%M%S"),
        (&[4, 2, 2, 6], "%Y%m%d%H%M%S"),
        (&[4, 2, 2, 2, 2, 2], "%Y%m%d%H%M%S"),
        (&[2, 2, 2, 2, 2, 4], "%H%M%S%d%m%Y"),
    ];
    layouts.into_iter().find_map(|(lengths, layout)| {
        let fits = |runs: &&[(&str, bool)]| runs.iter().map(|(digits, _)| digits.len()).eq(lengths.iter().copied());
        runs.windows(lengths.len()).filter(fits).find_map(|runs| {
            let digits: String = runs.iter().map(|(digits, _)| *digits).collect();
            let time = DateTime::strptime(layout, digits).ok().filter(|time| YEARS.contains(&time.year()))?;
            let zone = if always_utc || runs.last()?.1 { TimeZone::UTC } else { TimeZone::system() };
            zone.to_timestamp(time).ok()
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIME: DateTime = DateTime::constant(2024, 11, 14, 13, 11, 10, 0);

    fn at(zone: TimeZone) -> Option<Timestamp> {
        zone.to_timestamp(TIME).ok()
    }

    #[test]
    fn gqrx_gives_the_format_the_centre_the_rate_and_utc() {
        let expected = Metadata {
            format: Some(RawFormat::Cf32),
            center_hz: Some(145.75e6),
            rate_hz: Some(250e3),
            start: at(TimeZone::UTC),
            ..Metadata::default()
        };
        assert_eq!(metadata("gqrx_20241114_131110_145750000_250000_fc.raw"), expected);
        assert_eq!(metadata("iss gqrx_20241114_131110_145750000_250000_fc (1).raw"), expected);
    }

    #[test]
    fn other_programs_give_the_centre_the_time_and_whether_it_is_iq() {
        for (name, iq, zone) in [
            ("baseband_145830000Hz_13-11-10_14-11-2024.wav", Some(true), TimeZone::system()),
            ("audio_145830000Hz_13-11-10_14-11-2024.wav", Some(false), TimeZone::system()),
            ("SDRSharp_20241114_131110Z_145830000Hz_IQ.wav", Some(true), TimeZone::UTC),
            ("SDRSharp_20241114_131110Z_145830kHz_AF.wav", Some(false), TimeZone::UTC),
            ("SDRuno_20241114_131110Z_145830kHz.wav", Some(true), TimeZone::UTC),
            ("ISS 145.83MHz 48kHz 2024-11-14 13.11.10.wav", None, TimeZone::system()),
        ] {
            assert_eq!(
                metadata(name),
                Metadata { iq, center_hz: Some(145.83e6), start: at(zone), ..Metadata::default() },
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
            assert_eq!(metadata(name).start, at(TimeZone::UTC), "{name}");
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
