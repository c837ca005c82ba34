//! The control, on a model of a dongle at sites that are drawn at random. `SSTVD_SITES=100` draws more of them.

use sstvd_core::receiver::{Activity, ConverterMeter, ConverterReading, Receiver, Report};
use sstvd_core::simulate::{Transmission, as_sent, psnr_db};
use sstvd_core::testing::{Site, SiteAir};
use sstvd_core::{Mode, Options};

use super::GainControl;
use crate::archive::testing::slide;

/// Two readings go by before a change of gain shows.
const STALE_READINGS: u32 = 2;

/// One step of gain, which costs about a decibel of PSNR in a weak signal.
const MOST_LOSS_DB: f32 = 2.5;

/// Whether an overload at this site clips no sample. Its distortion can then happen to look just like the antenna's noise,
/// so only most of these are found.
fn is_hidden(site: &Site) -> bool {
    !site.is_neighbour_in_band && site.overload_gain_db < 50.5
}

fn steps_db() -> Vec<f32> {
    (0..=25).map(|step| 2.0 * step as f32).collect()
}

fn sites(usual: u64) -> impl Iterator<Item = (u64, Site)> {
    let count = std::env::var("SSTVD_SITES").map_or(usual, |count| count.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    (0..count).map(move |number| (number, Site::draw(&mut random)))
}

const QUIET: Site = Site {
    antenna_dbfs: -46.0,
    tuner_dbfs: -42.0,
    back_end_dbfs: -48.0,
    overload_gain_db: 99.0,
    is_neighbour_in_band: true,
    duty: 1.0,
    period_seconds: 10.0,
};

/// A control that is given a site's levels, with no samples in between.
struct Trial {
    control: GainControl,
    seconds: f32,
    random: fastrand::Rng,
    /// How far each step is from its nominal gain.
    errors_db: Vec<f32>,
}

impl Trial {
    fn new() -> Self {
        Self {
            control: GainControl::new(&steps_db(), None),
            seconds: 0.0,
            random: fastrand::Rng::with_seed(1),
            errors_db: vec![0.0; steps_db().len()],
        }
    }

    /// Returns the gains that were set in turn, from the one that it had.
    fn run(&mut self, seconds: f32, hears_sstv: bool, site: impl Fn(f32) -> Site) -> Vec<f32> {
        let (steps_db, end_seconds) = (steps_db(), self.seconds + seconds);
        let mut gains_db = vec![steps_db[self.control.step()]];
        while self.seconds < end_seconds {
            let (site, gain_db) = (site(self.seconds), steps_db[self.control.step()]);
            let true_db = gain_db + self.errors_db[self.control.step()];
            let (_, noise) = site.response(true_db, self.seconds);
            let neighbour = f32::from(site.is_neighbour_in_band) * site.neighbour(true_db, self.seconds);
            let mut measured = |db: f32| Some(db + 0.4 * (self.random.f32() - 0.5));
            let reading = ConverterReading {
                peak_dbfs: measured((20.0 * (neighbour + 2.0 * noise.sqrt()).log10()).min(12.0)),
                floor_dbfs: measured(10.0 * (noise + 1e-5).log10()),
                rounding_dbfs: -50.0,
            };
            self.control.advance(&reading, hears_sstv);
            let has_changed = steps_db[self.control.step()] != gain_db;
            gains_db.extend(has_changed.then(|| steps_db[self.control.step()]));
            self.seconds += ConverterReading::PERIOD_SECONDS * (1 + STALE_READINGS * u32::from(has_changed)) as f32;
        }
        gains_db
    }

    fn gain_db(&self) -> f32 {
        steps_db()[self.control.listening_step()]
    }
}

/// The signal-to-noise ratio at a gain while the neighbour is on, in dB on some scale.
fn hearing_db(site: &Site, gain_db: f32) -> f32 {
    let (amplitude, noise) = site.response(gain_db, 0.0);
    let is_clipped = site.is_neighbour_in_band && site.neighbour(gain_db, 0.0) + 2.0 * noise.sqrt() > 1.0;
    if is_clipped { f32::NEG_INFINITY } else { 10.0 * (amplitude * amplitude / (noise + 1e-5)).log10() }
}

#[test]
fn each_kind_of_site_gets_its_gain() {
    let preamplifier = Site { antenna_dbfs: -20.0, ..QUIET };
    let cases = [
        ("a bare antenna", QUIET, 50.0..=50.0),
        ("a preamplifier", preamplifier, 32.0..=40.0),
        ("a strong neighbour", Site { overload_gain_db: 37.5, ..QUIET }, 36.0..=36.0),
        ("a keyed neighbour", Site { overload_gain_db: 25.5, duty: 0.1, ..preamplifier }, 24.0..=24.0),
        ("one outside the band", Site { overload_gain_db: 37.0, is_neighbour_in_band: false, ..QUIET }, 36.0..=38.0),
        ("one that no gain fits", Site { overload_gain_db: -9.0, ..QUIET }, 0.0..=0.0),
    ];
    for (name, site, gains_db) in cases {
        let mut trial = Trial::new();
        trial.run(15.0, false, |_| site);
        assert!(gains_db.contains(&trial.gain_db()), "{name}: {} dB", trial.gain_db());
    }
}

#[test]
fn it_comes_down_at_once_and_goes_up_slowly_but_never_in_a_picture() {
    let (mut trial, keyed) = (Trial::new(), Site { overload_gain_db: 31.0, ..QUIET });
    trial.run(10.0, false, |_| QUIET);
    assert_eq!(trial.run(1.0, true, |_| keyed).last(), Some(&30.0));
    assert_eq!(trial.run(10.0, true, |_| keyed), [30.0]);
    assert_eq!(trial.run(120.0, true, |_| Site { antenna_dbfs: -10.0, ..QUIET }), [30.0]);
    assert_eq!(trial.run(60.0, false, |_| QUIET), [30.0]);
    let rising = trial.run(200.0, false, |_| QUIET);
    assert!(rising.is_sorted() && rising.len() > 5 && trial.gain_db() == 50.0, "{rising:?}");
}

#[test]
fn a_sweep_gives_way_to_a_picture_and_a_restart_needs_none() {
    let (mut trial, site) = (Trial::new(), Site { overload_gain_db: 37.5, duty: 0.3, ..QUIET });
    while !trial.control.is_sweeping() {
        trial.run(0.05, false, |_| site);
    }
    trial.run(0.5, false, |_| site);
    assert!(trial.control.is_sweeping());
    assert_eq!(trial.run(10.0, true, |_| site)[1..], [36.0]);
    trial.run(20.0, false, |_| site);
    trial.control = GainControl::new(&steps_db(), trial.control.remembered());
    let falling = trial.run(100.0, false, |_| site);
    assert!(falling.is_sorted_by(|a, b| a > b) && falling.last() == Some(&36.0), "{falling:?}");
    assert_eq!(GainControl::new(&[0.0, 9.0], trial.control.remembered()).step(), 1, "another radio starts afresh");
}

#[test]
fn a_neighbour_that_has_gone_holds_no_gain_down_after_a_restart() {
    let outside = Site { overload_gain_db: 37.0, is_neighbour_in_band: false, ..QUIET };
    for (name, site, seconds) in
        [("in the band", Site { overload_gain_db: 21.0, ..QUIET }, 0.0), ("outside it", outside, 10.0)]
    {
        let mut trial = Trial::new();
        trial.run(15.0, false, |_| QUIET);
        trial.run(30.0, false, |_| site);
        assert!(trial.gain_db() < 40.0, "{name}: {} dB", trial.gain_db());
        trial.control = GainControl::new(&steps_db(), trial.control.remembered());
        trial.run(seconds, false, |_| QUIET);
        assert_eq!(trial.gain_db(), 50.0, "{name}");
    }
}

#[test]
fn at_any_site_it_settles_in_half_a_minute_near_the_best_gain_and_does_not_hunt() {
    let (mut hidden, mut missed) = (0, 0);
    for (number, site) in sites(100) {
        let mut trial = Trial::new();
        // No tuner's steps are just what their names say.
        trial.errors_db = steps_db().iter().map(|_| trial.random.f32() - 0.5).collect();
        trial.run(30.0, false, |_| site);
        let hearing_at = |step: usize| hearing_db(&site, steps_db()[step] + trial.errors_db[step]);
        let best_db = (0..steps_db().len()).map(hearing_at).fold(f32::MIN, f32::max);
        let loss_db = best_db - hearing_at(trial.control.listening_step());
        let later = trial.run(200.0, false, |_| site);
        let is_good = loss_db < MOST_LOSS_DB && later.len() <= 2;
        assert!(
            is_good || is_hidden(&site),
            "site {number} loses {loss_db:.1} dB, and goes through {later:?}: {site:?}"
        );
        (hidden, missed) = (hidden + u32::from(is_hidden(&site)), missed + u32::from(!is_good));
    }
    println!("{missed} of {hidden} overloads from outside the band were missed");
    assert!(4 * missed <= hidden);
}

#[test]
fn bursts_of_local_noise_are_not_taken_for_an_overload() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..8 {
        let (burst_seconds, period_seconds) = (0.3 + 4.0 * random.f32(), 6.0 + 30.0 * random.f32());
        let noisy = Site { antenna_dbfs: -35.0 + 15.0 * random.f32(), ..QUIET };
        let mut trial = Trial::new();
        let changes =
            trial.run(1800.0, false, |seconds| if seconds % period_seconds < burst_seconds { noisy } else { QUIET });
        let loss_db = hearing_db(&QUIET, 50.0) - hearing_db(&QUIET, trial.gain_db());
        assert!(loss_db < MOST_LOSS_DB && changes.len() < 100, "{loss_db:.1} dB after {} changes", changes.len());
    }
}

