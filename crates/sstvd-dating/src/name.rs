//! The date and time that a recorder, or a person, put in a file's name.

use std::sync::LazyLock;

use jiff::civil::{Date, Time};
use jiff::tz::Offset;
use regex_lite::{Captures, Regex};

use crate::{ClockTime, YEARS};

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// The ways to write a date, with a space for an underscore. Where the groups are `a` and `b`, either may be the day.
const DATES: [&str; 6] = [
    r"(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)",
    r"(?<year>\d{4})[-. ](?<month>\d\d?|[a-z]{3,9})[-. ](?<day>\d\d?)",
    r"(?<day>\d\d?)(?:st|nd|rd|th)?[-. ]*(?<month>[a-z]{3,9})[-., ]*(?<year>\d{4})",
    r"(?<month>[a-z]{3,9})[-. ]*(?<day>\d\d?)(?:st|nd|rd|th)?[-., ]+(?<year>\d{4})",
    r"(?<day>\d\d?)\.(?<month>\d\d?)\.(?<year>\d{4})",
    r"(?<a>\d\d?)[- ](?<b>\d\d?)[- ](?<year>\d{4})",
];
/// The ways to write a time of day. Each may follow a `T`, or words such as "at", and be followed by [`AFTER_TIME`].
const TIMES: [&str; 2] = [
    r"(?<hour>\d\d?)[-.:h ](?<minute>\d\d)(?:[-.:m ](?<second>\d\d)(?:[.,]\d+|s)?)?",
    r"(?<hour>\d\d)(?<minute>\d\d)(?:(?<second>\d\d)(?:[.,]\d+)?)?",
];
/// A `unit`, or another digit, shows that the number was no time.
const AFTER_TIME: &str = concat!(
    r"(?:(?<unit> ?[km]?(?:hz|sps)|k\b)|",
    r"(?: ?(?<half>[ap])\.? ?m\b)?",
    r"(?<utc>z\d*|[- ]?(?:utc|gmt))?",
    r"(?:(?<sign>[-+])(?<hours>0\d|1[0-4])(?<colon>:)?(?<minutes>00|30|45))?",
    r"(?:\D|$))",
);
/// SDR++ puts the time first, and then the day.
const TIME_THEN_DATE: &str =
    r"(?<hour>\d\d)-(?<minute>\d\d)-(?<second>\d\d) (?<day>\d\d)-(?<month>\d\d)-(?<year>\d{4})";
/// These write UTC and do not say so: Gqrx, SatNOGS, Zoom, Google's camera, SatDump and SDRangel.
const WRITERS_OF_UTC: &str = concat!(
    r"(?:^|[-_. ])(?:gqrx|satnogs|pxl)[-_. ]|\bgmt\d{8}",
    r"|\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d.*sps_[\d.]+hz",
    r"|\d{4}-\d\d-\d\dt\d\d_\d\d_\d\d_\d{3}",
);

/// A time in a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NamedTime {
    /// The start of the day, minute or second that is named.
    pub time: ClockTime,
    /// Which of those it is.
    pub precision: Precision,
}

/// The smallest unit of time that a name gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precision {
    /// `2024-11-14 13.11.10`
    Second,
    /// `2024-11-14 13.11`
    Minute,
    /// `2024-11-14`
    Day,
}

struct Patterns {
    dates: [Regex; DATES.len()],
    times: [Regex; TIMES.len()],
    time_then_date: Regex,
    writers_of_utc: Regex,
    /// Google's camera runs the milliseconds on from the seconds, where other names have a frequency in hertz.
    milliseconds: Regex,
}

static PATTERNS: LazyLock<Patterns> = LazyLock::new(|| {
    let regex = |pattern: &str| Regex::new(pattern).expect("the patterns are constant");
    Patterns {
        dates: DATES.map(|date| regex(&format!("^{date}"))),
        times: TIMES.map(|time| regex(&format!(r"^(?:t|\D{{0,9}}[^a-z\d])?{time}{AFTER_TIME}"))),
        time_then_date: regex(&format!("^{TIME_THEN_DATE}")),
        writers_of_utc: regex(WRITERS_OF_UTC),
        milliseconds: regex(r"(pxl_\d{8}_\d{6})(\d{3})"),
    }
});

/// The most precise time in a file's name, and the first of several. A date such as `03-04-2024`, which can be read in two
/// ways, is passed over.
pub fn named_time(name: &str) -> Option<NamedTime> {
    let name = name.to_ascii_lowercase();
    // macOS puts a narrow space before "PM".
    let is_space = |letter: char| letter == '_' || letter.is_whitespace();
    let words = PATTERNS.milliseconds.replace(&name, "$1.$2").replace(is_space, " ");
    let times = word_starts(&words).flat_map(|at| times_at(&words[at..]));
    let mut named = times.min_by_key(|named| named.precision)?;
    named.time.offset = named.time.offset.or(PATTERNS.writers_of_utc.is_match(&name).then_some(Offset::UTC));
    Some(named)
}

