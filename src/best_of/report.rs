//! How a new picture's slide stands once best-of has compared it.

use jiff::SignedDuration;

use super::series::HAS_ENOUGH_ROWS;
use crate::archive::{Archive, PictureId, Result, Sender, Sidecar, index, quality_db};

/// After this long with no picture, a new event has begun.
pub(crate) const EVENT_GAP: SignedDuration = SignedDuration::from_hours(14 * 24);

#[derive(Clone, Debug)]
pub(crate) struct SlideReport {
    pub picture: PictureId,
    pub sidecar: Sidecar,
    /// Whether it is the main satellite's first picture after [`EVENT_GAP`]. Scraps do not count.
    pub begins_event: bool,
    /// Whether the series shows its slide.
    pub is_shown: bool,
    /// Whether its slide was heard in this event before the catalogue knew the archive, as in a copy of the files.
    pub was_found: bool,
    /// The slide at its best, from the archive's root. It may be the picture itself.
    pub file: String,
    /// The slide's receptions of our own.
    pub pictures: Vec<PictureId>,
    pub receptions: usize,
    pub complete: bool,
    pub snr_db: f32,
    pub quality_db: f32,
}

impl SlideReport {
    pub fn of(archive: &Archive, picture: &PictureId) -> Result<Self> {
        // A picture that cannot be shown is not announced.
        let sidecar = archive.png(picture).and_then(|_| archive.sidecar(picture))?;
        let (main, composite) = (archive.keys_with(&Sender::Unknown), index::composite_of(archive, picture)?);
        let gap_start = PictureId::new(picture.timestamp().checked_sub(EVENT_GAP).unwrap_or_default(), picture.slug());
        let [is_main, follows_main, was_found, is_lone_slide] = archive.catalogue.query(|db| {
            let earlier = "SELECT 1 FROM pictures WHERE name > ?1 AND name < ?2 AND height IS NOT NULL";
            let found = "is_found AND name IN (SELECT picture FROM sources WHERE composite = ?3 AND station = '')";
            let of_main = format!("sender IN (?3, ?4) AND NOT start_is_guess AND {HAS_ENOUGH_ROWS}");
            let bounds = (&gap_start, picture, &main[0], &main[1]);
            Ok([
                db.prepare(&format!("SELECT 1 FROM pictures WHERE name = ?2 AND {of_main}"))?.exists(bounds)?,
                db.prepare(&format!("{earlier} AND {of_main}"))?.exists(bounds)?,
                db.prepare(&format!("{earlier} AND {found}"))?.exists((&gap_start, picture, &composite))?,
                db.prepare(&format!("SELECT 1 FROM lone_pictures WHERE name = ? AND {HAS_ENOUGH_ROWS}"))?
                    .exists([picture])?,
            ])
        })?;
        let has_series = sidecar.sender().has_series();
        let alone = Self {
            picture: picture.clone(),
            begins_event: is_main && !follows_main,
            is_shown: is_lone_slide && has_series,
            was_found,
            file: picture.relative_path(),
            pictures: vec![picture.clone()],
            receptions: 1,
            complete: sidecar.complete,
            snr_db: sidecar.snr_db,
            quality_db: quality_db(&sidecar.row_snr_db),
            sidecar,
        };
        let Some(id) = composite else { return Ok(alone) };
        let composite = archive.composite_sidecar(&id)?;
        Ok(Self {
            is_shown: has_series,
            file: id.relative_composite_path(),
            pictures: composite.sources.iter().filter_map(|source| source.id.as_own().cloned()).collect(),
            receptions: composite.sources.len(),
            complete: composite.complete,
            snr_db: composite.snr_db,
            quality_db: quality_db(&composite.row_snr_db),
            ..alone
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::store;
    use crate::archive::testing::{archive, encoded, flat};

    #[test]
    fn only_the_main_satellites_picture_after_two_quiet_weeks_begins_an_event() {
        let (_directory, archive) = archive();
        for (day, satellite, is_first) in [
            ("11-01", None, true),
            ("11-14", Some("ISS"), false),
            ("11-30", Some("UmKA-1"), false),
            ("12-01", None, true),
        ] {
            let mut picture = encoded(&flat(0), &format!("2026-{day}T00:00:00Z"));
            picture.sidecar.satellite = satellite.map(str::to_owned);
            let report = SlideReport::of(&archive, &store(&archive, &picture, |_| {}).unwrap().0).unwrap();
            assert_eq!((report.begins_event, report.is_shown, report.was_found), (is_first, true, false), "{day}");
        }
    }
}
