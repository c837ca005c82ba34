//! A coarse grid of a picture's brightness, by which most others can be ruled out without reading their signals.

use crate::dsp::mean;
use crate::sstv::Picture;
use crate::sstv::colour::luma;

/// The grid has this many bands of rows, each cut into [`COLUMNS`] cells. Both are part of the stored format.
const BANDS: usize = 32;
const COLUMNS: usize = 16;
/// A row with a lower signal-to-noise ratio is mostly noise.
const LEGIBLE_SNR_DB: f32 = -1.0;
/// Every so many pixels of a row are looked at.
const PIXEL_STEP: usize = 4;
/// Marks a band that was not heard. No brightness is stored as this.
const UNHEARD: u8 = 0;
/// Two pictures are compared only at offsets where both have this many bands.
const MIN_SHARED_BANDS: usize = 3;
/// A difference in brightness beyond this counts no further, so that a burst of noise hides no match.
const MAX_STEP: u8 = 48;
/// The mean difference in brightness beyond which two pictures are not worth a closer look.
const MAX_DISTANCE: f32 = 24.0;

/// The mean brightness of each cell of a grid.
pub struct Thumbnail(pub(super) [u8; Thumbnail::BYTES]);

impl Thumbnail {
    pub(super) const BYTES: usize = BANDS * COLUMNS;

    pub fn of(picture: &Picture) -> Self {
        let (width, height, pixels) = (picture.mode.width(), picture.mode.height(), picture.rgb.as_chunks::<3>().0);
        let mut cells = [UNHEARD; Self::BYTES];
        for (band, cells) in cells.chunks_mut(COLUMNS).enumerate() {
            let all = band * height / BANDS..(band + 1) * height / BANDS;
            let rows: Vec<_> = all.clone().filter(|&row| picture.row_snr_db[row] > Some(LEGIBLE_SNR_DB)).collect();
            for (column, cell) in cells.iter_mut().enumerate().filter(|_| 2 * rows.len() > all.len()) {
                let columns = column * width / COLUMNS..(column + 1) * width / COLUMNS;
                let pixels =
                    rows.iter().flat_map(|row| pixels[row * width..][columns.clone()].iter().step_by(PIXEL_STEP));
                *cell = (mean(pixels.map(|pixel| luma(pixel.map(f32::from)))) as u8).max(UNHEARD + 1);
            }
        }
        Self(cells)
    }

    /// The mean absolute difference in brightness, at the best vertical offset that keeps both in the frame. `None` if
    /// they are far apart.
    pub fn distance(&self, other: &Self) -> Option<f32> {
        let ((top, bottom), (other_top, other_bottom)) = (self.extent()?, other.extent()?);
        let room = BANDS as isize - 1;
        let distances = (bottom - other_top - room..=top - other_bottom + room).filter_map(|line_offset| {
            let pairs = self
                .bands()
                .iter()
                .skip(line_offset.max(0) as usize)
                .zip(other.bands().iter().skip((-line_offset).max(0) as usize));
            let (mut sum, mut shared) = (0, 0);
            for (ours, theirs) in pairs.filter(|(ours, theirs)| ours[0] != UNHEARD && theirs[0] != UNHEARD) {
                sum += ours.iter().zip(theirs).map(|(a, b)| u32::from(a.abs_diff(*b).min(MAX_STEP))).sum::<u32>();
                shared += 1;
            }
            // A few bands can match by chance, so a short overlap is penalised.
            let penalty = 1.0 + 1.0 / shared as f32;
            (shared >= MIN_SHARED_BANDS).then(|| penalty * sum as f32 / (shared * COLUMNS) as f32)
        });
        distances.min_by(f32::total_cmp).filter(|distance| *distance < MAX_DISTANCE)
    }

    fn bands(&self) -> &[[u8; COLUMNS]] {
        self.0.as_chunks().0
    }

    /// The first and the last band that was heard.
    fn extent(&self) -> Option<(isize, isize)> {
        let heard = |band: &[u8; COLUMNS]| band[0] != UNHEARD;
        Some((self.bands().iter().position(heard)? as isize, self.bands().iter().rposition(heard)? as isize))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scraps_from_any_heights_match_if_they_share_enough_bands() {
        let scrap = |bands: std::ops::Range<usize>| {
            Thumbnail(std::array::from_fn(|cell| u8::from(bands.contains(&(cell / COLUMNS))) * 99))
        };
        for count in 1..=MIN_SHARED_BANDS {
            for (top, other_top) in (0..=BANDS - count).flat_map(|top| [(top, 0), (top, BANDS - count)]) {
                let distance = scrap(top..top + count).distance(&scrap(other_top..other_top + count));
                assert_eq!(distance, (count == MIN_SHARED_BANDS).then_some(0.0));
            }
        }
    }
}