/// Where each run of digits, and each run of letters, begins.
fn word_starts(text: &str) -> impl Iterator<Item = usize> {
    let kind = |byte: u8| (byte.is_ascii_digit(), byte.is_ascii_alphabetic());
    let bytes = text.as_bytes();
    (0..bytes.len())
        .filter(move |&at| bytes[at].is_ascii_alphanumeric() && (at == 0 || kind(bytes[at - 1]) != kind(bytes[at])))
}

/// Each reading of the start of `text`.
fn times_at(text: &str) -> impl Iterator<Item = NamedTime> {
    let time_first = PATTERNS.time_then_date.captures(text).and_then(|found| on_day(date(&found)?, &found));
    let date_first = PATTERNS.dates.iter().filter_map(move |pattern| {
        let found = pattern.captures(text)?;
        let (date, rest) = (date(&found)?, &text[found[0].len()..]);
        let with_time = PATTERNS.times.iter().find_map(|pattern| on_day(date, &pattern.captures(rest)?));
        let day = NamedTime { time: ClockTime { civil: date.into(), offset: None }, precision: Precision::Day };
        with_time.or((!rest.starts_with(|next: char| next.is_ascii_digit())).then_some(day))
    });
    time_first.into_iter().chain(date_first)
}

fn number(found: &Captures, group: &str) -> Option<i8> {
    found.name(group)?.as_str().parse().ok()
}

fn date(found: &Captures) -> Option<Date> {
    let year = found["year"].parse().ok().filter(|year| YEARS.contains(year))?;
    let date = |month, day| Date::new(year, month, day).ok();
    if let Some((a, b)) = number(found, "a").zip(number(found, "b")) {
        return if a == b { date(a, b) } else { date(a, b).xor(date(b, a)) };
    }
    let by_name = || MONTHS.iter().zip(1..).find_map(|(name, month)| found["month"].starts_with(name).then_some(month));
    date(number(found, "month").or_else(by_name)?, number(found, "day")?)
}

fn on_day(date: Date, found: &Captures) -> Option<NamedTime> {
    if found.name("unit").is_some() {
        return None;
    }
    let hour = match (number(found, "hour")?, found.name("half").map(|half| half.as_str())) {
        (12, Some("a")) => 0,
        (hour @ 1..12, Some("p")) => hour + 12,
        (hour, _) => hour,
    };
    let second = number(found, "second");
    let time = Time::new(hour, number(found, "minute")?, second.unwrap_or(0), 0).ok()?;
    Some(NamedTime {
        time: ClockTime { civil: date.to_datetime(time), offset: offset(found) },
        precision: if second.is_some() { Precision::Second } else { Precision::Minute },
    })
}

