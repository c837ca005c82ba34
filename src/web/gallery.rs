//! The gallery's pages, made from the archive on each request.

use std::ops::RangeInclusive;
use std::time::UNIX_EPOCH;

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sstvd_core::Mode;

use super::disk::Disk;
use crate::archive::{self, Archive, PictureId, Series};

/// An ISS series has twelve slides, and twelve fills rows of two, three, four or six.
const PAGE_PICTURES: usize = 12;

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
}

#[derive(Serialize)]
pub(super) struct GalleryPage {
    pictures: Vec<GalleryItem>,
    more: bool,
    /// An event's first day and its last.
    days: Option<(Date, Date)>,
}

#[derive(Serialize)]
pub(super) struct GalleryItem {
    /// The PNG, from the archive's root.
    file: String,
    /// It changes whenever a combined picture does, so that the browser fetches that again.
    revision: Option<u128>,
    /// When it was first heard, and how often. On the shelf of an event, both are of that event alone.
    heard: Timestamp,
    receptions: usize,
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
) -> Result<Json<GalleryItem>, (StatusCode, &'static str)> {
    let item = disk.read(move |archive| item(archive, &request.name, request.combined, None)).await;
    item.ok().flatten().map(Json).ok_or((StatusCode::NOT_FOUND, "it is not in the archive"))
}

pub(super) async fn page(
    State(disk): State<Disk>,
    Query(request): Query<GalleryQuery>,
) -> Result<Json<GalleryPage>, (StatusCode, String)> {
    let failure = |cause: String| (StatusCode::INTERNAL_SERVER_ERROR, cause);
    let page =
        disk.read(move |archive| read_page(archive, &request)).await.map_err(|cause| failure(cause.to_string()))?;
    page.map(Json).map_err(|cause| failure(cause.to_string()))
}

fn read_page(archive: &Archive, request: &GalleryQuery) -> Result<GalleryPage, archive::Error> {
    let page = usize::from(request.page);
    let (ids, more, days) = match request.shelf {
        Shelf::Best => match archive.series(request.satellite.as_deref(), page)? {
            Some(Series { slides, has_older, days }) => (slides, has_older, Some(days)),
            None => (Vec::new(), false, None),
        },
        Shelf::Received => {
            let ids = archive.newest((page + 1) * PAGE_PICTURES + 1)?;
            let more = ids.len() > (page + 1) * PAGE_PICTURES;
            (ids.into_iter().skip(page * PAGE_PICTURES).take(PAGE_PICTURES).map(|id| (id, false)).collect(), more, None)
        }
    };
    let mut pictures: Vec<_> =
        ids.iter().filter_map(|(id, is_combined)| item(archive, id, *is_combined, days.as_ref())).collect();
    if days.is_some() {
        pictures.sort_by_key(|picture| picture.heard);
    }
    Ok(GalleryPage { pictures, more, days: days.map(RangeInclusive::into_inner) })
}

/// `None` for a picture that is damaged or has just been pruned, which must not hide its neighbours.
fn item(
    archive: &Archive,
    id: &PictureId,
    is_combined: bool,
    event: Option<&RangeInclusive<Date>>,
) -> Option<GalleryItem> {
    let (file, revision, heard, mut sidecar) = if is_combined {
        let sidecar = archive.best_sidecar(id).ok()?;
        let sources = sidecar.sources.iter().map(|source| &source.id.picture);
        let heard = sources.filter(|id| event.is_none_or(|days| days.contains(&id.day()))).map(PictureId::timestamp);
        let revision = archive.best_improved(id).and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        (format!("best/{id}.png"), revision.map(|it| it.as_millis()), heard.collect(), json!(sidecar))
    } else {
        let sidecar = archive.sidecar(id).ok().filter(|_| archive.has_png(id))?;
        (id.relative_path(), None, vec![sidecar.start], json!(sidecar))
    };
    // The rows' SNRs are nine tenths of the bytes, and the page does not show them.
    sidecar.as_object_mut()?.remove("row_snr_db");
    let slug = sidecar["mode"].as_str()?;
    let mode_name = slug.parse().map_or(slug, |mode: &Mode| mode.name()).to_owned();
    Some(GalleryItem { file, revision, heard: *heard.iter().min()?, receptions: heard.len(), mode_name, sidecar })
}
