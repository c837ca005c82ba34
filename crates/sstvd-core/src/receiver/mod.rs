//! The one signal path, from samples to pictures, that `run`, `decode`, `demo` and the library all use.
//!
//! It does no I/O and reads no clock: time is the count of samples. The result does not depend on how the
//! samples are cut into blocks.

mod channel;
mod converter;
mod decoder;
mod front_end;
mod meter;
mod options;
mod reception;
mod sideband;
mod tone_recorder;

pub use channel::ChannelPicker;
pub use converter::{ConverterMeter, ConverterReading};
pub use decoder::{Decoder, Event, IqDecoder, Tuning};
pub use meter::{Activity, BandView, Meter};
pub use options::Input;
pub use options::{Modulation, Options, SetupError};
pub use reception::Reception;

pub use crate::dsp::Spectrum;
use crate::dsp::{Periodogram, decibels, mean_and_variance, vectorised};
pub use crate::fm::{Emission, NARROW_IQ_RATE_HZ};
use crate::sstv::{Levels, Listener, LiveEvent, MarkedAudio, Rows, Search, Start};
pub use crate::sstv::{RATE_HZ as AUDIO_RATE_HZ, Treatment};
use front_end::FrontEnd;
use tone_recorder::{Recorded, ToneRecorder};

/// Input is worked through in pieces of this many values, which stay in the processor's cache.
const PIECE: usize = 8192;
/// No real sample is larger, even on a 32-bit integer's scale. A larger one is damage, and is taken as zero.
const LARGEST_SAMPLE: f32 = 4.3e9;
/// Every picture has ended after this much silence, so a longer gap only moves the clock.
const LONGEST_SKIP_SECONDS: f64 = 65.0;
/// Audio below this level, -70 dBFS, is silence.
const QUIET_POWER: f32 = 1e-7;
/// The audio's level and spectrum are taken over this many samples.
const METER_SAMPLES: i64 = 2048;

/// What the receiver has found. Each `Started` leads to exactly one `Ended` or `Withdrawn`.
pub enum Report {
    Started(Start),
    Rows(Rows),
    Ended(Box<Reception>),
    /// What was started has turned out to be no picture.
    Withdrawn,
    /// Tones that gave no picture, if the receiver was asked to keep them.
    Undecoded {
        start_seconds: f64,
        audio: Vec<f32>,
    },
}

pub struct Receiver {
    input: Input,
    treatment: Treatment,
    front_end: FrontEnd,
    listener: Listener,
    tone_recorder: Option<ToneRecorder>,
    /// Samples made safe. Between calls it holds at most an I that awaits its Q.
    piece: Vec<f32>,
    samples_taken: u64,
    skipped_seconds: f64,
    /// How far the listener's clock is ahead of the input's, from the silence that flushes the front end.
    padding_seconds: f64,
}

impl Receiver {
    pub fn new(input: Input, options: &Options) -> Result<Self, SetupError> {
        input.check()?;
        let preview = options.rows.then_some(options.levels.unwrap_or(Levels::Studio));
        Ok(Self {
            input,
            treatment: Treatment::from(options),
            front_end: FrontEnd::new(input, options),
            listener: Listener::new(Search { hint: options.mode, headers: options.headers, preview }),
            tone_recorder: None,
            piece: Vec::new(),
            samples_taken: 0,
            skipped_seconds: 0.0,
            padding_seconds: 0.0,
        })
    }

    /// Keeps each picture's narrow IQ for [`Reception::iq`]. Call this before the first samples.
    pub fn keep_iq(&mut self) {
        self.front_end.radio_mut().into_iter().for_each(|radio| radio.keep_iq());
    }

    /// Turns on [`Report::Undecoded`].
    pub fn keep_undecoded(&mut self) {
        self.tone_recorder = Some(ToneRecorder::default());
    }

    /// Takes mono audio, or I and Q interleaved, at any level and cut anywhere.
    pub fn feed(&mut self, samples: &[f32]) -> Vec<Report> {
        let values_per_sample = if matches!(self.input, Input::Iq { .. }) { 2 } else { 1 };
        let mut reports = Vec::new();
        for piece in samples.chunks(PIECE) {
            let (count, heard);
            if self.piece.is_empty() && piece.len().is_multiple_of(values_per_sample) && is_safe(piece) {
                count = piece.len() / values_per_sample;
                heard = self.front_end.process(piece, &mut self.listener);
            } else {
                self.piece
                    .extend(piece.iter().map(|&sample| if sample.abs() <= LARGEST_SAMPLE { sample } else { 0.0 }));
                count = self.piece.len() / values_per_sample;
                heard = self.front_end.process(&self.piece[..count * values_per_sample], &mut self.listener);
                self.piece.drain(..count * values_per_sample);
            }
            self.samples_taken += count as u64;
            self.report(heard, &mut reports);
        }
        reports
    }

