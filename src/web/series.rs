//! All the slides of an event as one ZIP file, sent a slide at a time.

use std::io::{self, Write};
use std::sync::mpsc;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::DeflateEncoder;
use futures_util::stream;
use jiff::Timestamp;
use rawzip::time::UtcDateTime;
use rawzip::{CompressionMethod, ZipArchiveWriter};
use serde::Deserialize;

use super::disk::Disk;
use crate::archive::Series;

#[derive(Deserialize)]
pub(super) struct SeriesQuery {
    /// From 0, the newest.
    #[serde(default)]
    event: u16,
    /// `None` for the main one.
    satellite: Option<String>,
}

/// Hands on what the ZIP writer writes.
struct Pipe(mpsc::Sender<Vec<u8>>);

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Nobody reads once the client has left.
        let _ = self.0.send(bytes.to_vec());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) async fn download(State(disk): State<Disk>, Query(request): Query<SeriesQuery>) -> Response {
    let Ok(Ok(Some(Series { days, slides, .. }))) =
        disk.read(move |archive| archive.series(request.satellite.as_deref(), request.event.into())).await
    else {
        return (StatusCode::NOT_FOUND, "there is no such event in the archive\n").into_response();
    };
    let (sender, written) = mpsc::channel();
    let start = Some((ZipArchiveWriter::new(Pipe(sender)), written, slides.into_iter(), disk));
    let pieces = stream::try_unfold(start, async |state| {
        let Some((mut zip, written, mut slides, disk)) = state else { return io::Result::Ok(None) };
        let Some((id, is_combined)) = slides.next() else {
            zip.finish().map_err(io::Error::other)?;
            return Ok(Some((written.try_iter().collect::<Vec<_>>().concat(), None)));
        };
        let (name, heard) = (format!("{id}.png"), id.timestamp());
        // One that has just been absorbed or pruned must not cost the others.
        if let Ok(png) =
            disk.read(move |archive| if is_combined { archive.best_png(&id) } else { archive.png(&id) }).await?
        {
            add_file(&mut zip, &name, heard, &png).map_err(io::Error::other)?;
        }
        Ok(Some((written.try_iter().collect::<Vec<_>>().concat(), Some((zip, written, slides, disk)))))
    });
    let disposition = format!("attachment; filename=\"sstv-{}.zip\"", days.start());
    let headers = [(header::CONTENT_TYPE, "application/zip".to_owned()), (header::CONTENT_DISPOSITION, disposition)];
    (headers, Body::from_stream(pieces)).into_response()
}

/// A PNG is compressed already, so Deflate only frames it. A reader that streams, as Java's does, cannot find the end of
/// an entry that is merely stored.
fn add_file(zip: &mut ZipArchiveWriter<Pipe>, name: &str, time: Timestamp, bytes: &[u8]) -> Result<(), rawzip::Error> {
    let file = zip.new_file(name).last_modified(UtcDateTime::from_unix(time.as_second()));
    let (mut entry, config) = file.compression_method(CompressionMethod::DEFLATE).start()?;
    let mut writer = config.wrap(DeflateEncoder::new(&mut entry, Compression::none()));
    writer.write_all(bytes)?;
    let (encoder, descriptor) = writer.finish()?;
    encoder.finish()?;
    entry.finish(descriptor).map(drop)
}
