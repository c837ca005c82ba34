//! Whether the source opens, whether samples arrive, and whether their level is right.

use std::time::{Duration, Instant};

use sstvd_core::Options;
use sstvd_core::dsp::{decibels, median};
use sstvd_core::receiver::{ConverterMeter, ConverterReading, Input};

use super::checklist::{Checklist, Diagnosis, Grade};
use super::gain;
use crate::daemon::inquiry::RadioReport;
use crate::radio::gain::{GainFault, GainKind, band_of, is_starved};
use crate::radio::new_receiver;
use crate::radio::{Fault, RateMeter, Settings, Source, rate_problem};

const LISTEN_SECONDS: f64 = 2.0;
/// The first samples are left out, since a stream begins with a burst and automatic gain takes a moment.
const SETTLE_SECONDS: f64 = 0.5;
/// Wide enough for the jitter of a short count. A wrong format or channel count is off by a factor of two or more.
const RATE_TOLERANCE: f64 = 0.3;
/// A sound card's rate is measured in four windows of this length, and given up after the second time.
const RATE_WINDOW: Duration = Duration::from_secs(1);
const RATE_TIMEOUT: Duration = Duration::from_secs(12);
/// A source that sends far too few samples is not waited for beyond this.
const GIVE_UP_SECONDS: f64 = 3.0 * LISTEN_SECONDS;
/// Full scale is 1, so a level above this comes from reading bytes of another format as floats.
const MAX_PLAUSIBLE_RMS: f64 = 1e6;
/// Audio below this level is too low for weak signals.
const LEAST_AUDIO_DBFS: f32 = -80.0;
/// A fixed gain that is further than this from the best is warned of.
const GAIN_TOLERANCE_DB: f32 = 3.0;

/// Only one process can have the radio, so a station that is running is asked instead.
pub(super) fn check_running(checklist: &mut Checklist, report: &RadioReport) -> anyhow::Result<()> {
    let RadioReport { source, has_samples, problem, frequency_hz, gain_db, headroom_db, .. } = report;
    if report.is_lent {
        let text = "the station is in standby or paused, so the radio is not tried; to try it, stop the station";
        return checklist.note("source", (Grade::Good, text.to_owned()));
    }
    if !has_samples {
        let problem = problem.as_deref().unwrap_or("it is stopping");
        return checklist
            .note("source", (Grade::Bad, format!("the station is running, but has no samples: {problem}")));
    }
    let source = source.as_deref().unwrap_or_default();
    checklist.note("source", (Grade::Good, format!("the station is running, and has samples from {source}")))?;
    let readings =
        [gain_db.map(|db| format!("a gain of {db} dB")), headroom_db.map(|db| format!("{db:.0} dB of headroom"))];
    let readings = readings.into_iter().flatten().collect::<Vec<_>>().join(" and ");
    let text = format!(
        "{}{}",
        if readings.is_empty() { "no fault" } else { &readings },
        place(frequency_hz.map(|hz| hz as f64))
    );
    checklist.note("level", problem.clone().map_or((Grade::Good, text), |problem| (Grade::Doubtful, problem)))
}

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
    // A fault of the source ends these checks. Any other error is in printing.
    match check_levels(checklist, source.as_mut(), settings.frequencies_hz()).map_err(anyhow::Error::downcast::<Fault>)
    {
        Ok(()) => Ok(()),
        Err(fault) => checklist.note("samples", (Grade::Bad, fault?.to_string())),
    }
}

fn check_levels(checklist: &mut Checklist, source: &mut dyn Source, frequencies_hz: &[f64]) -> anyhow::Result<()> {
    let (kind, fixed_db) = source.gain();
    let visits = frequencies_hz.len().max(1);
    let visit =
        |source: &mut dyn Source, index: usize| if visits > 1 { source.tune(frequencies_hz[index]) } else { Ok(()) };
    for index in 0..visits {
        visit(source, index)?;
        if kind == GainKind::Automatic {
            checklist.note("gain", sweep(source, kind, fixed_db)?)?;
        }
        let (levels, speed) = listen(source)?;
        if index == 0 {
            checklist.note("samples", arrival(source, speed)?)?;
        }
        checklist.note("level", levels.judge(source.input(), kind))?;
    }
    // A sweep loses the gain that the config sets, so there it comes last.
    if kind != GainKind::Automatic && !source.gain_steps().is_empty() {
        let is_first_of_band =
            |&index: &usize| (0..index).all(|it| band_of(frequencies_hz[it]) != band_of(frequencies_hz[index]));
        for index in (0..visits).filter(is_first_of_band) {
            visit(source, index)?;
            checklist.note("gain", sweep(source, kind, fixed_db)?)?;
        }
    }
    Ok(())
}

