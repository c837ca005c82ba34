//! Samples from a radio, through SoapySDR.

mod drivers;
mod loss;
mod setup;
mod survey;
mod usb;

use std::sync::Once;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use soapysdr::{Device, Direction::Rx, ErrorCode, RxStream};

use self::loss::LossMeter;
use self::setup::Tuning;
pub(crate) use self::survey::survey;
use super::{Block, DeviceSettings, Fault, READ_TIMEOUT, Source};
use crate::receiver::Input;

/// The first of a device's channels: the only one that most have.
const CHANNEL: usize = 0;
/// An RTL-SDR that is unplugged or stalls gives no error, only timeouts for ever.
const STALL: Duration = Duration::from_secs(3);
/// How long the driver's buffers should last: short for a quick retune, long for few wake-ups.
const BUFFER_SECONDS: f64 = 0.064;
/// The most that one read takes: the RTL-SDR driver's usual buffer.
const MAX_BUFFER_SAMPLES: usize = 131_072;
/// How long a pause of the process may be, where the driver's queue can be set, and what bounds that at a high rate.
const QUEUE_SECONDS: f64 = 4.0;
const MAX_QUEUE_SAMPLES: f64 = 4e6;

pub(super) struct Radio {
    // SoapySDR hands out its cached handle again while any clone of it lives, however dead. These two are the only ones.
    stream: RxStream<Complex32>,
    device: Device,
    name: String,
    tuning: Tuning,
    bias_tee: bool,
    input: Input,
    warnings: Vec<String>,
    buffer: Vec<Complex32>,
    samples: Vec<f32>,
    /// Time still to be thrown away, because it was sampled before or during a retune.
    stale_seconds: f64,
    silence: Duration,
    loss: LossMeter<Vec<f32>>,
}

impl Radio {
    pub fn open(settings: &DeviceSettings) -> Result<Self, Fault> {
        let device = open_device(&settings.arguments)?;
        let name = setup::name(&device);
        let rate_hz = setup::set_rate(&device, settings.rate_hz)?;
        setup::check_frequencies(&device, &settings.frequencies_hz)?;
        let tuning = Tuning::new(&device, settings, rate_hz);
        let input = tuning.tune(&device, settings.frequencies_hz[0])?;
        let mut warnings = setup::set_front_end(&device, settings)?;
        warnings.extend(drivers::caveat(&setup::driver(&device), settings));
        warnings.extend(usb::attached().iter().filter_map(usb::Dongle::caveat));

        let mut stream = (device.rx_stream_args(&[CHANNEL], stream_arguments(&device, rate_hz).as_str()))
            .map_err(refused("open its stream"))?;
        let buffer_samples = stream.mtu().map_err(refused("open its stream"))?.clamp(1024, MAX_BUFFER_SAMPLES);
        stream.activate(None).map_err(refused("start its stream"))?;
        Ok(Self {
            stream,
            device,
            name,
            tuning,
            bias_tee: settings.bias_tee,
            input,
            warnings,
            buffer: vec![Complex32::ZERO; buffer_samples],
            samples: vec![0.0; 2 * buffer_samples],
            stale_seconds: 0.0,
            silence: Duration::ZERO,
            loss: LossMeter::new((MAX_QUEUE_SAMPLES / rate_hz).min(2.0 * QUEUE_SECONDS)),
        })
    }

    fn pass_on(&mut self, lost_seconds: f64, samples: Vec<f32>) -> Block<'_> {
        self.samples = samples;
        Block { lost_seconds, samples: &self.samples }
    }

    /// Fills the buffer, and returns how many samples came.
    fn fetch(&mut self, timeout: Duration) -> Result<usize, Fault> {
        match self.stream.read(&mut [&mut self.buffer], timeout.as_micros() as i64) {
            Ok(count) => return Ok(count),
            Err(error) if error.code == ErrorCode::Timeout => {}
            Err(error) if matches!(error.code, ErrorCode::Overflow | ErrorCode::Corruption) => self.loss.overflowed(),
            // The message is only the thread's last, which may be about something else.
            Err(error) => return Err(gone(&format!("the radio's stream failed ({:?})", error.code))),
        }
        Ok(0)
    }
}

impl Source for Radio {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn input(&self) -> Input {
        self.input
    }

