//! The page's own files, and the archive's.

use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use rust_embed::Embed;
use tower_http::services::ServeFile;

use super::disk::Disk;
use super::error::HttpError;

pub(super) const NO_SUCH_PAGE: &str = "there is no such page";

#[derive(Embed)]
#[folder = "src/web/page"]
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
    let path = disk.read(move |archive| archive.open(&name).map(|_| archive.file(&name))).await?;
    let path = path.ok_or_else(|| HttpError::not_found("there is no such file in the archive"))?;
    let mut response = ServeFile::new(path).try_call(request).await?.map(Body::new);
    if is_reception && !response.status().is_client_error() {
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("max-age=86400"));
    }
    Ok(response)
}
