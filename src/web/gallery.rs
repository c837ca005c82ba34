//! The gallery's pages, made from the archive on each request.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::disk::Disk;
use crate::archive::{self, Archive, PictureId};
use crate::sstv::Mode;

/// An ISS series has twelve slides, and twelve fills rows of two, three, four or six.
const PAGE_PICTURES: usize = 12;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Shelf {
    Best,
    Received,
}

#[derive(Deserialize)]
pub(super) struct Request {
    shelf: Shelf,
    /// From 0, the newest.
    page: u16,
}

#[derive(Serialize)]
pub(super) struct Page {
    pictures: Vec<Entry>,
    more: bool,
}

#[derive(Serialize)]
struct Entry {
    /// The PNG, from the archive's root.
    file: String,
    mode_name: String,
    sidecar: Value,
}

pub(super) async fn page(
    State(disk): State<Disk>,
    Query(request): Query<Request>,
) -> Result<Json<Page>, (StatusCode, String)> {
    let failure = |cause: String| (StatusCode::INTERNAL_SERVER_ERROR, cause);
    let page =
        disk.read(move |archive| read_page(archive, &request)).await.map_err(|cause| failure(cause.to_string()))?;
    page.map(Json).map_err(|cause| failure(cause.to_string()))
}

fn read_page(archive: &Archive, request: &Request) -> Result<Page, archive::Error> {
    let first = usize::from(request.page) * PAGE_PICTURES;
    let ids = match request.shelf {
        Shelf::Best => archive.best_list()?,
        Shelf::Received => archive.page(None, first + PAGE_PICTURES + 1)?,
    };
    let pictures = ids.iter().skip(first).take(PAGE_PICTURES).filter_map(|id| entry(archive, request.shelf, id));
    Ok(Page { pictures: pictures.collect(), more: ids.len() > first + PAGE_PICTURES })
}

/// `None` for a sidecar that is damaged or has just been pruned, which must not hide its neighbours.
fn entry(archive: &Archive, shelf: Shelf, id: &PictureId) -> Option<Entry> {
    let (file, mut sidecar) = match shelf {
        Shelf::Best => (format!("best/{id}.png"), json!(archive.best_sidecar(id).ok()?)),
        Shelf::Received => (id.relative_path(), json!(archive.sidecar(id).ok()?)),
    };
    // Nine tenths of the bytes, and the page does not show them.
    sidecar.as_object_mut()?.remove("row_snr_db");
    let slug = sidecar["mode"].as_str()?;
    let mode_name = slug.parse().map_or(slug, |mode: &Mode| mode.name()).to_owned();
    Some(Entry { file, mode_name, sidecar })
}