    /// Accounts for lost samples, so that the rest of a picture stays in place.
    pub fn skip(&mut self, seconds: f64) -> Vec<Report> {
        let seconds = if seconds.is_finite() { seconds.max(0.0) } else { 0.0 };
        let reports = self.feed_silence(seconds.min(LONGEST_SKIP_SECONDS));
        self.skipped_seconds += seconds;
        self.padding_seconds -= (seconds - LONGEST_SKIP_SECONDS).max(0.0);
        reports
    }

    /// Ends the picture in progress: at the end of the input, at a stop, or before a retune. Feeding may go on
    /// afterwards; the clock runs on, and spurs stay learnt.
    pub fn finish(&mut self) -> Vec<Report> {
        let (stopped_seconds, latency_seconds) =
            (self.seconds() + self.padding_seconds, self.front_end.latency_seconds());
        let mut reports = self.feed_silence(latency_seconds);
        let heard = self.listener.finish(stopped_seconds * 1000.0, (stopped_seconds + latency_seconds) * 1000.0);
        self.report(heard, &mut reports);
        let recorded = self.tone_recorder.as_mut().and_then(ToneRecorder::finish);
        reports.extend(recorded.map(|recorded| self.undecoded(recorded)));
        self.padding_seconds += latency_seconds;
        self.piece.clear();
        self.front_end.radio_mut().into_iter().for_each(|radio| radio.fm.release());
        reports
    }

    /// Says that there was no signal when [`finish`](Self::finish) was called, and that the next samples come this
    /// long after that. A picture that is found under way is then taken to be at its first rows, unless it is heard to
    /// end.
    pub fn resume_after(&mut self, away_seconds: f64) {
        self.listener.was_empty(away_seconds * 1000.0);
    }

    /// How much input has been taken or skipped.
    pub fn seconds(&self) -> f64 {
        self.samples_taken as f64 / self.input.rate_hz() + self.skipped_seconds
    }

    pub fn meter(&self) -> Meter {
        let (power, hears_carrier, carrier) = match self.front_end.radio() {
            Some(radio) => (radio.fm.power(), !radio.fm.signals().is_empty(), radio.fm.chosen()),
            None => {
                let (_, power) = mean_and_variance(self.latest_audio());
                // A sideband always has the noise of the band in it.
                (power, power > QUIET_POWER && matches!(self.input, Input::Audio { .. }), None)
            }
        };
        Meter {
            activity: activity(self.listener.is_receiving(), self.listener.hears_tones(), hears_carrier),
            level_dbfs: (power > 0.0).then(|| decibels(power)),
            carrier_offset_hz: carrier.map(|carrier| carrier.offset_hz),
            cnr_db: carrier.map(|carrier| carrier.cnr_db),
        }
    }

    /// Everything on the air in the range that is searched. Audio has nothing.
    pub fn signals(&self) -> &[Emission] {
        self.front_end.radio().map_or(&[], |radio| radio.fm.signals())
    }

    /// Audio has none.
    pub fn band(&self) -> Option<BandView> {
        self.front_end.band()
    }

    /// The latest audio, from 0 to 4 kHz.
    pub fn audio_spectrum(&self) -> Spectrum {
        /// A third of these span 4 kHz, in steps of about 16 Hz.
        const BINS: usize = 768;
        let mut power = [0.0; BINS];
        Periodogram::new(BINS).measure(self.latest_audio(), &mut power);
        let power_db = power[BINS / 2..][..BINS / 3].iter().map(|&power| decibels(power)).collect();
        Spectrum { first_hz: 0.0, step_hz: AUDIO_RATE_HZ as f32 / BINS as f32, power_db }
    }

    fn reception(&self, mut marked: MarkedAudio) -> Reception {
        let (radio, audio) = (self.front_end.radio(), marked.audio());
        let kept_seconds = audio.start() as f64 / AUDIO_RATE_HZ..audio.end() as f64 / AUDIO_RATE_HZ;
        marked.weights = radio.map(|radio| radio.weights(kept_seconds.clone()));
        let carrier = radio.and_then(|radio| radio.carrier(marked.seconds()));
        let iq = radio.and_then(|radio| radio.iq(kept_seconds));
        Reception { marked, treatment: self.treatment, carrier, iq, padding_seconds: self.padding_seconds }
    }

    fn undecoded(&self, (start, audio): Recorded) -> Report {
        Report::Undecoded { start_seconds: start as f64 / AUDIO_RATE_HZ - self.padding_seconds, audio }
    }

    fn latest_audio(&self) -> &[f32] {
        let audio = self.listener.audio();
        audio.get(audio.end() - METER_SAMPLES..audio.end())
    }

    fn feed_silence(&mut self, seconds: f64) -> Vec<Report> {
        /// A long gap is fed in pieces, so that its silence is never held whole.
        const PIECE_SECONDS: f64 = 0.2;
        let mut reports = Vec::new();
        for piece in 0..(seconds / PIECE_SECONDS).ceil() as u32 {
            let seconds = (seconds - f64::from(piece) * PIECE_SECONDS).min(PIECE_SECONDS);
            let heard = self.front_end.skip(seconds, &mut self.listener);
            self.report(heard, &mut reports);
        }
        reports
    }

