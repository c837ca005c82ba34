//! Samples from an RTL-SDR on another machine, through `rtl_tcp`.

mod change;
mod protocol;

use std::time::{Duration, Instant};

use sstvd_core::encoding::Encoding;
use sstvd_core::receiver::Input;

use self::change::{Arrival, Change};
use self::protocol::{Command, Connection, TRANSFER_BYTES};
use super::channel::Port;
use super::gain::GainKind;
use super::interface::{Fault, GainStep, READ_TIMEOUT, SampleBlock, Source};
use super::loss::{LossMeter, Tolerances};
use super::offset_tuning::{OffsetTuning, PREFERRED_RATE_HZ};
use super::settings::{DeviceSettings, Gain};
use super::tuners::{RTL_TUNERS, RtlTuner};
use crate::util::address::Address;

/// The server queues what the network holds up, so a stall that is waited out loses nothing.
const STALL_TIMEOUT: Duration = Duration::from_secs(12);
/// A link that is too slow falls ever further behind. With this much held back, the connection starts afresh.
const MOST_HELD_SECONDS: f64 = 30.0;
const MOST_HELD_BYTES: f64 = 32e6;
/// How much a network's delay may vary, and for how long it must have stood to be a loss.
const JITTER_SECONDS: f64 = 0.08;
const SETTLING_SECONDS: f64 = 1.5;
/// The server drops a command that it reads after the connection has closed.
const LEAVING_TIME: Duration = Duration::from_millis(200);
/// The settings that it has, under SoapyRTLSDR's names, with the words for the values from 0 up.
const SETTINGS: [(&str, Command, &[&str]); 2] = [
    ("digital_agc", Command::DigitalAgc, &["false", "true"]),
    ("direct_samp", Command::DirectSampling, &["0", "1", "2"]),
];

type Values = [u32; SETTINGS.len()];

pub(super) struct RtlTcpSource {
    connection: Connection,
    /// `None` for one that is not known, which has no gain to set.
    tuner: Option<&'static RtlTuner>,
    tuning: OffsetTuning,
    input: Input,
    bias_tee: bool,
    /// The config's settings, and those that the server has now.
    usual_values: Values,
    values: Values,
    gain: (GainKind, Option<f32>),
    gain_steps: Vec<GainStep>,
    /// `None` while the tuner sets its own gain.
    step: Option<usize>,
    retune: Change,
    gain_change: Change,
    /// Each transfer, with its number.
    loss: LossMeter<(u64, Vec<u8>)>,
    next_number: u64,
    silence: Duration,
    /// The time thrown away since the last block.
    stale_seconds: f64,
    /// It is reported once all that came before it has been read.
    fault: Option<Fault>,
    samples: Vec<f32>,
}

impl RtlTcpSource {
    pub fn open(address: &Address, settings: &DeviceSettings) -> Result<Self, Fault> {
        let usual_values =
            values_of(&settings.driver_settings, Values::default(), "source").map_err(Fault::Permanent)?;
        let connection = Connection::open(address)?;
        let tuner = RTL_TUNERS.iter().find(|tuner| tuner.number == connection.tuner_number);
        let tuning = OffsetTuning::new(settings.rate_hz.unwrap_or(PREFERRED_RATE_HZ), settings.ppm);
        let step =
            |&tenths: &i16| GainStep { db: f32::from(tenths) / 10.0, setting: Gain::Overall(f64::from(tenths) / 10.0) };
        let least_loss_seconds = (transfer_seconds(tuning) / 2.0).max(2.0 * JITTER_SECONDS);
        let tolerances =
            Tolerances { least_loss_seconds, jitter_seconds: JITTER_SECONDS, settling_seconds: SETTLING_SECONDS };
        let mut source = Self {
            connection,
            tuner,
            tuning,
            input: tuning.input(0.0, 0.0),
            bias_tee: settings.bias_tee,
            usual_values,
            values: usual_values,
            gain: (GainKind::Tuner, None),
            gain_steps: tuner.iter().flat_map(|tuner| tuner.gains).map(step).collect(),
            step: None,
            retune: Change::Sent(Instant::now()),
            gain_change: Change::Holds(0),
            loss: LossMeter::new(tolerances, f64::INFINITY),
            next_number: 0,
            silence: Duration::ZERO,
            stale_seconds: 0.0,
            fault: None,
            samples: Vec::new(),
        };
        source.set_up(settings).map(|()| source)
    }

    /// The server keeps whatever its last client set. A correction and a bias tee that the config does not mention are
    /// left as the server's own options have them.
    fn set_up(&mut self, settings: &DeviceSettings) -> Result<(), Fault> {
        let is_direct = self.values[1] != 0;
        if let Some(hz) = settings.frequencies_hz.iter().find(|&&hz| !is_direct && !self.can_tune(hz)) {
            return Err(self.connection.fault(&format!("cannot tune to {} MHz; change source.frequency_hz", hz / 1e6)));
        }
        let fixed_db = match &settings.gain {
            Gain::Automatic => Some(f64::INFINITY),
            Gain::Tuner => None,
            Gain::Overall(db) => Some(*db),
            Gain::ByElement(elements) => Some(elements.iter().map(|(_, db)| db).sum()),
        };
        self.step = fixed_db.and_then(|db| self.tuner?.step_at_least(db));
        self.gain = match self.step {
            None => (GainKind::Tuner, None),
            Some(_) if settings.gain == Gain::Automatic => (GainKind::Automatic, None),
            Some(step) => {
                (GainKind::Fixed { is_highest: step + 1 == self.gain_steps.len() }, Some(self.gain_steps[step].db))
            }
        };
        self.connection.send(Command::SampleRate, self.tuning.rate_hz as u32)?;
        if self.tuning.is_calibrated() {
            self.connection.send(Command::CorrectionPpm, 0)?;
        }
        if self.bias_tee {
            self.connection.send(Command::BiasTee, 1)?;
        }
        self.send_values()?;
        settings.frequencies_hz.first().map_or(Ok(()), |&frequency_hz| self.tune(frequency_hz))
    }

