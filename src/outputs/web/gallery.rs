//! The gallery's pages, made from the archive on each request.

use std::ops::RangeInclusive;
use std::time::UNIX_EPOCH;

use axum::Json;
use axum::extract::{Query, State};
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sstvd_core::Mode;

use super::error::HttpError;
use crate::archive::{self, Archive, PictureId, index};
use crate::best_of::{Event, EventSlide, HeardReception, Series};
use crate::outputs::disk::Disk;
use crate::outputs::export::Award;

/// An ISS series has twelve slides, and twelve fills rows of two, three, four or six.
const PAGE_PICTURES: usize = 12;
const ALL_DAYS: RangeInclusive<Date> = Date::MIN..=Date::MAX;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Shelf {
    /// A page is one event, with each slide at its best.
    Best,
    Received,
}

#[derive(Deserialize)]
pub(super) struct GalleryQuery {
    shelf: Shelf,
    /// From 0, the newest.
    page: u16,
    /// Whose series. `None` for the main satellite's.
    satellite: Option<String>,
    /// Whose received pictures. `None` for those that are no channel's, or for all if there are only channels.
    channel: Option<String>,
}

#[derive(Default, Serialize)]
pub(super) struct GalleryPage {
    pictures: Vec<GalleryItem>,
    more: bool,
    /// An event's first day and its last.
    days: Option<(Date, Date)>,
    /// Whether those are guesses.
    is_guess: bool,
    award: Option<Award>,
    /// The channels that have pictures.
    channels: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct GalleryItem {
    /// The PNG, from the archive's root.
    file: String,
    /// It changes whenever a composite does, so that the browser fetches that again.
    revision: Option<u128>,
    /// On the shelf of an event, both are of that event alone.
    receptions: Vec<HeardReception>,
    best_single: Option<PictureId>,
    mode_name: String,
    sidecar: Value,
}

#[derive(Deserialize)]
pub(super) struct PictureQuery {
    name: PictureId,
    combined: bool,
}

/// One picture, for an address that names it.
pub(super) async fn picture(
    State(disk): State<Disk>,
    Query(request): Query<PictureQuery>,
) -> Result<Json<GalleryItem>, HttpError> {
    let item = disk
        .read(move |archive| item(archive, EventSlide::read(archive, request.name, request.combined, &ALL_DAYS)?))
        .await?;
    item.map(Json).ok_or_else(|| HttpError::not_found("it is not in the archive"))
}

pub(super) async fn page(
    State(disk): State<Disk>,
    Query(request): Query<GalleryQuery>,
) -> Result<Json<GalleryPage>, HttpError> {
    Ok(Json(disk.read(move |archive| read_page(archive, &request)).await??))
}

fn read_page(archive: &Archive, request: &GalleryQuery) -> Result<GalleryPage, archive::Error> {
    let page = usize::from(request.page);
    if let Shelf::Received = request.shelf {
        let (channel, limit) = (request.channel.as_deref(), (page + 1) * PAGE_PICTURES + 1);
        let ids = match channel {
            None => index::newest_shown(archive, limit)?,
            Some(_) => index::newest_on(archive, channel, limit)?,
        };
        let more = ids.len() > (page + 1) * PAGE_PICTURES;
        let shown = ids.into_iter().skip(page * PAGE_PICTURES).take(PAGE_PICTURES);
        let pictures = shown.filter_map(|id| item(archive, EventSlide::read(archive, id, false, &ALL_DAYS)?)).collect();
        return Ok(GalleryPage { pictures, more, channels: index::channels(archive)?, ..GalleryPage::default() });
    }
    let Some(event) = Event::read(archive, request.satellite.as_deref(), page)? else {
        return Ok(GalleryPage::default());
    };
    Ok(GalleryPage {
        award: Award::of(archive, &event, None),
        is_guess: event.is_guess,
        channels: Vec::new(),
        pictures: event.slides.into_iter().filter_map(|slide| item(archive, slide)).collect(),
        more: Series::of(archive, request.satellite.as_deref(), page + 1)?.is_some(),
        days: Some(event.days.into_inner()),
    })
}

/// `None` for a picture that is damaged or has just been pruned, which must not hide its neighbours.
fn item(archive: &Archive, slide: EventSlide) -> Option<GalleryItem> {
    let (id, best_single) = (&slide.id, slide.best_single().cloned());
    let (file, revision, mut sidecar) = if slide.is_composite {
        let revision = archive.composite_path(id).metadata().ok()?.modified().ok()?.duration_since(UNIX_EPOCH).ok();
        (id.relative_composite_path(), revision.map(|it| it.as_millis()), json!(archive.composite_sidecar(id).ok()?))
    } else {
        (id.relative_path(), None, json!(archive.sidecar(id).ok()?))
    };
    // The rows' SNRs are nine tenths of the bytes, and the page does not show them.
    sidecar.as_object_mut()?.remove("row_snr_db");
    let slug = sidecar["mode"].as_str()?;
    let mode_name = slug.parse().map_or(slug, |mode: &Mode| mode.name()).to_owned();
    Some(GalleryItem { file, revision, receptions: slide.receptions, best_single, mode_name, sidecar })
}
