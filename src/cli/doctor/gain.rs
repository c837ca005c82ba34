//! Finds the gain that the station's own control would settle on.

use sstvd_core::receiver::{ConverterMeter, ConverterReading};

use crate::radio::gain::GainControl;
use crate::radio::{Fault, Source};

/// Enough for the control to come down from an overload and to finish its sweep, however those go.
const MOST_READINGS: usize = 80;

/// Leaves the source at the step that it returns. The source must have steps.
pub(super) fn find(source: &mut dyn Source) -> Result<usize, Fault> {
    let steps_db: Vec<f32> = source.gain_steps().iter().map(|step| step.db).collect();
    let mut control = GainControl::new(&steps_db, None);
    let mut meter = set(source, control.step())?;
    for _ in 0..MOST_READINGS {
        let (step, Some(reading)) = (control.step(), next_reading(source, &mut meter)?) else { break };
        control.advance(&reading, false);
        if control.step() != step {
            meter = set(source, control.step())?;
        } else if control.remembered().is_some() && !control.is_sweeping() && !reading.is_clipping() {
            break;
        }
    }
    set(source, control.listening_step()).map(|_| control.listening_step())
}

fn set(source: &mut dyn Source, step: usize) -> Result<ConverterMeter, Fault> {
    source.set_gain_step(step).map(|()| ConverterMeter::new(source.input(), 0.0))
}

fn next_reading(source: &mut dyn Source, meter: &mut ConverterMeter) -> Result<Option<ConverterReading>, Fault> {
    while let Some(block) = source.read()? {
        if !block.has_old_gain
            && let Some(reading) = meter.feed(block.samples).first()
        {
            return Ok(Some(*reading));
        }
    }
    Ok(None)
}
