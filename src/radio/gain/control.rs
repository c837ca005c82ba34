//! Holds one band at the gain that hears best.
//!
//! Two things bound it. A [sweep](super::sweep) says how much gain is of any use, and is made again when the noise floor
//! leaves its curve. The loudest signal of late says how much fits: that is an automatic gain control with a fast attack, a
//! hang and a slow decay.

use serde::{Deserialize, Serialize};
use sstvd_core::receiver::ConverterReading;

use super::curve::NoiseCurve;
use super::sweep::Sweep;

const PERIOD_SECONDS: f32 = ConverterReading::PERIOD_SECONDS;
/// After an overload the gain lands where the peak is this high, and it is raised only where the peak would stay this low.
/// A neighbour's FM has a steady envelope, and each decibel of headroom can cost a decibel of sensitivity.
const LANDING_PEAK_DBFS: f32 = -0.5;
const RISING_PEAK_DBFS: f32 = -1.0;
/// A peak within this of the one that is held is the same neighbour again.
const SAME_PEAK_DB: f32 = 3.0;
/// A neighbour is allowed for this many times as long as it has been on, within these limits.
const HANG_PER_SECOND_ON: f32 = 20.0;
const HANG_SECONDS: (f32, f32) = (30.0, 600.0);
const DECAY_DB_PER_SECOND: f32 = 0.2;
/// A floor that is outside this range about its curve calls for a new sweep: as soon as that has lasted the first of
/// these numbers of readings, or else once it has lasted the second.
const EXPECTED_FLOOR_DB: std::ops::Range<f32> = -3.0..4.0;
const STRANGE_READINGS: u32 = 3;
const LASTING_READINGS: u32 = 100;
/// A sweep makes the radio deaf for a moment. So it waits until there has been time to notice SSTV, and each that finds no
/// overload doubles the pause before the next, within these limits. After the longest, one is made in any case, since an
/// overload can leave the floor just where it was.
const IDLE_SECONDS_BEFORE_SWEEP: f32 = 1.5;
const PAUSE_SECONDS: (f32, f32) = (5.0, 6.0 * 3600.0);
/// An overload that clips no sample cannot be seen from a lower gain. So after this long it is looked for again.
const LIMIT_SECONDS: f32 = 3600.0;

/// What is worth knowing of a band after a restart. A neighbour is not: it may have gone long ago, and one that is still
/// there brings the gain down again at once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Remembered {
    /// The radio's gains. Another radio starts afresh.
    steps_db: Vec<f32>,
    /// The highest step that is of use.
    step: usize,
    curve: NoiseCurve,
    #[serde(default)]
    usual: NoiseCurve,
}

#[derive(Clone, Debug)]
pub(crate) struct GainControl {
    steps_db: Vec<f32>,
    /// The step to listen at.
    step: usize,
    /// The last sweep's, and that of the last which found no overload.
    curve: NoiseCurve,
    usual: NoiseCurve,
    /// What the curve says, which is too much work to ask at each reading.
    best_step: Option<usize>,
    is_limited: bool,
    /// The highest step that a sweep has found to be of use. Noise that comes and goes makes less gain seem enough, so only an
    /// overload brings the gain below this.
    needed_step: usize,
    sweep: Option<Sweep>,
    loudest: PeakHold,
    last_was_clipping: bool,
    strange_readings: u32,
    idle_seconds: f32,
    /// How long ago the last sweep was, and how long ago it must be before the next.
    swept_seconds: f32,
    pause_seconds: f32,
}

impl GainControl {
    /// `steps_db` are the radio's gains, in rising order. With nothing remembered it starts at the highest.
    pub fn new(steps_db: &[f32], remembered: Option<Remembered>) -> Self {
        let remembered = remembered.filter(|it| it.steps_db == steps_db && it.step < steps_db.len());
        let step = remembered.as_ref().map_or(steps_db.len() - 1, |it| it.step);
        let (curve, usual) = remembered.map(|it| (it.curve, it.usual)).unwrap_or_default();
        let mut control = Self {
            steps_db: steps_db.to_vec(),
            step,
            best_step: curve.best_step(&usual),
            is_limited: curve.first_overloaded(&usual).is_some(),
            curve,
            usual,
            needed_step: 0,
            sweep: None,
            loudest: PeakHold::default(),
            last_was_clipping: false,
            strange_readings: 0,
            idle_seconds: 0.0,
            // The remembered sweep may be of any age, so a limit that it found is checked first.
            swept_seconds: LIMIT_SECONDS,
            pause_seconds: 0.0,
        };
        control.step = step.max(control.useful_step());
        control
    }

