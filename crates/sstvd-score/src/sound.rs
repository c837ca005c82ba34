//! The groups that give the decoder audio, as from a sound card, a phone or an SSB receiver.

use std::f64::consts::TAU;
use std::ops::Range;

use sstvd_core::Mode;
use sstvd_core::receiver::AUDIO_RATE_HZ as RATE_HZ;
use sstvd_core::simulate::{add_noise, ordinary_receiver, through_a_room};

use crate::air::{Pass, any_link};
use crate::dice::Dice;
use crate::judge::Expected;
use crate::pictures::add_frame;
use crate::sender::{Sender, place_of_fault};
use crate::trial::{Samples, Signal, Trial};

/// Clean audio with silence on each side, to which troubles are added.
struct Tape {
    audio: Vec<f32>,
    expected: Expected,
    remark: String,
}

impl Tape {
    fn new(sender: &Sender, dice: &mut Dice) -> Self {
        let [before, after] = [(); 2].map(|()| vec![0.0; samples(dice.between(0.3..3.0))]);
        let (audio, expected) = sender.send(RATE_HZ, before.len() as f64 / RATE_HZ);
        Self { audio: [before, audio.collect(), after].concat(), expected, remark: sender.remark() }
    }

    /// Puts `added` in place of some seconds of the audio.
    fn splice(&mut self, seconds: Range<f64>, added: Vec<f32>) {
        let [start, end] = [seconds.start, seconds.end].map(|seconds| samples(seconds).min(self.audio.len()));
        self.remark += &format!(
            ", {:.3} s in place of {:.3?}",
            added.len() as f64 / RATE_HZ,
            seconds.start..seconds.end.min(999.0)
        );
        self.audio.splice(start..end, added);
        self.expected.spoil(seconds);
    }

    fn change(&mut self, remark: &str, mut change: impl FnMut(f64, f32) -> f32) {
        self.audio.iter_mut().enumerate().for_each(|(index, sample)| *sample = change(index as f64 / RATE_HZ, *sample));
        self.remark += &format!(", {remark}");
    }

    fn in_hiss(self, snr_db: Range<f64>, dice: &mut Dice) -> Trial {
        in_hiss(self.audio, vec![self.expected], self.remark, snr_db, dice)
    }
}

fn in_hiss(audio: Vec<f32>, expected: Vec<Expected>, remark: String, snr_db: Range<f64>, dice: &mut Dice) -> Trial {
    let snr_db = dice.between(snr_db);
    let noisy = add_noise(audio.into_iter(), RATE_HZ, snr_db, dice.seed()).collect();
    Trial { signal: Signal::One(Samples::audio(noisy)), expected, remark: format!("{remark}, SNR {snr_db:.1} dB") }
}

fn samples(seconds: f64) -> usize {
    (seconds * RATE_HZ) as usize
}

fn sine(hz: f64, seconds: f64) -> f32 {
    (TAU * hz * seconds).sin() as f32
}

/// White noise, with a tuning error, drift, a poor clock or a late start.
pub fn hiss(dice: &mut Dice) -> Trial {
    let mut sender = Sender::any(dice);
    let offset_hz = dice.perhaps(0.5, -250.0..250.0).unwrap_or(0.0);
    sender.transmission.tone_offset_hz = (offset_hz, offset_hz + dice.perhaps(0.3, -50.0..50.0).unwrap_or(0.0));
    sender.transmission.clock_error_ppm += dice.perhaps(0.3, -1500.0..1500.0).unwrap_or(0.0);
    // An RC oscillator can be 2% off. With no header that names a mode only where no other is near.
    if sender.mode() == Mode::ROBOT36 && dice.chance(0.3) {
        sender.transmission.clock_error_ppm = dice.between(-20_000.0..20_000.0);
    }
    let mut tape = Tape::new(&sender, dice);
    if sender.can_go_without_header() && dice.chance(0.25) {
        let Range { start, end } = tape.expected.seconds;
        tape.splice(0.0..dice.between(start..(start + end) / 2.0), Vec::new());
    }
    tape.in_hiss(-3.0..45.0, dice)
}

