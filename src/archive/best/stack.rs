//! One reception or several, as unfiltered rows with a weight for each.

use std::io;
use std::ops::{Range, RangeInclusive};

use image::{ImageDecoder, codecs::png::PngDecoder};
use jiff::Timestamp;

use super::sidecar::{BestSidecar, Source};
use crate::archive::name::Part;
use crate::archive::sidecar::{missing_rows, tenths, to_json};
use crate::archive::{Archive, Doing, FORMAT, PictureId, Result, encode_png};
use crate::dsp::{decibels, median};
use crate::sstv::{Combination, Mode};

/// Past this, errors of timing and tuning outweigh the noise, and one reception is as good as another.
const MAX_SNR_DB: f32 = 40.0;
const MIN_SNR_DB: f32 = -40.0;
/// Below this range a row is mostly noise. Within it, a row is legible unless it is at the edge of a fade, where
/// tracking and timing go astray together.
const LEGIBLE_SNR_DB: RangeInclusive<f32> = 2.0..=7.0;
/// How far below the picture's usual signal a fade begins.
const FADE_DB: f32 = 4.0;

pub(super) struct Stack {
    /// That of the first source.
    pub id: PictureId,
    pub mode: &'static Mode,
    pub rgb: Vec<u8>,
    /// The same rows after noise filtering, which reads a wider band and so has detail that `rgb` lacks.
    pub filtered_rgb: Vec<u8>,
    /// Each row's signal-to-noise ratio, which is the inverse of its noise's variance. Zero if it never came.
    pub weights: Vec<f32>,
    /// Whether the rows are known to lie at their true height.
    pub anchored: bool,
    pub sources: Vec<Source>,
    pub first_heard: Timestamp,
    pub last_heard: Timestamp,
}

impl Stack {
    pub fn of_picture(archive: &Archive, mode: &'static Mode, id: &PictureId) -> Result<Self> {
        let sidecar = archive.sidecar(id)?;
        let part = if sidecar.unfiltered.is_some() { Part::Unfiltered } else { Part::Png };
        let capped = sidecar.row_snr_db.iter().map(|snr_db| snr_db.map(|snr_db| snr_db.min(MAX_SNR_DB)));
        Ok(Self {
            id: id.clone(),
            mode,
            rgb: read_rgb(archive, mode, &id.path_of(part))?,
            filtered_rgb: read_rgb(archive, mode, &id.path_of(Part::Png))?,
            weights: weights(mode, capped),
            anchored: sidecar.complete || sidecar.found_by == "header",
            sources: vec![Source { picture: id.clone(), rows_received: sidecar.rows_received, snr_db: sidecar.snr_db }],
            first_heard: sidecar.start,
            last_heard: sidecar.start,
        })
    }

    pub fn of_best(archive: &Archive, mode: &'static Mode, id: &PictureId) -> Result<Self> {
        let BestSidecar { anchored, sources, first_heard, last_heard, row_snr_db, .. } = archive.best_sidecar(id)?;
        let (rgb, weights) = (read_rgb(archive, mode, &id.best_path_of(Part::Stack))?, weights(mode, row_snr_db));
        let filtered_rgb = read_rgb(archive, mode, &id.best_path_of(Part::Png))?;
        Ok(Self { id: id.clone(), mode, rgb, filtered_rgb, weights, anchored, sources, first_heard, last_heard })
    }

    pub fn store(&self, archive: &Archive, denoise: bool) -> Result<()> {
        let (width, height) = (self.mode.width(), self.mode.height());
        let row_snr_db: Vec<_> =
            self.weights.iter().map(|&weight| (weight > 0.0).then(|| tenths(decibels(weight)))).collect();
        let unfiltered = encode_png(width, height, &self.rgb);
        let row_snr: Vec<_> = self.weights.iter().map(|&weight| (weight > 0.0).then_some(weight)).collect();
        let combination = Combination {
            mode: self.mode,
            unfiltered_rgb: &self.rgb,
            filtered_rgb: &self.filtered_rgb,
            row_snr: &row_snr,
            receptions: self.sources.len(),
        };
        let filtered = denoise.then(|| encode_png(width, height, &combination.denoise()));
        let rows_received = row_snr_db.iter().flatten().count();
        let sidecar = BestSidecar {
            format: FORMAT,
            mode: self.mode.slug().to_owned(),
            width,
            height,
            complete: rows_received == height,
            rows_received,
            missing_rows: missing_rows(&row_snr_db),
            snr_db: median(row_snr_db.iter().flatten().copied()),
            first_heard: self.first_heard,
            last_heard: self.last_heard,
            anchored: self.anchored,
            sources: self.sources.clone(),
            row_snr_db,
        };
        archive.lock()?.write(&[
            (self.id.best_path_of(Part::Stack), &unfiltered),
            (self.id.best_path_of(Part::Png), filtered.as_ref().unwrap_or(&unfiltered)),
            (self.id.best_path_of(Part::Sidecar), &to_json(&sidecar)),
        ])
    }

    pub fn row(&self, row: usize) -> &[[u8; 3]] {
        &self.rgb.as_chunks().0[row * self.mode.width()..][..self.mode.width()]
    }

    pub fn is_lone(&self) -> bool {
        self.sources.len() == 1
    }

    /// For each row, whether it can be relied on to say where it belongs and what it shows.
    pub fn legible(&self) -> Vec<bool> {
        let usual_db = decibels(median(self.weights.iter().copied().filter(|weight| *weight > 0.0)));
        let least = power((usual_db - FADE_DB).clamp(*LEGIBLE_SNR_DB.start(), *LEGIBLE_SNR_DB.end()));
        self.weights.iter().map(|weight| *weight >= least).collect()
    }

    /// From the first legible row to the last.
    pub fn extent(&self) -> Range<usize> {
        let legible = self.legible();
        let (first, last) = (legible.iter().position(|row| *row), legible.iter().rposition(|row| *row));
        first.zip(last).map_or(0..0, |(first, last)| first..last + 1)
    }

    pub fn strength(&self) -> f32 {
        strength(&self.weights)
    }
}

/// How much some rows hold of their picture, in proportion to Shannon's measure.
pub(super) fn strength(weights: &[f32]) -> f32 {
    weights.iter().map(|weight| weight.ln_1p()).sum()
}

fn power(db: f32) -> f32 {
    10_f32.powf(db / 10.0)
}

/// One for each of the mode's rows, whatever a sidecar holds.
fn weights(mode: &Mode, row_snr_db: impl IntoIterator<Item = Option<f32>>) -> Vec<f32> {
    let weight = |snr_db: Option<f32>| snr_db.map_or(0.0, |snr_db| power(snr_db.clamp(MIN_SNR_DB, 2.0 * MAX_SNR_DB)));
    row_snr_db.into_iter().map(weight).chain(std::iter::repeat(0.0)).take(mode.height()).collect()
}

fn read_rgb(archive: &Archive, mode: &Mode, relative: &str) -> Result<Vec<u8>> {
    let png = archive.read(relative)?;
    let decode = || {
        let decoder = PngDecoder::new(io::Cursor::new(png)).map_err(io::Error::other)?;
        if decoder.dimensions() != (mode.width() as u32, mode.height() as u32) {
            return Err(io::Error::other("it is not of its mode's size"));
        }
        Ok(image::DynamicImage::from_decoder(decoder).map_err(io::Error::other)?.into_rgb8().into_raw())
    };
    decode().doing("read", &archive.root.join(relative))
}