/// The PSNR of the one picture that is received, or zero. `gain_db` is a fixed one, or `None` for the control.
fn receive(air: &SiteAir, sent: &[u8], gain_db: Option<f32>) -> f64 {
    let (steps_db, mut reports) = (steps_db(), Vec::new());
    let (mut control, mut meter) = (GainControl::new(&steps_db, None), ConverterMeter::new(Site::INPUT, 0.0));
    let mut receiver = Receiver::new(Site::INPUT, &Options::default()).unwrap();
    let (blocks, mut step_on_its_way) = (air.blocks(), control.step());
    for index in gain_db.map_or(0, |_| blocks.start - 30)..blocks.end + 10 {
        let samples = air.block(index, gain_db.unwrap_or(steps_db[step_on_its_way]));
        step_on_its_way = control.step();
        reports.extend(receiver.feed(&samples));
        for reading in meter.feed(&samples).iter().take(1) {
            control.advance(reading, receiver.meter().activity >= Activity::Tones);
        }
        if control.step() != step_on_its_way {
            meter = ConverterMeter::new(Site::INPUT, 2.0 * SiteAir::BLOCK_SECONDS);
        }
    }
    reports.extend(receiver.finish());
    let pictures =
        reports.iter().filter_map(|report| if let Report::Ended(it) = report { Some(it.develop()) } else { None });
    match &pictures.collect::<Vec<_>>()[..] {
        [picture] if picture.rgb.len() == sent.len() => psnr_db(&picture.rgb, sent),
        _ => 0.0,
    }
}

