//! What best-of's tests share.

use sstvd_core::combine::Capture;
use sstvd_core::{Options, Picture};

use super::combiner::Combiner;
use super::series::Series;
use crate::archive::testing::encoded;
use crate::archive::{Archive, PictureId, ReceptionId, Result, index, store};

pub fn combiner(archive: &Archive) -> Combiner {
    Combiner { archive: archive.clone(), treatment: (&Options::default()).into() }
}

/// Stores a reception, and combines it.
pub fn hear(archive: &Archive, (picture, capture): &(Picture, Capture), start: &str) -> Result<Option<PictureId>> {
    let mut encoded = encoded(picture, start);
    encoded.keep_capture(picture, capture);
    combiner(archive).combine(&ReceptionId::own(store(archive, &encoded, |_| {})?.0))
}

/// The slides of an event of the main satellite's, by the files as they are now.
pub fn slides(archive: &Archive, newer: usize) -> Vec<(PictureId, bool)> {
    index::refresh(archive).unwrap();
    Series::of(archive, None, newer).unwrap().map(|series| series.slides).unwrap_or_default()
}