fn offset(found: &Captures) -> Option<Offset> {
    let utc = found.name("utc").map(|_| Offset::UTC);
    let Some((hours, minutes)) = number(found, "hours").zip(number(found, "minutes")) else { return utc };
    let seconds = 3600 * i32::from(hours) + 60 * i32::from(minutes);
    // Elsewhere a `-` and four digits may be a counter.
    let is_iso = found[0].starts_with('t') || found.name("colon").is_some() || utc.is_some();
    match &found["sign"] {
        "+" => Offset::from_seconds(seconds).ok(),
        _ => Offset::from_seconds(-seconds).ok().filter(|_| is_iso),
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::DateTime;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The time as far as it is given, with its offset if it has one.
    fn read(name: &str) -> String {
        let Some(NamedTime { time, precision }) = named_time(name) else { return String::new() };
        let layout = match precision {
            Precision::Second => "%F %T",
            Precision::Minute => "%F %R",
            Precision::Day => "%F",
        };
        format!("{}{}", time.civil.strftime(layout), time.offset.map(|offset| offset.to_string()).unwrap_or_default())
    }

    #[track_caller]
    fn assert_all_give(time: &str, names: &[&str]) {
        for name in names {
            assert_eq!(read(name), time, "{name}");
        }
    }

    #[test]
    fn a_time_is_utc_if_the_name_says_so_or_its_writer_means_so() {
        let names = [
            "gqrx_20241114_131110_145750000_250000_fc.raw",
            "iss gqrx_20241114_131110_145750000_250000_fc (1).raw",
            "SDRSharp_20241114_131110Z_145830000Hz_IQ.wav",
            "SDRuno_20241114_131110Z_145830kHz.wav",
            "2024-11-14_13-11-10_192000SPS_145750000Hz.wav",
            "rec.2024-11-14T13_11_10_123.wav",
            "satnogs_10561234_2024-11-14T13-11-10.ogg",
            "satnogs_20110512_2024-11-14T13-11-10.ogg",
            "145800k2024-11-14T13:11:10.0Z.wav",
            "20241114T131110Z_28680000_iq.wav",
            "websdr_recording_start_2024-11-14T13_11_10Z_14230.0kHz.wav",
            "ISS 2024-11-14 13.11.10 UTC.wav",
            "GMT20241114-131110_Recording.m4a",
            "PXL_20241114_131110123.mp4",
        ];
        assert_all_give("2024-11-14 13:11:10+00", &names);
    }

    #[test]
    fn any_other_time_is_local() {
        let names = [
            "baseband_145830000Hz_13-11-10_14-11-2024.wav",
            "ISS 145.83MHz 48kHz 2024-11-14 13.11.10.wav",
            "20241114131110.wav",
            "VID_20241114_131110.mp4",
            "20241114 13-11-10.wav",
            "2024_11_14_131110-0100.wav",
            "Recording 2024-11-14 at 1.11.10 PM.wav",
            "Screen Recording 2024-11-14 at 1.11.10\u{202f}PM.mov",
            "Grabación 2024-11-14 a las 1.11.10 p. m..mov",
            "2024-11-14 13h11m10s.wav",
            "14-Nov-2024 131110.123 145.800MHz.wav",
            "November 14th, 2024 1_11_10 pm.m4a",
            "14.11.2024, 13.11.10.m4a",
            "ScreenRecording_11-14-2024 13-11-10_1.MP4",
            "2024-11-14 13.11.10 amateur.wav",
        ];
        assert_all_give("2024-11-14 13:11:10", &names);
        assert_all_give("2024-11-04 09:11:10", &["2024-11-4 at 9.11.10.wav", "2024-11-04 9.11.10 AM.wav"]);
        assert_all_give("2024-11-14 00:11:10", &["2024-11-14 at 12.11.10 AM.wav"]);
        assert_all_give("2024-11-14 12:11:10", &["2024-11-14 at 12.11.10 PM.wav"]);
    }

    #[test]
    fn an_offset_is_believed() {
        assert_all_give("2024-11-14 13:11:10+05:30", &["2024-11-14T13:11:10+05:30.wav", "20241114_131110+0530.wav"]);
        assert_all_give("2024-11-14 13:11:10-05", &["20241114T131110-0500.wav", "2024-11-14 13:11:10-05:00.wav"]);
    }

    #[test]
    fn a_name_may_leave_out_the_seconds_or_the_whole_time() {
        let names =
            ["ISS 2024-11-14 04.31.wav", "20241114_0431.wav", "2024-11-14 4h31.wav", "2024-11-14 04.31 145800.wav"];
        assert_all_give("2024-11-14 04:31", &names);
        assert_all_give("2024-11-14 04:31+00", &["2024-11-14_0431z.wav"]);
        let names = [
            "ISS_2024-11-14.wav",
            "AUD-20241114-WA0001.opus",
            "20241114_145800000.wav",
            "20241114_145800kHz.wav",
            "2024-11-14 14.230 usb.wav",
            "2024-11-14 14.23MHz.wav",
            "2024-11-14 25.61.wav",
            "14 November 2024 (2).mp3",
        ];
        assert_all_give("2024-11-14", &names);
    }

    #[test]
    fn what_is_no_date_or_could_be_two_gives_nothing() {
        let names = [
            "",
            ".",
            "é1é",
            "99999999_999999.raw",
            "2024-02-30.wav",
            "03-04-2024.wav",
            "202411141.wav",
            "pd120 2024.wav",
        ];
        assert_all_give("", &names);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_time_is_read_back_from_any_layout_between_any_words(
            seconds in 0..3_000_000_000_i64,
            layout in prop::sample::select(vec![
                "%Y%m%d_%H%M%S", "%F at %-I.%M.%S %p", "%FT%T", "%-d.%-m.%Y %-H-%M-%S", "%d-%b-%Y %H%M%S", "%H-%M-%S_%d-%m-%Y",
            ]),
            before in "([b-fé]{1,8}[-_ ]){0,3}",
            after in "([-_ ][b-fé]{1,8}){0,3}",
        ) {
            let civil = DateTime::constant(2000, 1, 1, 0, 0, 0, 0) + jiff::SignedDuration::from_secs(seconds);
            let named = named_time(&format!("{before}{}{after}.wav", civil.strftime(layout)));
            prop_assert_eq!(named, Some(NamedTime { time: ClockTime { civil, offset: None }, precision: Precision::Second }));
        }

        #[test]
        fn no_name_panics(name in r"[-_.: 0-9tzapm+é]{0,40}") {
            prop_assert!(named_time(&name).is_none_or(|named| YEARS.contains(&named.time.civil.year())));
        }
    }
}
