//! Draws the picture in progress, line by line, with what is known so far.

use super::track::Track;
use crate::dsp::{History, mean};
use crate::sstv::colour::{NEUTRAL, paint_row};
use crate::sstv::mode::{Colour, Tone};
use crate::sstv::plane::Plane;
use crate::sstv::raster::{LineTiming, Raster};
use crate::sstv::tone_filter::{ClearBand, ToneFilter};
use crate::sstv::tone_map::{NOISE_PURITY, ToneMap};
use crate::sstv::{Levels, Mode, Rows};

/// How much is hidden at each side of a scan, in units of the inverse of the filter's half width.
const HIDDEN_LUMA: f32 = 0.3;
const HIDDEN_CHROMA: f32 = 1.0;
/// No more than an eighth of a row is hidden at each side, however narrow the filter.
const MOST_HIDDEN_DIVISOR: usize = 8;
/// The signal-to-noise ratio is taken from this many of the latest pulses, few enough to follow a fade.
const SNR_PULSES: usize = 4;
/// The purity that the map gives a pulse with no noise.
const CLEAN_PURITY: f32 = 0.97;
/// The least shares of the energy put down to signal and to noise, which keep their ratio between about -9 and 20 dB.
const LEAST_SIGNAL_SHARE: f32 = 0.1;
const LEAST_NOISE_SHARE: f32 = 0.01;

pub(super) struct Preview {
    raster: Raster,
    pub levels: Levels,
    planes: Vec<Plane>,
    next_mark: usize,
}

impl Preview {
    pub fn new(mode: &'static Mode, levels: Levels) -> Self {
        let raster = Raster::new(mode);
        Self { planes: raster.blank_planes(), raster, levels, next_mark: 0 }
    }

    /// Goes back to redraw from a mark that has moved.
    pub fn rewind(&mut self, mark: usize) {
        self.next_mark = self.next_mark.min(mark);
    }

    /// The rows that the audio has completed since the last call. None are drawn while the signal is away.
    pub fn draw(&mut self, track: &Track, map: &ToneMap, audio: &History<f32>) -> Option<Rows> {
        let mode = track.mode;
        let arrived = |index: &usize| track.line_start_ms(*index) + track.period_ms() <= map.span_ms().end as f64;
        let end_mark = (self.next_mark..track.marks.len()).take_while(arrived).last()? + 1;
        // Lines that share their chroma are shown together.
        let cycle = mode.layout_cycle();
        let lines = (track.first_line + self.next_mark) / cycle * cycle..(track.first_line + end_mark) / cycle * cycle;
        let marks = self.next_mark..lines.end.saturating_sub(track.first_line);
        if marks.is_empty() || !track.is_locked() {
            return None;
        }
        let heard = track.heard();
        for index in marks.clone() {
            let (line, mark) = (track.first_line + index, track.marks[index]);
            if heard[index] {
                let stretch = track.period_ms() / mode.line_ms();
                let timing = LineTiming {
                    sync_ms: mark.at_ms,
                    stretch_before: stretch,
                    stretch_after: stretch,
                    offset_hz: mark.offset_hz,
                };
                let filter =
                    ToneFilter::for_picture(mode, mark.offset_hz, rough_snr(track, map, index), ClearBand::WIDEST, 0.0);
                self.raster.read(audio, line, timing, filter, &mut self.planes);
                for scan in mode.scans(line) {
                    let blur_pixels = mode.pixel_rate_hz(scan.plane) / filter.half_width_hz;
                    let part = if mode.colour == Colour::YCbCr && scan.plane > 0 { HIDDEN_CHROMA } else { HIDDEN_LUMA };
                    hide_edges(self.planes[scan.plane].row_mut(scan.row), (part * blur_pixels).ceil() as usize);
                }
            } else {
                mode.scans(line).for_each(|scan| self.planes[scan.plane].row_mut(scan.row).fill(NEUTRAL));
            }
        }
        self.next_mark = marks.end;

        let rows = lines.start * mode.rows_per_line()..lines.end * mode.rows_per_line();
        let mut rgb = vec![0; rows.len() * mode.width() * 3];
        for (row, rgb) in rows.clone().zip(rgb.chunks_mut(mode.width() * 3)) {
            let codes = [0, 1, 2]
                .map(|plane| &self.planes[plane % self.planes.len()])
                .map(|plane| plane.row(row * plane.height() / mode.height()));
            paint_row(mode.colour, self.levels, codes, rgb);
        }
        Some(Rows { rows, rgb })
    }
}

/// The filter blurs the tones on each side of a scan into its outermost pixels, which in chroma shows as a green
/// stripe. Those pixels take the mean of the next ones, over which the filter's ringing cancels.
fn hide_edges(row: &mut [f32], count: usize) {
    let (count, width) = (count.min(row.len() / MOST_HIDDEN_DIVISOR), row.len());
    let (left, right) =
        (mean(row[count..2 * count].iter().copied()), mean(row[width - 2 * count..width - count].iter().copied()));
    row[..count].fill(left);
    row[width - count..].fill(right);
}

/// The signal-to-noise ratio, from how pure the latest sync pulses were. The map reads at most 20 dB.
fn rough_snr(track: &Track, map: &ToneMap, index: usize) -> f32 {
    let tone = Tone { hz: track.mode.band.sync_hz, ms: track.mode.sync_length_ms() };
    let near = track.marks[..=index].iter().rev().take(SNR_PULSES);
    let purity = mean(near.map(|mark| map.purity(mark.at_ms, tone, mark.offset_hz)));
    (purity - NOISE_PURITY).max(LEAST_SIGNAL_SHARE) / (CLEAN_PURITY - purity).max(LEAST_NOISE_SHARE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::decibels;
    use crate::simulate::Transmission;
    use crate::sstv::FoundBy;
    use crate::sstv::listen::testing::{GREY, mode, received, true_marks};

    #[test]
    fn rows_are_drawn_once_in_their_true_shade_and_the_pulses_give_the_snr() {
        let sent = Transmission::new(mode("robot36"));
        let track = Track::from_marks(sent.mode, true_marks(&sent, 0..10), 150.0, FoundBy::Rhythm).unwrap();
        let audio = received(&sent, 4000, 40.0);
        let (map, audio, mut preview) =
            (ToneMap::of(&audio), History::from(audio), Preview::new(sent.mode, Levels::Studio));
        let Rows { rows, rgb } = preview.draw(&track, &map, &audio).unwrap();
        let error = mean(rgb.iter().map(|byte| f32::from(byte.abs_diff(GREY))));
        assert!(rows == (0..10) && error < 3.0, "{rows:?}, {error}");
        assert!(preview.draw(&track, &map, &audio).is_none());

        let snr_db = decibels(rough_snr(&track, &ToneMap::of(&received(&sent, 4000, 6.0)), 9));
        assert!((snr_db - 6.0).abs() < 2.0, "{snr_db}");
    }
}