/// The audio of an ordinary FM receiver, which clicks below its threshold.
pub fn handheld(dice: &mut Dice) -> Trial {
    let Pass { link, iq, expected, remark } = Pass::new(&Sender::any(dice), any_link(3.0..20.0, dice));
    Trial { signal: Signal::One(Samples::plain_audio(ordinary_receiver(&link, &iq))), expected: vec![expected], remark }
}

/// One or two of the troubles of real recordings.
pub fn rough(dice: &mut Dice) -> Trial {
    let mut tape = Tape::new(&Sender::with_syncs(dice), dice);
    for _ in 0..dice.whole(1..3) {
        match dice.whole(0..7) {
            0 => {
                let (hz, level) = (dice.between(700.0..3200.0), dice.between(0.05..0.4) as f32);
                tape.change("a whistle", |seconds, sample| sample + level * sine(hz, seconds));
            }
            1 => {
                let share = dice.between(0.03..0.15) as f32;
                tape.change("a second harmonic", |_, sample| sample + share * sample * sample);
            }
            2 => add_crashes(&mut tape, dice),
            3 => {
                let (hz, depth) = (dice.between(0.1..3.0), dice.between(0.5..0.95) as f32);
                tape.change("fading", |seconds, sample| sample * (1.0 + depth * sine(hz, seconds)) / (1.0 + depth));
            }
            4 => {
                let mut rumble = add_noise(std::iter::repeat(0.0), RATE_HZ, dice.between(-12.0..3.0), dice.seed());
                let mut level = 0.0;
                tape.change("rumble", |_, sample| {
                    level += 0.05 * (rumble.next().unwrap_or(0.0) - level);
                    sample + level
                });
            }
            5 => {
                tape.audio = through_a_room(&tape.audio, dice.between(3.0..20.0), dice.seed());
                tape.remark += ", a room";
            }
            _ => wobble(&mut tape, dice),
        }
    }
    tape.in_hiss(10.0..40.0, dice)
}

/// Bursts of static, of a few milliseconds each.
fn add_crashes(tape: &mut Tape, dice: &mut Dice) {
    let (chance, mut left) = (dice.between(1.0..20.0) / RATE_HZ, 0);
    let mut noise = add_noise(std::iter::repeat(0.0), RATE_HZ, dice.between(-12.0..0.0), dice.seed());
    tape.change("crashes", |_, sample| {
        left = if dice.chance(chance) { dice.whole(6..100) } else { left.max(1) - 1 };
        if left > 0 { sample + noise.next().unwrap_or(0.0) } else { sample }
    });
}

/// The timing wanders by up to about a millisecond, as in recordings of the ISS.
fn wobble(tape: &mut Tape, dice: &mut Dice) {
    /// The reach of the windowed sinc that reads between samples.
    const TAPS: isize = 6;
    let (hz, reach) = (dice.between(0.05..0.4), dice.between(2.0..10.0));
    let steady = tape.audio.clone();
    tape.change("wobble", |seconds, _| {
        let position = seconds * RATE_HZ + reach * f64::from(sine(hz, seconds));
        let tap = |index: isize| {
            let x = (std::f64::consts::PI * (position - index as f64) + 1e-6) as f32;
            let window = 0.5 + 0.5 * (x / TAPS as f32).cos();
            steady.get(index as usize).unwrap_or(&0.0) * window * x.sin() / x
        };
        (position as isize + 1 - TAPS..=position as isize + TAPS).map(tap).sum()
    });
}

