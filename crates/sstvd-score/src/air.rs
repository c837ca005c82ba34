//! The groups that give the receiver IQ. Each draws the sender's audio path, its deviation, the band and the Doppler shift.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;
use sstvd_core::Mode;
use sstvd_core::simulate::{
    Fade, Flutter, Interference, Interferer, Link, ORDINARY_RATE_HZ, ordinary_receiver, random_town,
};

use crate::dice::Dice;
use crate::judge::Expected;
use crate::pictures;
use crate::sender::{Sender, place_of_fault};
use crate::sound::not_sstv;
use crate::trial::{Samples, Signal, Trial};

const VHF_HZ: f64 = 145.8e6;
pub const UHF_HZ: f64 = 437.55e6;
/// The carrier is on for this long before the audio.
const KEYING_SECONDS: f64 = 0.5;

/// A transmission on its way.
pub struct Pass {
    pub link: Link,
    pub iq: Vec<Complex32>,
    pub expected: Expected,
    pub remark: String,
}

impl Pass {
    pub fn new(sender: &Sender, link: Link) -> Self {
        let (audio, expected) = sender.send(link.rate_hz, link.quiet_seconds + KEYING_SECONDS);
        let remark = format!("{}, {link:.1?}", sender.remark());
        Self { iq: link.iq(audio).collect(), link, expected, remark }
    }

    pub fn samples(&self) -> Samples {
        Samples::iq(self.link.rate_hz, self.link.frequency_hz, &self.iq)
    }

    pub fn beside_plain(self) -> Trial {
        let plain = ordinary_receiver(&self.link, &self.iq);
        self.beside(plain)
    }

    fn beside(self, plain: Vec<f32>) -> Trial {
        Trial { signal: Signal::BesidePlain(self.samples(), plain), expected: vec![self.expected], remark: self.remark }
    }
}

/// The sender's audio path is a voice radio's, or none, or anything between.
pub fn any_link(cnr_db: Range<f64>, dice: &mut Dice) -> Link {
    let link = Link {
        cnr_db: dice.between(cnr_db),
        deviation_hz: dice.between(2000.0..5000.0),
        pre_emphasis: dice.chance(0.6),
        frequency_hz: dice.pick(&[VHF_HZ, UHF_HZ]),
        crystal_error_ppm: dice.between(-12.0..12.0),
        closest_seconds: Some(dice.between(-100.0..160.0)),
        quiet_seconds: dice.between(0.5..3.0),
        seed: dice.seed(),
        ..Link::default()
    };
    if dice.chance(0.35) {
        return link;
    }
    Link { high_pass_hz: dice.perhaps(0.5, 50.0..400.0), low_pass_hz: dice.perhaps(0.5, 2800.0..6000.0), ..link }
}

fn clear_air(cnr_db: Range<f64>, dice: &mut Dice) -> Trial {
    Pass::new(&Sender::any(dice), any_link(cnr_db, dice)).beside_plain()
}

pub fn strong(dice: &mut Dice) -> Trial {
    clear_air(15.0..35.0, dice)
}

pub fn weak(dice: &mut Dice) -> Trial {
    clear_air(0.0..15.0, dice)
}

pub fn faint(dice: &mut Dice) -> Trial {
    clear_air(-8.0..0.0, dice)
}

pub fn framed(dice: &mut Dice) -> Trial {
    let mut sender = Sender::any(dice);
    sender.picture = pictures::framed(sender.mode(), dice);
    Pass::new(&sender, any_link(3.0..35.0, dice)).beside_plain()
}

/// Voices, hotspots, pagers, spurs, sparks and the like, and a cheap crystal.
fn in_a_town(link: Link, dice: &mut Dice) -> Link {
    let Link { rate_hz, crystal_error_ppm, interference, flutter, access_tone_deviation_hz, .. } =
        random_town(dice.seed());
    Link { rate_hz, crystal_error_ppm, interference, flutter, access_tone_deviation_hz, ..link }
}

pub fn neighbours(dice: &mut Dice) -> Trial {
    Pass::new(&Sender::any(dice), in_a_town(any_link(0.0..25.0, dice), dice)).beside_plain()
}

/// Sensors and remote controls send short packets on the channel, far stronger than the picture.
pub fn sensors(dice: &mut Dice) -> Trial {
    let seconds = dice.between(0.1..0.4).powi(2);
    let kind = Interferer::Packets {
        per_second: dice.between(0.02..0.15) / seconds,
        seconds,
        pulse_seconds: dice.perhaps(0.65, 0.0002..0.0015),
    };
    let mut link = Link { rate_hz: 96e3, frequency_hz: UHF_HZ, ..any_link(3.0..20.0, dice) };
    let offset_hz = link.carrier_hz(20.0) - link.nominal_hz() + dice.between(-8000.0..8000.0);
    link.interference.push(Interference::new(kind, offset_hz, dice.between(5.0..35.0)));
    Pass::new(&Sender::in_mode(Mode::ROBOT36, dice), link).beside_plain()
}

