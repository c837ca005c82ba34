//! Samples from a radio, through SoapySDR.

mod choice;
mod drivers;
mod gain;
mod list;
mod open;
mod setup;
mod steps;
mod stream;
mod usb;

use std::time::{Duration, Instant};

use soapysdr::{Device, ErrorCode};
use sstvd_core::receiver::Input;

use self::choice::Choice;
pub(crate) use self::list::list;
use self::open::{open_device, stream_fault};
use self::stream::{BUFFER_SECONDS, MAX_QUEUE_SAMPLES, QUEUE_SECONDS, Stream};
use super::channel::Port;
use super::interface::{Fault, GainStep, READ_TIMEOUT, SampleBlock, Source};
use super::loss::{LossMeter, Tolerances};
use super::offset_tuning::OffsetTuning;
use super::settings::{DeviceSettings, Gain};
use crate::radio::gain::GainKind;

/// An RTL-SDR that is unplugged or stalls gives no error, only timeouts for ever.
const STALL_TIMEOUT: Duration = Duration::from_secs(3);
/// A read that gives nothing takes at least this long, so that the loop cannot spin.
const LEAST_EMPTY_READ: Duration = Duration::from_millis(10);

pub(super) struct SoapySource {
    // While any clone of a device's handle lives, SoapySDR returns that handle again, even if the radio has gone. So
    // these two fields must hold the only ones.
    stream: Box<dyn Stream>,
    device: Device,
    name: String,
    tuning: OffsetTuning,
    bias_tee: bool,
    /// The channel's port that is set, and what it took the place of.
    port: (Port, Port),
    gain: (GainKind, Option<f32>),
    /// The last that was set.
    gain_setting: Gain,
    gain_steps: Vec<GainStep>,
    input: Input,
    warnings: Vec<String>,
    samples: Vec<f32>,
    /// Time still to be thrown away, because it was sampled before or during a retune.
    stale_seconds: f64,
    /// Time still to be read that may have the gain from before its last change.
    old_gain_seconds: f64,
    silence: Duration,
    /// Whether any read has waited for samples.
    has_streamed: bool,
    loss: LossMeter<Vec<f32>>,
}

impl SoapySource {
    pub fn open(arguments: &str, settings: &DeviceSettings) -> Result<Self, Fault> {
        let choice = Choice::of(arguments);
        let device = open_device(arguments)?;
        let name = setup::name(&device) + &choice.serial.map(|it| format!(" with serial {it}")).unwrap_or_default();
        let rate_hz = setup::set_rate(&device, settings.rate_hz)?;
        setup::check_frequencies(&device, &settings.frequencies_hz)?;
        let tuning = setup::offset_tuning(&device, settings, rate_hz);
        let input = match settings.frequencies_hz.first() {
            Some(&frequency_hz) => setup::tune(&device, tuning, frequency_hz)?,
            None => setup::as_found(&device, rate_hz),
        };
        let mut warnings = setup::set_front_end(&device, settings)?;
        let gain_steps = steps::steps(&device);
        let gain = set_first_gain(&device, &settings.gain, &gain_steps, &mut warnings)?;
        warnings.extend(choice.warning);
        warnings.extend(drivers::caveat(&open::driver(&device), settings));
        warnings.extend(usb::attached().iter().filter_map(usb::Dongle::caveat));

        Ok(Self {
            stream: stream::start(&device, rate_hz)?,
            device,
            name,
            tuning,
            bias_tee: settings.bias_tee,
            port: Default::default(),
            gain,
            gain_setting: settings.gain.clone(),
            gain_steps,
            input,
            warnings,
            samples: Vec::new(),
            stale_seconds: 0.0,
            old_gain_seconds: 0.0,
            silence: Duration::ZERO,
            has_streamed: false,
            loss: LossMeter::new(Tolerances::USB, (MAX_QUEUE_SAMPLES / rate_hz).min(2.0 * QUEUE_SECONDS)),
        })
    }

    fn pass_on(&mut self, lost_seconds: f64, samples: Vec<f32>) -> SampleBlock<'_> {
        self.samples = samples;
        let block = SampleBlock {
            lost_seconds,
            has_old_gain: self.old_gain_seconds > 0.0,
            ..SampleBlock::unbroken(&self.samples)
        };
        self.old_gain_seconds -= block.seconds(self.input);
        block
    }

    /// Gives what [`Self::fetch`] has put in the buffer to the loss meter, unless it is from before a retune.
    fn take(&mut self, count: usize) {
        let seconds = count as f64 / self.input.rate_hz();
        if self.stale_seconds > 0.0 {
            self.stale_seconds -= seconds;
            return;
        }
        let (arrived, mut samples) = (Instant::now(), std::mem::take(&mut self.samples));
        self.stream.decode(count, &mut samples);
        self.loss.push(samples, seconds, arrived, self.stream.time_ns());
    }

    /// Fills the buffer, and returns how many samples came.
    fn fetch(&mut self, timeout: Duration) -> Result<usize, Fault> {
        self.has_streamed |= !timeout.is_zero();
        match self.stream.read(timeout) {
            Ok(count) => return Ok(count),
            Err(error) if error.code == ErrorCode::Timeout => {}
            Err(error) if matches!(error.code, ErrorCode::Overflow | ErrorCode::Corruption) => self.loss.overflowed(),
            // The error's message is only the last one on this thread, which may be about something else, so the code
            // is shown.
            Err(error) => return Err(stream_fault(&format!("the radio's stream failed ({:?})", error.code))),
        }
        Ok(0)
    }
}

