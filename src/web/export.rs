//! An event to take away: its slides as a ZIP file, which is sent a slide at a time, its contact sheet, and its award.

use std::io::{self, Write};
use std::sync::{Arc, mpsc};

use flate2::Compression;
use flate2::write::DeflateEncoder;
use futures_util::stream;
use hyper::header::CONTENT_DISPOSITION;
use jiff::Timestamp;
use rawzip::time::UtcDateTime;
use rawzip::{CompressionMethod, ZipArchiveWriter};
use serde::Deserialize;

use super::disk::Disk;
use super::files::media_type;
use super::reply::{self, Refusal, Reply};
use crate::archive::{Archive, Event};
use crate::export::{self, Award};

const NO_SUCH_EVENT: &str = "there is no such event in the archive";

#[derive(Deserialize)]
pub(super) struct EventQuery {
    /// From 0, the newest.
    #[serde(default)]
    event: u16,
    /// `None` for the main one.
    satellite: Option<String>,
}

impl EventQuery {
    fn event(&self, archive: &Archive) -> Option<Event> {
        archive.event(self.satellite.as_deref(), self.event.into()).ok()?
    }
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

/// The slides under their names in the archive.
pub(super) async fn series(disk: &Disk, request: EventQuery) -> Result<Reply, Refusal> {
    let event = read_event(disk, request).await?;
    let slides = event.slides.iter().enumerate();
    let files = slides.map(|(index, slide)| export::File { name: format!("{}.png", slide.id), slide: Some(index) });
    zip(format!("sstv-{}.zip", event.days.start()), files.collect(), event, disk.clone())
}

/// What `sstvd export` writes.
pub(super) async fn files(disk: &Disk, request: EventQuery) -> Result<Reply, Refusal> {
    let event = read_event(disk, request).await?;
    zip(format!("{}.zip", export::stem(&event)), export::files(&event), event, disk.clone())
}

pub(super) async fn contact_sheet(disk: &Disk, request: EventQuery) -> Result<Reply, Refusal> {
    let read = move |archive: &Archive| {
        let event = request.event(archive)?;
        let sheet = export::files(&event).pop()?;
        Some((sheet.read(archive, &event).ok()?, sheet.name))
    };
    let Ok(Some((png, name))) = disk.read(read).await else { return Err(Refusal::not_found(NO_SUCH_EVENT)) };
    attachment(&name, reply::whole(media_type(&name), png))
}

pub(super) async fn award(disk: &Disk, request: EventQuery) -> Result<Reply, Refusal> {
    let read = move |archive: &Archive| Award::of(archive, &request.event(archive)?)?.file(archive).ok();
    let Ok(Some((name, bytes))) = disk.read(read).await else {
        return Err(Refusal::not_found("this station has no picture from the ISS in that event"));
    };
    attachment(&name, reply::whole(media_type(&name), bytes))
}

async fn read_event(disk: &Disk, request: EventQuery) -> Result<Event, Refusal> {
    let event = disk.read(move |archive| request.event(archive)).await;
    event.ok().flatten().ok_or_else(|| Refusal::not_found(NO_SUCH_EVENT))
}

/// Has a browser save the reply under a name.
fn attachment(name: &str, mut reply: Reply) -> Result<Reply, Refusal> {
    let disposition = format!("attachment; filename=\"{name}\"").try_into().map_err(Refusal::failure)?;
    reply.headers_mut().insert(CONTENT_DISPOSITION, disposition);
    Ok(reply)
}

fn zip(name: String, files: Vec<export::File>, event: Event, disk: Disk) -> Result<Reply, Refusal> {
    let (sender, written) = mpsc::channel();
    let start = Some((ZipArchiveWriter::new(Pipe(sender)), written, files.into_iter(), Arc::new(event), disk));
    let pieces = stream::try_unfold(start, async |state| {
        let Some((mut zip, written, mut files, event, disk)) = state else { return io::Result::Ok(None) };
        let Some(file) = files.next() else {
            zip.finish().map_err(io::Error::other)?;
            return Ok(Some((written.try_iter().collect::<Vec<_>>().concat(), None)));
        };
        let heard = file.slide.map_or_else(Timestamp::now, |index| event.slides[index].receptions[0].start);
        let (name, for_disk) = (file.name.clone(), Arc::clone(&event));
        // One that has just been absorbed or pruned must not cost the others.
        if let Ok(png) = disk.read(move |archive| file.read(archive, &for_disk)).await? {
            add_file(&mut zip, &name, heard, &png).map_err(io::Error::other)?;
        }
        Ok(Some((written.try_iter().collect::<Vec<_>>().concat(), Some((zip, written, files, event, disk)))))
    });
    attachment(&name, reply::in_pieces(media_type(&name), pieces))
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