pub fn fades(dice: &mut Dice) -> Trial {
    let (sender, mut link) = (Sender::any(dice), any_link(3.0..25.0, dice));
    let seconds = sender.mode().picture_seconds();
    link.flutter = dice.perhaps(0.4, 0.3..8.0).map(|hz| Flutter { hz, echo: dice.between(0.5..0.95) });
    for _ in 0..dice.whole(1..4) {
        link.fades.push(Fade {
            at_seconds: dice.between(2.0..seconds + 4.0),
            width_seconds: seconds * dice.between(0.005..0.1),
            depth_db: dice.between(8.0..35.0),
        });
    }
    Pass::new(&sender, link).beside_plain()
}

/// Losses that the radio does not report, as from failed USB transfers.
pub fn lost_samples(dice: &mut Dice) -> Trial {
    let mut pass = Pass::new(&Sender::with_syncs(dice), any_link(0.0..25.0, dice));
    let mut plain = ordinary_receiver(&pass.link, &pass.iq);
    let mut places: Vec<f64> = (0..dice.whole(1..5)).map(|_| place_of_fault(&pass.expected.seconds, dice)).collect();
    // From the last to the first, so that none moves another.
    places.sort_by(|a, b| b.total_cmp(a));
    for start in places {
        let lost = start..start + dice.between(0.003..0.1);
        let samples = |rate_hz: f64| (lost.start * rate_hz) as usize..(lost.end * rate_hz) as usize;
        pass.iq.drain(samples(pass.link.rate_hz));
        plain.drain(samples(ORDINARY_RATE_HZ));
        pass.remark += &format!(", lost {lost:.3?}");
        pass.expected.spoil(lost);
    }
    pass.beside(plain)
}

/// A program follows the Doppler shift by retuning the radio in steps.
pub fn retuned(dice: &mut Dice) -> Trial {
    let link =
        Link { frequency_hz: UHF_HZ, closest_seconds: Some(dice.between(0.0..40.0)), ..any_link(0.0..20.0, dice) };
    let mut pass = Pass::new(&Sender::any(dice), link);
    let plain = ordinary_receiver(&pass.link, &pass.iq);
    let (step_hz, rate_hz, mut turns) = (dice.between(300.0..2500.0), pass.link.rate_hz, 0.0);
    for (index, sample) in pass.iq.iter_mut().enumerate() {
        let tuning_hz = step_hz * (pass.link.carrier_hz(index as f64 / rate_hz) / step_hz).round();
        turns = (turns - tuning_hz / rate_hz).fract();
        *sample *= Complex32::cis((TAU * turns) as f32);
    }
    pass.remark += &format!(", in steps of {step_hz:.0} Hz");
    pass.beside(plain)
}

/// A steady tone lies beneath the picture, as PSAT-2's telemetry does.
pub fn telemetry(dice: &mut Dice) -> Trial {
    let sender = Sender::any(dice);
    let link = Link { pre_emphasis: false, deviation_hz: dice.between(1500.0..3000.0), ..any_link(8.0..25.0, dice) };
    let (audio, expected) = sender.send(link.rate_hz, link.quiet_seconds + KEYING_SECONDS);
    let (hz, level) = (dice.between(300.0..500.0), dice.between(0.2..0.35));
    let step = TAU * hz / link.rate_hz;
    let both = audio.enumerate().map(move |(index, sample)| sample + (level * (step * index as f64).sin()) as f32);
    let remark = format!("{}, {link:.1?}, over {hz:.0} Hz", sender.remark());
    Pass { iq: link.iq(both).collect(), link, expected, remark }.beside_plain()
}

/// A carrier with anything but a picture on it, perhaps in a town.
pub fn nothing_sent(dice: &mut Dice) -> Trial {
    let mut link = any_link(-3.0..30.0, dice);
    if dice.chance(0.3) {
        link = in_a_town(link, dice);
    }
    let (audio, remark) = not_sstv(link.rate_hz, dice);
    let iq: Vec<Complex32> = link.iq(audio.into_iter()).collect();
    Trial { signal: Signal::One(Samples::iq(link.rate_hz, link.frequency_hz, &iq)), expected: Vec::new(), remark }
}