    fn report(&mut self, heard: Vec<LiveEvent>, reports: &mut Vec<Report>) {
        let padding_seconds = self.padding_seconds;
        let has_ended = heard.iter().any(|heard| matches!(heard, LiveEvent::End(_)));
        for heard in heard {
            match heard {
                LiveEvent::Start(start) => reports
                    .push(Report::Started(Start { start_seconds: start.start_seconds - padding_seconds, ..start })),
                LiveEvent::Rows(rows) => reports.push(Report::Rows(rows)),
                LiveEvent::End(marked) => reports.push(Report::Ended(Box::new(self.reception(marked)))),
                LiveEvent::Withdrawal(audio) => {
                    reports.push(Report::Withdrawn);
                    if self.tone_recorder.is_some() {
                        reports.push(self.undecoded((audio.start(), audio.items().to_vec())));
                    }
                }
            }
        }
        let recorded = self.tone_recorder.as_mut().and_then(|recorder| {
            recorder.listen(
                self.listener.audio(),
                activity(has_ended || self.listener.is_receiving(), self.listener.hears_tones(), false),
            )
        });
        reports.extend(recorded.map(|recorded| self.undecoded(recorded)));
        let oldest_seconds = self.listener.audio().start() as f64 / AUDIO_RATE_HZ;
        self.front_end.radio_mut().into_iter().for_each(|radio| radio.release_before(oldest_seconds));
    }
}

fn activity(is_picture: bool, hears_tones: bool, hears_carrier: bool) -> Activity {
    let activities =
        [(is_picture, Activity::Picture), (hears_tones, Activity::Tones), (hears_carrier, Activity::Carrier)];
    activities.into_iter().find_map(|(is_so, activity)| is_so.then_some(activity)).unwrap_or_default()
}

vectorised! {
    /// NaN and infinity would spread through every filter. As integers, they lie above every other magnitude.
    fn is_safe(samples: &[f32]) -> bool {
        samples.iter().fold(0, |largest, sample| sample.abs().to_bits().max(largest)) <= LARGEST_SAMPLE.to_bits()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::{Transmission, add_noise, test_card};
    use crate::sstv::Mode;

    /// The first row that came of a picture, some `seconds` of which were heard on a frequency that had been empty
    /// `away_seconds` before.
    fn first_row(mode: &'static Mode, card: u32, away_seconds: f64, seconds: std::ops::Range<f64>) -> f64 {
        let sent = Transmission::new(mode).audio(&test_card(mode, card), 12e3);
        let heard = sent.take((seconds.end * 12e3) as usize).skip((seconds.start * 12e3) as usize);
        let audio: Vec<f32> = add_noise(heard.chain([0.0; 24_000]), 12e3, 20.0, 1).collect();
        let mut receiver = Receiver::new(Input::Audio { rate_hz: 12e3 }, &Options::default()).unwrap();
        receiver.finish();
        receiver.resume_after(away_seconds);
        let reports = [receiver.feed(&audio), receiver.finish()];
        let Some(Report::Ended(reception)) = reports.into_iter().flatten().last() else { panic!("no picture") };
        reception.develop().row_snr_db.iter().position(Option::is_some).unwrap() as f64
    }

    /// The row that is on the air this long after the start of a header of 0.91 s.
    fn row_at(mode: &Mode, seconds: f64) -> f64 {
        (seconds - 0.91) / mode.picture_seconds() * mode.height() as f64
    }

    #[test]
    fn a_picture_that_began_while_the_radio_was_away_and_is_cut_short_stands_at_the_top() {
        let mut random = fastrand::Rng::with_seed(1);
        for mode in [Mode::ROBOT36, Mode::PD120].repeat(3) {
            let (away_seconds, heard_seconds) = (1.0 + random.f64(), 10.0 + 10.0 * random.f64());
            let row = first_row(mode, random.u32(1..13), away_seconds, away_seconds..away_seconds + heard_seconds);
            assert!((row - row_at(mode, away_seconds)).abs() < 3.0, "row {row} after {away_seconds:.1} s in {mode}");
        }
    }

    #[test]
    fn a_picture_that_rose_over_the_horizon_while_the_radio_was_away_hangs_from_its_end() {
        let mut random = fastrand::Rng::with_seed(1);
        for mode in [Mode::ROBOT36, Mode::PD120].repeat(2) {
            let rise_seconds = mode.picture_seconds() * (0.3 + 0.5 * random.f64());
            let row = first_row(mode, random.u32(1..13), 1.0 + random.f64(), rise_seconds..f64::MAX);
            assert!((row - row_at(mode, rise_seconds)).abs() < 3.0, "row {row} after {rise_seconds:.1} s in {mode}");
        }
    }
}