fn sweep(source: &mut dyn Source, kind: GainKind, fixed_db: Option<f32>) -> Result<Diagnosis, Fault> {
    let step = gain::find(source)?;
    let (best, place) = (&source.gain_steps()[step], place(frequency_hz(source.input())));
    let found = format!("gain_db = {} hears best{place}", best.setting);
    Ok(match fixed_db {
        _ if kind == GainKind::Automatic => (Grade::Good, format!("{found}, and the station sets that itself")),
        Some(db) if (db - best.db).abs() <= GAIN_TOLERANCE_DB => {
            (Grade::Good, format!("{found}, which is near the config's"))
        }
        _ => (Grade::Doubtful, format!("{found}; set source.gain_db to that, or to \"auto\"")),
    })
}

/// Returns the levels, and the seconds of samples that came in each second.
fn listen(source: &mut dyn Source) -> Result<(Levels, f64), Fault> {
    let input = source.input();
    let (mut levels, mut meter) = (Levels::new(input), ConverterMeter::new(input, 0.0));
    let (mut settling_seconds, mut seconds, mut began) = (0.0, 0.0, Instant::now());
    while seconds < LISTEN_SECONDS && (seconds == 0.0 || began.elapsed().as_secs_f64() < GIVE_UP_SECONDS) {
        // A squelch that has closed may stay so for days.
        let Some(block) = source.read()?.filter(|it| it.idle_seconds == 0.0 || !it.samples.is_empty()) else { break };
        if settling_seconds < SETTLE_SECONDS && began.elapsed().as_secs_f64() < GIVE_UP_SECONDS {
            settling_seconds += block.seconds(input);
            if settling_seconds >= SETTLE_SECONDS {
                began = Instant::now();
            }
        } else {
            seconds += block.seconds(input);
            levels.add(block.samples, &mut meter);
        }
    }
    Ok((levels, seconds / began.elapsed().as_secs_f64()))
}

fn arrival(source: &mut dyn Source, speed: f64) -> Result<Diagnosis, Fault> {
    let (rate_hz, is_near) = (source.input().rate_hz(), (speed - 1.0).abs() <= RATE_TOLERANCE);
    let is_live_audio = source.recorded_at().is_none() && matches!(source.input(), Input::Audio { .. });
    if is_live_audio && is_near {
        return Ok(match steady_speed(source)?.map(|speed| rate_problem(rate_hz, speed)) {
            Some(Some(problem)) => (Grade::Bad, problem),
            Some(None) => (Grade::Good, format!("they arrive, {rate_hz} a second")),
            None => (Grade::Good, "they arrive, but too unevenly for their rate to be measured".to_owned()),
        });
    }
    if source.recorded_at().is_some() || is_near {
        return Ok((Grade::Good, format!("they arrive, {rate_hz} a second")));
    }
    let remedy = "for a command, make source.format and source.sample_rate_hz match it, in one channel; for a radio, lower \
                the rate or try another USB port";
    Ok((Grade::Doubtful, format!("about {:.0} arrive a second, not {rate_hz}; {remedy}", speed * rate_hz)))
}

/// The seconds of samples that come in each second, closely enough to tell 44.1 kHz from 48.
fn steady_speed(source: &mut dyn Source) -> Result<Option<f64>, Fault> {
    let (input, mut meter, began) = (source.input(), RateMeter::new(RATE_WINDOW), Instant::now());
    while began.elapsed() < RATE_TIMEOUT
        && let Some(block) = source.read()?
    {
        if !block.samples.is_empty()
            && let Some(speed) = meter.add(began.elapsed(), block.seconds(input))
        {
            return Ok(Some(speed));
        }
    }
    Ok(None)
}

fn frequency_hz(input: Input) -> Option<f64> {
    if let Input::Iq { frequency_hz, .. } = input { Some(frequency_hz) } else { None }
}

fn place(frequency_hz: Option<f64>) -> String {
    frequency_hz.map(|hz| format!(" at {:.3} MHz", hz / 1e6)).unwrap_or_default()
}

