//! Runs a receiver for each frequency, and sends what it reports where it belongs.

use std::sync::Arc;
use std::sync::mpsc::{SyncSender, TrySendError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use sstvd_core::receiver::{Activity, Emission, Input, Receiver, Report};
use sstvd_core::{Modulation, Options};

use super::channel::Channel;
use super::event::{Heard, RadioContext, RadioEvent, Reading, TimedReception};
use super::gain_keeper::GainState;
use super::input_check::{self, InputCheck};
use super::interface::{Fault, SampleBlock, Source};
use crate::passes::{CarrierSighting, Observation, Survey};
use crate::status::{Signal, Spectra};
use crate::util::panics;
use crate::util::time::later;

/// While the finisher's queue is full, a source that can wait retries this often. The 25 s in all is less than counts
/// as a hang.
const HAND_OVER_TRIES: u32 = 1000;
const HAND_OVER_PAUSE: Duration = Duration::from_millis(25);
/// Each reading wakes the station's loop, which costs a tenth as much as listening if it is done for every block.
const READING_INTERVAL_SECONDS: f64 = 0.5;
/// The same while nothing is heard and no pass is under way, which is most of the year.
const IDLE_READING_INTERVAL_SECONDS: f64 = 1.0;
/// Bounds the memory. It is more than a round usually has, and the one that was used longest ago goes.
const MOST_RECEIVERS: usize = 24;

pub(crate) struct ReceiverBank {
    options: Options,
    keeps_iq: bool,
    keeps_undecoded: bool,
    context: RadioContext,
    finisher: SyncSender<Heard>,
    source: SourceTraits,
    /// The first is the one in use. Each keeps what it has learnt of its frequency's spurs.
    receivers: Vec<TunedReceiver>,
    gain_db: Option<f32>,
    input_check: InputCheck,
    began: Instant,
    unreported: Unreported,
}

/// What has been heard since the last reading.
#[derive(Default)]
struct Unreported {
    /// The frequency, the gain and the activity that the last reading gave.
    last: Option<(Option<u64>, Option<f32>, Activity)>,
    seconds: f64,
    observations: Vec<Observation>,
}

/// What the [`Source`]'s methods of these names say.
#[derive(Clone, Copy, Default)]
pub(super) struct SourceTraits {
    pub recorded_at: Option<Timestamp>,
    can_wait: bool,
    is_calibrated: bool,
}

impl SourceTraits {
    pub fn of(source: &dyn Source) -> Self {
        Self { recorded_at: source.recorded_at(), can_wait: source.can_wait(), is_calibrated: source.is_calibrated() }
    }
}

struct TunedReceiver {
    input: Input,
    channel: Option<Arc<Channel>>,
    /// The crystal's error that the receiver allows for.
    ppm: f64,
    receiver: Receiver,
    /// How long the radio has been elsewhere, if this frequency was empty when it left.
    empty_for_seconds: Option<f64>,
}

impl ReceiverBank {
    pub fn new(
        options: Options,
        keeps_iq: bool,
        keeps_undecoded: bool,
        context: RadioContext,
        finisher: SyncSender<Heard>,
    ) -> Self {
        Self {
            options,
            keeps_iq,
            keeps_undecoded,
            context,
            finisher,
            source: SourceTraits::default(),
            receivers: Vec::new(),
            gain_db: None,
            input_check: InputCheck::new(),
            began: Instant::now(),
            unreported: Unreported::default(),
        }
    }

    pub(super) fn input_problem(&self) -> Option<String> {
        self.input_check.problem()
    }

    /// Fails only if no receiver can work with `input`.
    pub(super) fn hear(
        &mut self,
        input: Input,
        channel: Option<&Arc<Channel>>,
        block: &SampleBlock,
        gain: GainState,
        source: SourceTraits,
    ) -> Result<Activity, Fault> {
        self.source = source;
        if block.lost_seconds + block.idle_seconds > 0.0 {
            self.skip(block.lost_seconds + block.idle_seconds);
        }
        if self.receivers.first().is_none_or(|tuned| tuned.input != input) {
            self.switch_to(input, channel, block.idle_seconds)?;
        }
        self.gain_db = gain.gain_db;
        self.input_check.hear(self.began.elapsed(), block, input);
        self.with_receiver(|receiver| receiver.feed(block.samples));
        // Only IQ is ever scanned, so two values make a sample.
        self.pass_time(block.samples.len() as f64 / 2.0 / input.rate_hz());

        let RadioContext { status, monitor, clock, .. } = &self.context;
        let Some(TunedReceiver { receiver, .. }) = self.receivers.first().filter(|tuned| tuned.input == input) else {
            return Ok(Activity::Quiet);
        };
        let (mut meter, frequency_hz) = (receiver.meter(), frequency_hz(input));
        // With audio the meter takes any hiss for a carrier, so only tones count as something heard.
        if frequency_hz.is_none() && meter.activity == Activity::Carrier {
            meter.activity = Activity::Quiet;
        }
        let is_silent = input_check::is_silent(block.samples, input);
        let signal = Signal { headroom_db: gain.headroom_db.filter(|_| !is_silent), ..meter.into() };
        // Just after a retune the band has not been measured, and its empty spectrum would upset the waterfall's scale.
        let band = || receiver.band().filter(|_| signal.level_dbfs.is_some());
        monitor.offer_spectra(|| Spectra { frequency_hz, band: band(), audio: receiver.audio_spectrum() });
        let observation = (channel.is_none() && status.read(|it| it.wants_observations)).then(|| {
            let sighting = |signal: &Emission| CarrierSighting { offset_hz: signal.offset_hz, cnr_db: signal.cnr_db };
            let survey = |(frequency_hz, band)| Survey {
                frequency_hz,
                seen: receiver.signals().iter().map(sighting).collect(),
                band,
            };
            Observation {
                at: clock.now(),
                seconds: block.seconds(input) + block.idle_seconds,
                hears_signal: meter.activity >= Activity::Carrier,
                gain_db: gain.gain_db,
                is_overloaded: gain.headroom_db.is_some_and(|headroom_db| headroom_db < 0.0),
                is_starved: gain.is_starved,
                is_silent,
                has_wrong_rate: self.input_check.has_wrong_rate(),
                survey: frequency_hz.zip(receiver.band()).map(survey),
            }
        });
        let (unreported, last) = (&mut self.unreported, Some((frequency_hz, gain.gain_db, meter.activity)));
        unreported.observations.extend(observation);
        unreported.seconds += block.seconds(input) + block.idle_seconds + block.lost_seconds;
        let is_idle = meter.activity == Activity::Quiet && unreported.observations.is_empty();
        let interval_seconds = if is_idle { IDLE_READING_INTERVAL_SECONDS } else { READING_INTERVAL_SECONDS };
        if unreported.last != last || unreported.seconds >= interval_seconds {
            let Unreported { observations, .. } =
                std::mem::replace(unreported, Unreported { last, ..Default::default() });
            let (channel, gain_db) = (channel.cloned(), gain.gain_db);
            self.context.report(RadioEvent::Reading(Reading { signal, frequency_hz, channel, gain_db, observations }));
        }
        Ok(meter.activity)
    }

    /// Time has gone by with no samples.
    pub fn skip(&mut self, seconds: f64) {
        self.pass_time(seconds);
        self.with_receiver(|receiver| match receiver.meter().activity {
            Activity::Quiet => receiver.finish(),
            _ => receiver.skip(seconds),
        });
    }

    /// Ends the picture in progress. The finisher ends once it has finished that.
    pub fn close(mut self) {
        self.clear();
    }

    /// Ends the picture in progress, and frees the receivers until samples come again.
    pub(super) fn clear(&mut self) {
        self.source.can_wait = true;
        self.with_receiver(Receiver::finish);
        self.receivers.clear();
        self.unreported.last = None;
    }

    fn pass_time(&mut self, seconds: f64) {
        for empty_for_seconds in self.receivers.iter_mut().skip(1).flat_map(|other| &mut other.empty_for_seconds) {
            *empty_for_seconds += seconds;
        }
    }

    fn switch_to(&mut self, input: Input, channel: Option<&Arc<Channel>>, retune_seconds: f64) -> Result<(), Fault> {
        if let Some(left) = self.receivers.first_mut() {
            left.empty_for_seconds = (left.receiver.meter().activity == Activity::Quiet).then_some(retune_seconds);
        }
        self.with_receiver(Receiver::finish);
        let known = self.receivers.iter().position(|tuned| frequency_hz(tuned.input) == frequency_hz(input));
        let mut options = self.options.clone();
        options.modulation = channel.map_or(Modulation::Fm, |channel| channel.modulation);
        // An FM carrier is found wherever it is, but a sideband has none.
        let needs_ppm = options.modulation != Modulation::Fm && !self.source.is_calibrated;
        let ppm = self.context.status.read(|it| needs_ppm.then(|| it.logbook.crystal_error_ppm())?).unwrap_or(0.0);
        // A different radio may have been plugged in, with another sample rate.
        let fits = |tuned: &TunedReceiver| (tuned.input, tuned.ppm) == (input, ppm);
        let mut tuned = match known.map(|index| self.receivers.remove(index)).filter(fits) {
            Some(tuned) => tuned,
            None => {
                let mut receiver = new_receiver(with_crystal_error(input, ppm), &options)?;
                if self.keeps_iq {
                    receiver.keep_iq();
                }
                if self.keeps_undecoded {
                    receiver.keep_undecoded();
                }
                TunedReceiver { input, channel: channel.cloned(), ppm, receiver, empty_for_seconds: None }
            }
        };
        if let Some(seconds) = tuned.empty_for_seconds {
            tuned.receiver.resume_after(seconds);
        }
        self.receivers.insert(0, tuned);
        self.receivers.truncate(MOST_RECEIVERS);
        Ok(())
    }

    /// After a panic, the picture in progress is saved if it can be, and the receiver makes way for a new one.
    fn with_receiver(&mut self, step: impl FnOnce(&mut Receiver) -> Vec<Report>) {
        let Some(TunedReceiver { input, channel, receiver, .. }) = self.receivers.first_mut() else { return };
        let reports = panics::contain("receiving", || step(receiver));
        let has_panicked = reports.is_none();
        let reports = reports.or_else(|| panics::contain("ending its picture", || receiver.finish()));
        // The receiver's time zero is counted back from now, so that neither a drifting crystal nor a change of the
        // clock matters.
        let origin = self.source.recorded_at.unwrap_or_else(|| later(Timestamp::now(), -receiver.seconds()));
        let (frequency_hz, channel, context) = (frequency_hz(*input), channel.clone(), &self.context);
        for report in reports.unwrap_or_default() {
            match report {
                Report::Started(start) => {
                    tracing::info!("receiving {}", start.mode);
                    context.monitor.begin_picture(start.mode, channel.as_ref().map(|it| it.name.clone()));
                    context.report(RadioEvent::PictureStarted(start.mode));
                }
                Report::Rows(rows) => context.report(RadioEvent::Progress(context.monitor.add_rows(&rows))),
                Report::Ended(reception) => {
                    context.report(RadioEvent::PictureEnded);
                    if !self.hand_over(Heard::Picture(TimedReception {
                        reception,
                        origin,
                        frequency_hz,
                        channel: channel.clone(),
                        gain_db: self.gain_db,
                    })) {
                        tracing::error!("a picture is lost, because those before it are still not finished");
                        context.report(RadioEvent::PictureLost);
                    }
                }
                Report::Withdrawn => {
                    tracing::info!("that was no picture after all");
                    context.report(RadioEvent::PictureEnded);
                }
                Report::Undecoded { start_seconds, audio } => {
                    self.hand_over(Heard::Undecoded { start: later(origin, start_seconds), audio });
                }
            }
        }
        if has_panicked {
            context.report(RadioEvent::ReceiverFailed);
            self.receivers.remove(0);
        }
    }

    /// Returns whether the finisher took the job.
    fn hand_over(&self, mut job: Heard) -> bool {
        for _ in 0..HAND_OVER_TRIES {
            match self.finisher.try_send(job) {
                Err(TrySendError::Full(back)) if self.source.can_wait => job = back,
                sent => return sent.is_ok(),
            }
            std::thread::sleep(HAND_OVER_PAUSE);
        }
        false
    }
}

pub(crate) fn new_receiver(input: Input, options: &Options) -> Result<Receiver, Fault> {
    Receiver::new(input, options).map_err(|error| {
        Fault::Permanent(format!("{error}; check sample_rate_hz, frequency_hz and center_hz under [source]"))
    })
}

/// Where a radio is really tuned whose crystal runs so much too fast.
fn with_crystal_error(mut input: Input, ppm: f64) -> Input {
    if let Input::Iq { center_hz, .. } = &mut input {
        *center_hz *= 1.0 + ppm * 1e-6;
    }
    input
}

fn frequency_hz(input: Input) -> Option<u64> {
    match input {
        Input::Audio { .. } => None,
        Input::Iq { frequency_hz, .. } => Some(frequency_hz.round() as u64),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use sstvd_core::simulate::{Transmission, upper_sideband};

    use super::*;
    use crate::archive::testing::slide;
    use crate::passes::Logbook;
    use crate::radio::TWENTY_METRES_HZ;
    use crate::status::{Monitor, SharedStatus, SignalKind};

    /// A bank with no finisher, and what it reports.
    fn reporting_bank(status: SharedStatus, monitor: Monitor) -> (ReceiverBank, mpsc::Receiver<RadioEvent>) {
        let (sender, events) = mpsc::channel();
        let report = Arc::new(move |event| sender.send(event).unwrap());
        let context = RadioContext { report, status, monitor, clock: Default::default() };
        (ReceiverBank::new(Options::default(), false, false, context, mpsc::sync_channel(1).0), events)
    }

    /// What a station shows that has heard so many values of hiss, with its spectra asked for.
    fn after_hiss(input: Input, values: usize) -> (Signal, Monitor) {
        let monitor = Monitor::default();
        let (mut bank, events) = reporting_bank(SharedStatus::for_test().1, monitor.clone());
        let mut random = fastrand::Rng::with_seed(1);
        let hiss: Vec<f32> = (0..values).map(|_| random.f32() - 0.5).collect();
        monitor.ask_for_spectra();
        bank.hear(input, None, &SampleBlock::unbroken(&hiss), GainState::default(), SourceTraits::default()).unwrap();
        let Ok(RadioEvent::Reading(reading)) = events.try_recv() else { panic!("no reading") };
        (reading.signal, monitor)
    }

    #[test]
    fn a_reading_comes_each_half_second_with_every_observation_and_at_once_for_a_new_gain() {
        let (snapshot, status) = SharedStatus::for_test();
        snapshot.send_modify(|it| it.wants_observations = true);
        let (mut bank, events) = reporting_bank(status, Monitor::default());
        let (input, block) = (Input::Audio { rate_hz: 16e3 }, SampleBlock::unbroken(&[0.0; 1000]));
        for gain_db in [10.0; 19].into_iter().chain([20.0]) {
            let gain = GainState { gain_db: Some(gain_db), ..GainState::default() };
            bank.hear(input, None, &block, gain, SourceTraits::default()).unwrap();
        }
        let blocks = |event| if let RadioEvent::Reading(reading) = event { reading.observations.len() } else { 0 };
        assert_eq!(events.try_iter().map(blocks).collect::<Vec<_>>(), [1, 8, 8, 3]);
    }

    #[test]
    fn outside_a_pass_readings_come_half_as_often_in_silence_as_in_a_picture() {
        let picture: Vec<f32> =
            Transmission::new("pd120".parse().unwrap()).audio(&slide(1), 16e3).take(320_000).collect();
        let readings_in_ten_seconds = |audio: &[f32]| {
            let (mut bank, events) = reporting_bank(SharedStatus::for_test().1, Monitor::default());
            let mut hear = |audio: &[f32]| {
                for block in audio.chunks(1000).map(SampleBlock::unbroken) {
                    let input = Input::Audio { rate_hz: 16e3 };
                    bank.hear(input, None, &block, GainState::default(), SourceTraits::default()).unwrap();
                }
                events.try_iter().filter(|event| matches!(event, RadioEvent::Reading(_))).count()
            };
            hear(&audio[..160_000]);
            hear(&audio[160_000..])
        };
        assert_eq!([&vec![0.0; 320_000], &picture].map(|audio| readings_in_ten_seconds(audio)), [10, 20]);
    }

    #[test]
    fn a_sideband_allows_for_the_crystal_error_that_a_pass_has_measured_unless_ppm_is_set() {
        let (rate_hz, frequency_hz) = (24e3, TWENTY_METRES_HZ);
        let audio: Vec<f32> = Transmission::new("bw8".parse().unwrap()).audio(&slide(1), rate_hz).collect();
        let (name, modulation, port) = ("20 m".to_owned(), Modulation::Usb, Default::default());
        let channel = Arc::new(Channel { name, frequency_hz, modulation, port, keep_capture: false });
        for (measured_ppm, is_calibrated) in [(80.0, false), (-80.0, false), (80.0, true)] {
            let (snapshot, status) = SharedStatus::for_test();
            snapshot.send_modify(|it| it.logbook = Logbook::with_crystal_error(measured_ppm));
            let context =
                RadioContext { report: Arc::new(drop), status, monitor: Monitor::default(), clock: Default::default() };
            let (finisher, heard) = mpsc::sync_channel(2);
            let mut bank = ReceiverBank::new(Options::default(), false, false, context, finisher);
            // A fast crystal tunes high, so the signal comes in low.
            let dial_offset_hz = if is_calibrated { 0.0 } else { -1e-6 * measured_ppm * frequency_hz };
            let iq = upper_sideband(&audio, rate_hz, dial_offset_hz);
            let (input, source) = (
                Input::Iq { rate_hz, frequency_hz, center_hz: frequency_hz },
                SourceTraits { is_calibrated, ..SourceTraits::default() },
            );
            let block = SampleBlock::unbroken(bytemuck::cast_slice(&iq));
            bank.hear(input, Some(&channel), &block, GainState::default(), source).unwrap();
            bank.close();
            let Ok(Heard::Picture(heard)) = heard.try_recv() else { panic!("no picture at {measured_ppm} ppm") };
            assert!(heard.reception.develop().tone_offset_hz.abs() < 5.0, "{measured_ppm} ppm");
        }
    }

    #[test]
    fn hiss_in_audio_is_nothing_heard() {
        let signal = after_hiss(Input::Audio { rate_hz: 12e3 }, 24_000).0;
        assert!(signal.heard == SignalKind::Nothing && signal.level_dbfs > Some(-20.0), "{signal:?}");
    }

    #[test]
    fn the_band_is_shown_only_once_it_has_been_measured() {
        let input = Input::Iq { rate_hz: 48e3, frequency_hz: 145.8e6, center_hz: 145.8e6 };
        let is_shown = |values| after_hiss(input, values).1.ask_for_spectra().is_some_and(|it| it.band.is_some());
        assert_eq!([2000, 48_000].map(is_shown), [false, true]);
    }
}
