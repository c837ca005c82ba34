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

fn without_neighbour(site: Site) -> Site {
    Site { overload_gain_db: 200.0, ..site }
}

fn steps_db() -> Vec<f32> {
    (0..=25).map(|step| 2.0 * step as f32).collect()
}

/// How far each step is from its nominal gain in a tuner whose steps are anything from nothing, in plateaus, to four times
/// their size. It strays by up to 8 dB, and its top is true.
fn uneven_errors_db(random: &mut fastrand::Rng) -> Vec<f32> {
    let (mut error_db, mut is_plateau, mut errors_db) = (0.0_f32, false, vec![0.0]);
    for _ in 1..steps_db().len() {
        is_plateau = random.f32() < if is_plateau { 0.6 } else { 0.2 };
        let size_db = if is_plateau { 0.0 } else { 0.5 + 7.5 * random.f32().powi(2) };
        error_db = (error_db + 2.0 - size_db).clamp(-8.0, 8.0);
        errors_db.insert(0, error_db);
    }
    errors_db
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

    fn uneven(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self { errors_db: uneven_errors_db(&mut random), random, ..Self::new() }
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

    /// An overload that clips no sample and is always there is taken for the tuner's own bend. So such a neighbour comes
    /// only after the first sweep, and before a routine one.
    fn settle(&mut self, seconds: f32, site: Site) {
        if is_hidden(&site) {
            self.run(10.0, false, |_| without_neighbour(site));
            self.seconds = 0.0;
            self.control.skip_to_routine_sweep();
        }
        self.run(seconds, false, |_| site);
    }

    /// How much worse it hears than at the best fixed gain.
    fn loss_db(&self, site: &Site) -> f32 {
        let hearing_at = |step: usize| hearing_db(site, steps_db()[step] + self.errors_db[step]);
        (0..steps_db().len()).map(hearing_at).fold(f32::MIN, f32::max) - hearing_at(self.control.listening_step())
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
        trial.settle(15.0, site);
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
        trial.settle(30.0, site);
        let loss_db = trial.loss_db(&site);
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
fn a_neighbour_outside_the_band_that_is_there_from_the_start_is_found_once_it_has_been_off() {
    let (mut hidden, mut missed_at_first, mut missed) = (0, 0, 0);
    for (_, site) in sites(100).filter(|(_, site)| is_hidden(site)) {
        let mut trial = Trial::new();
        trial.errors_db = steps_db().iter().map(|_| trial.random.f32() - 0.5).collect();
        trial.run(300.0, false, |_| site);
        trial.run(60.0, false, |_| without_neighbour(site));
        trial.run(300.0, false, |_| site);
        missed_at_first += u32::from(trial.loss_db(&site) > MOST_LOSS_DB);
        // One that leaves the floor where it was calls for no sweep, and waits for the routine ones.
        trial.control.skip_to_routine_sweep();
        trial.settle(60.0, site);
        (hidden, missed) = (hidden + 1, missed + u32::from(trial.loss_db(&site) > MOST_LOSS_DB));
    }
    println!("of {hidden}, {missed_at_first} were missed at first, and {missed} after routine sweeps");
    assert!(2 * missed_at_first <= hidden && 4 * missed <= hidden);
}

#[test]
fn with_no_neighbour_any_tuner_gets_its_best_gain_and_few_are_ever_taken_for_overloaded() {
    let (mut count, mut false_alarms, mut worst_db) = (0, 0, 0.0_f32);
    for (number, site) in sites(200) {
        let (mut trial, site) = (Trial::uneven(number), without_neighbour(site));
        trial.run(20.0, false, |_| site);
        trial.control.skip_to_routine_sweep();
        trial.run(20.0, false, |_| site);
        assert!(!trial.control.is_limited() && trial.loss_db(&site) < 1.0, "site {number}: {site:?}");
        worst_db = worst_db.max(trial.loss_db(&site));

        // More noise shows steps that the receiver's own noise had hidden.
        let antenna_dbfs = (site.antenna_dbfs + 25.0 * trial.random.f32() - 12.5).min(-15.0);
        trial.run(40.0, false, |_| Site { antenna_dbfs, ..site });
        (count, false_alarms) = (count + 1, false_alarms + u32::from(trial.control.is_limited()));
    }
    println!(
        "the worst site lost {worst_db:.2} dB, and {false_alarms} of {count} took a change of noise for an overload"
    );
    assert!(100 * false_alarms <= count);
}

#[test]
fn on_uneven_steps_nearly_every_neighbour_in_the_band_is_escaped_and_most_outside_it() {
    // The sites, and those that hear badly: with the neighbour in the band or harmless, and with it hidden.
    let mut counts = [(0, 0); 2];
    for (number, site) in sites(100) {
        let mut trial = Trial::uneven(number);
        trial.settle(60.0, site);
        let (all, bad) = &mut counts[usize::from(is_hidden(&site))];
        (*all, *bad) = (*all + 1, *bad + u32::from(trial.loss_db(&site) > MOST_LOSS_DB));
    }
    let [(plain, lossy), (hidden, missed)] = counts;
    println!(
        "{lossy} of {plain} sites lost over {MOST_LOSS_DB} dB, and {missed} of {hidden} hidden overloads were missed"
    );
    assert!(10 * lossy <= plain && 2 * missed <= hidden);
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

/// The PSNR of the one picture that is received, or zero. `gain_db` is a fixed one, or `None` for the trial's control.
fn receive(air: &SiteAir, sent: &[u8], trial: &Trial, gain_db: Option<f32>) -> f64 {
    let steps_db: Vec<f32> = steps_db().iter().zip(&trial.errors_db).map(|(db, error_db)| db + error_db).collect();
    let (mut control, mut meter, mut reports) =
        (trial.control.clone(), ConverterMeter::new(Site::INPUT, 0.0), Vec::new());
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
        let mut trial = Trial::new();
        if is_hidden(&site) {
            // As in `settle`, but from samples.
            let audio = Transmission::new(mode).audio(&photograph, Site::INPUT.rate_hz());
            let quiet = without_neighbour(site).air(audio, 3.0, 30.0, number);
            for index in 0..50 {
                let samples = quiet.block(index, steps_db()[trial.control.step()]);
                trial.control.advance(&ConverterMeter::new(Site::INPUT, 0.0).feed(&samples)[0], false);
            }
            trial.control.skip_to_routine_sweep();
        }
        // The best lies beside the overload, or at the top.
        let edge_db = 2.0 * (site.overload_gain_db / 2.0).floor();
        let mut fixed_db = [edge_db - 2.0, edge_db, edge_db + 2.0, 50.0].map(|gain_db| gain_db.min(50.0)).to_vec();
        fixed_db.dedup();
        let best_db =
            fixed_db.into_iter().map(|gain_db| receive(&air, &sent, &trial, Some(gain_db))).fold(0.0, f64::max);
        let own_db = receive(&air, &sent, &trial, None);
        println!("site {number}: {own_db:.2} dB against {best_db:.2} dB: {site:?}");
        let is_good = own_db > best_db - 1.0;
        assert!(best_db > 18.0 && (is_good || is_hidden(&site)), "site {number}");
        (hidden, missed) = (hidden + u32::from(is_hidden(&site)), missed + u32::from(!is_good));
    }
    assert!(missed <= hidden.div_ceil(4), "{missed} of {hidden}");
}

#[test]
fn with_uneven_steps_and_no_neighbour_the_picture_is_within_a_decibel_of_the_highest_gains() {
    let (photograph, mode) = (slide(1), "robot24".parse::<&Mode>().unwrap());
    let sent = as_sent(mode, &photograph);
    for (number, site) in sites(3) {
        let (trial, audio) = (Trial::uneven(number), Transmission::new(mode).audio(&photograph, Site::INPUT.rate_hz()));
        let air = without_neighbour(site).air(audio, 3.0, 10.0, number);
        let [own_db, best_db] = [None, Some(50.0)].map(|gain_db| receive(&air, &sent, &trial, gain_db));
        println!("site {number}: {own_db:.2} dB against {best_db:.2} dB");
        assert!(best_db > 18.0 && own_db > best_db - 1.0, "site {number}: {site:?}");
    }
}
