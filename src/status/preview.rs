//! The picture in progress, as far as it has come.

use sstvd_core::{Mode, Rows};

/// The fill of rows that have not come.
const GREY: u8 = 128;

/// The rows decoded so far, on a canvas of the mode's size.
#[derive(Clone)]
pub(crate) struct PreviewCanvas {
    /// Tells one picture from the next; the first is 1.
    pub serial: u64,
    pub mode: &'static Mode,
    pub channel: Option<String>,
    /// Three bytes a pixel, row by row.
    pub rgb: Vec<u8>,
    /// The row below the lowest that has come.
    pub rows_done: usize,
}

impl PreviewCanvas {
    pub(super) fn new(serial: u64, mode: &'static Mode, channel: Option<String>) -> Self {
        Self { serial, mode, channel, rgb: vec![GREY; 3 * mode.width() * mode.height()], rows_done: 0 }
    }

    /// The length of one row of [`Self::rgb`].
    pub fn row_bytes(&self) -> usize {
        3 * self.mode.width()
    }

    pub(super) fn paint(&mut self, rows: &Rows) {
        let first_byte = rows.rows.start * self.row_bytes();
        if let Some(canvas) = self.rgb.get_mut(first_byte..first_byte + rows.rgb.len()) {
            canvas.copy_from_slice(&rows.rgb);
            self.rows_done = self.rows_done.max(rows.rows.end);
        }
    }

    pub(super) fn progress_percent(&self) -> u8 {
        (100 * self.rows_done / self.mode.height()) as u8
    }
}