    /// `None` until a sweep has been made.
    pub fn remembered(&self) -> Option<Remembered> {
        self.is_swept().then(|| Remembered {
            steps_db: self.steps_db.clone(),
            step: self.useful_step(),
            curve: self.curve.clone(),
            usual: self.usual.clone(),
        })
    }

    /// The step to set now.
    pub fn step(&self) -> usize {
        self.sweep.as_ref().and_then(Sweep::step).unwrap_or(self.step)
    }

    /// The step that it listens at, which a sweep leaves for a moment.
    pub fn listening_step(&self) -> usize {
        self.step
    }

    /// Whether it has found an overload that clips no sample.
    #[cfg(test)]
    pub fn is_limited(&self) -> bool {
        self.is_limited
    }

    #[cfg(test)]
    pub fn skip_to_routine_sweep(&mut self) {
        self.swept_seconds = PAUSE_SECONDS.1;
    }

    pub fn is_sweeping(&self) -> bool {
        self.sweep.is_some()
    }

    /// Takes a reading at [`Self::step`]. While it `hears_sstv`, only clipping moves the gain.
    pub fn advance(&mut self, reading: &ConverterReading, hears_sstv: bool) {
        // At a sweep's low gains, a peak may be the receiver's own noise.
        let peak_dbfs = reading.peak_dbfs.filter(|_| self.step() >= self.step);
        self.loudest.hear(peak_dbfs, self.steps_db[self.step()]);
        self.idle_seconds = if hears_sstv { 0.0 } else { self.idle_seconds + PERIOD_SECONDS };
        self.swept_seconds += PERIOD_SECONDS;
        // One reading alone may be a crash of lightning.
        let is_overloaded =
            std::mem::replace(&mut self.last_was_clipping, reading.is_clipping()) && reading.is_clipping();
        if let Some(sweep) = self.sweep.take() {
            self.go_on_sweeping(sweep, reading, hears_sstv);
        } else if is_overloaded {
            self.loudest.clips_at_db = self.steps_db[self.step];
            self.step = self.highest_with_peak(LANDING_PEAK_DBFS);
            self.last_was_clipping = false;
        } else if !reading.is_clipping() {
            self.check_floor(reading);
            if self.idle_seconds >= IDLE_SECONDS_BEFORE_SWEEP {
                self.sweep = self.due_sweep();
                self.step = self.step.max(self.useful_step().min(self.highest_with_peak(RISING_PEAK_DBFS)));
            }
        }
    }

    fn go_on_sweeping(&mut self, mut sweep: Sweep, reading: &ConverterReading, hears_sstv: bool) {
        sweep.note(reading, &self.usual);
        if sweep.step().is_some() {
            self.sweep = Some(sweep).filter(|_| !hears_sstv);
            return;
        }
        self.curve = sweep.into_curve();
        self.best_step = self.curve.best_step(&self.usual);
        self.is_limited = self.curve.first_overloaded(&self.usual).is_some();
        if !self.is_limited {
            self.needed_step = self.useful_step();
            let top_step = |curve: &NoiseCurve| curve.0.last().map(|probe| probe.step);
            if top_step(&self.curve) >= top_step(&self.usual) {
                self.usual = self.curve.clone();
            }
        }
        self.step = self.useful_step().min(self.highest_with_peak(LANDING_PEAK_DBFS));
        let pause_seconds = if self.is_limited { 0.0 } else { 2.0 * self.pause_seconds };
        self.pause_seconds = pause_seconds.clamp(PAUSE_SECONDS.0, PAUSE_SECONDS.1);
        (self.swept_seconds, self.strange_readings) = (0.0, 0);
    }

