//! An event as an operator sees it: its slides in the order sent, each with its receptions.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::Serialize;
use sstvd_core::dsp::argmax;

use super::order::sent_order;
use super::series::Series;
use super::sidecar::Contribution;
use crate::archive::error::Result;
use crate::archive::name::PictureId;
use crate::archive::quality::quality_db;
use crate::archive::root::Archive;
use crate::archive::sidecar::Sidecar;

pub(crate) struct Event {
    pub satellite: String,
    pub days: RangeInclusive<Date>,
    pub slides: Vec<EventSlide>,
}

#[derive(Clone)]
pub(crate) struct EventSlide {
    pub id: PictureId,
    pub is_combined: bool,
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
    /// The best of our own receptions.
    pub fn best_single(&self) -> Option<&PictureId> {
        best_single(self.receptions.iter())
    }
}

impl Archive {
    /// The event that [`Self::series`] gives. Each slide has the receptions of that event alone.
    pub fn event(&self, satellite: Option<&str>, newer: usize) -> Result<Option<Event>> {
        let Some(Series { days, slides }) = self.series(satellite, newer)? else { return Ok(None) };
        let mut slides: Vec<_> =
            slides.into_iter().filter_map(|(id, is_combined)| self.slide(id, is_combined, &days)).collect();
        slides.sort_by_key(|slide| slide.receptions[0].start);
        let starts = |slide: &EventSlide| slide.receptions.iter().map(|it| it.start.as_second() as f64).collect();
        let order = sent_order(&slides.iter().map(starts).collect::<Vec<_>>());
        let slides = order.into_iter().map(|index| slides[index].clone()).collect();
        Ok(Some(Event { satellite: self.series_of(satellite).to_owned(), days, slides }))
    }

    /// With its receptions of these days. `None` if it has none, is damaged, or has just been pruned.
    pub fn slide(&self, id: PictureId, is_combined: bool, days: &RangeInclusive<Date>) -> Option<EventSlide> {
        let stored =
            |id: &PictureId| Some(HeardReception::own(id, self.sidecar(id).ok().filter(|_| self.has_png(id))?));
        let of_source = |Contribution { id, rows_received, snr_db }| {
            id.as_own().and_then(stored).unwrap_or_else(|| {
                let start = id.picture.timestamp();
                HeardReception { start, station: id.station, rows_received, snr_db, picture: None, quality_db: 0.0 }
            })
        };
        let mut receptions = if is_combined {
            let sources = self.best_sidecar(&id).ok()?.sources.into_iter();
            sources.filter(|source| days.contains(&source.id.picture.day())).map(of_source).collect()
        } else {
            vec![stored(&id)?]
        };
        receptions.sort_by_key(|it| it.start);
        (!receptions.is_empty()).then_some(EventSlide { id, is_combined, receptions })
    }

    pub fn slide_png(&self, slide: &EventSlide) -> Result<Vec<u8>> {
        if slide.is_combined { self.best_png(&slide.id) } else { self.png(&slide.id) }
    }
}

impl Event {
    /// The best of our own receptions, of any slide.
    pub fn best_single(&self) -> Option<&PictureId> {
        best_single(self.slides.iter().flat_map(|slide| &slide.receptions))
    }
}

fn best_single<'a>(receptions: impl Iterator<Item = &'a HeardReception>) -> Option<&'a PictureId> {
    argmax(receptions.filter(|it| it.picture.is_some()), |it| it.quality_db)?.0.picture.as_ref()
}
