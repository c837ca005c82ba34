//! Applies the gain policy to a source, band by band, and reports what it finds.

use std::collections::BTreeMap;

use sstvd_core::receiver::{Activity, ConverterMeter, Input};

use super::gain::{GainControl, GainFault, GainJudge, GainKind, Remembered, band_of};
use super::interface::{Fault, SampleBlock, Source};
use crate::util::rounding::tenths;

/// It outlives each source, so a dongle that is opened again has its gain at once.
pub(super) struct GainKeeper {
    /// By band.
    remembered: BTreeMap<u32, Remembered>,
    bands: BTreeMap<u32, Band>,
    /// The band that the source is on.
    band: u32,
    kind: GainKind,
    steps_db: Vec<f32>,
    /// The step that the source has, where sstvd sets it.
    step: Option<usize>,
    meter: Option<ConverterMeter>,
    state: GainState,
}

struct Band {
    /// For messages, such as ` at 145.800 MHz`.
    place: String,
    /// `None` unless sstvd sets the gain.
    control: Option<GainControl>,
    judge: GainJudge,
}

/// How the band that is being listened to stands.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct GainState {
    /// `None` where it is not known.
    pub gain_db: Option<f32>,
    /// Negative while samples clip.
    pub headroom_db: Option<f32>,
    pub is_starved: bool,
}

impl GainKeeper {
    pub fn new(remembered: BTreeMap<u32, Remembered>) -> Self {
        Self {
            remembered,
            bands: BTreeMap::new(),
            band: 0,
            kind: GainKind::Elsewhere,
            steps_db: Vec::new(),
            step: None,
            meter: None,
            state: GainState::default(),
        }
    }

    /// Takes a source that has just been opened.
    pub fn begin(&mut self, source: &dyn Source) {
        let ((kind, gain_db), steps_db) = (source.gain(), source.gain_steps().iter().map(|step| step.db).collect());
        if (kind, &steps_db) != (self.kind, &self.steps_db) {
            self.bands.clear();
        }
        (self.kind, self.steps_db, self.step) = (kind, steps_db, None);
        self.state = GainState { gain_db, ..GainState::default() };
    }

    /// Tunes the source, if a frequency is given, and sets the gain of the band that it is then on.
    pub fn move_to(&mut self, source: &mut dyn Source, frequency_hz: Option<f64>) -> Result<(), Fault> {
        let own_hz = if let Input::Iq { frequency_hz, .. } = source.input() { Some(frequency_hz) } else { None };
        let new_hz = frequency_hz.or(own_hz);
        self.band = new_hz.map_or(0, band_of);
        self.bands.entry(self.band).or_insert_with(|| Band {
            place: new_hz.map(|hz| format!(" at {:.3} MHz", hz / 1e6)).unwrap_or_default(),
            control: (self.kind == GainKind::Automatic)
                .then(|| GainControl::new(&self.steps_db, self.remembered.get(&self.band).cloned())),
            judge: GainJudge::default(),
        });
        // The gain comes first, so that the samples which a retune throws away are those of the old gain too.
        self.apply(source)?;
        if let Some(frequency_hz) = frequency_hz {
            source.tune(frequency_hz)?;
        }
        self.meter = Some(ConverterMeter::new(source.input(), 0.0));
        Ok(())
    }

    /// Measures samples, and decides on the gain for [`Self::adjust`]. `remember` is given each band's gain when that changes.
    pub fn hear(&mut self, block: &SampleBlock, activity: Activity, remember: impl Fn(u32, Remembered)) {
        let (Some(meter), Some(band)) = (&mut self.meter, self.bands.get_mut(&self.band)) else { return };
        for reading in meter.feed(if block.has_old_gain { &[] } else { block.samples }) {
            let step = band.control.as_ref().map(GainControl::step);
            if step != self.step {
                break;
            }
            if !band.control.as_ref().is_some_and(GainControl::is_sweeping) {
                let can_raise = step.is_some_and(|step| step + 1 < self.steps_db.len());
                band.judge.advance(&reading, step > Some(0), can_raise);
                self.state.headroom_db = reading.peak_dbfs.map(|peak_dbfs| tenths(0.0 - peak_dbfs));
                self.state.is_starved = band.judge.fault() == Some(GainFault::Starved);
            }
            let Some(control) = &mut band.control else { continue };
            let before = (control.listening_step(), control.is_sweeping());
            control.advance(&reading, activity >= Activity::Tones);
            if (control.listening_step(), control.is_sweeping()) != before && !control.is_sweeping() {
                tracing::debug!("the gain{} is {} dB", band.place, self.steps_db[control.step()]);
                if let Some(gain) = control.remembered()
                    && self.remembered.insert(self.band, gain.clone()).as_ref() != Some(&gain)
                {
                    remember(self.band, gain);
                }
            }
        }
    }

    /// Sets the gain, if it is to change.
    pub fn adjust(&mut self, source: &mut dyn Source) -> Result<(), Fault> {
        if self.apply(source)? {
            self.meter = Some(ConverterMeter::new(source.input(), 0.0));
        }
        Ok(())
    }

    pub fn state(&self) -> GainState {
        self.state
    }

    /// What is wrong with the gain on any band, and the cure.
    pub fn problem(&self) -> Option<String> {
        self.bands.values().find_map(|band| Some(band.judge.fault()?.describe(self.kind, &band.place)))
    }

    fn control(&self) -> Option<&GainControl> {
        self.bands.get(&self.band)?.control.as_ref()
    }

    /// Returns whether the gain has changed.
    fn apply(&mut self, source: &mut dyn Source) -> Result<bool, Fault> {
        let Some((step, listening_step)) = self.control().map(|it| (it.step(), it.listening_step())) else {
            return Ok(false);
        };
        self.state.gain_db = Some(self.steps_db[listening_step]);
        if self.step.replace(step) == Some(step) { Ok(false) } else { source.set_gain_step(step).map(|()| true) }
    }
}
