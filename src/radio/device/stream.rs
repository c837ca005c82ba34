//! A radio's stream, read in the format that costs least.

use std::time::Duration;

use bytemuck::Pod;
use num_complex::{Complex, Complex32};
use soapysdr::{Device, RxStream, StreamSample};
use sstvd_core::encoding::Encoding;

use super::open::{self, CHANNEL, refused};
use crate::radio::interface::Fault;

/// How long the driver's buffers should last: short for a quick retune, long for few wake-ups.
pub(super) const BUFFER_SECONDS: f64 = 0.064;
/// The most that one read takes: the RTL-SDR driver's usual buffer.
const MAX_BUFFER_SAMPLES: usize = 131_072;
/// The least that one read asks for, whatever the driver says that its buffers hold.
const MIN_BUFFER_SAMPLES: usize = 1024;
/// Where the driver's queue can be set, it is made long enough to outlast this pause of the process.
pub(super) const QUEUE_SECONDS: f64 = 4.0;
/// Bounds the memory of that queue at a high sample rate.
pub(super) const MAX_QUEUE_SAMPLES: f64 = 4e6;
/// librtlsdr wants buffers in multiples of 16 KiB, and a sample takes two bytes.
const RTL_BUFFER_STEP_SAMPLES: usize = 8192;

pub(super) trait Stream {
    /// Waits for samples, and returns how many came.
    fn read(&mut self, timeout: Duration) -> Result<usize, soapysdr::Error>;
    /// Puts the first `count` samples of the last read in `values`, as I and Q in turn.
    fn decode(&self, count: usize, values: &mut Vec<f32>);
    /// The radio's own time at the last read.
    fn time_ns(&self) -> i64;
}

pub(super) fn start(device: &Device, rate_hz: f64) -> Result<Box<dyn Stream>, Fault> {
    match open::driver(device).as_str() {
        // For any other format, this driver builds 1.5 MiB of tables and looks each sample up in them.
        "rtlsdr" => Buffered::<Complex<i8>>::start(device, &rtl_arguments(rate_hz), Encoding::U8Less128),
        _ => Buffered::<Complex32>::start(device, "", Encoding::F32),
    }
}

struct Buffered<Sample: StreamSample> {
    stream: RxStream<Sample>,
    buffer: Vec<Sample>,
    encoding: Encoding,
}

impl<Sample: StreamSample + Pod> Buffered<Sample> {
    fn start(device: &Device, arguments: &str, encoding: Encoding) -> Result<Box<dyn Stream>, Fault> {
        let mut stream = device.rx_stream_args(&[CHANNEL], arguments).map_err(refused("open its stream"))?;
        let samples = stream.mtu().map_err(refused("open its stream"))?.clamp(MIN_BUFFER_SAMPLES, MAX_BUFFER_SAMPLES);
        stream.activate(None).map_err(refused("start its stream"))?;
        Ok(Box::new(Self { stream, buffer: vec![Sample::zeroed(); samples], encoding }))
    }
}

impl<Sample: StreamSample + Pod> Stream for Buffered<Sample> {
    fn read(&mut self, timeout: Duration) -> Result<usize, soapysdr::Error> {
        self.stream.read(&mut [&mut self.buffer], timeout.as_micros() as i64)
    }

    fn decode(&self, count: usize, values: &mut Vec<f32>) {
        self.encoding.decode(bytemuck::cast_slice(&self.buffer[..count]), values);
    }

    fn time_ns(&self) -> i64 {
        self.stream.time_ns()
    }
}

/// The RTL-SDR driver's own buffers last half a second at a low rate, too long for listening on two bands in turn.
fn rtl_arguments(rate_hz: f64) -> String {
    let samples =
        ((rate_hz * BUFFER_SECONDS) as usize).next_multiple_of(RTL_BUFFER_STEP_SAMPLES).min(MAX_BUFFER_SAMPLES);
    // The kernel fills the USB transfers even while the process is paused. The driver's ring buffer then gets them all
    // at once, so it has a quarter more room than they need.
    let transfers = (rate_hz * QUEUE_SECONDS).min(MAX_QUEUE_SAMPLES) as usize / samples;
    format!("bufflen={},asyncBuffs={transfers},buffers={}", 2 * samples, transfers + transfers / 4)
}
