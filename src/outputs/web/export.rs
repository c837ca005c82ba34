//! An event to take away: its slides as a ZIP file, which is sent a slide at a time, its contact sheet, and its award.

use std::io::{self, Write};
use std::sync::mpsc;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::DeflateEncoder;
use futures_util::stream;
use jiff::Timestamp;
use rawzip::time::UtcDateTime;
use rawzip::{CompressionMethod, ZipArchiveWriter};
use serde::Deserialize;

use super::error::HttpError;
use crate::archive::{Archive, PictureId};
use crate::best_of::Event;
use crate::outputs::disk::Disk;
use crate::outputs::export::{self, Award};

const NO_SUCH_EVENT: &str = "there is no such event in the archive";

#[derive(Deserialize)]
pub(super) struct EventQuery {
    /// From 0, the newest.
    #[serde(default)]
    event: u16,
    /// `None` for the main one.
    satellite: Option<String>,
    /// The reception for the award. `None` is the best.
    picture: Option<PictureId>,
}

impl EventQuery {
    fn event(&self, archive: &Archive) -> Option<Event> {
        Event::read(archive, self.satellite.as_deref(), self.event.into()).ok()?
    }
}

/// What `sstvd export` writes. The next file is read only once the client has taken the last.
pub(super) async fn zip(State(disk): State<Disk>, Query(request): Query<EventQuery>) -> Result<Response, HttpError> {
    let event = disk.read(move |archive| request.event(archive)).await?;
    let event = event.ok_or_else(|| HttpError::not_found(NO_SUCH_EVENT))?;
    let name = format!("{}.zip", export::stem(&event));
    let pieces = stream::try_unfold(Some(Zip::of(event)), move |rest| {
        let disk = disk.clone();
        async move { disk.read(|archive| rest.map(|zip| zip.next_piece(archive)).transpose()).await? }
    });
    Ok(attachment(&name, Body::from_stream(pieces)))
}

pub(super) async fn contact_sheet(
    State(disk): State<Disk>,
    Query(request): Query<EventQuery>,
) -> Result<Response, HttpError> {
    let read = move |archive: &Archive| {
        let event = request.event(archive)?;
        let sheet = export::files(&event).pop()?;
        Some((sheet.read(archive, &event).ok()?, sheet.name))
    };
    let (png, name) = disk.read(read).await?.ok_or_else(|| HttpError::not_found(NO_SUCH_EVENT))?;
    Ok(attachment(&name, png))
}

pub(super) async fn award(State(disk): State<Disk>, Query(request): Query<EventQuery>) -> Result<Response, HttpError> {
    let read = move |archive: &Archive| {
        Award::of(archive, &request.event(archive)?, request.picture.as_ref())?.file(archive).ok()
    };
    let none = || HttpError::not_found("this station has no picture from the ISS in that event");
    let (name, bytes) = disk.read(read).await?.ok_or_else(none)?;
    Ok(attachment(&name, bytes))
}

/// Has a browser save the body under a name.
fn attachment(name: &str, body: impl Into<Body>) -> Response {
    let media_type = mime_guess::from_path(name).first_or_octet_stream().to_string();
    let headers = [(CONTENT_TYPE, media_type), (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))];
    (headers, body.into()).into_response()
}

/// The part of an event's ZIP file that is still to be written.
struct Zip {
    event: Event,
    files: std::vec::IntoIter<export::File>,
    writer: ZipArchiveWriter<Pipe>,
    written: mpsc::Receiver<Vec<u8>>,
}

impl Zip {
    fn of(event: Event) -> Self {
        let (sender, written) = mpsc::channel();
        Self { files: export::files(&event).into_iter(), event, writer: ZipArchiveWriter::new(Pipe(sender)), written }
    }

    /// The bytes of the next file or of the directory, and what remains after them.
    fn next_piece(mut self, archive: &Archive) -> io::Result<(Vec<u8>, Option<Self>)> {
        let Some(file) = self.files.next() else {
            self.writer.finish().map_err(io::Error::other)?;
            return Ok((self.written.try_iter().collect::<Vec<_>>().concat(), None));
        };
        // One that has just been absorbed or pruned must not cost the others.
        if let Ok(png) = file.read(archive, &self.event) {
            let heard = file.slide.map_or_else(Timestamp::now, |index| self.event.slides[index].receptions[0].start);
            add_file(&mut self.writer, &file.name, heard, &png).map_err(io::Error::other)?;
        }
        Ok((self.written.try_iter().collect::<Vec<_>>().concat(), Some(self)))
    }
}

/// Hands on what the ZIP writer writes.
struct Pipe(mpsc::Sender<Vec<u8>>);

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(bytes.to_vec()).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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
