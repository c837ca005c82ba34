//! The gallery's pages, made from the archive on each request.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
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
}

#[derive(Serialize)]
pub(super) struct GalleryPage {
    pictures: Vec<GalleryItem>,
    more: bool,
    /// An event's first day and its last.
    days: Option<(Date, Date)>,
}

#[derive(Serialize)]
struct GalleryItem {
    /// The PNG, from the archive's root.
    file: String,
    mode_name: String,
    sidecar: Value,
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
        Shelf::Best => match archive.series(page)? {
            Some(Series { slides, has_older, days }) => (slides, has_older, Some(days.into_inner())),
            None => (Vec::new(), false, None),
        },
        Shelf::Received => {
            let ids = archive.page(None, (page + 1) * PAGE_PICTURES + 1)?;
            let more = ids.len() > (page + 1) * PAGE_PICTURES;
            (ids.into_iter().skip(page * PAGE_PICTURES).take(PAGE_PICTURES).map(|id| (id, false)).collect(), more, None)
        }
    };
    let pictures = ids.iter().filter_map(|(id, is_combined)| item(archive, id, *is_combined)).collect();
    Ok(GalleryPage { pictures, more, days })
}

/// `None` for a sidecar that is damaged or has just been pruned, which must not hide its neighbours.
fn item(archive: &Archive, id: &PictureId, is_combined: bool) -> Option<GalleryItem> {
    let (file, mut sidecar) = match is_combined {
        true => (format!("best/{id}.png"), json!(archive.best_sidecar(id).ok()?)),
        false => (id.relative_path(), json!(archive.sidecar(id).ok()?)),
    };
    // The rows' SNRs are nine tenths of the bytes, and the page does not show them.
    sidecar.as_object_mut()?.remove("row_snr_db");
    let slug = sidecar["mode"].as_str()?;
    let mode_name = slug.parse().map_or(slug, |mode: &Mode| mode.name()).to_owned();
    Some(GalleryItem { file, mode_name, sidecar })
}
