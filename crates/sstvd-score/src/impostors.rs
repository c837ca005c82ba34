//! Signals that repeat as lines do and are not SSTV, as audio or over FM.

use num_complex::Complex32;
use sstvd_core::Mode;
use sstvd_core::receiver::AUDIO_RATE_HZ;
use sstvd_core::simulate::{Impostor, Link, add_noise};

use crate::air::any_link;
use crate::dice::Dice;
use crate::pictures;
use crate::trial::{Samples, Signal, Trial};

const SECONDS: f64 = 25.0;

pub fn any(dice: &mut Dice) -> Trial {
    let (kind, picture, seed) = (dice.pick(&Impostor::ALL), pictures::any(Mode::ROBOT36, dice), dice.seed());
    let audio = |rate_hz: f64| kind.audio(&picture, SECONDS, rate_hz, seed).into_iter();
    let (samples, remark) = if dice.chance(0.3) {
        let link = Link { quiet_seconds: 0.5, ..any_link(0.0..40.0, dice) };
        let iq: Vec<Complex32> = link.iq(audio(link.rate_hz)).collect();
        (Samples::iq(link.rate_hz, link.frequency_hz, &iq), format!("{kind:?}, {link:.1?}"))
    } else {
        let snr_db = dice.between(0.0..40.0);
        let noisy = add_noise(audio(AUDIO_RATE_HZ), AUDIO_RATE_HZ, snr_db, dice.seed()).collect();
        (Samples::audio(noisy), format!("{kind:?}, SNR {snr_db:.1} dB"))
    };
    Trial { signal: Signal::One(samples), expected: Vec::new(), remark }
}
