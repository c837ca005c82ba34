//! Whether the source opens, whether samples arrive, and whether their level is right.

use std::time::Instant;

use sstvd_core::Options;
use sstvd_core::receiver::Input;

use super::checklist::{Checklist, Diagnosis, Grade};
use crate::source::live::{Fault, Settings, Source};
use crate::station::new_receiver;

const LISTEN_SECONDS: f64 = 2.0;
/// The first samples are left out, since a stream begins with a burst and automatic gain takes a moment.
const SETTLE_SECONDS: f64 = 0.5;
/// Wide enough for the jitter of a short count. A wrong format or channel count is off by a factor of two or more.
const RATE_TOLERANCE: f64 = 0.3;
/// A sample this near full scale counts as clipped.
const CLIPPING_LEVEL: f32 = 0.98;
const MAX_CLIPPED_SHARE: f64 = 0.001;
/// If the noise is below this many steps of the converter, quantisation noise hides weak signals.
const MIN_NOISE_STEPS: f64 = 1.0;
/// A source that sends far too few samples is not waited for beyond this.
const GIVE_UP_SECONDS: f64 = 3.0 * LISTEN_SECONDS;
/// Full scale is 1, so a level above this comes from reading bytes of another format as floats.
const MAX_PLAUSIBLE_RMS: f64 = 1e6;

pub(super) fn check(checklist: &mut Checklist, settings: &Settings, decoder: &Options) -> anyhow::Result<()> {
    let opened = settings.open().and_then(|source| new_receiver(source.input(), decoder).map(|_| source));
    let mut source = match opened {
        Ok(source) => source,
        Err(fault) => return checklist.note("source", (Grade::Bad, fault.to_string())),
    };
    checklist.note("source", (Grade::Good, format!("{} opens", source.name())))?;
    for warning in source.warnings() {
        checklist.note("source", (Grade::Doubtful, warning.clone()))?;
    }
    let mut others_hz = settings.frequencies_hz().iter().skip(1);
    let mut heard = listen(source.as_mut());
    if let Ok((_, speed)) = heard {
        checklist.note("samples", arrival(source.as_ref(), speed))?;
    }
    loop {
        match heard {
            Ok((levels, _)) => {
                checklist.note("level", levels.judge(source.input(), GainAdvice::of(settings, source.as_ref())))?
            }
            Err(fault) => return checklist.note("samples", (Grade::Bad, fault.to_string())),
        }
        let Some(&frequency_hz) = others_hz.next() else { return Ok(()) };
        heard = source.tune(frequency_hz).and_then(|()| listen(source.as_mut()));
    }
}

/// Returns the levels, and the seconds of samples that came in each second.
fn listen(source: &mut dyn Source) -> Result<(LevelMeter, f64), Fault> {
    let input = source.input();
    let mut levels = LevelMeter::new(if matches!(input, Input::Iq { .. }) { 2 } else { 1 });
    let (mut settling_seconds, mut seconds, mut began) = (0.0, 0.0, Instant::now());
    while seconds < LISTEN_SECONDS && (seconds == 0.0 || began.elapsed().as_secs_f64() < GIVE_UP_SECONDS) {
        let Some(block) = source.read()? else { break };
        if settling_seconds < SETTLE_SECONDS && began.elapsed().as_secs_f64() < GIVE_UP_SECONDS {
            settling_seconds += block.seconds(input);
            if settling_seconds >= SETTLE_SECONDS {
                began = Instant::now();
            }
        } else {
            seconds += block.seconds(input);
            levels.add(block.samples);
        }
    }
    Ok((levels, seconds / began.elapsed().as_secs_f64()))
}

fn arrival(source: &dyn Source, speed: f64) -> Diagnosis {
    let rate_hz = source.input().rate_hz();
    if source.recorded_at().is_some() || (speed - 1.0).abs() <= RATE_TOLERANCE {
        return (Grade::Good, format!("they arrive, {rate_hz} a second"));
    }
    let remedy = "for a command, make source.format and source.sample_rate_hz match it, in one channel; for a radio, lower \
                the rate or try another USB port";
    (Grade::Doubtful, format!("about {:.0} arrive a second, not {rate_hz}; {remedy}", speed * rate_hz))
}

/// How to get more gain, and less.
struct GainAdvice {
    more: &'static str,
    less: &'static str,
}