impl Source for SoapySource {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn input(&self) -> Input {
        self.input
    }

    fn read(&mut self) -> Result<Option<SampleBlock<'_>>, Fault> {
        if let Some((lost_seconds, samples)) = self.loss.pop() {
            return Ok(Some(self.pass_on(lost_seconds, samples)));
        }
        let began = Instant::now();
        let count = self.fetch(READ_TIMEOUT)?;
        if count == 0 {
            // An Airspy that has been unplugged returns at once.
            std::thread::sleep(LEAST_EMPTY_READ.saturating_sub(began.elapsed()));
            // No read counts for more than its timeout, so that a pause of this process is not blamed on the radio.
            self.silence += began.elapsed().min(READ_TIMEOUT);
            if self.silence >= STALL_TIMEOUT {
                return Err(stream_fault(&format!("the radio sent no samples for {} s", STALL_TIMEOUT.as_secs())));
            }
            return Ok(Some(SampleBlock::default()));
        }
        self.silence = Duration::ZERO;
        self.take(count);
        Ok(Some(self.loss.pop().map(|(lost_seconds, samples)| self.pass_on(lost_seconds, samples)).unwrap_or_default()))
    }

    fn can_tune(&self, frequency_hz: f64) -> bool {
        setup::check_frequencies(&self.device, &[frequency_hz]).is_ok()
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Fault> {
        self.input = setup::tune(&self.device, self.tuning, frequency_hz)?;
        // The driver's queue holds the old frequency, and so does part of the buffer that is now on its way.
        let deadline = Instant::now() + READ_TIMEOUT;
        while self.fetch(Duration::ZERO)? > 0 && Instant::now() < deadline {}
        (self.stale_seconds, self.old_gain_seconds) = (BUFFER_SECONDS, 0.0);
        self.loss.restart();
        Ok(())
    }

    fn set_port(&mut self, port: &Port) -> Result<(), Fault> {
        if *port != self.port.0 {
            setup::set_port(&self.device, &std::mem::take(&mut self.port).1)?;
            self.port = (port.clone(), setup::port_like(&self.device, port));
            setup::set_port(&self.device, port)?;
            // The end of an RTL-SDR's direct sampling resets its tuner.
            match &self.gain_setting {
                Gain::Tuner => _ = gain::set_tuner_control(&self.device, true)?,
                setting => _ = gain::set(&self.device, setting, &mut Vec::new())?,
            }
        }
        Ok(())
    }

    fn is_calibrated(&self) -> bool {
        self.tuning.is_calibrated()
    }

    fn can_wait(&self) -> bool {
        false
    }

    fn gain(&self) -> (GainKind, Option<f32>) {
        self.gain
    }

    fn gain_steps(&self) -> &[GainStep] {
        &self.gain_steps
    }

    fn set_gain_step(&mut self, step: usize) -> Result<(), Fault> {
        if self.gain.0 == GainKind::Tuner {
            gain::set_tuner_control(&self.device, false)?;
            self.gain.0 = GainKind::Automatic;
        }
        self.gain_setting = self.gain_steps[step].setting.clone();
        // The call can fail in mid stream, and then work.
        let set = || gain::set(&self.device, &self.gain_setting, &mut Vec::new());
        set().or_else(|_| set())?;
        // Nothing marks the change in the stream. So the driver's queue is moved to ours, whose length is known.
        let deadline = Instant::now() + READ_TIMEOUT;
        while let count @ 1.. = self.fetch(Duration::ZERO)? {
            self.take(count);
            if Instant::now() >= deadline {
                break;
            }
        }
        self.old_gain_seconds = self.loss.held_seconds() + 2.0 * BUFFER_SECONDS;
        Ok(())
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl Drop for SoapySource {
    fn drop(&mut self) {
        // SoapyRTLSDR waits for ever for a stream that is closed before its thread has begun to read.
        if !self.has_streamed {
            let _ = self.fetch(STALL_TIMEOUT);
        }
        // An RTL-SDR would go on powering the cable after it is closed.
        if self.bias_tee {
            setup::set_bias_tee(&self.device, false);
        }
    }
}

/// Returns who sets the gain from here on, and the gain if it is fixed.
fn set_first_gain(
    device: &Device,
    gain: &Gain,
    steps: &[GainStep],
    warnings: &mut Vec<String>,
) -> Result<(GainKind, Option<f32>), Fault> {
    if *gain == Gain::Tuner || *gain == Gain::Automatic && steps.is_empty() {
        if gain::set_tuner_control(device, true)? {
            return Ok((GainKind::Tuner, None));
        }
        if *gain == Gain::Tuner {
            warnings.push("the radio has no automatic gain of its own; set source.gain_db to \"auto\"".to_owned());
        }
        return Ok((GainKind::Elsewhere, None));
    }
    gain::set_tuner_control(device, false)?;
    let Some(db) = gain::set(device, gain, warnings)?.map(|db| db as f32) else {
        return Ok((GainKind::Automatic, None));
    };
    // An RTL-SDR rounds a gain up to its next step.
    let is_highest = matches!(steps, [.., GainStep { db: below_db, setting: Gain::Overall(_) }, _] if db > *below_db);
    Ok((GainKind::Fixed { is_highest }, Some(db)))
}
