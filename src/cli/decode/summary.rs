//! Sums up the receiver's meter over a recording, to explain why it gave no picture.

use sstvd_core::Modulation;
use sstvd_core::encoding::looks_like_iq;
use sstvd_core::receiver::{Activity, Input, Receiver};

use super::args::Args;
use super::mirror::MirrorDetector;
use crate::recording::Recording;

/// A level below this, about half a step of 16 bits, is silence.
const SILENCE_DBFS: f32 = -95.0;
/// A sound that lasts less than this is a click, or the meter settling.
const LEAST_SECONDS: f64 = 0.5;
/// The shortest mode takes 8 s, and is recognised from part of that.
const TOO_SHORT_SECONDS: f64 = 3.0;

pub(super) struct SignalSummary {
    is_iq: bool,
    seconds: f64,
    sound_seconds: f64,
    tones_seconds: f64,
    /// Of audio: how long it has looked like IQ, and for how much of the time with tones.
    iq_seconds: f64,
    iq_tones_seconds: f64,
    loudest_dbfs: f32,
    /// The carrier at its strongest: its carrier-to-noise ratio in dB, and its offset in hertz.
    carrier: Option<(f32, f32)>,
    mirror: Option<MirrorDetector>,
}

impl SignalSummary {
    pub fn new(input: Input) -> Self {
        let is_iq = matches!(input, Input::Iq { .. });
        Self {
            is_iq,
            seconds: 0.0,
            sound_seconds: 0.0,
            tones_seconds: 0.0,
            iq_seconds: 0.0,
            iq_tones_seconds: 0.0,
            loudest_dbfs: f32::MIN,
            carrier: None,
            mirror: MirrorDetector::new(input),
        }
    }

    pub fn has_tones(&self) -> bool {
        self.tones_seconds >= LEAST_SECONDS
    }

    /// Whether what is read as audio is I and Q in turn, so that any picture from it is garbage.
    pub fn is_iq_read_as_audio(&self) -> bool {
        self.iq_seconds >= TOO_SHORT_SECONDS && self.iq_tones_seconds >= self.tones_seconds / 2.0
    }

    pub fn has_mirror_signal(&self) -> bool {
        self.mirror.as_ref().is_some_and(|mirror| mirror.has_signal)
    }

    /// Reads the meter, and takes that reading to hold for all the input since the last one.
    pub fn note(&mut self, receiver: &Receiver, samples: &[f32]) {
        if let Some(mirror) = &mut self.mirror {
            mirror.measure(samples, receiver.seconds());
        }
        let (meter, step_seconds) = (receiver.meter(), receiver.seconds() - self.seconds);
        self.seconds = receiver.seconds();
        self.sound_seconds += if meter.activity >= Activity::Carrier { step_seconds } else { 0.0 };
        self.tones_seconds += if meter.activity >= Activity::Tones { step_seconds } else { 0.0 };
        if !self.is_iq && looks_like_iq(samples) {
            self.iq_seconds += step_seconds;
            self.iq_tones_seconds += if meter.activity >= Activity::Tones { step_seconds } else { 0.0 };
        }
        self.loudest_dbfs = self.loudest_dbfs.max(meter.level_dbfs.unwrap_or(f32::MIN));
        if let (Some(cnr_db), Some(offset_hz)) = (meter.cnr_db, meter.carrier_offset_hz)
            && cnr_db > self.carrier.map_or(f32::MIN, |(strongest_db, _)| strongest_db)
        {
            self.carrier = Some((cnr_db, offset_hz));
        }
    }

    /// What was heard, and what to try.
    pub fn explain(&self, recording: &Recording, args: &Args) -> String {
        let Self { seconds, sound_seconds, tones_seconds, loudest_dbfs, .. } = *self;
        if self.is_iq_read_as_audio() {
            return "its values look like I and Q in turn; give --format cs16 in place of s16, or cf32 in place of f32"
                .into();
        }
        let is_fm = args.options().modulation == Modulation::Fm;
        let mut text = if seconds < TOO_SHORT_SECONDS {
            format!("it lasts only {seconds:.1} s")
        } else if loudest_dbfs < SILENCE_DBFS {
            format!("heard {seconds:.0} s of silence; check that the right input was recorded")
        } else if self.has_tones() {
            let advice = match (args.mode, args.no_header) {
                (None, false) => "if you know the mode, give --mode",
                _ => "try without --mode and --no-header",
            };
            format!(
                "heard tones like SSTV for {tones_seconds:.0} s of {seconds:.0}, but too few lines of a mode; {advice}"
            )
        } else if let Some((cnr_db, offset_hz)) = self.carrier.filter(|_| sound_seconds >= LEAST_SECONDS) {
            format!(
                "heard a carrier for {sound_seconds:.0} s of {seconds:.0}, at best {cnr_db:.0} dB over the noise and \
                 {offset_hz:+.0} Hz from the frequency, but no SSTV on it"
            )
        } else if self.is_iq && is_fm {
            format!(
                "heard {seconds:.0} s of noise or a bare carrier at up to {loudest_dbfs:.0} dBFS, and no \
                 modulated carrier; check --frequency and --center"
            )
        } else {
            format!("heard {seconds:.0} s of noise or other sound at up to {loudest_dbfs:.0} dBFS, and no SSTV tones")
        };
        if self.is_iq {
            text += match is_fm {
                true => "; if it is a sideband, as on HF, give --modulation usb or lsb",
                false => "; check that --frequency is the dial's, and try the other sideband with --modulation",
            };
        }
        if recording.has_other_channels() {
            text += "; if only the quieter channel has the signal give --channel";
        }
        if args.rate.is_some() {
            text += "; a wrong --rate or --format would also hide a picture";
        }
        text
    }
}
