//! Ordinary signals that repeat as the lines of a picture do, and are not SSTV. Each is drawn at random.

use std::f64::consts::TAU;
use std::ops::Range;

use fastrand::Rng;
use image::{RgbImage, imageops};

use super::Transmission;
use super::biquad::Biquad;
use super::noise::Noise;
use crate::dsp::{Passband, Resampler};
use crate::sstv::Mode;

/// A kind of signal that is easily taken for a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Impostor {
    /// A repeater's identification. At 16 words a minute, its dots come as Robot 36's pulses do.
    Morse,
    /// It has SSTV's picture tones, and a black margin in place of the pulse.
    WeatherFax,
    /// Four-level FSK in frames, of which a part is the same each time. An idle repeater's are all the same.
    DigitalVoice,
    /// A burst of 1200 Bd each second, with an idle tone between, as an iMet sends.
    Radiosonde,
    /// Two tones, with a start bit and a stop bit in each character.
    Teleprinter,
    /// A tone that sweeps up, and falls back slowly or at once.
    Siren,
    /// A few tones in a loop, as a selective call or a ring tone has.
    Jingle,
    /// Time pips, over a faint whistle among the picture tones.
    Pips,
    /// One buffer of noise, which a faulty source repeats.
    StuckBuffer,
    /// A picture whose tones are mirrored.
    WrongSideband,
}

impl Impostor {
    /// Every kind.
    pub const ALL: [Self; 10] = [
        Self::Morse,
        Self::WeatherFax,
        Self::DigitalVoice,
        Self::Radiosonde,
        Self::Teleprinter,
        Self::Siren,
        Self::Jingle,
        Self::Pips,
        Self::StuckBuffer,
        Self::WrongSideband,
    ];

    /// Up to `seconds` of it, with a peak of about 1. The kinds that carry a picture send `picture`.
    pub fn audio(self, picture: &RgbImage, seconds: f64, rate_hz: f64, seed: u64) -> Vec<f32> {
        let mut draw = Draw { random: Rng::with_seed(seed), rate_hz, length: (seconds * rate_hz) as usize };
        match self {
            Self::Morse => draw.morse(),
            Self::WeatherFax => draw.weather_fax(picture),
            Self::DigitalVoice => draw.digital_voice(),
            Self::Radiosonde => draw.radiosonde(),
            Self::Teleprinter => draw.teleprinter(),
            Self::Siren => draw.siren(),
            Self::Jingle => draw.jingle(),
            Self::Pips => draw.pips(),
            Self::StuckBuffer => draw.stuck_buffer(),
            Self::WrongSideband => draw.wrong_sideband(picture),
        }
    }
}

struct Draw {
    random: Rng,
    rate_hz: f64,
    length: usize,
}

impl Draw {
    fn morse(&mut self) -> Vec<f32> {
        let (dot_seconds, hz) = (1.2 / self.pick(&[12.0, 15.0, 16.0, 20.0, 24.0]), self.between(900.0..1500.0));
        let mut keying = Vec::new();
        for _ in 0..200 {
            keying.extend_from_slice(self.pick(&[&[1.0, 0.0][..], &[1.0, 0.0], &[1.0, 1.0, 1.0, 0.0], &[0.0, 0.0]]));
        }
        let mut edges = Biquad::low_pass(150.0, self.rate_hz);
        self.tone(|seconds| (hz, edges.process(held(&keying, seconds / dot_seconds))))
    }

    fn weather_fax(&mut self, picture: &RgbImage) -> Vec<f32> {
        let (line_seconds, black_hz) = (self.pick(&[0.5, 0.5, 1.0]), self.between(1350.0..1600.0));
        // A chart is mostly white paper.
        let (margin, paper) = (self.between(0.02..0.055), self.pick(&[0.0, 0.6]));
        let chart = imageops::grayscale(picture);
        self.tone(|seconds| {
            let (line, across) = ((seconds / line_seconds) as u32, (seconds / line_seconds).fract());
            let code = chart[((across * f64::from(chart.width())) as u32, line % chart.height())][0];
            let shade = if across < margin { 0.0 } else { paper + (1.0 - paper) * f64::from(code) / 255.0 };
            (black_hz + 800.0 * shade, 1.0)
        })
    }

    fn digital_voice(&mut self) -> Vec<f32> {
        const BAUD: f64 = 4800.0;
        const LEVELS: [f64; 4] = [-1.0, -1.0 / 3.0, 1.0 / 3.0, 1.0];
        let frame: Vec<f64> = (0..self.pick(&[96, 144, 192, 288, 384, 960])).map(|_| self.pick(&LEVELS)).collect();
        let fixed = (frame.len() as f64 * self.between(0.1..1.5)) as usize;
        let symbol = |index: usize| match index % frame.len() {
            place if place < fixed => frame[place],
            _ => self.pick(&LEVELS),
        };
        let symbols: Vec<f64> = (0..50_000).map(symbol).collect();
        let mut shaping = Biquad::low_pass(0.6 * BAUD, self.rate_hz);
        self.sample(|seconds| shaping.process(held(&symbols, seconds * BAUD)))
    }

