//! Towns to receive in.

use super::interference::Interference;
use super::interference::Interferer::{Hotspot, Hump, Pager, PowerLine, Sparks, Spur, Voice};
use super::link::{Flutter, Link};

/// Most kinds of interference at once.
pub fn noisy_town() -> Vec<Interference> {
    vec![
        Interference::new(Sparks { per_second: 120.0 }, 0.0, 0.0),
        Interference::new(PowerLine, 0.0, 6.0),
        Interference::new(Spur { wander_hz: 400.0, hum_hz: 0.0 }, 1500.0, 4.0),
        Interference::new(Spur { wander_hz: 0.0, hum_hz: 400.0 }, 9000.0, 6.0),
        Interference::new(Voice, -12_500.0, 14.0),
        Interference::new(Hotspot, 25_000.0, 14.0),
    ]
}

/// A pass at 96 kS/s in a town that the seed picks, with two to four troubles.
pub fn random_town(seed: u64) -> Link {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
    let mut link = Link {
        frequency_hz: if seed.is_multiple_of(2) { 437.55e6 } else { 145.8e6 },
        cnr_db: between(3.0, 18.0),
        deviation_hz: between(2500.0, 5000.0),
        crystal_error_ppm: between(-60.0, 60.0),
        closest_seconds: Some(between(0.0, 45.0)),
        quiet_seconds: between(0.0, 5.0),
        seed,
        rate_hz: 96e3,
        ..Link::default()
    };
    for _ in 0..between(2.0, 5.0) as usize {
        let channel_hz = 12_500.0 * between(1.0, 3.0).floor() * between(-1.0, 1.0).signum();
        let (kind, offset_hz, most_db) = match between(0.0, 10.0) as u8 {
            0 | 1 => (Voice, channel_hz, 25.0),
            2 => (Hotspot, channel_hz, 20.0),
            3 => (Pager, 25e3_f64.copysign(channel_hz), 20.0),
            4 => (
                Spur { wander_hz: between(0.0, 400.0), hum_hz: between(-400.0, 400.0).max(0.0) },
                between(-9e3, 9e3),
                8.0,
            ),
            5 => (Hump { width_hz: between(2000.0, 6000.0) }, between(9e3, 20e3).copysign(channel_hz), 5.0),
            6 => (Sparks { per_second: between(20.0, 300.0) }, 0.0, 5.0),
            7 => (PowerLine, 0.0, 12.0),
            8 => {
                link.flutter = Some(Flutter { hz: between(0.3, 8.0), echo: between(0.3, 0.9) });
                continue;
            }
            _ => {
                link.access_tone_deviation_hz = between(200.0, 700.0);
                continue;
            }
        };
        let from_seconds = between(-30.0, 30.0);
        link.interference.push(Interference { kind, offset_hz, level_db: most_db - between(0.0, 12.0), from_seconds });
    }
    link
}
