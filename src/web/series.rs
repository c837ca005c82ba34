//! All the slides of an event as one ZIP file, sent a slide at a time.

use std::io::{self, Write};
use std::sync::mpsc;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use rawzip::ZipArchiveWriter;
use serde::Deserialize;

use super::disk::Disk;
use crate::archive::Series;

#[derive(Deserialize)]
pub(super) struct SeriesQuery {
    /// From 0, the newest.
    #[serde(default)]
    event: u16,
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
        disk.read(move |archive| archive.series(request.event.into())).await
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
        let name = format!("{id}.png");
        // One that has just been absorbed or pruned must not cost the others.
        if let Ok(png) =
            disk.read(move |archive| if is_combined { archive.best_png(&id) } else { archive.png(&id) }).await?
        {
            add_file(&mut zip, &name, &png).map_err(io::Error::other)?;
        }
        Ok(Some((written.try_iter().collect::<Vec<_>>().concat(), Some((zip, written, slides, disk)))))
    });
    let disposition = format!("attachment; filename=\"sstv-{}.zip\"", days.start());
    let headers = [(header::CONTENT_TYPE, "application/zip".to_owned()), (header::CONTENT_DISPOSITION, disposition)];
    (headers, Body::from_stream(pieces)).into_response()
}

/// A PNG is compressed already, so it is stored as it is.
fn add_file(zip: &mut ZipArchiveWriter<Pipe>, name: &str, bytes: &[u8]) -> Result<(), rawzip::Error> {
    let (mut entry, config) = zip.new_file(name).start()?;
    let mut writer = config.wrap(&mut entry);
    writer.write_all(bytes)?;
    let (_, descriptor) = writer.finish()?;
    entry.finish(descriptor).map(drop)
}