/// What cheap receivers and recorders add above the tones: a clipper's harmonics, a crude resampler's images, and the
/// noise of a discriminator with no de-emphasis, which comes and goes.
pub fn recorder(dice: &mut Dice) -> Trial {
    let mut tape = Tape::new(&Sender::with_syncs(dice), dice);
    match dice.whole(0..4) {
        0 => {
            let (gain, bias) = (dice.between(1.05..1.6) as f32, dice.between(-0.15..0.15) as f32);
            tape.change("clipped", |_, sample| (gain * sample + bias).clamp(-1.0, 1.0));
        }
        1 => {
            let (rate_hz, level) = (dice.between(5500.0..8000.0), dice.between(0.02..0.15) as f32);
            tape.change("an image", |seconds, sample| sample * (1.0 + level * sine(rate_hz, seconds)));
        }
        2 => {
            // Doppler moves a harmonic that has folded over the edge of a receiver's band.
            let (hz, hz_per_second) = (dice.between(500.0..8000.0), dice.between(-40.0..40.0));
            let level = dice.between(0.02..0.1) as f32;
            tape.change("a folded harmonic", |seconds, sample| {
                let third = sample * (4.0 * sample * sample - 3.0);
                sample + level * third * sine(hz + hz_per_second * seconds / 2.0, seconds)
            });
        }
        _ => {
            let mut noise = add_noise(std::iter::repeat(0.0), RATE_HZ, dice.between(18.0..30.0), dice.seed());
            let (hz, mut before) = (dice.between(0.01..0.1), 0.0);
            tape.change("rising noise", |seconds, sample| {
                let now = noise.next().unwrap_or(0.0);
                sample + (now - std::mem::replace(&mut before, now)) * 3_f32.powf(sine(hz, seconds))
            });
        }
    }
    tape.in_hiss(25.0..45.0, dice)
}

/// The sender leaves out the porch, or holds its tone between the lines.
pub fn dialect(dice: &mut Dice) -> Trial {
    let sender = if dice.chance(0.4) {
        let mut sender = Sender::in_mode(dice.pick(&["bw8", "bw12", "bw24"]).parse().expect("it is a mode"), dice);
        sender.transmission.porch = false;
        sender
    } else {
        let mut sender = Sender::with_syncs(dice);
        (sender.transmission.header, sender.transmission.line_gap_ms) = (true, dice.between(0.2..1.2));
        sender
    };
    Tape::new(&sender, dice).in_hiss(10.0..40.0, dice)
}

/// A Robot 36 in a frame of a few pixels, which half of the time is cut off in mid-line.
pub fn thin_frame(dice: &mut Dice) -> Trial {
    let mut sender = Sender::in_mode(Mode::ROBOT36, dice);
    sender.transmission.header = true;
    add_frame(&mut sender.picture, [(); 3].map(|()| dice.whole(0..256) as u8), dice.whole(2..6) as u32);
    let mut tape = Tape::new(&sender, dice);
    if dice.chance(0.5) {
        let Range { start, end } = tape.expected.seconds;
        tape.splice(dice.between(start + 20.0..end)..f64::MAX, vec![0.0; samples(dice.pick(&[0.0, 2.0]))]);
    }
    tape.in_hiss(20.0..45.0, dice)
}

/// Samples are lost, silence is added, or the signal drops out.
pub fn cut(dice: &mut Dice) -> Trial {
    let mut tape = Tape::new(&Sender::with_syncs(dice), dice);
    let mut places: Vec<f64> = (0..dice.whole(1..4)).map(|_| place_of_fault(&tape.expected.seconds, dice)).collect();
    // From the last to the first, so that none moves another.
    places.sort_by(|a, b| b.total_cmp(a));
    let is_alone = places.len() == 1;
    for start in places {
        let (lost_seconds, added_seconds) = match dice.whole(0..10) {
            0 if is_alone => (dice.between(0.1..3.0), 0.0),
            0 | 1 => (0.0, dice.between(0.003..0.3)),
            2 => (0.0, dice.between(0.3..5.0)),
            3 => [dice.between(0.1..3.0); 2].into(),
            _ => (dice.between(0.003..0.1), 0.0),
        };
        tape.splice(start..start + lost_seconds, vec![0.0; samples(added_seconds)]);
    }
    tape.in_hiss(5.0..35.0, dice)
}

