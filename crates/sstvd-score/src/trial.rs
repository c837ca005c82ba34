//! One trial: some samples, and the pictures that they should give.

use std::path::Path;

use anyhow::Result;
use image::ColorType;
use num_complex::Complex32;
use sstvd_core::combine::{Capture, Comparison, Repeat, add, compare};
use sstvd_core::encoding::Encoding;
use sstvd_core::receiver::{AUDIO_RATE_HZ, Input, Receiver, Reception, Report};
use sstvd_core::simulate::ORDINARY_RATE_HZ;
use sstvd_core::{Options, Picture};

use crate::judge::{Expected, Outcome};

pub struct Trial {
    pub signal: Signal,
    pub expected: Vec<Expected>,
    /// What was drawn, for whoever looks into a poor result.
    pub remark: String,
}

pub enum Signal {
    One(Samples),
    /// IQ, and the audio that a plain FM receiver makes of it.
    BesidePlain(Samples, Vec<f32>),
    /// Two receptions. Their sum is the trial's picture, if they are found to show the same one.
    Pair([Samples; 2]),
}

pub struct Samples {
    input: Input,
    values: Vec<f32>,
}

impl Samples {
    pub fn audio(values: Vec<f32>) -> Self {
        Self { input: Input::Audio { rate_hz: AUDIO_RATE_HZ }, values }
    }

    /// What a plain FM receiver gives.
    pub fn plain_audio(values: Vec<f32>) -> Self {
        Self { input: Input::Audio { rate_hz: ORDINARY_RATE_HZ }, values }
    }

    pub fn iq(rate_hz: f64, frequency_hz: f64, iq: &[Complex32]) -> Self {
        let values = iq.iter().flat_map(|sample| [sample.re, sample.im]).collect();
        Self { input: Input::Iq { rate_hz, frequency_hz, center_hz: frequency_hz }, values }
    }

    pub fn pictures(&self) -> Vec<Picture> {
        self.receptions().map(|reception| reception.develop()).collect()
    }

    fn receptions(&self) -> impl Iterator<Item = Box<Reception>> {
        let mut options = Options::default();
        options.rows = false;
        let mut receiver = Receiver::new(self.input, &options).expect("the score draws only rates that are allowed");
        let reports = [receiver.feed(&self.values), receiver.finish()].into_iter().flatten();
        reports.filter_map(|report| if let Report::Ended(reception) = report { Some(reception) } else { None })
    }

    fn fullest_capture(&self) -> Option<Capture> {
        self.receptions().map(|reception| reception.develop_with_capture().1).max_by_key(Capture::rows_heard)
    }
}

impl Trial {
    pub fn run(&self) -> (Outcome, Vec<Picture>) {
        let pictures = match &self.signal {
            Signal::One(samples) | Signal::BesidePlain(samples, _) => samples.pictures(),
            Signal::Pair(pair) => sum_of(pair).into_iter().collect(),
        };
        let mut outcome = Outcome::of(&self.expected, &pictures);
        if let Signal::BesidePlain(_, audio) = &self.signal {
            let plain = Outcome::of(&self.expected, &Samples::plain_audio(audio.clone()).pictures());
            let leads_db = plain.psnrs_db.iter().zip(&outcome.psnrs_db).map(|(plain_db, our_db)| plain_db - our_db);
            // With no picture it leads by nothing, though grey may be nearer to what was sent than a poor picture is.
            outcome.plain_lead_db = leads_db.map(|db| if plain.found > 0 { db } else { db.min(0.0) }).reduce(f64::max);
        }
        (outcome, pictures)
    }

    /// Saves what was due and what came, in files whose names begin with `stem`.
    pub fn save(&self, pictures: &[Picture], stem: &Path) -> Result<()> {
        let due = self.expected.iter().enumerate().map(|(index, it)| (format!("due{index}.png"), it.mode, &it.rgb));
        let came = pictures.iter().enumerate().map(|(index, it)| (format!("came{index}.png"), it.mode, &it.rgb));
        for (ending, mode, rgb) in due.chain(came) {
            image::save_buffer(
                stem.with_extension(ending),
                rgb,
                mode.width() as u32,
                mode.height() as u32,
                ColorType::Rgb8,
            )?;
        }
        Ok(())
    }

    /// Saves the samples as raw floats, and prints the command that decodes them.
    pub fn save_samples(&self, stem: &Path) -> Result<()> {
        let receptions = match &self.signal {
            Signal::One(samples) | Signal::BesidePlain(samples, _) => std::slice::from_ref(samples),
            Signal::Pair(pair) => pair,
        };
        for (index, Samples { input, values }) in receptions.iter().enumerate() {
            let (format, tuning) = match input {
                Input::Audio { .. } => ("f32", String::new()),
                Input::Iq { frequency_hz, .. } => ("cf32", format!(" --frequency {frequency_hz}")),
            };
            let (path, mut bytes) = (stem.with_extension(format!("{index}.{format}")), Vec::new());
            Encoding::F32.encode(values, 1.0, &mut bytes);
            std::fs::write(&path, bytes)?;
            eprintln!("sstvd decode {} --rate {}{tuning}", path.display(), input.rate_hz());
        }
        Ok(())
    }
}

fn sum_of([first, second]: &[Samples; 2]) -> Option<Picture> {
    let (first, second) = (Repeat::new(first.fullest_capture()?), Repeat::new(second.fullest_capture()?));
    if first.capture.mode != second.capture.mode {
        return None;
    }
    let Comparison::Same(agreement) = compare(&first, &second) else { return None };
    add(&first, &second, &agreement).develop((&Options::default()).into())
}