    fn radiosonde(&mut self) -> Vec<f32> {
        const TONES_HZ: [f64; 2] = [1200.0, 2200.0];
        let (idle_hz, preamble, bits) = (self.pick(&TONES_HZ), self.random.usize(10..40), self.random.usize(200..900));
        let bit_hz = |index: usize| match index % 1200 {
            place if place < preamble => TONES_HZ[0],
            place if place < bits => self.pick(&TONES_HZ),
            _ => idle_hz,
        };
        let tones_hz: Vec<f64> = (0..12_000).map(bit_hz).collect();
        self.tone(|seconds| (held(&tones_hz, seconds * 1200.0), 1.0))
    }

    fn teleprinter(&mut self) -> Vec<f32> {
        let (baud, space_hz) = (self.pick(&[45.45, 50.0, 75.0]), self.between(1000.0..1500.0));
        let (mark_hz, is_idle) = (space_hz + self.pick(&[170.0, 450.0, 850.0]), self.random.bool());
        let half_bits = self.pick(&[14, 15, 16, 22]);
        let mut tones_hz = Vec::new();
        for _ in 0..200 {
            let code = if is_idle { 0b11111 } else { self.random.u16(..32) };
            let is_mark = |bit: u16| bit > 5 || code << 1 & 1 << bit != 0;
            tones_hz.extend((0..half_bits).map(|half| if is_mark(half / 2) { mark_hz } else { space_hz }));
        }
        self.tone(|seconds| (held(&tones_hz, seconds * 2.0 * baud), 1.0))
    }

    fn siren(&mut self) -> Vec<f32> {
        let (period_seconds, rising) = (self.line_seconds(), self.pick(&[0.5, 0.8, 1.0]));
        let (low_hz, high_hz) = (self.between(900.0..1400.0), self.between(1600.0..2500.0));
        self.tone(|seconds| {
            let part = (seconds / period_seconds).fract();
            (low_hz + (high_hz - low_hz) * (part / rising).min((1.0 - part) / (1.0 - rising)), 1.0)
        })
    }

    fn jingle(&mut self) -> Vec<f32> {
        let period_seconds = self.line_seconds();
        let count = (period_seconds / self.between(0.008..0.04)).ceil().max(12.0);
        let tones_hz: Vec<f64> = (0..count as usize).map(|_| self.between(700.0..2800.0)).collect();
        self.tone(|seconds| (held(&tones_hz, seconds / period_seconds * count), 1.0))
    }

    fn pips(&mut self) -> Vec<f32> {
        let (period_seconds, pip_seconds) = (self.line_seconds(), self.pick(&[0.005, 0.01, 0.02]));
        let (pip_hz, whistle_hz) = (self.between(1000.0..1400.0), self.between(1500.0..2300.0));
        let whistle_level = self.between(0.0..0.1);
        self.sample(|seconds| {
            let pip = f64::from(seconds % period_seconds < pip_seconds) * (TAU * pip_hz * seconds).sin();
            pip + whistle_level * (TAU * whistle_hz * seconds).sin()
        })
    }

    fn stuck_buffer(&mut self) -> Vec<f32> {
        let seconds = self.line_seconds() / self.pick(&[1.0, 1.0, 2.0, 3.0]);
        let mut noise = Noise::new(self.random.u64(..));
        let buffer: Vec<f32> = (0..(seconds * self.rate_hz) as usize).map(|_| 0.5 * noise.sample().re).collect();
        buffer.into_iter().cycle().take(self.length).collect()
    }

    fn wrong_sideband(&mut self, picture: &RgbImage) -> Vec<f32> {
        const LOWER_SIDEBAND: Passband = Passband { low_hz: 0.0, high_hz: 3200.0, transition_hz: 800.0 };
        let (mode, dial_hz) = (self.mode(), self.between(3000.0..3900.0));
        let mut sent = Transmission::new(mode).audio(picture, self.rate_hz);
        let mixed =
            self.sample(|seconds| 2.0 * f64::from(sent.next().unwrap_or(0.0)) * (TAU * dial_hz * seconds).cos());
        Resampler::new(self.rate_hz, self.rate_hz, LOWER_SIDEBAND).process(&mixed).to_vec()
    }

    /// One tone with continuous phase, whose pitch and amplitude `at` gives for each time in seconds.
    fn tone(&self, mut at: impl FnMut(f64) -> (f64, f64)) -> Vec<f32> {
        let mut cycles = 0.0;
        self.sample(|seconds| {
            let (hz, amplitude) = at(seconds);
            cycles += hz / self.rate_hz;
            amplitude * (TAU * cycles).sin()
        })
    }

    fn sample(&self, mut at: impl FnMut(f64) -> f64) -> Vec<f32> {
        (0..self.length).map(|index| at(index as f64 / self.rate_hz) as f32).collect()
    }

    /// Any mode, and the ISS's two more often than the others.
    fn mode(&mut self) -> &'static Mode {
        let any = &Mode::all()[self.random.usize(..Mode::all().len())];
        self.pick(&[Mode::ROBOT36, Mode::PD120, any, any])
    }

    /// A period that is some mode's, or nearly.
    fn line_seconds(&mut self) -> f64 {
        let error = self.pick(&[0.0, 0.002, 0.02]) * self.between(-1.0..1.0);
        self.mode().line_ms() / 1000.0 * (1.0 + error)
    }

    fn between(&mut self, range: Range<f64>) -> f64 {
        range.start + (range.end - range.start) * self.random.f64()
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }
}

/// The value at a position among some that are each held for one unit, and then repeated.
fn held(values: &[f64], position: f64) -> f64 {
    values[position as usize % values.len()]
}
