//! One figure by which to rank pictures.

use sstvd_core::dsp::decibels;

/// A finished row's PSNR is about this at 0 dB SNR, and follows the SNR at this slope within this range.
const PSNR_AT_ZERO_DB: f32 = 21.0;
const PSNR_SLOPE: f32 = 0.4;
const SNR_RANGE_DB: (f32, f32) = (-10.0, 40.0);
/// The PSNR of mid-grey against a photograph.
const MISSING_ROW_DB: f32 = 11.0;

/// The PSNR to be expected of a picture whose rows have these signal-to-noise ratios.
pub(crate) fn quality_db(row_snr_db: &[Option<f32>]) -> f32 {
    let psnr_db = |snr_db: f32| PSNR_AT_ZERO_DB + PSNR_SLOPE * snr_db.clamp(SNR_RANGE_DB.0, SNR_RANGE_DB.1);
    let errors = row_snr_db.iter().map(|snr_db| 10_f32.powf(-snr_db.map_or(MISSING_ROW_DB, psnr_db) / 10.0));
    if row_snr_db.is_empty() { 0.0 } else { -decibels(errors.sum::<f32>() / row_snr_db.len() as f32) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_missing_rows_cost_less_than_a_weak_signal_and_many_cost_more() {
        let quality = |snr_db, missing| quality_db(&[vec![Some(snr_db); 240 - missing], vec![None; missing]].concat());
        let ranked =
            [quality(30.0, 0), quality(20.0, 0), quality(30.0, 4), quality(3.0, 0), quality(30.0, 60), quality_db(&[])];
        assert!(ranked.is_sorted_by(|better, worse| better > worse), "{ranked:?}");
    }
}