/// The sender stops for a burst of packets, and goes on.
pub fn paused(dice: &mut Dice) -> Trial {
    let mut tape = Tape::new(&Sender::with_syncs(dice), dice);
    let start = dice.between(tape.expected.seconds.clone());
    tape.splice(start..start, packets(samples(dice.between(0.2..2.5)), RATE_HZ, dice));
    tape.in_hiss(10.0..35.0, dice)
}

/// A picture, perhaps cut short, and then another, perhaps joined late. Half of them share their mode.
pub fn two_in_a_row(dice: &mut Dice) -> Trial {
    let mut first = Sender::with_syncs(dice);
    first.transmission.header = true;
    let mut second = if dice.chance(0.5) { Sender::in_mode(first.mode(), dice) } else { Sender::with_syncs(dice) };
    second.transmission.tone_offset_hz = [dice.perhaps(0.3, -150.0..150.0).unwrap_or(0.0); 2].into();
    let [mut early, mut late] = [&first, &second].map(|sender| Tape::new(sender, dice));
    let at_share = |tape: &Tape, share: f64| {
        let Range { start, end } = tape.expected.seconds;
        start + share * (end - start)
    };
    if let Some(share) = dice.perhaps(0.7, 0.3..0.9) {
        early.splice(at_share(&early, share)..f64::MAX, vec![0.0; samples(dice.between(0.0..8.0))]);
    }
    if let Some(share) = dice.perhaps(0.4, 0.0..0.2).filter(|_| second.can_go_without_header()) {
        late.splice(0.0..at_share(&late, share), Vec::new());
    }
    let remark = format!("{}; then {}", early.remark, late.remark);
    in_hiss([early.audio, late.audio].concat(), vec![early.expected, late.expected], remark, 3.0..35.0, dice)
}

/// Half a minute of audio that holds no picture, and what it is.
pub fn not_sstv(rate_hz: f64, dice: &mut Dice) -> (Vec<f32>, String) {
    let length = (30.0 * rate_hz) as usize;
    let (audio, what) = match dice.whole(0..5) {
        0 => (vec![0.0; length], "a bare carrier"),
        1 => (packets(length, rate_hz, dice), "packets"),
        2 => {
            let tone_samples = (dice.between(0.003..0.04) * rate_hz) as usize;
            (keyed(length, tone_samples, rate_hz, || dice.between(1000.0..2400.0)), "random tones")
        }
        3 => {
            let (period, pip) = (dice.pick(&[0.15, 0.2, 0.508]), dice.between(0.005..0.02));
            let seconds = (0..length).map(|index| index as f64 / rate_hz);
            (seconds.map(|at| if at % period < pip { sine(1200.0, at) } else { 0.0 }).collect(), "time pips")
        }
        _ => {
            let mut sender = Sender::any(dice);
            sender.transmission.header = true;
            let (audio, expected) = sender.send(rate_hz, 0.0);
            let header = audio.take((expected.seconds.start * rate_hz) as usize);
            (header.chain(packets(length / 3, rate_hz, dice)).collect(), "a header, and then packets")
        }
    };
    (audio, what.to_owned())
}

/// Packet radio at 1200 Bd.
pub fn packets(length: usize, rate_hz: f64, dice: &mut Dice) -> Vec<f32> {
    keyed(length, (rate_hz / 1200.0) as usize, rate_hz, || dice.pick(&[1200.0, 2200.0]))
}

/// One tone after another, with continuous phase.
fn keyed(length: usize, tone_samples: usize, rate_hz: f64, mut next_hz: impl FnMut() -> f64) -> Vec<f32> {
    let (mut hz, mut turns) = (0.0, 0.0);
    let sample = |index: usize| {
        if index.is_multiple_of(tone_samples) {
            hz = next_hz();
        }
        turns += hz / rate_hz;
        sine(1.0, turns)
    };
    (0..length).map(sample).collect()
}
