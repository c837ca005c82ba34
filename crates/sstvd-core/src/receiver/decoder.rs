//! The public API: streaming decoders that finish each picture on the caller's thread.

use std::fmt;

use super::{Input, Options, Receiver, Report, SetupError};
use crate::sstv::{Picture, Rows, Start};

/// Something that a decoder has found. For each picture there is a `Start`, any number of `Rows`, and a `Picture`.
/// Very rarely, `Withdrawn` comes in place of the `Picture`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A picture has been recognised.
    Start(Start),
    /// More of it has arrived.
    Rows(Rows),
    /// It has ended: about 4 s after its last line, 60 s after its signal has gone, or when another begins.
    Picture(Picture),
    /// It had no header, and as a whole it has turned out to be some other signal.
    Withdrawn,
}

/// Decodes pictures from audio, as it arrives.
///
/// Samples may have any level and be cut anywhere: the events are the same. Memory is bounded by the longest
/// picture. The [crate's front page](crate) has an example.
pub struct Decoder(Stream);

impl Decoder {
    /// A decoder for mono audio at `rate_hz`.
    ///
    /// # Errors
    /// If the rate is not from 6 to 768 kHz.
    pub fn new(rate_hz: f64, options: &Options) -> Result<Self, SetupError> {
        Stream::new(Input::Audio { rate_hz }, options).map(Self)
    }

    /// Takes the next samples. A call that ends a picture also finishes it, which takes longer.
    #[must_use = "the events hold the pictures"]
    pub fn feed(&mut self, samples: &[f32]) -> Vec<Event> {
        events(self.0.receiver.feed(samples))
    }

    /// Ends the picture in progress, at the end of the input. If more is fed, its time follows on.
    #[must_use = "the events hold the last picture"]
    pub fn finish(&mut self) -> Vec<Event> {
        events(self.0.receiver.finish())
    }

    /// Drops the picture in progress and sets the time back to zero.
    pub fn reset(&mut self) {
        self.0.reset();
    }
}

/// Decodes pictures from the IQ of a narrow-FM signal, as it arrives. It finds and follows the carrier by itself. For a
/// sideband, set [`Options::modulation`].
///
/// ```
/// use sstvd_core::{Event, IqDecoder, Options, Tuning};
///
/// // A dongle at 240 kS/s, tuned 60 kHz high to keep its DC spike out of the channel.
/// let tuning = Tuning { rate_hz: 240e3, frequency_hz: 145.80e6, center_hz: 145.86e6 };
/// let mut decoder = IqDecoder::tuned(tuning, &Options::default())?;
/// # let blocks = [[0.0_f32; 2048]];
/// for block in blocks {
///     for event in decoder.feed(&block) {
///         if let Event::Picture(picture) = event {
///             println!("{picture:?} on {:?}", picture.carrier);
///         }
///     }
/// }
/// # Ok::<(), sstvd_core::SetupError>(())
/// ```
pub struct IqDecoder(Stream);

/// What some IQ is, and where in it to listen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    /// Samples a second.
    pub rate_hz: f64,
    /// The transmitter's nominal frequency.
    pub frequency_hz: f64,
    /// The frequency in the middle of the samples' band, which the radio was tuned to.
    pub center_hz: f64,
}

impl IqDecoder {
    /// The same as [`new`](Self::new), with the three numbers named.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn tuned(tuning: Tuning, options: &Options) -> Result<Self, SetupError> {
        Self::new(tuning.rate_hz, tuning.frequency_hz, tuning.center_hz, options)
    }

    /// A decoder for a transmitter near `frequency_hz`, in samples centred on `center_hz`. The carrier may be
    /// 124 ppm off, as far as the samples reach: 18 kHz on 2 m, and 54 kHz on 70 cm.
    ///
    /// # Errors
    /// If the rate is not from 16 kHz to 20 MHz, or the samples do not cover the frequency.
    pub fn new(rate_hz: f64, frequency_hz: f64, center_hz: f64, options: &Options) -> Result<Self, SetupError> {
        Stream::new(Input::Iq { rate_hz, frequency_hz, center_hz }, options).map(Self)
    }

    /// Takes the next values, I and Q interleaved. A block may end between an I and its Q.
    #[must_use = "the events hold the pictures"]
    pub fn feed(&mut self, iq: &[f32]) -> Vec<Event> {
        events(self.0.receiver.feed(iq))
    }

    /// Ends the picture in progress, at the end of the input. If more is fed, its time follows on.
    #[must_use = "the events hold the last picture"]
    pub fn finish(&mut self) -> Vec<Event> {
        events(self.0.receiver.finish())
    }

    /// Drops the picture in progress and sets the time back to zero.
    pub fn reset(&mut self) {
        self.0.reset();
    }
}

struct Stream {
    receiver: Receiver,
    options: Options,
}

impl Stream {
    fn new(input: Input, options: &Options) -> Result<Self, SetupError> {
        Ok(Self { receiver: Receiver::new(input, options)?, options: options.clone() })
    }

    fn reset(&mut self) {
        self.receiver = Receiver::new(self.receiver.input, &self.options).expect("the same input was accepted before");
    }
}

fn events(reports: Vec<Report>) -> Vec<Event> {
    let event = |report| match report {
        Report::Started(start) => Some(Event::Start(start)),
        Report::Rows(rows) => Some(Event::Rows(rows)),
        Report::Ended(reception) => Some(Event::Picture(reception.develop())),
        Report::Withdrawn => Some(Event::Withdrawn),
        Report::Undecoded { .. } => None,
    };
    reports.into_iter().filter_map(event).collect()
}

impl fmt::Debug for Decoder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Decoder").field(&self.0.receiver.input).field(&self.0.options).finish()
    }
}

impl fmt::Debug for IqDecoder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("IqDecoder").field(&self.0.receiver.input).field(&self.0.options).finish()
    }
}