struct Levels {
    /// The sums of each channel's values and of their squares.
    sums: Vec<(f64, f64)>,
    values: usize,
    readings: Vec<ConverterReading>,
}

impl Levels {
    fn new(input: Input) -> Self {
        Self {
            sums: vec![(0.0, 0.0); if frequency_hz(input).is_some() { 2 } else { 1 }],
            values: 0,
            readings: Vec::new(),
        }
    }

    fn add(&mut self, samples: &[f32], meter: &mut ConverterMeter) {
        let channels = self.sums.len();
        for (index, &value) in samples.iter().enumerate() {
            let (sum, squares) = &mut self.sums[index % channels];
            *sum += f64::from(value);
            *squares += f64::from(value).powi(2);
        }
        self.values += samples.len();
        self.readings.extend(meter.feed(samples));
    }

    /// The RMS level of one channel, without its DC.
    fn rms(&self) -> f64 {
        let (channels, frames) = (self.sums.len() as f64, (self.values / self.sums.len()).max(1) as f64);
        let variances = self.sums.iter().map(|(sum, squares)| squares / frames - (sum / frames).powi(2));
        (variances.sum::<f64>() / channels).abs().sqrt()
    }

    fn judge(&self, input: Input, kind: GainKind) -> Diagnosis {
        /// Less than this is the error of the sums.
        const SILENT_RMS: f64 = 1e-7;
        let (place, rms) = (place(frequency_hz(input)), self.rms());
        let level_dbfs = decibels(rms.powi(2) as f32);
        let is_too_low = match input {
            Input::Iq { .. } => 2 * self.readings.iter().filter(|it| is_starved(it)).count() > self.readings.len(),
            Input::Audio { .. } => level_dbfs < LEAST_AUDIO_DBFS,
        };
        let faulty =
            |fault: GainFault| (Grade::Doubtful, format!("{level_dbfs:.0} dBFS: {}", fault.describe(kind, &place)));
        if !rms.is_finite() || rms > MAX_PLAUSIBLE_RMS {
            (Grade::Bad, "the samples are not numbers of this format; correct source.format".to_owned())
        } else if rms < SILENT_RMS {
            (Grade::Bad, format!("silence{place}; check the cable and the gain or volume, and turn any squelch off"))
        } else if self.readings.iter().filter(|reading| reading.is_clipping()).count() > 1 {
            faulty(GainFault::Overloaded)
        } else if is_too_low {
            faulty(GainFault::Starved)
        } else {
            let peaks_dbfs: Vec<f32> = self.readings.iter().filter_map(|reading| reading.peak_dbfs).collect();
            let headroom =
                (!peaks_dbfs.is_empty()).then(|| format!(" and {:.0} dB of headroom", 0.0 - median(peaks_dbfs)));
            (Grade::Good, format!("{level_dbfs:.0} dBFS{place}, with no clipping{}", headroom.unwrap_or_default()))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_is_judged_against_the_converters_step_and_its_full_scale() {
        let input = Input::Iq { rate_hz: 48e3, frequency_hz: 145.8e6, center_hz: 145.8e6 };
        let judged = |peak: f32, steps: f32, is_highest: bool| {
            let mut random = fastrand::Rng::with_seed(1);
            let sample = |_| ((peak * (2.0 * random.f32() - 0.9)).clamp(-1.0, 1.0) * steps).round() / steps;
            let mut levels = Levels::new(input);
            levels.add(&(0..20_000).map(sample).collect::<Vec<_>>(), &mut ConverterMeter::new(input, 0.0));
            levels.judge(input, GainKind::Fixed { is_highest })
        };
        let good = "-20 dBFS at 145.800 MHz, with no clipping and 15 dB of headroom";
        assert_eq!(judged(0.173, 128.0, false), (Grade::Good, good.to_owned()));
        // These lie 6.2 and 9.6 dB above the noise of rounding, on either side of the limit.
        let [lower, highest] = [false, true].map(|is_highest| judged(0.006, 128.0, is_highest).1);
        assert!(lower.contains("starved") && highest.contains("check the antenna"), "{lower}; {highest}");
        assert_eq!(judged(0.012, 128.0, false).0, Grade::Good);
        assert_eq!([0.008, 1e-5].map(|peak| judged(peak, 1e9, false).0), [Grade::Good, Grade::Doubtful]);
        assert!(judged(1.0, 128.0, false).1.contains("overloaded"));
        assert_eq!(judged(0.0, 128.0, false).0, Grade::Bad);
    }
}
