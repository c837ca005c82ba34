//! An event as an operator sees it: its slides in the order sent, each with its receptions.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::Serialize;
use sstvd_core::dsp::argmax;

use super::order::sent_order;
use super::series::{HAS_ENOUGH_ROWS, Series};
use crate::archive::{Archive, Contribution, PictureId, Result, Sender, Sidecar, quality_db};

pub(crate) struct Event {
    pub satellite: String,
    pub days: RangeInclusive<Date>,
    /// Whether its times are guesses.
    pub is_guess: bool,
    pub slides: Vec<EventSlide>,
}

#[derive(Clone)]
pub(crate) struct EventSlide {
    pub id: PictureId,
    pub is_composite: bool,
    /// Oldest first.
    pub receptions: Vec<HeardReception>,
}

#[derive(Clone, Serialize)]
pub(crate) struct HeardReception {
    pub start: Timestamp,
    /// `None` for our own.
    pub station: Option<String>,
    pub rows_received: usize,
    pub snr_db: f32,
    /// `None` unless it is stored.
    pub picture: Option<PictureId>,
    #[serde(skip)]
    quality_db: f32,
    #[serde(skip)]
    start_is_guess: bool,
}

impl HeardReception {
    fn stored(id: &PictureId, sidecar: Sidecar) -> Self {
        let Sidecar { start, start_is_guess, received_by, rows_received, snr_db, row_snr_db, .. } = sidecar;
        let (picture, quality_db) = (Some(id.clone()), quality_db(&row_snr_db));
        Self { start, station: received_by, rows_received, snr_db, picture, quality_db, start_is_guess }
    }
}

impl EventSlide {
    /// With its receptions of these days. `None` if it has none, is damaged, or has just been pruned.
    pub fn read(archive: &Archive, id: PictureId, is_composite: bool, days: &RangeInclusive<Date>) -> Option<Self> {
        let stored = |id: &PictureId| {
            Some(HeardReception::stored(id, archive.sidecar(id).ok().filter(|_| archive.has_png(id))?))
        };
        let of_source = |Contribution { id, rows_received, snr_db }| {
            id.as_own().and_then(stored).unwrap_or_else(|| {
                let start = id.picture.timestamp();
                HeardReception {
                    start,
                    station: id.station,
                    rows_received,
                    snr_db,
                    picture: None,
                    quality_db: 0.0,
                    start_is_guess: false,
                }
            })
        };
        let mut receptions = if is_composite {
            let sources = archive.composite_sidecar(&id).ok()?.sources.into_iter();
            sources.filter(|source| days.contains(&source.id.picture.day())).map(of_source).collect()
        } else {
            vec![stored(&id)?]
        };
        receptions.sort_by_key(|it| it.start);
        (!receptions.is_empty()).then_some(Self { id, is_composite, receptions })
    }

    pub fn png(&self, archive: &Archive) -> Result<Vec<u8>> {
        if self.is_composite { archive.composite_png(&self.id) } else { archive.png(&self.id) }
    }

    /// The best of our own receptions.
    pub fn best_single(&self) -> Option<&PictureId> {
        let own = self.receptions.iter().filter(|it| it.picture.is_some() && it.station.is_none());
        argmax(own, |it| it.quality_db)?.0.picture.as_ref()
    }
}

impl Event {
    /// The event that [`Series::of`] gives. Each slide has the receptions of that event alone.
    pub fn read(archive: &Archive, satellite: Option<&str>, newer: usize) -> Result<Option<Self>> {
        let Some(Series { days, is_guess, slides }) = Series::of(archive, satellite, newer)? else { return Ok(None) };
        let mut slides: Vec<_> = slides
            .into_iter()
            .filter_map(|(id, is_composite)| EventSlide::read(archive, id, is_composite, &days))
            .collect();
        slides.retain_mut(|slide| {
            slide.receptions.retain(|it| it.start_is_guess == is_guess);
            !slide.receptions.is_empty()
        });
        slides.sort_by_key(|slide| slide.receptions[0].start);
        let starts = |slide: &EventSlide| slide.receptions.iter().map(|it| it.start.as_second() as f64).collect();
        let order = sent_order(&slides.iter().map(starts).collect::<Vec<_>>());
        let slides = order.into_iter().map(|index| slides[index].clone()).collect();
        Ok(Some(Self { satellite: archive.series_of(satellite).to_owned(), days, is_guess, slides }))
    }

    /// Up to `limit` of our own receptions, of any slide, the best first. One that is known to be the satellite's comes before
    /// one whose sender is unknown, unless it is a scrap.
    pub fn own_receptions(&self, archive: &Archive, limit: usize) -> Result<Vec<PictureId>> {
        let [named, unknown] = archive.keys_with(&Sender::Satellite(self.satellite.clone()));
        let [first, last] = [*self.days.start(), *self.days.end()].map(PictureId::prefix_of);
        let sql = format!(
            "SELECT name FROM pictures WHERE name > ?3 AND name < ?4 || 'U' AND sender IN (?1, ?2) AND start_is_guess = ?5
             AND is_present AND NOT is_foreign AND name NOT IN (
                 SELECT picture FROM sources JOIN composites ON name = composite WHERE station = '' AND sender NOT IN (?1, ?2)
             )
             ORDER BY {HAS_ENOUGH_ROWS} DESC, sender = ?1 DESC, quality_db DESC, name LIMIT ?6"
        );
        archive.catalogue.select(&sql, (&named, &unknown, &first, &last, self.is_guess, limit), |row| row.get(0))
    }
}