    fn check_floor(&mut self, reading: &ConverterReading) {
        let floors = reading.floor_dbfs.zip(self.curve.floor_dbfs(self.steps_db[self.step]));
        let is_expected = floors.is_some_and(|(floor, expected)| EXPECTED_FLOOR_DB.contains(&(floor - expected)));
        self.strange_readings = if is_expected { 0 } else { self.strange_readings.saturating_add(1) };
    }

    fn due_sweep(&self) -> Option<Sweep> {
        let fitting_step = self.highest_with_peak(LANDING_PEAK_DBFS);
        // A sweep should see a keyed neighbour from its start, or it would end halfway through.
        let is_time = self.strange_readings == STRANGE_READINGS || self.strange_readings >= LASTING_READINGS;
        let is_strange =
            is_time && self.swept_seconds >= self.pause_seconds || self.pause_seconds == 0.0 && self.usual.0.is_empty();
        let top_step = if self.is_limited && self.swept_seconds >= LIMIT_SECONDS {
            fitting_step
        } else if self.is_limited && is_strange {
            // The limit was still too high. Above it nothing is tried, so that a keyed neighbour is closed in on.
            self.step
        } else if is_strange || self.swept_seconds >= PAUSE_SECONDS.1 {
            fitting_step.max(self.step)
        } else {
            return None;
        };
        Some(Sweep::new(&self.steps_db, top_step))
    }

    fn is_swept(&self) -> bool {
        self.curve != NoiseCurve::default()
    }

    fn useful_step(&self) -> usize {
        let best_step = self.best_step.unwrap_or(usize::MAX).min(self.steps_db.len() - 1);
        if self.is_limited { best_step } else { best_step.max(self.needed_step) }
    }

    /// The highest step at which the loudest signal of late stays below a level.
    fn highest_with_peak(&self, peak_dbfs: f32) -> usize {
        let fits = |&gain_db: &f32| self.loudest.db + gain_db <= peak_dbfs && gain_db < self.loudest.clips_at_db;
        self.steps_db.iter().rposition(fits).unwrap_or(0)
    }
}

/// The loudest signal of late, as the peak that it would have with no gain.
#[derive(Clone, Copy, Debug)]
struct PeakHold {
    db: f32,
    hang_seconds: f32,
    last_db: f32,
    /// The gain at which it was measured. Steps are uneven, so it is measured afresh at each.
    heard_at_db: f32,
    /// A gain at which it is known to clip, whatever that measure says.
    clips_at_db: f32,
}

impl Default for PeakHold {
    fn default() -> Self {
        Self {
            db: f32::NEG_INFINITY,
            hang_seconds: 0.0,
            last_db: f32::NEG_INFINITY,
            heard_at_db: 0.0,
            clips_at_db: f32::INFINITY,
        }
    }
}

impl PeakHold {
    fn hear(&mut self, peak_dbfs: Option<f32>, gain_db: f32) {
        let heard_db = peak_dbfs.map_or(f32::NEG_INFINITY, |it| it - gain_db);
        // A peak counts only if it lasts for two readings.
        let lasting_db = std::mem::replace(&mut self.last_db, heard_db).min(heard_db);
        if lasting_db > self.db - SAME_PEAK_DB {
            let earned_seconds = if lasting_db > self.db + SAME_PEAK_DB { 0.0 } else { self.hang_seconds };
            let hang_seconds = earned_seconds + HANG_PER_SECOND_ON * PERIOD_SECONDS;
            self.db = if gain_db == self.heard_at_db { self.db.max(lasting_db) } else { lasting_db };
            (self.heard_at_db, self.hang_seconds) = (gain_db, hang_seconds.clamp(HANG_SECONDS.0, HANG_SECONDS.1));
        } else if self.hang_seconds > 0.0 {
            self.hang_seconds -= PERIOD_SECONDS;
        } else {
            (self.db, self.clips_at_db) = (self.db - DECAY_DB_PER_SECOND * PERIOD_SECONDS, f32::INFINITY);
        }
    }
}