impl GainAdvice {
    const DEVICE: Self = Self { more: "raise source.gain_db", less: "lower source.gain_db" };

    fn of(settings: &Settings, source: &dyn Source) -> Self {
        match settings {
            Settings::Device(_) if source.gain_is_reduction() => {
                Self { more: Self::DEVICE.less, less: Self::DEVICE.more }
            }
            Settings::Device(_) => Self::DEVICE,
            _ => Self { more: "raise the gain or volume", less: "lower the gain or volume" },
        }
    }
}

struct LevelMeter {
    /// The sums of each channel's values and of their squares.
    sums: Vec<(f64, f64)>,
    values: usize,
    clipped: usize,
    /// The smallest change seen, which is the converter's step whatever its number of bits.
    step: f32,
}

impl LevelMeter {
    fn new(channels: usize) -> Self {
        Self { sums: vec![(0.0, 0.0); channels], values: 0, clipped: 0, step: f32::INFINITY }
    }

    fn add(&mut self, samples: &[f32]) {
        let channels = self.sums.len();
        for (index, &value) in samples.iter().enumerate() {
            let (sum, squares) = &mut self.sums[index % channels];
            *sum += f64::from(value);
            *squares += f64::from(value).powi(2);
            self.clipped += usize::from(value.abs() >= CLIPPING_LEVEL);
        }
        let changes = samples.iter().zip(samples.iter().skip(channels)).map(|(a, b)| (a - b).abs());
        self.step = changes.filter(|change| *change > 0.0).fold(self.step, f32::min);
        self.values += samples.len();
    }

    /// The RMS level of one channel, without its DC.
    fn rms(&self) -> f64 {
        let (channels, frames) = (self.sums.len() as f64, (self.values / self.sums.len()) as f64);
        let variances = self.sums.iter().map(|(sum, squares)| squares / frames - (sum / frames).powi(2));
        (variances.sum::<f64>() / channels).abs().sqrt()
    }

    fn judge(&self, input: Input, GainAdvice { more, less }: GainAdvice) -> Diagnosis {
        let place = match input {
            Input::Iq { frequency_hz, .. } => format!(" at {:.3} MHz", frequency_hz / 1e6),
            Input::Audio { .. } => String::new(),
        };
        let (rms, clipped_share) = (self.rms(), self.clipped as f64 / self.values as f64);
        let level = format!("{:.0} dBFS{place}", 20.0 * rms.log10());
        if self.step.is_infinite() {
            (Grade::Bad, format!("silence{place}; check the cable, turn any squelch off, and {more}"))
        } else if !rms.is_finite() || rms > MAX_PLAUSIBLE_RMS {
            (Grade::Bad, "the samples are not numbers of this format; correct source.format".to_owned())
        } else if clipped_share > MAX_CLIPPED_SHARE {
            let percent = 100.0 * clipped_share;
            (Grade::Doubtful, format!("{level}, and {percent:.1}% of the samples clip; {less}"))
        } else if rms < MIN_NOISE_STEPS * f64::from(self.step) {
            (Grade::Doubtful, format!("{level}, too low for weak signals; connect the antenna, and {more}"))
        } else {
            (Grade::Good, format!("{level}, with no clipping"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_is_judged_against_the_converters_step_and_its_full_scale() {
        let judged = |peak: f32, steps: f32| {
            let mut random = fastrand::Rng::with_seed(1);
            let sample = |_| ((0.1 + peak * (2.0 * random.f32() - 1.0)).clamp(-1.0, 1.0) * steps).round() / steps;
            let mut levels = LevelMeter::new(2);
            levels.add(&(0..20_000).map(sample).collect::<Vec<_>>());
            levels.judge(Input::Iq { rate_hz: 240e3, frequency_hz: 145.8e6, center_hz: 145.86e6 }, GainAdvice::DEVICE)
        };
        assert_eq!(judged(0.173, 128.0), (Grade::Good, "-20 dBFS at 145.800 MHz, with no clipping".to_owned()));
        assert!(judged(0.008, 128.0).1.contains("raise source.gain_db"));
        assert_eq!(judged(0.008, 32_768.0).0, Grade::Good);
        assert!(judged(1.0, 128.0).1.contains("lower source.gain_db"));
        assert_eq!(judged(0.0, 128.0).0, Grade::Bad);
    }
}
