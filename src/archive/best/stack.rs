//! One reception or several, as unfiltered rows with a weight for each.

use std::io;
use std::ops::Range;

use image::{ImageDecoder, codecs::png::PngDecoder};
use jiff::Timestamp;

use super::align::resample;
use super::compare::Agreement;
use super::sidecar::{BestSidecar, Source};
use crate::archive::name::Part;
use crate::archive::sidecar::{missing_rows, tenths, to_json};
use crate::archive::transaction::Lock;
use crate::archive::{Archive, Doing, FORMAT, PictureId, Result, encode_png};
use crate::dsp::{decibels, median};
use crate::sstv::colour::NEUTRAL;
use crate::sstv::{Mode, denoise_rgb};

/// Past this, errors of timing and tuning outweigh the noise, and one reception is as good as another.
const MAX_SNR_DB: f32 = 40.0;
const MIN_SNR_DB: f32 = -40.0;
/// Below this a row is mostly noise, and says nothing of where it belongs or what it shows.
const LEGIBLE_SNR_DB: f32 = 2.0;

pub(super) struct Stack {
    /// That of the first source.
    pub id: PictureId,
    pub mode: &'static Mode,
    pub rgb: Vec<u8>,
    /// Each row's signal-to-noise ratio, which is the inverse of its noise's variance. Zero if it never came.
    pub weights: Vec<f32>,
    /// Whether the rows are known to lie at their true height.
    pub anchored: bool,
    pub sources: Vec<Source>,
    first_heard: Timestamp,
    last_heard: Timestamp,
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
        Ok(Self { id: id.clone(), mode, rgb, weights, anchored, sources, first_heard, last_heard })
    }

    pub fn store(&self, lock: &Lock, denoise: bool) -> Result<()> {
        let (width, height) = (self.mode.width(), self.mode.height());
        let row_snr_db: Vec<_> =
            self.weights.iter().map(|&weight| (weight > 0.0).then(|| tenths(decibels(weight)))).collect();
        let unfiltered = encode_png(width, height, &self.rgb);
        let filtered = denoise.then(|| encode_png(width, height, &denoise_rgb(self.mode, &self.rgb, &row_snr_db)));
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
        lock.write(&[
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

    pub fn is_legible(&self, row: usize) -> bool {
        self.weights[row] >= power(LEGIBLE_SNR_DB)
    }

    /// From the first legible row to the last.
    pub fn extent(&self) -> Range<usize> {
        let mut legible = (0..self.weights.len()).filter(|&row| self.is_legible(row));
        let first = legible.next();
        first.map_or(0..0, |first| first..legible.next_back().unwrap_or(first) + 1)
    }

    /// How much of the picture it holds, in proportion to Shannon's measure.
    pub fn strength(&self) -> f32 {
        self.weights.iter().map(|weight| weight.ln_1p()).sum()
    }

    /// The two as one. `agreement` is from comparing `self` with `other`, in that order.
    pub fn merged(&self, other: &Self, agreement: &Agreement) -> Self {
        let (width, height, alignment) = (self.mode.width(), self.mode.height(), &agreement.alignment);
        // The weaker one moves sideways, since its timing is the less sure.
        let moves = if self.strength() >= other.strength() { [0.0, 1.0] } else { [-1.0, 0.0] };
        let top = self.top_of_merged(other, alignment.drop);
        let (mut rgb, mut weights) = (vec![NEUTRAL as u8; self.rgb.len()], vec![0.0; height]);
        for (row, (pixels, total)) in rgb.chunks_mut(3 * width).zip(&mut weights).enumerate() {
            let at = top + row as isize;
            let rows = [at, at - alignment.drop].map(|row| usize::try_from(row).ok().filter(|&row| row < height));
            let mut shares =
                [(self, rows[0]), (other, rows[1])].map(|(stack, row)| row.map_or(0.0, |row| stack.weights[row]));
            if !rows[0].is_some_and(|row| agreement.checked[row]) {
                // Nothing shows that these two rows are of one slide, so the better stands alone.
                shares[usize::from(shares[0] >= shares[1])] = 0.0;
            }
            *total = shares[0] + shares[1];
            let shift = alignment.shifts[at.clamp(0, height as isize - 1) as usize];
            let mut sum = vec![0.0; pixels.len()];
            for (index, stack) in [self, other].into_iter().enumerate().filter(|(index, _)| shares[*index] > 0.0) {
                let values: Vec<f32> = rows[index]
                    .iter()
                    .flat_map(|&row| stack.row(row).as_flattened())
                    .map(|&byte| byte.into())
                    .collect();
                let (moved, share) = (resample(&values, 3, moves[index] * shift), shares[index] / *total);
                sum.iter_mut().zip(moved).for_each(|(sum, value)| *sum += share * value);
            }
            if *total > 0.0 {
                pixels.iter_mut().zip(sum).for_each(|(byte, sum)| *byte = (sum + 0.5) as u8);
            }
        }
        // A combined picture keeps its name, so that a link to it stays good.
        let [first, second] = if self.sources.len() > other.sources.len() { [self, other] } else { [other, self] };
        Self {
            id: first.id.clone(),
            mode: self.mode,
            rgb,
            weights,
            anchored: self.anchored || other.anchored,
            sources: [&first.sources[..], &second.sources].concat(),
            first_heard: self.first_heard.min(other.first_heard),
            last_heard: self.last_heard.max(other.last_heard),
        }
    }

    /// Which of our rows is the top of the merged picture, when the other's rows lie `drop` lower in ours.
    pub fn top_of_merged(&self, other: &Self, drop: isize) -> isize {
        match (self.anchored, other.anchored) {
            (true, false) => 0,
            (false, true) => drop,
            (true, true) => {
                if self.strength() >= other.strength() {
                    0
                } else {
                    drop
                }
            }
            // Neither is sure, so move no further than it takes to keep every row.
            (false, false) => {
                let theirs = other.extent();
                0.max(theirs.end as isize + drop - self.weights.len() as isize).min(theirs.start as isize + drop)
            }
        }
    }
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
