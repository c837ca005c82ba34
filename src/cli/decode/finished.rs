//! A picture that is ready to be stored, and its line of results.

use serde::Serialize;
use sstvd_core::Picture;
use sstvd_core::combine::Capture;

use crate::archive::{self, Archive, Circumstances, Encoded, Operator, PictureId, Sidecar};
use crate::cli::output::print_line;
use crate::util::text::printable;

pub(super) struct FinishedPicture {
    encoded: Encoded,
    summary: String,
}

#[derive(Serialize)]
struct JsonLine<'a> {
    path: &'a str,
    #[serde(flatten)]
    sidecar: &'a Sidecar,
}

impl FinishedPicture {
    pub fn new(picture: &Picture, capture: Capture, circumstances: Circumstances, operator: &Operator) -> Self {
        let mut encoded = Encoded::new(picture, circumstances, operator);
        encoded.keep_capture(picture, &capture);
        let (mode, rows, snr_db) = (picture.mode, picture.rows_received(), picture.snr_db());
        let from = picture.callsign.as_ref().map(|callsign| format!(", from {callsign}")).unwrap_or_default();
        Self { encoded, summary: format!("{mode}, {rows} of {} rows, SNR {snr_db:.0} dB{from}", mode.height()) }
    }

    /// Returns its name, and whether it is new. One that is stored already is only printed. Those in `apart` are other pictures of the
    /// same recording.
    pub fn store(self, archive: &Archive, apart: &[PictureId], as_json: bool) -> anyhow::Result<(PictureId, bool)> {
        let copy = archive::stored_copy(archive, &self.encoded, apart);
        let is_new = copy.is_none();
        let (id, sidecar) = copy.map_or_else(|| archive::store_import(archive, &self.encoded), Ok)?;
        if !is_new {
            tracing::info!("this picture is stored already, as {id}; `sstvd archive set` corrects its facts");
        } else if sidecar.start_is_guess {
            tracing::warn!(
                "the time of {id} is a guess from when its file was last written; `sstvd archive set {id} --start TIME` corrects it"
            );
        }
        let path = archive.path(&id).to_string_lossy().into_owned();
        if as_json {
            print_line(serde_json::to_string(&JsonLine { path: &path, sidecar: &sidecar })?)?;
        } else {
            print_line(format_args!("{}  {}", printable(&path), self.summary))?;
        }
        Ok((id, is_new))
    }
}
