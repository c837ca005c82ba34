//! Real IQ with no SSTV in it, over which a simulated pass is laid.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use num_complex::Complex32;
use sstvd_core::Mode;
use sstvd_core::dsp::{Periodogram, quantile};
use sstvd_core::encoding::Encoding;
use sstvd_core::simulate::Link;

use crate::air::{Pass, UHF_HZ, any_link};
use crate::dice::Dice;
use crate::sender::Sender;
use crate::trial::Trial;

pub const GROUP: &str = "backgrounds";
pub const TRIALS_EACH: u64 = 4;
/// The rate of a file whose name states none.
const USUAL_RATE_HZ: f64 = 250e3;
const CNR_BANDWIDTH_HZ: f32 = 12_500.0;
/// The noise floor is measured in spectra of this many bins.
const BINS: usize = 256;
/// This share of those bins are taken to hold only noise, whose power is exponentially distributed.
const QUIET_SHARE: f32 = 0.2;

pub struct Background {
    name: String,
    rate_hz: f64,
    iq: Vec<Complex32>,
}

/// The `.cu8` files of a folder, in the order of their names.
pub fn read_folder(folder: &Path) -> Result<Vec<Background>> {
    let entries = fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| path.extension().is_some_and(|ending| ending == "cu8"));
    paths.sort();
    ensure!(!paths.is_empty(), "{} has no file that ends in cu8", folder.display());
    paths.iter().map(|path| read(path).with_context(|| format!("cannot read {}", path.display()))).collect()
}

fn read(path: &Path) -> Result<Background> {
    let (name, mut values) = (path.file_stem().unwrap_or_default().to_string_lossy().into_owned(), Vec::new());
    Encoding::U8.decode(&fs::read(path)?, &mut values);
    let iq: Vec<Complex32> = values.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)).collect();
    let rate_hz = rate_in(&name).unwrap_or(USUAL_RATE_HZ);
    ensure!((48e3..=3.2e6).contains(&rate_hz), "its name gives a rate that is not from 48k to 3200k");
    ensure!(iq.len() as f64 > rate_hz / 2.0, "it is shorter than half a second");
    Ok(Background { name, rate_hz, iq })
}

/// The rate in a name as rtl_433 writes it, such as `g001_433.92M_250k`.
fn rate_in(name: &str) -> Option<f64> {
    name.rsplit('_').find_map(|part| part.strip_suffix('k')?.parse::<f64>().ok()).map(|khz| 1e3 * khz)
}

impl Background {
    /// A Robot 36 somewhere in the band, at a CNR that is counted from this recording's own noise floor.
    pub fn trial(&self, dice: &mut Dice) -> Trial {
        let offset_hz = dice.between(-0.15..0.15) * self.rate_hz.min(250e3);
        let link = Link { rate_hz: self.rate_hz, frequency_hz: UHF_HZ, offset_hz, ..any_link(3.0..15.0, dice) };
        let cnr_db = link.cnr_db;
        let mut pass = Pass::new(&Sender::in_mode(Mode::ROBOT36, dice), Link { cnr_db: f64::INFINITY, ..link });
        let amplitude = (self.noise_density() * CNR_BANDWIDTH_HZ * 10_f32.powf(cnr_db as f32 / 10.0)).sqrt();
        let gain = amplitude / pass.iq[pass.iq.len() / 2].norm();
        pass.iq.iter_mut().zip(self.cuts(dice)).for_each(|(sample, rest)| *sample = *sample * gain + rest);
        pass.remark += &format!(", {cnr_db:.1} dB over {}", self.name);
        pass.beside_plain()
    }

    /// Random cuts, one after another. They are of random lengths too, so that their joins make no rhythm.
    fn cuts(&self, dice: &mut Dice) -> impl Iterator<Item = Complex32> {
        std::iter::repeat_with(move || {
            let length = (self.iq.len() as f64 * dice.between(0.5..0.9)) as usize;
            self.iq[dice.whole(0..self.iq.len() - length)..][..length].iter().copied()
        })
        .flatten()
    }

    /// The noise's power per hertz, where no signal is.
    fn noise_density(&self) -> f32 {
        let (mut periodogram, mut powers) = (Periodogram::new(BINS), Vec::new());
        for block in self.iq.chunks_exact(BINS).step_by(self.iq.len() / BINS / 500 + 1) {
            let mut power = [0.0; BINS];
            periodogram.measure(block, &mut power);
            powers.extend(power);
        }
        quantile(powers, QUIET_SHARE) / -(1.0 - QUIET_SHARE).ln() * BINS as f32 / self.rate_hz as f32
    }
}

#[cfg(test)]
mod tests {
    use sstvd_core::dsp::mean;

    use super::*;

    #[test]
    fn a_name_gives_its_rate_in_kilohertz_or_none() {
        assert_eq!(
            ["g001_433.92M_1024k", "park_250k_b", "a_dark_park"].map(rate_in),
            [Some(1024e3), Some(250e3), None]
        );
    }

    #[test]
    fn the_floor_under_a_strong_carrier_is_that_of_the_noise() {
        let link = Link { cnr_db: 20.0, quiet_seconds: 0.0, ..Link::default() };
        let iq: Vec<Complex32> = link.iq(std::iter::empty()).collect();
        let due = mean(iq.iter().map(Complex32::norm_sqr)) / 100.0 / CNR_BANDWIDTH_HZ;
        let density = Background { name: String::new(), rate_hz: link.rate_hz, iq }.noise_density();
        assert!((density / due - 1.0).abs() < 0.15, "{density} for {due}");
    }
}
