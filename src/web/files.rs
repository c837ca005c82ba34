//! The archive's files, sent a piece at a time.

use std::fs::File;
use std::io::{self, Read};

use futures_util::stream;
use hyper::header::{CACHE_CONTROL, CONTENT_LENGTH, HeaderValue};

use super::disk::Disk;
use super::reply::{self, Refusal, Reply};

const PIECE_BYTES: u64 = 32 << 10;

/// The archive alone decides which names may be opened.
pub(super) async fn send(disk: &Disk, name: &str) -> Result<Reply, Refusal> {
    let (kind, name) = (media_type(name), name.to_owned());
    // A reception never changes, but `latest.png` and the combined pictures do.
    let caching = if name.starts_with(|first: char| first.is_ascii_digit()) { "max-age=86400" } else { "no-cache" };
    let opened = disk.read(move |archive| archive.open(&name).and_then(|file| Some((file.metadata().ok()?, file))));
    let Ok(Some((metadata, file))) = opened.await else {
        return Err(Refusal::not_found("there is no such file in the archive"));
    };
    let pieces = stream::try_unfold((disk.clone(), file), async |(disk, file)| {
        let (piece, file) = disk.read(move |_| next_piece(file)).await??;
        io::Result::Ok((!piece.is_empty()).then_some((piece, (disk, file))))
    });
    let mut reply = reply::in_pieces(kind, pieces);
    reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static(caching));
    reply.headers_mut().insert(CONTENT_LENGTH, metadata.len().into());
    Ok(reply)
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
