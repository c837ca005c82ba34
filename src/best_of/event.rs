//! An event as an operator sees it: its slides in the order sent, each with its receptions.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::Serialize;
use sstvd_core::dsp::argmax;

use super::order::sent_order;
use super::quality::quality_db;
use super::series::Series;
use crate::archive::{Archive, Contribution, PictureId, Result, Sidecar};

pub(crate) struct Event {
    pub satellite: String,
    pub days: RangeInclusive<Date>,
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
    /// `None` unless it is our own, and is still stored.
    pub picture: Option<PictureId>,
    #[serde(skip)]
    quality_db: f32,
}

impl HeardReception {
    fn own(id: &PictureId, Sidecar { start, rows_received, snr_db, row_snr_db, .. }: Sidecar) -> Self {
        let (picture, quality_db) = (Some(id.clone()), quality_db(&row_snr_db));
        Self { start, station: None, rows_received, snr_db, picture, quality_db }
    }
}

impl EventSlide {
    /// With its receptions of these days. `None` if it has none, is damaged, or has just been pruned.
    pub fn read(archive: &Archive, id: PictureId, is_composite: bool, days: &RangeInclusive<Date>) -> Option<Self> {
        let stored =
            |id: &PictureId| Some(HeardReception::own(id, archive.sidecar(id).ok().filter(|_| archive.has_png(id))?));
        let of_source = |Contribution { id, rows_received, snr_db }| {
            id.as_own().and_then(stored).unwrap_or_else(|| {
                let start = id.picture.timestamp();
                HeardReception { start, station: id.station, rows_received, snr_db, picture: None, quality_db: 0.0 }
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
        best_single(self.receptions.iter())
    }
}

impl Event {
    /// The event that [`Series::of`] gives. Each slide has the receptions of that event alone.
    pub fn read(archive: &Archive, satellite: Option<&str>, newer: usize) -> Result<Option<Self>> {
        let Some(Series { days, slides }) = Series::of(archive, satellite, newer)? else { return Ok(None) };
        let mut slides: Vec<_> = slides
            .into_iter()
            .filter_map(|(id, is_composite)| EventSlide::read(archive, id, is_composite, &days))
            .collect();
        slides.sort_by_key(|slide| slide.receptions[0].start);
        let starts = |slide: &EventSlide| slide.receptions.iter().map(|it| it.start.as_second() as f64).collect();
        let order = sent_order(&slides.iter().map(starts).collect::<Vec<_>>());
        let slides = order.into_iter().map(|index| slides[index].clone()).collect();
        Ok(Some(Self { satellite: archive.series_of(satellite).to_owned(), days, slides }))
    }

    /// The best of our own receptions, of any slide.
    pub fn best_single(&self) -> Option<&PictureId> {
        best_single(self.slides.iter().flat_map(|slide| &slide.receptions))
    }
}

fn best_single<'a>(receptions: impl Iterator<Item = &'a HeardReception>) -> Option<&'a PictureId> {
    argmax(receptions.filter(|it| it.picture.is_some()), |it| it.quality_db)?.0.picture.as_ref()
}