    fn read(&mut self) -> Result<Option<Block<'_>>, Fault> {
        if let Some((lost_seconds, samples)) = self.loss.pop() {
            return Ok(Some(self.pass_on(lost_seconds, samples)));
        }
        let began = Instant::now();
        let count = self.fetch(READ_TIMEOUT)?;
        if count == 0 {
            // No read counts for more than its timeout, so that a pause of this process is not blamed on the radio.
            self.silence += began.elapsed().min(READ_TIMEOUT);
            if self.silence >= STALL {
                return Err(gone(&format!("the radio sent no samples for {} s", STALL.as_secs())));
            }
            return Ok(Some(Block::default()));
        }
        self.silence = Duration::ZERO;
        let seconds = count as f64 / self.input.rate_hz();
        if self.stale_seconds > 0.0 {
            self.stale_seconds -= seconds;
            return Ok(Some(Block::default()));
        }
        let (arrived, mut samples) = (Instant::now(), std::mem::take(&mut self.samples));
        samples.resize(2 * count, 0.0);
        for (pair, sample) in samples.as_chunks_mut().0.iter_mut().zip(&self.buffer) {
            *pair = [sample.re, sample.im];
        }
        self.loss.push(samples, seconds, arrived, self.stream.time_ns());
        Ok(Some(self.loss.pop().map(|(lost_seconds, samples)| self.pass_on(lost_seconds, samples)).unwrap_or_default()))
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Fault> {
        self.input = self.tuning.tune(&self.device, frequency_hz)?;
        // The driver's queue holds the old frequency, and so does part of the buffer that is now on its way.
        let deadline = Instant::now() + READ_TIMEOUT;
        while self.fetch(Duration::ZERO)? > 0 && Instant::now() < deadline {}
        self.stale_seconds = BUFFER_SECONDS;
        self.loss.restart();
        Ok(())
    }

    fn can_wait(&self) -> bool {
        false
    }

    fn gain_is_reduction(&self) -> bool {
        drivers::gain_is_reduction(&setup::driver(&self.device))
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl Drop for Radio {
    fn drop(&mut self) {
        // An RTL-SDR would go on powering the cable after it is closed.
        if self.bias_tee {
            setup::set_bias_tee(&self.device, false);
        }
    }
}

/// Sends SoapySDR's messages to our log, where its chatter is filtered out.
fn capture_logging() {
    static ONCE: Once = Once::new();
    ONCE.call_once(soapysdr::configure_logging);
}

fn open_device(arguments: &str) -> Result<Device, Fault> {
    capture_logging();
    let device = Device::new(arguments).map_err(|error| Fault::Passing(not_opened(arguments, &error.message)))?;
    if device.num_channels(Rx).unwrap_or(0) == 0 {
        return Err(Fault::Passing(format!("{arguments:?} cannot receive; `sstvd devices` lists the radios")));
    }
    Ok(device)
}

fn not_opened(arguments: &str, cause: &str) -> String {
    let driver = soapysdr::Args::from(arguments).get("driver").map(str::to_owned);
    let mend = match driver.as_deref() {
        // SoapySDR's words for a driver that it does not have. One that it has gives a reason of its own.
        Some(driver) if cause.contains("no match") => format!(
            "SoapySDR has no driver {driver:?}, or it finds no radio; {}, and see `sstvd devices`",
            drivers::how_to_install(driver)
        ),
        Some("rtlsdr") | None => usb::why_not_opened(&usb::attached()),
        Some(_) => "check that it is plugged in and that no other program uses it; see `sstvd devices`".to_owned(),
    };
    format!("cannot open the radio {arguments:?} ({}): {mend}", cause.trim())
}

/// The RTL-SDR driver's own buffers last half a second at a low rate, too long for listening on two bands in turn.
fn stream_arguments(device: &Device, rate_hz: f64) -> String {
    if setup::driver(device) != "rtlsdr" {
        return String::new();
    }
    // librtlsdr wants multiples of 16 KiB.
    let samples = ((rate_hz * BUFFER_SECONDS) as usize).next_multiple_of(8192).min(MAX_BUFFER_SAMPLES);
    // The kernel fills the USB transfers even while the process stands still. The driver's ring then takes them all at once.
    let transfers = (rate_hz * QUEUE_SECONDS).min(MAX_QUEUE_SAMPLES) as usize / samples;
    format!("bufflen={},asyncBuffs={transfers},buffers={}", 2 * samples, transfers + transfers / 4)
}

fn gone(symptom: &str) -> Fault {
    Fault::Passing(format!("{symptom}; if it is still plugged in, check its power supply, its cable and its heat"))
}

fn refused(action: &str) -> impl Fn(soapysdr::Error) -> Fault {
    move |error| gone(&format!("the radio could not {action} ({})", error.message.trim()))
}
