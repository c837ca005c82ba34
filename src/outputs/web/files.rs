//! The page's own files, and the archive's.

use std::ops::Range;
use std::os::unix::fs::MetadataExt;

use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use rust_embed::Embed;
use tower_http::services::ServeFile;

use super::error::HttpError;
use crate::archive::Archive;
use crate::outputs::disk::Disk;

pub(super) const NO_SUCH_PAGE: &str = "there is no such page";
/// The Unix times that an HTTP date can hold. [`ServeFile`] panics at a file with any other.
const HTTP_DATE_SECONDS: Range<i64> = 0..253_402_300_800;

#[derive(Embed)]
#[folder = "src/outputs/web/page"]
struct Assets;

pub(super) async fn index() -> Result<Response, HttpError> {
    asset(Path("index.html".to_owned())).await
}

pub(super) async fn asset(Path(name): Path<String>) -> Result<Response, HttpError> {
    let file = Assets::get(&name).ok_or_else(|| HttpError::not_found(NO_SUCH_PAGE))?;
    Ok(([(CONTENT_TYPE, file.metadata.mimetype())], file.data).into_response())
}

pub(super) async fn latest(disk: State<Disk>, request: Request) -> Result<Response, HttpError> {
    archived(disk, Path("latest.png".to_owned()), request).await
}

/// The archive alone decides which names may be opened.
pub(super) async fn archived(
    State(disk): State<Disk>,
    Path(name): Path<String>,
    request: Request,
) -> Result<Response, HttpError> {
    // A reception never changes, but `latest.png` and the composites do.
    let is_reception = name.starts_with(|first: char| first.is_ascii_digit());
    let find = move |archive: &Archive| Some((archive.open(&name)?.metadata().ok()?.mtime(), archive.file(&name)));
    let found = disk.read(find).await?;
    let (modified, path) = found.ok_or_else(|| HttpError::not_found("there is no such file in the archive"))?;
    if !HTTP_DATE_SECONDS.contains(&modified) {
        let reason = "the file's time is not between 1970 and 9999; give it another with touch";
        return Err(HttpError::new(StatusCode::INTERNAL_SERVER_ERROR, reason));
    }
    let mut response = ServeFile::new(path).try_call(request).await?.map(Body::new);
    if is_reception && !response.status().is_client_error() {
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("max-age=86400"));
    }
    Ok(response)
}