    /// The end of direct sampling resets the tuner, so its gain is sent again too.
    fn send_values(&mut self) -> Result<(), Fault> {
        for ((_, command, _), value) in SETTINGS.into_iter().zip(self.values) {
            self.connection.send(command, value)?;
        }
        self.connection.send(Command::ManualGain, self.step.is_some().into())?;
        self.send_gain()
    }

    fn send_gain(&mut self) -> Result<(), Fault> {
        let Some((tuner, step)) = self.tuner.zip(self.step) else { return Ok(()) };
        self.connection.send(Command::Gain, i32::from(tuner.gains[step]).cast_unsigned())
    }

    /// Waits a moment for the next transfer, and gives it to the loss meter.
    fn fetch(&mut self) -> Result<(), Fault> {
        let began = Instant::now();
        let Some((transfer, at)) = self.connection.receive()? else {
            // No read counts for more than its timeout, so that a pause of this process is not blamed on the server.
            self.silence += began.elapsed().min(READ_TIMEOUT);
            let problem =
                format!("sent no samples for {} s; check the network and its dongle", STALL_TIMEOUT.as_secs());
            return if self.silence < STALL_TIMEOUT { Ok(()) } else { Err(self.connection.fault(&problem)) };
        };
        let (number, last_delay) = (self.next_number, self.loss.delay());
        (self.next_number, self.silence) = (number + 1, Duration::ZERO);
        self.loss.push((number, transfer), transfer_seconds(self.tuning), at, 0);
        for change in [&mut self.retune, &mut self.gain_change] {
            change.note(Arrival { number, at, delay: self.loss.delay(), last_delay }, self.connection.round_trip);
        }
        if self.loss.held_seconds() > MOST_HELD_SECONDS.min(MOST_HELD_BYTES / 2.0 / self.tuning.rate_hz) {
            let megabits = 16e-6 * self.tuning.rate_hz;
            return Err(self.connection.fault(&format!(
                "falls ever further behind; the network must carry {megabits:.0} Mbit/s, so use a cable or a lower source.sample_rate_hz"
            )));
        }
        Ok(())
    }
}

impl Source for RtlTcpSource {
    fn name(&self) -> String {
        format!("rtl_tcp at {} ({})", self.connection.address, self.tuner.map_or("an unknown tuner", |it| it.name))
    }

    fn input(&self) -> Input {
        self.input
    }

    fn read(&mut self) -> Result<Option<SampleBlock<'_>>, Fault> {
        let mut next = self.loss.pop();
        if next.is_none() {
            self.fault.take().map_or(Ok(()), Err)?;
            self.fault = self.fetch().inspect_err(|_| self.loss.release()).err();
            next = self.loss.pop();
        }
        let Some((lost_seconds, (number, transfer))) = next else { return Ok(Some(SampleBlock::default())) };
        if !self.retune.holds_for(number) {
            self.stale_seconds += lost_seconds + transfer_seconds(self.tuning);
            return Ok(Some(SampleBlock::default()));
        }
        Encoding::U8.decode(&transfer, &mut self.samples);
        Ok(Some(SampleBlock {
            lost_seconds,
            idle_seconds: std::mem::take(&mut self.stale_seconds),
            has_old_gain: !self.gain_change.holds_for(number),
            samples: &self.samples,
        }))
    }

    fn can_tune(&self, frequency_hz: f64) -> bool {
        self.tuner.is_none_or(|tuner| tuner.reach_hz.contains(&frequency_hz))
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Fault> {
        let request_hz = self.tuning.request_hz(frequency_hz) as u32;
        self.connection.send(Command::Frequency, request_hz)?;
        (self.input, self.retune) = (self.tuning.input(frequency_hz, request_hz.into()), Change::Sent(Instant::now()));
        Ok(())
    }

    fn set_port(&mut self, port: &Port) -> Result<(), Fault> {
        if port.antenna.is_some() {
            return Err(self.connection.fault("has no antenna to choose; delete channel.antenna"));
        }
        let values = values_of(&port.settings, self.usual_values, "channel").map_err(Fault::Transient)?;
        if std::mem::replace(&mut self.values, values) == values { Ok(()) } else { self.send_values() }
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
        if self.step.replace(step).is_none() {
            self.connection.send(Command::ManualGain, 1)?;
        }
        self.gain_change = Change::Sent(Instant::now());
        self.send_gain()
    }
}

impl Drop for RtlTcpSource {
    fn drop(&mut self) {
        // The dongle would go on powering the cable.
        if self.bias_tee && self.connection.send(Command::BiasTee, 0).is_ok() {
            std::thread::sleep(LEAVING_TIME);
        }
    }
}

fn transfer_seconds(tuning: OffsetTuning) -> f64 {
    (TRANSFER_BYTES / 2) as f64 / tuning.rate_hz
}

/// Lays the settings of a section of the config over `values`.
fn values_of(settings: &[(String, String)], mut values: Values, section: &str) -> Result<Values, String> {
    for (key, word) in settings {
        let index = SETTINGS.iter().position(|(name, ..)| name == key);
        let found = index.and_then(|index| Some((index, SETTINGS[index].2.iter().position(|it| it == word)?)));
        let (index, value) = found.ok_or_else(|| {
            format!(
                "rtl_tcp does not take {key} = {word:?}; in {section}.settings it takes digital_agc = true or false, and \
                 direct_samp = 0, 1 or 2"
            )
        })?;
        values[index] = value as u32;
    }
    Ok(values)
}