#[test]
fn at_any_site_the_picture_is_within_a_decibel_of_the_best_fixed_gains() {
    let (photograph, mode) = (slide(1), "robot24".parse::<&Mode>().unwrap());
    let sent = as_sent(mode, &photograph);
    let (mut hidden, mut missed) = (0_u32, 0);
    for (number, site) in sites(5) {
        let audio = Transmission::new(mode).audio(&photograph, Site::INPUT.rate_hz());
        let air = site.air(audio, 3.0, 30.0, number);
        // The best lies beside the overload, or at the top.
        let edge_db = 2.0 * (site.overload_gain_db / 2.0).floor();
        let mut fixed_db = [edge_db - 2.0, edge_db, edge_db + 2.0, 50.0].map(|gain_db| gain_db.min(50.0)).to_vec();
        fixed_db.dedup();
        let best_db = fixed_db.into_iter().map(|gain_db| receive(&air, &sent, Some(gain_db))).fold(0.0, f64::max);
        let own_db = receive(&air, &sent, None);
        println!("site {number}: {own_db:.2} dB against {best_db:.2} dB: {site:?}");
        let is_good = own_db > best_db - 1.0;
        assert!(best_db > 18.0 && (is_good || is_hidden(&site)), "site {number}");
        (hidden, missed) = (hidden + u32::from(is_hidden(&site)), missed + u32::from(!is_good));
    }
    assert!(missed <= hidden.div_ceil(4), "{missed} of {hidden}");
}
