//! What the ARISS gallery takes for its award: one reception of the claimant's own, as it was received.

use image::ImageFormat;
use image::codecs::jpeg::JpegEncoder;
use jiff::Timestamp;
use serde::Serialize;

use crate::archive::{Archive, PictureId, Sidecar};
use crate::best_of::Event;
use crate::spacecraft::ISS_NAME;

/// The gallery's limit. It also allows 800 by 800 pixels, which no mode exceeds.
const MOST_BYTES: usize = 800_000;
/// These are tried in turn for a PNG that is too large. Pure noise in the largest mode fits at the last.
const JPEG_QUALITIES: [u8; 3] = [95, 85, 70];

/// How many receptions a person may choose from.
const MOST_CHOICES: usize = 100;

/// What the form asks for.
#[derive(Serialize)]
pub(crate) struct Award {
    #[serde(flatten)]
    pub reception: Choice,
    pub callsign: Option<String>,
    pub locator: Option<String>,
    /// The best first.
    choices: Vec<Choice>,
}

#[derive(Clone, Serialize)]
pub(crate) struct Choice {
    pub picture: PictureId,
    pub start: Timestamp,
    snr_db: f32,
    rows_received: usize,
    height: usize,
    /// What the claimant should check.
    pub doubts: Vec<&'static str>,
}

impl Choice {
    fn of(archive: &Archive, picture: PictureId) -> Option<Self> {
        let sidecar = archive.sidecar(&picture).ok().filter(|_| archive.has_png(&picture))?;
        let Sidecar { start, start_is_guess, snr_db, rows_received, height, satellite, .. } = sidecar;
        let doubts = [
            (satellite.is_none(), "It is not known that the ISS sent this picture, so look at it before you claim."),
            (start_is_guess, "Its time is a guess; `sstvd archive set` corrects it."),
        ];
        let doubts = doubts.into_iter().filter_map(|(is_so, doubt)| is_so.then_some(doubt)).collect();
        Some(Self { picture, start, snr_db, rows_received, height, doubts })
    }
}

impl Award {
    /// For the reception that is `chosen`, if that may be claimed, and otherwise for the best. `None` if the event is not the
    /// ISS's, or has no reception of our own.
    pub fn of(archive: &Archive, event: &Event, chosen: Option<&PictureId>) -> Option<Self> {
        let own = event.own_receptions(archive, MOST_CHOICES).ok().filter(|_| event.satellite == ISS_NAME)?;
        let choices: Vec<Choice> = own.into_iter().filter_map(|id| Choice::of(archive, id)).collect();
        Some(Self {
            reception: choices.iter().find(|it| Some(&it.picture) == chosen).or(choices.first())?.clone(),
            callsign: archive.operator.callsign.clone(),
            locator: archive.operator.locator.clone(),
            choices,
        })
    }

    /// The name and the content of the file to upload.
    pub fn file(&self, archive: &Archive) -> anyhow::Result<(String, Vec<u8>)> {
        let (extension, bytes) = fitted(archive.png(&self.reception.picture)?)?;
        Ok((format!("iss-{}-award.{extension}", self.reception.start.strftime("%F-%H%M%S")), bytes))
    }
}

fn fitted(png: Vec<u8>) -> anyhow::Result<(&'static str, Vec<u8>)> {
    if png.len() <= MOST_BYTES {
        return Ok(("png", png));
    }
    let picture = image::load_from_memory_with_format(&png, ImageFormat::Png)?.into_rgb8();
    for quality in JPEG_QUALITIES {
        let mut jpeg = Vec::new();
        JpegEncoder::new_with_quality(&mut jpeg, quality).encode_image(&picture)?;
        if jpeg.len() <= MOST_BYTES {
            return Ok(("jpg", jpeg));
        }
    }
    anyhow::bail!("the picture does not fit in {MOST_BYTES} bytes, even as a JPEG")
}

#[cfg(test)]
mod tests {
    use sstvd_core::Mode;

    use super::*;
    use crate::archive::encode_png;

    #[test]
    fn the_noisiest_picture_of_the_largest_mode_fits_and_a_small_one_is_untouched() {
        assert!(Mode::all().iter().all(|mode| mode.width() <= 800 && mode.height() <= 800));
        let (mut random, mut rgb) = (fastrand::Rng::with_seed(1), vec![0; 800 * 616 * 3]);
        random.fill(&mut rgb);
        let (extension, jpeg) = fitted(encode_png(800, 616, &rgb, &[])).unwrap();
        assert!(
            extension == "jpg" && jpeg.len() <= MOST_BYTES && image::load_from_memory(&jpeg).unwrap().width() == 800
        );
        let small = encode_png(320, 240, &rgb[..320 * 240 * 3], &[]);
        assert!(fitted(small.clone()).unwrap() == ("png", small));
    }
}
