//! The archive's files, sent a piece at a time.

use std::fs::File;
use std::io::{self, Read};

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream;

use super::disk::Disk;

const PIECE_BYTES: u64 = 32 << 10;

pub(super) async fn latest(State(disk): State<Disk>) -> Response {
    send(disk, "latest.png".to_owned()).await
}

pub(super) async fn named(State(disk): State<Disk>, Path(name): Path<String>) -> Response {
    send(disk, name).await
}

/// The archive alone decides which names may be opened.
async fn send(disk: Disk, name: String) -> Response {
    let kind = media_type(&name);
    // A reception never changes, but `latest.png` and the combined pictures do.
    let caching = if name.starts_with(|first: char| first.is_ascii_digit()) { "max-age=86400" } else { "no-cache" };
    let opened = disk.read(move |archive| archive.open(&name).and_then(|file| Some((file.metadata().ok()?, file))));
    let Ok(Some((metadata, file))) = opened.await else {
        return (StatusCode::NOT_FOUND, "there is no such file in the archive\n").into_response();
    };
    let pieces = stream::try_unfold((disk, file), async |(disk, file)| {
        let (piece, file) = disk.read(move |_| next_piece(file)).await??;
        io::Result::Ok((!piece.is_empty()).then_some((piece, (disk, file))))
    });
    let headers = [(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, caching)];
    (headers, [(header::CONTENT_LENGTH, metadata.len())], Body::from_stream(pieces)).into_response()
}

pub(super) fn media_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("png") => "image/png",
        Some("jpg") => "image/jpeg",
        Some("json") => "application/json",
        Some("wav") => "audio/wav",
        Some("zip") => "application/zip",
        _ => "application/octet-stream",
    }
}

fn next_piece(file: File) -> io::Result<(Vec<u8>, File)> {
    let mut piece = Vec::with_capacity(PIECE_BYTES as usize);
    (&file).take(PIECE_BYTES).read_to_end(&mut piece)?;
    Ok((piece, file))
}
