//! The names of pictures and of the files that belong to them.

use std::fmt;
use std::str::FromStr;

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use serde::{Deserialize, Serialize};

use super::layout::BEST_DIRECTORY;

const MAX_SLUG_BYTES: usize = 32;

/// Names a picture by its UTC start and its mode, as in `20261220T013705Z_pd120`. Ordered by time.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct PictureId {
    start: DateTime,
    /// Not a `Mode`: a later version may have stored one that this one does not know.
    slug: Box<str>,
}

/// One of a picture's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    Png,
    Unfiltered,
    Audio,
    Iq,
    /// Its capture, for best-of.
    Capture,
    /// A composite before filtering, which releases up to 0.3 stored. It goes with its composite.
    Stack,
    Sidecar,
}

impl Part {
    pub const ALL: [Self; 7] =
        [Self::Png, Self::Unfiltered, Self::Audio, Self::Iq, Self::Capture, Self::Stack, Self::Sidecar];

    fn extension(self) -> &'static str {
        match self {
            Self::Png => "png",
            Self::Unfiltered => "unfiltered.png",
            Self::Audio => "wav",
            Self::Iq => "iq.wav",
            Self::Capture => "capture",
            Self::Stack => "stack",
            Self::Sidecar => "json",
        }
    }
}

impl PictureId {
    pub fn new(start: Timestamp, slug: &str) -> Self {
        // A name has room for the years 0 to 9999 only, and a clock or a file can claim any.
        let start = Offset::UTC.to_datetime(start).max(DateTime::ZERO);
        Self { start: start - SignedDuration::from_nanos(start.subsec_nanosecond().into()), slug: slug.into() }
    }

    /// The name to try when this one is taken.
    pub fn next(&self) -> Self {
        let start = self.start.checked_add(SignedDuration::from_secs(1)).unwrap_or(DateTime::ZERO);
        Self { start, slug: self.slug.clone() }
    }

    pub fn slug(&self) -> &str {
        &self.slug
    }

    /// What the name of every picture of a day begins with.
    pub fn prefix_of(day: Date) -> String {
        day.strftime("%Y%m%d").to_string()
    }

    pub fn timestamp(&self) -> Timestamp {
        Offset::UTC.to_timestamp(self.start).unwrap_or(Timestamp::MAX)
    }

    pub fn day(&self) -> Date {
        self.start.date()
    }

    /// The PNG, from the archive's root.
    pub fn relative_path(&self) -> String {
        self.path_of(Part::Png)
    }

    pub fn file_name(&self, part: Part) -> String {
        format!("{self}.{}", part.extension())
    }

    pub fn path_of(&self, part: Part) -> String {
        format!("{}/{}", self.day(), self.file_name(part))
    }

    /// The composite that bears this name, from the archive's root.
    pub fn relative_composite_path(&self) -> String {
        self.composite_path_of(Part::Png)
    }

    /// A file of the composite that bears this name.
    pub fn composite_path_of(&self, part: Part) -> String {
        format!("{BEST_DIRECTORY}/{}", self.file_name(part))
    }

    /// The picture that a path leads to, if its last part is one of our names.
    pub fn from_path(path: &str) -> Option<Self> {
        Some(Self::from_file_name(path.rsplit('/').next()?)?.0)
    }

    /// What a file's name says that it is, if the name is one of ours.
    pub fn from_file_name(name: &str) -> Option<(Self, Part)> {
        let (id, extension) = name.split_once('.')?;
        Some((id.parse().ok()?, Part::ALL.into_iter().find(|part| part.extension() == extension)?))
    }
}

impl ToSql for PictureId {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        self.to_string().into_sql(parameter)
    }
}

impl FromSql for PictureId {
    fn column_result(value: ValueRef) -> FromSqlResult<Self> {
        value.as_str()?.parse().map_err(FromSqlError::other)
    }
}

impl fmt::Display for PictureId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}_{}", self.start.strftime("%Y%m%dT%H%M%SZ"), self.slug)
    }
}

/// The error from parsing text that is no picture's name.
#[derive(Debug, thiserror::Error)]
#[error("not a picture's name, which looks like 20261220T013705Z_pd120")]
pub(crate) struct BadName;

/// Accepts exactly what `Display` writes, so a name that parses is safe in a path.
impl FromStr for PictureId {
    type Err = BadName;

    fn from_str(text: &str) -> Result<Self, BadName> {
        let (time, slug) = text.split_once("Z_").ok_or(BadName)?;
        let plain_time = time.len() == "20261220T013705".len()
            && time.bytes().enumerate().all(|(at, byte)| if at == "20261220".len() { byte == b'T' } else { byte.is_ascii_digit() })
            // A leap second would be read as the second before it.
            && !time.ends_with("60");
        let plain_slug = (1..=MAX_SLUG_BYTES).contains(&slug.len())
            && slug.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit());
        if !(plain_time && plain_slug) {
            return Err(BadName);
        }
        Ok(Self { start: time.parse().map_err(|_| BadName)?, slug: slug.into() })
    }
}

impl TryFrom<String> for PictureId {
    type Error = BadName;

    fn try_from(text: String) -> Result<Self, BadName> {
        text.parse()
    }
}

impl From<PictureId> for String {
    fn from(id: PictureId) -> Self {
        id.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_picture_is_named_by_its_utc_start() {
        let id = PictureId::new("2026-12-20T00:59:59.9+01:00".parse().unwrap(), "pd120");
        assert_eq!(id.relative_path(), "2026-12-19/20261219T235959Z_pd120.png");
        assert_eq!(id.next().relative_path(), "2026-12-20/20261220T000000Z_pd120.png");
    }

    #[test]
    fn any_time_gives_a_name_that_reads_back() {
        for start in [Timestamp::MIN, Timestamp::UNIX_EPOCH, Timestamp::MAX] {
            let id = PictureId::new(start, "robot36").next();
            assert_eq!(id.to_string().parse::<PictureId>().unwrap(), id);
        }
    }

    #[test]
    fn names_that_are_not_ours_are_refused() {
        for name in [
            "20261220T013705Z_../x.png",
            "20261220T013705Z_pd120 copy.png",
            "20261220T013705Z_pd120.jpg",
            "20261220T013705Z_pd120.png.bak",
            "20261320T013705Z_pd120.png",
            "20261220T013760Z_pd120.png",
            "20261220T013705Z_.png",
            "holiday.png",
        ] {
            assert_eq!(PictureId::from_file_name(name), None, "{name}");
        }
    }
}
