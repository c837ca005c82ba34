//! What the receiver hears at this moment.

use std::ops::Range;

use super::Spectrum;

/// How much there is to hear, from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Activity {
    /// Noise, and spurs that have stood still for 15 s.
    #[default]
    Quiet,
    /// A carrier, or in audio any sound. It is known within 0.4 s.
    Carrier,
    /// Tones that sound like SSTV, which speech and packets do not. They are known within 1.1 s of a carrier's start,
    /// and within 1.2 s of their own. It takes longer if the carrier is first heard in the code of an extended header.
    Tones,
    /// A picture is in progress.
    Picture,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Meter {
    pub activity: Activity,
    /// The power in the channel, or in the audio.
    pub level_dbfs: Option<f32>,
    pub carrier_offset_hz: Option<f32>,
    pub cnr_db: Option<f32>,
}

/// The band round the nominal frequency, by distance from it.
pub struct BandView {
    pub spectrum: Spectrum,
    /// Where a carrier is sought.
    pub search_hz: Range<f32>,
}

#[cfg(test)]
mod tests {
    use image::{Rgb, RgbImage};

    use super::*;
    use crate::Mode;
    use crate::receiver::{Input, Options, Receiver};
    use crate::simulate::{Fade, Flutter, Interference, Interferer, Link, Transmission, test_card};

    const SILENCED: Fade = Fade { at_seconds: 0.0, width_seconds: 1e4, depth_db: 99.0 };

    /// The activity after each tenth of a second, while `audio` is sent from half a second in.
    fn activities(link: Link, audio: impl Iterator<Item = f32> + Send + 'static, tenths: usize) -> Vec<Activity> {
        let link = Link { quiet_seconds: 0.0, ..link };
        let input = Input::Iq { rate_hz: link.rate_hz, frequency_hz: link.frequency_hz, center_hz: link.frequency_hz };
        let mut receiver = Receiver::new(input, &Options::default()).unwrap();
        let values: Vec<f32> = link.iq(audio).take(tenths * 4800).flat_map(|sample| [sample.re, sample.im]).collect();
        let hear = |tenth| {
            receiver.feed(tenth);
            receiver.meter().activity
        };
        values.chunks(9600).map(hear).collect()
    }

    #[test]
    fn a_moving_bare_carrier_stays_a_carrier_and_a_still_one_becomes_a_spur() {
        let link = Link { cnr_db: 6.0, offset_hz: 1000.0, ..Link::default() };
        let passing = activities(Link { closest_seconds: Some(30.0), ..link.clone() }, std::iter::repeat(0.0), 300);
        assert!(passing[3..].iter().all(|&activity| activity == Activity::Carrier), "{passing:?}");
        let still = activities(link, std::iter::repeat(0.0), 300);
        assert!(
            still[3] == Activity::Carrier && still[170..].iter().all(|&activity| activity == Activity::Quiet),
            "{still:?}"
        );
    }

    #[test]
    fn a_picture_joined_late_sounds_like_sstv_within_the_stated_time() {
        let mode = "pd120".parse().unwrap();
        let audio = Transmission::new(mode).audio(&test_card(mode, 1), 48e3).skip(48_000 * 40);
        let heard = activities(Link { cnr_db: 0.0, ..Link::default() }, audio, 100);
        assert!(heard[5 + 10..].iter().all(|&activity| activity >= Activity::Tones), "{heard:?}");
        assert_eq!(heard.last(), Some(&Activity::Picture));
    }

    #[test]
    fn so_does_one_that_is_joined_anywhere_in_its_header() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..40 {
            let mode: &Mode = random.choice(["robot36", "pd120", "martin1", "scottie2"]).unwrap().parse().unwrap();
            let sent = Transmission::new(mode).audio(&RgbImage::from_pixel(1, 1, Rgb([random.u8(..); 3])), 48e3);
            let (cnr_db, seed) = (3.0 + 27.0 * random.f64(), random.u64(..));
            let link = Link { cnr_db, seed, pre_emphasis: random.bool(), quiet_seconds: 0.0, ..Link::default() };
            // The carrier comes on half a second before the header.
            let joined = random.usize(24_000..72_000);
            let input = Input::Iq { rate_hz: 48e3, frequency_hz: link.frequency_hz, center_hz: link.frequency_hz };
            let mut receiver = Receiver::new(input, &Options::default()).unwrap();
            receiver.feed(&link.iq(sent).values().block(2 * (joined + 11 * 4800))[2 * joined..]);
            assert_eq!(receiver.meter().activity, Activity::Tones, "{mode:?} from sample {joined} on {link:?}");
        }
    }

    #[test]
    fn a_neighbour_neither_sounds_like_sstv_nor_hides_it() {
        let mode = "pd120".parse().unwrap();
        for (kind, flutter) in [(Interferer::Voice, None), (Interferer::Hotspot, Some(Flutter { hz: 3.0, echo: 0.6 }))]
        {
            let interference = vec![Interference::new(kind, -12_500.0, 20.0)];
            let link = Link { cnr_db: 6.0, interference, flutter, ..Link::default() };
            let alone = activities(Link { fades: vec![SILENCED], ..link.clone() }, std::iter::repeat(0.0), 300);
            assert!(alone.iter().all(|&activity| activity <= Activity::Carrier), "{alone:?}");
            let heard =
                activities(link, Transmission::new(mode).audio(&test_card(mode, 1), 48e3).skip(48_000 * 40), 30);
            assert!(heard[5 + 10] >= Activity::Tones, "{heard:?}");
        }
    }

    #[test]
    fn speech_is_only_a_carrier() {
        let mut random = fastrand::Rng::with_seed(1);
        // A syllable: a high voice through one resonance among the picture tones, swelling and dying away.
        let syllable = move |_| {
            let (period, formant_hz, length) =
                (random.usize(150..260), 1500.0 + 800.0 * random.f32(), random.usize(7000..16_000));
            (0..length).map(move |index| {
                let ringing = (std::f32::consts::TAU * formant_hz * (index % period) as f32 / 48e3).sin();
                ringing * 0.995_f32.powi((index % period) as i32) * (4 * index * (length - index)) as f32
                    / (length * length) as f32
            })
        };
        let heard = activities(Link { cnr_db: 20.0, ..Link::default() }, (0..200).flat_map(syllable), 300);
        assert!(heard[3..].iter().all(|&activity| activity == Activity::Carrier), "{heard:?}");
    }

    #[test]
    fn packets_are_only_a_carrier() {
        let (mut random, mut radians) = (fastrand::Rng::with_seed(1), 0.0_f32);
        let bits = std::iter::repeat_with(move || if random.bool() { 1200.0 } else { 2200.0 });
        let audio = bits.flat_map(|hz| std::iter::repeat_n(hz, 40)).map(move |hz| {
            radians = (radians + std::f32::consts::TAU * hz / 48e3) % std::f32::consts::TAU;
            radians.sin()
        });
        let heard = activities(Link::default(), audio, 100);
        assert!(heard[3..].iter().all(|&activity| activity == Activity::Carrier), "{heard:?}");
    }
}
